import logging
from typing import Annotated, Any

from typer import Option

from aadstream.cli.flags import OUT, group_from, new_folder, only, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import finish_run
from aadstream.errors import Warnings, check_range
from aadstream.settings.groups import DeviceSettings, PageSettings
from aadstream.settings.session_file import session_settings


@takes(OUT, only(DeviceSettings, "output_device"), PageSettings)
def command(
    seconds: Annotated[float, Option(metavar="S", help="How long the listener listens.")] = 60.0,
    no_play: Annotated[bool, Option("--no-play", help="Write the sound, but do not play it.")] = False,
    seed: Annotated[int, Option(metavar="N", help="Which simulated listener.")] = 0,
    **flags: Any,
) -> None:
    """Hear a simulated listener steer two voices. Needs no EEG, no torch and no download."""
    from aadstream.cli.live_view import displays
    from aadstream.devices.sound_cards import find_output
    from aadstream.live.demo import MAX_SEED, demo

    check_range("The demo's length", seconds, 3, 3600, " s")
    check_range("The demo's seed", seed, 0, MAX_SEED)
    flags["out"] = flags.get("out") or new_folder("demo")
    say("The EEG in this demo is simulated: it shows the loop at work, not how well a person can be decoded.")
    if no_play and flags.get("output_device") not in (None, "none"):
        logging.getLogger(__name__).warning("--output-device has no effect with --no-play.")
    device = None if no_play else find_output(group_from(DeviceSettings, flags), Warnings()).device
    settings = session_settings(**flags | {"output_device": device or "none"})
    with displays(settings.page) as shown, progress_bar() as progress:
        watched = device or settings.page.dashboard
        run = demo(settings, seconds, seed, shown if watched else None, progress)
    finish_run(run)
