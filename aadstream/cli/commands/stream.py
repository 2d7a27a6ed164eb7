import threading
from typing import Annotated, Any

from typer import Option

from aadstream.cli.flags import SOURCE, Recording, only, takes
from aadstream.cli.output import note, progress_bar
from aadstream.errors import InputError
from aadstream.settings.groups import LslSettings, TalkerSettings
from aadstream.settings.session_file import session_settings


@takes(SOURCE, TalkerSettings, only(LslSettings, "network"))
def command(
    recording: Recording,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The stream's name. Events go out as NAME-markers.")
    ] = "aadstream-replay",
    now: Annotated[bool, Option("--now", help="Start at once, without waiting for a receiver.")] = False,
    envelope: Annotated[
        str | None, Option(metavar="gammatone|hilbert", help="Send the talkers' envelopes too.")
    ] = None,
    **flags: Any,
) -> None:
    """Publish a recording over LSL in real time, as an amplifier would."""
    from aadstream.devices import lsl
    from aadstream.devices.publisher import Publisher
    from aadstream.recordings.eeg_delay import refuse_unused_delay
    from aadstream.recordings.envelopes import with_envelopes
    from aadstream.recordings.labels import load_labels
    from aadstream.recordings.sources import open_recording

    if not name.strip():
        raise InputError("--name is empty. Give the stream a name.")
    settings = session_settings(**flags)
    found = open_recording(recording, settings.source)
    talkers = settings.sound.scene.talkers
    if envelope or talkers:
        found = with_envelopes(found, envelope or "gammatone", talkers)
    refuse_unused_delay(found)
    for warning in found.warnings:
        note(f"Warning: {warning}")
    lsl.library(settings.lsl.network)
    publisher = Publisher(found, load_labels(settings.labelling), name)
    note(f"Publishing {found.name} as {name!r}: {found.seconds:.0f} s at {found.rate_hz:g} Hz.")
    with progress_bar() as progress:
        publisher.run(stop=threading.Event(), wait=not now, progress=progress)
