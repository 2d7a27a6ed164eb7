from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aadstream.cli.flags import Force, new_folder
from aadstream.cli.output import note, progress_bar, say
from aadstream.cli.results import finish_run


def command(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="A run's folder, or a study's participants' folders.")
    ],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: the run's folder]")] = None,
    force: Force = False,
) -> None:
    """Make a run's summary and report again, even if it was killed, or join a study's participants."""
    from aadstream.report.rebuild import rebuild
    from aadstream.report.study_report import write_joint_report
    from aadstream.study import logbook

    first = folders[0]
    if len(folders) > 1 or (out and (first / logbook.PLAN).exists() and logbook.read_plan(first)["participant"]):
        out = out or new_folder("study")
        summary = write_joint_report(folders, out, force)
        for warning in summary["warnings"]:
            note(f"Warning: {warning}")
        say(f"{summary['trials']} trials count. Every participant's rows are in {out / logbook.TRIALS}.")
        say(f"The report is {out / 'report.html'}")
        return
    parts = logbook.parts(first)
    if out:
        parts = parts[:1]
    for part in parts:
        with progress_bar() as progress:
            run = rebuild(part, out, force, progress)
        finish_run(run)
