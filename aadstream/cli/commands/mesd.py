from pathlib import Path
from typing import Annotated

from typer import Argument

from aadstream.cli.flags import Json
from aadstream.cli.output import print_json, say
from aadstream.errors import InputError


def command(
    curve: Annotated[Path, Argument(metavar="CURVE.csv", help="A table with the columns window_s and accuracy.")],
    json: Json = False,
) -> None:
    """Find the minimal expected switch duration of an accuracy curve."""
    from aadstream.control.mesd import mesd
    from aadstream.files.curve import read_curve

    best = mesd(*read_curve(curve))
    if best is None:
        raise InputError(
            f"No accuracy in {curve} is above 0.5, so the gain would never switch. It needs a better decoder."
        )
    if json:
        print_json(vars(best))
    else:
        say(f"MESD {best.mesd_s:.4g} s, {best.states} states, {best.window_s:.3g} s windows at {best.accuracy:.1%}.")
