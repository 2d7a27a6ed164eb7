from typing import Any

from aadstream.cli import options as o
from aadstream.cli.groups import AUDIO, DEVICES, LABELS, LSL, PAGE, RUN, takes
from aadstream.cli.output import progress_bar
from aadstream.cli.results import finish_run


@takes(RUN, {"seconds": o.Seconds}, LSL, DEVICES, PAGE, LABELS, AUDIO)
def command(**flags: Any) -> None:
    """Steer the sound by an LSL stream of EEG, and record the session."""
    from aadstream.cli.live_view import displays
    from aadstream.session.live.running import run_live
    from aadstream.session.settings import session_settings

    settings = session_settings(**flags)
    with displays(settings) as shown, progress_bar() as progress:
        run = run_live(settings, shown, progress=progress)
    finish_run(run)
