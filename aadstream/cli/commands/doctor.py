from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aadstream.cli.flags import STREAM, Config, Json, only, takes
from aadstream.cli.output import note, print_json, progress_bar, say
from aadstream.errors import InputError
from aadstream.settings.groups import DecodingSettings, DeviceSettings, FittingSettings, LevelSettings, LslSettings
from aadstream.settings.session_file import SessionSettings, session_settings

if TYPE_CHECKING:
    from aadstream.live.amplifier_delay import Timing

_STREAM = {name: flag for name, flag in STREAM.items() if name != "eeg_delay"}
_CLICKS = only(DeviceSettings, "output_device", "block") | only(FittingSettings, "gain") | only(LevelSettings)


def _print_timing(timing: "Timing") -> None:
    if timing.channel is not None:
        polarity = ", upside down" if timing.inverted else ""
        say(f"Found {timing.clicks_found} of {timing.clicks_played} clicks in the channel {timing.channel}{polarity}.")
        say(f"The delay of {timing.stream!r} is {timing.delay_ms:g} ms, with a jitter of {timing.jitter_ms:g} ms.")
    for problem in timing.problems:
        say(f"Problem: {problem}")
    say("Sessions correct these by themselves, so they are no part of the delay:")
    say(f"  {timing.output_latency_ms:g} ms of latency that {timing.output_device} reports")
    say(f"  {timing.declared_lag_ms:g} ms of lag that the stream declares")
    if timing.flag:
        say(f"Give each session with this amplifier and sound device: {timing.flag}")
    elif timing.channel is not None:
        say("The clicks are unreliable, so do not use this delay.")


def _check_timing(settings: SessionSettings, json: bool) -> None:
    from aadstream.live.amplifier_delay import measure_timing

    note("Clicks will play for about 15 s. Nobody may be connected to the amplifier while it is wired to them.")
    with progress_bar() as progress:
        timing = measure_timing(settings, progress)
    if json:
        print_json(vars(timing))
    else:
        _print_timing(timing)


def _check_set_up(settings: SessionSettings, json: bool) -> None:
    from aadstream.devices.checkup import examine

    note("Listening for a few seconds...")
    checkup = examine(settings.source, settings.lsl.network, settings.decoding.model)
    if json:
        print_json(vars(checkup))
        return
    sections = {
        "LSL streams": checkup.streams,
        "Sound devices": checkup.devices,
        "In order": checkup.good,
        "Problems": checkup.problems,
    }
    for title, lines in sections.items():
        say(f"{title}:")
        for line in lines or ["none"]:
            say(f"  {line}")


@takes(only(DecodingSettings, "model"), _STREAM, only(LslSettings, "network"), _CLICKS)
def command(
    config: Config = None,
    json: Json = False,
    timing: Annotated[
        bool, Option("--timing", help="Measure the amplifier's delay, with clicks in a channel wired to the sound.")
    ] = False,
    **flags: Any,
) -> None:
    """List LSL streams and sound devices, check the EEG and a model's fit, and name the remedies."""
    for_clicks = [name.replace("_", "-") for name in flags if name in _CLICKS]
    if for_clicks and not timing:
        raise InputError(f"--{for_clicks[0]} is for the clicks of --timing. Add that, or leave it out.")
    if timing and "model" in flags:
        raise InputError("--timing checks no model. Run `aadstream doctor --model` by itself.")
    settings = session_settings(config, **flags)
    if timing:
        _check_timing(settings, json)
    else:
        _check_set_up(settings, json)
