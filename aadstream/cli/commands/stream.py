import threading
from typing import Annotated, Any

from typer import Option

from aadstream.cli import options as o
from aadstream.cli.groups import FILE, LABELS, takes
from aadstream.cli.output import note, progress_bar
from aadstream.errors import InputError


@takes(LABELS, {"talkers": o.Talkers, "network": o.Network}, FILE)
def command(
    recording: o.Recording,
    name: Annotated[str, Option(help="The stream's name. Events go out as NAME-markers.")] = "aadstream-replay",
    now: Annotated[bool, Option("--now", help="Start at once, without waiting for a receiver.")] = False,
    envelope: Annotated[str | None, Option(help="Send the talkers' envelopes too: gammatone or hilbert.")] = None,
    **flags: Any,
) -> None:
    """Publish a recording over LSL in real time, as an amplifier would."""
    from aadstream.io import lsl
    from aadstream.io.envelopes import with_envelopes
    from aadstream.io.sources import open_recording
    from aadstream.session.publish import Publisher
    from aadstream.session.settings import session_settings

    if not name.strip():
        raise InputError("--name is empty. Give the stream a name.")
    settings = session_settings(**flags)
    found = open_recording(recording, settings.source_options())
    if envelope or settings.talkers:
        found = with_envelopes(found, envelope or "gammatone", settings.talkers)
    for warning in found.warnings:
        note(f"Warning: {warning}")
    lsl.library(settings.network)
    publisher = Publisher(found, settings.load_labels(), name)
    note(f"Publishing {found.name} as {name!r}: {found.seconds:.0f} s at {found.rate_hz:g} Hz.")
    with progress_bar() as progress:
        publisher.run(threading.Event(), not now, progress)
