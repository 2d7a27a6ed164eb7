from typing import Annotated, Any

from typer import Option

from aadstream.cli import options as o
from aadstream.cli.groups import PAGE, takes
from aadstream.cli.output import progress_bar, say
from aadstream.cli.results import finish_run
from aadstream.errors import check_range


@takes({"out": o.Out, "force": o.MaybeForce, "output_device": o.OutputDevice}, PAGE)
def command(
    seconds: Annotated[float, Option(help="How long the listener listens.")] = 60.0,
    no_play: Annotated[bool, Option("--no-play", help="Write the sound, but do not play it.")] = False,
    seed: Annotated[int, Option(help="Which simulated listener.")] = 0,
    **flags: Any,
) -> None:
    """Hear a simulated listener steer two voices. Needs no EEG, no torch and no download."""
    from aadstream.cli.live_view import displays
    from aadstream.session.demo import MAX_SEED, demo
    from aadstream.session.live.player import find_output
    from aadstream.session.run import Warnings
    from aadstream.session.settings import session_settings

    check_range("The demo's length", seconds, 3, 3600, " s")
    check_range("The demo's seed", seed, 0, MAX_SEED)
    flags["out"] = flags["out"] or o.new_folder("demo")
    say("The EEG in this demo is simulated: it shows the loop at work, not how well a person can be decoded.")
    device = None if no_play else find_output(session_settings(**flags), Warnings()).device
    settings = session_settings(**flags | {"output_device": device or "none"})
    with displays(settings) as shown, progress_bar() as progress:
        run = demo(settings, seconds, seed, shown if device or settings.dashboard else None, progress)
    finish_run(run)
