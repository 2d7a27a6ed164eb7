from typing import Any

from aadstream.cli import options as o
from aadstream.cli.groups import STREAM, takes
from aadstream.cli.output import note, print_json, say


@takes({"model": o.Model, "config": o.Config, "network": o.Network}, STREAM)
def command(json: o.Json = False, **flags: Any) -> None:
    """List LSL streams and sound devices, check the EEG and a model's fit, and name the remedies."""
    from aadstream.session.doctor import examine
    from aadstream.session.settings import session_settings

    settings = session_settings(**flags)
    note("Listening for a few seconds...")
    checkup = examine(settings)
    if json:
        print_json(vars(checkup))
        return
    for title, lines in zip(
        ("LSL streams", "Sound devices", "In order", "Problems"), vars(checkup).values(), strict=True
    ):
        say(f"{title}:")
        for line in lines or ["none"]:
            say(f"  {line}")
