from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aadstream.cli.flags import Force
from aadstream.cli.output import progress_bar
from aadstream.cli.results import finish_run


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: the run's folder]")] = None,
    force: Force = False,
) -> None:
    """Make a run's summary and report again from what it stored, even if it was killed."""
    from aadstream.report.rebuild import rebuild

    with progress_bar() as progress:
        run = rebuild(folder, out, force, progress)
    finish_run(run)
