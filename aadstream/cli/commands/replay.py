from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from aadstream.cli.groups import AUDIO, FILE, LABELS, RUN, takes
from aadstream.cli.output import progress_bar
from aadstream.cli.results import finish_run


@takes(RUN, LABELS, AUDIO, FILE)
def command(
    recording: Annotated[Path | None, Argument(metavar="REC", help="An EEG file, or a data set.")] = None, **flags: Any
) -> None:
    """Run a recording through the loop, and write the sound, the decisions and a report."""
    from aadstream.session.replay import replay
    from aadstream.session.settings import session_settings

    with progress_bar() as progress:
        run = replay(session_settings(recording=recording, **flags), progress)
    finish_run(run)
