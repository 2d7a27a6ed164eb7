from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aadstream.cli.flags import BEAMS, Force, group_from, takes
from aadstream.cli.output import progress_bar, say
from aadstream.errors import InputError, check_range, choose
from aadstream.settings.groups import SoundSettings


def _steer(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return choose("steer", text, {"left": 1.0, "right": 0.0, "neutral": 0.5})
    check_range("--steer", value, 0, 1)
    return value


@takes(BEAMS)
def command(
    audio: Annotated[Path, Argument(metavar="MICS.wav", help="Left front, right front, then further pairs.")],
    out: Annotated[Path, Option(metavar="OUT.wav", help="The two ears to write.")],
    steer: Annotated[str, Option(metavar="left|right|neutral|NUMBER", help="A side, or from 0 (right) to 1 (left).")],
    force: Force = False,
    **flags: Any,
) -> None:
    """Pass recorded microphones through the audio chain at one steer."""
    from aadstream.session.render import beamform

    value = _steer(steer)
    if out.suffix.lower() != ".wav":
        raise InputError(f"The sound is written as WAV. Name it {out.stem}.wav.")
    with progress_bar() as progress:
        beamform(group_from(SoundSettings, flags | {"audio": audio}), value, out, force, progress)
    say(f"Wrote {out}.")
