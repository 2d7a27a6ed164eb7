from typing import Any

from aadstream.cli.flags import STREAM, Config, Json, only, takes
from aadstream.cli.output import note, print_json, say
from aadstream.settings.groups import DecodingSettings, LslSettings
from aadstream.settings.session_file import session_settings


@takes(only(DecodingSettings, "model"), STREAM, only(LslSettings, "network"))
def command(config: Config = None, json: Json = False, **flags: Any) -> None:
    """List LSL streams and sound devices, check the EEG and a model's fit, and name the remedies."""
    from aadstream.devices.checkup import examine

    settings = session_settings(config, **flags)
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
