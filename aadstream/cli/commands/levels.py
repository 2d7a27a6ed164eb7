from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aadstream.cli.flags import Config, Force, only, takes
from aadstream.cli.output import say
from aadstream.errors import InputError, Warnings
from aadstream.files.outputs import check_new_file
from aadstream.settings.groups import DeviceSettings, FittingSettings, LevelSettings, TalkerSettings
from aadstream.settings.session_file import SessionSettings, session_settings, stated_in, write_session_file

if TYPE_CHECKING:
    from aadstream.devices.sound_cards import Output

STEP_DB = 5.0
FIRST_DBFS = -60.0
MOST_DBFS = -15.0
READING_DB = (40.0, 110.0)


def _ask(play: Callable[[float], None], level_db: float, most_db: float, question: str) -> tuple[float, str]:
    """Play and ask until the answer is neither empty, + nor -. Gives the last level, and that answer."""
    while True:
        play(level_db)
        try:
            answer = input(f"{question} Or type + for louder, - for softer, or just Enter to hear it again: ").strip()
        except EOFError:
            raise InputError("No answer came, so nothing was stored. Run this in a terminal.") from None
        if answer not in ("", "+", "-"):
            return level_db, answer
        if answer == "+":
            level_db += STEP_DB
        elif answer == "-":
            level_db -= STEP_DB
        level_db = min(most_db, level_db)


def _full_scale_db(play: Callable[[float], None], side: str) -> float:
    level_dbfs = FIRST_DBFS
    question = f"What does the meter read at the {side} ear, in dB SPL?"
    while True:
        level_dbfs, answer = _ask(play, level_dbfs, MOST_DBFS, question)
        try:
            reading_db = float(answer.lower().removesuffix("spl").strip().removesuffix("db").replace(",", "."))
        except ValueError:
            reading_db = 0.0
        if READING_DB[0] <= reading_db <= READING_DB[1]:
            return reading_db - level_dbfs
        say(f"Type a number from {READING_DB[0]:g} to {READING_DB[1]:g}. A reading near 70 is best.")


def _listen(settings: SessionSettings, output: "Output") -> float:
    """The gain that the listener finds comfortable."""
    from aadstream.session import levels
    from aadstream.session.sound import passages_for, prepare_sound

    warnings = Warnings()
    passages = passages_for(settings.sound.scene)

    def talk(gain_db: float) -> None:
        sound = prepare_sound(settings.sound.changed(gain=max(-80, gain_db)), passages, output.rate_hz)
        warnings.add(*sound.cautions)
        ears = levels.as_in_a_session(levels.at_level(sound, output, settings.levels, warnings))
        say(f"Both talkers, with a gain of {sound.aid.gain_db:g} dB.")
        levels.play(output, ears)

    first_gain_db = settings.sound.fitting.gain - 20
    gain_db, _ = _ask(talk, level_db=first_gain_db, most_db=20, question="Type ok if this is comfortable.")
    return max(-80, gain_db)


@takes(only(DeviceSettings, "output_device"), TalkerSettings, FittingSettings, LevelSettings)
def command(
    config: Config = None,
    listen: Annotated[bool, Option("--listen", help="Do not calibrate, but set the volume by ear.")] = False,
    save: Annotated[
        Path | None,
        Option(metavar="SESSION.toml", help="With --listen: store the gain, audiogram and device as a session file."),
    ] = None,
    force: Force = False,
    **flags: Any,
) -> None:
    """Calibrate the headphones with a sound level meter, or set a listener's volume before a session."""
    from aadstream.devices.headphones import Calibration, calibrations_file, store_calibration
    from aadstream.devices.sound_cards import find_output
    from aadstream.session import levels

    settings = session_settings(config, **flags).changed(input_device=None, audio=None, microphone_order=None)
    if save and not listen:
        raise InputError("--save stores what a listener chooses. Add --listen.")
    unused = [name.replace("_", "-") for name in flags if name != "output_device"]
    if unused and not listen:
        Warnings().add(f"--{unused[0]} is for --listen. Calibrating does not use it.")
    if save:
        check_new_file(save, force, settings.inputs())
    output = find_output(settings.devices, None)
    if not output.device or not output.rate_hz or output.channels < 2:
        raise InputError("Levels need stereo headphones. Name their device with --output-device.")
    rate_hz = output.rate_hz
    if listen:
        gain_db = _listen(settings, output)
        if save is None:
            say(f"Give the session --gain {gain_db:g}, and leave the volume knob where it is.")
            return
        write_session_file(save, stated_in(config, flags) | {"gain": gain_db, "output_device": output.device})
        say(f"The gain is {gain_db:g} dB. Give each session --config {save}, and leave the volume knob where it is.")
        return
    say(f"Calibrating {output.device}. Nobody should wear the headphones. The noise starts very soft.")

    def play_noise(ear: int, level_dbfs: float) -> None:
        levels.play(output, levels.calibration_noise(rate_hz, ear, level_dbfs))

    left_db = _full_scale_db(partial(play_noise, 0), "left")
    right_db = _full_scale_db(partial(play_noise, 1), "right")
    if abs(left_db - right_db) > 10:
        raise InputError(
            f"The two ears differ by {abs(left_db - right_db):.0f} dB, so nothing was stored. Check the readings."
        )
    store_calibration(output, Calibration((left_db, right_db), date.today().isoformat()))
    say(f"Full scale is {left_db:.1f} dB SPL on the left and {right_db:.1f} on the right.")
    say(f"That is stored in {calibrations_file()}.")
    say("It holds only for these headphones, and while no volume control is moved.")
