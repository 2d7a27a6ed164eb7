from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from aadstream.cli.flags import OUT, SOURCE, Config, takes
from aadstream.cli.output import progress_bar
from aadstream.cli.results import finish_run
from aadstream.settings.groups import AdaptSettings, DecodingSettings, SoundSettings
from aadstream.settings.session_file import session_settings


@takes(OUT, DecodingSettings, AdaptSettings, SOURCE, SoundSettings)
def command(
    recording: Annotated[Path | None, Argument(metavar="REC", help="An EEG file, or a data set.")] = None,
    config: Config = None,
    **flags: Any,
) -> None:
    """Run a recording through the loop, and write the sound, the decisions and a report."""
    from aadstream.session.replay import replay

    with progress_bar() as progress:
        run = replay(session_settings(config, recording=recording, **flags), progress)
    finish_run(run)
