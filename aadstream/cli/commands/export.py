from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aadstream.cli.output import progress_bar, say
from aadstream.errors import require_extra


def command(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The participants' folders.")],
    bids: Annotated[Path, Option(metavar="OUT", help="The new folder to write.")],
    name: Annotated[str, Option("--name", metavar="TEXT", help="The data set's name.")] = "A listening study",
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT", help="The EEG's real unit: V, mV, uV, nV, or microvolts per count."),
    ] = None,
    all_markers: Annotated[
        bool, Option("--all-markers", help="Keep the text of other programs' markers, which may hold names or paths.")
    ] = False,
) -> None:
    """Write participants' EEG, events and answers as a BIDS data set."""
    require_extra("bids", "Export", "mne_bids", "pybv")
    from aadstream.study.bids_export import export

    with progress_bar() as progress:
        labels = export(folders, bids, name, progress, unit=unit, all_markers=all_markers)
    say(f"Wrote {', '.join(f'sub-{label}' for label in labels)} to {bids}.")
    say("Before you share it, add the authors, the licence, and what each eeg.json gives as n/a.")
