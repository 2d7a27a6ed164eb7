from typing import Any

from aadstream.cli.flags import HARDWARE, STREAM, Config, takes
from aadstream.cli.output import progress_bar
from aadstream.cli.results import finish_run
from aadstream.settings.groups import (
    AdaptSettings,
    DecodingSettings,
    LabelSettings,
    LslSettings,
    OutsideSettings,
    RunSettings,
    SoundSettings,
)
from aadstream.settings.session_file import session_settings


@takes(
    RunSettings,
    DecodingSettings,
    AdaptSettings,
    OutsideSettings,
    STREAM,
    LabelSettings,
    SoundSettings,
    LslSettings,
    HARDWARE,
)
def command(config: Config = None, **flags: Any) -> None:
    """Steer the sound by an LSL stream of EEG, and record the session."""
    from aadstream.cli.live_view import displays
    from aadstream.live.run import run_live

    settings = session_settings(config, **flags)
    with displays(settings.page) as shown, progress_bar() as progress:
        run = run_live(settings, shown, progress=progress)
    finish_run(run)
