"""The public API. Keyword options are the commands' flags, with `_` for `-`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.audio.aid import HearingAid as HearingAid
from aadstream.control.mesd import mesd as mesd
from aadstream.decoding.decisions import Decision as Decision
from aadstream.decoding.decisions import DecodingLoop as DecodingLoop
from aadstream.decoding.model import Model as Model
from aadstream.decoding.model import load_model as load_model
from aadstream.errors import InputError as InputError
from aadstream.errors import check_range, require_training
from aadstream.recordings.channels import pick
from aadstream.recordings.sources import open_recording
from aadstream.schema import assemble, flat_fields, flat_values
from aadstream.session import replay as replaying
from aadstream.session.sound import prepare_sound
from aadstream.settings.learning import MethodSettings, NetworkSettings
from aadstream.settings.session_file import session_settings
from aadstream.signals import Array
from aadstream.training.decoders.base import Decoder as Decoder


def read_eeg(recording: str | Path, names: Sequence[str], **options: Any) -> tuple[list[Array], float]:
    """These channels in microvolts, as one `(samples, channels)` array for each unbroken stretch, and the rate."""
    found = open_recording(Path(recording), session_settings(**options).source)
    if isinstance(names, str):
        names = [names]
    columns = pick(names, found.columns, found.name, "the caller")
    stretches = []
    for segment in found.segments:
        blocks = [block for block, _ in segment.blocks(columns)]
        stretches.append(np.concatenate(blocks))
    return stretches, found.rate_hz


def hearing_aid(rate_hz: int, **options: Any) -> HearingAid:
    """The audio chain for microphones at this rate. The options are those of `aadstream beamform`, and `block`."""
    check_range("The audio's rate", rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
    settings = session_settings(**options)
    sound = prepare_sound(settings.sound, (), int(rate_hz), device_inputs=limits.MAX_MICROPHONES)
    columns = sound.microphones.columns if settings.sound.scene.microphone_order else ()
    return HearingAid(sound.beams, sound.aid, settings.devices.block, columns=columns)


def replay(recording: str | Path, model: str | Path | Model | None, out: str | Path, **options: Any) -> dict[str, Any]:
    """As `aadstream replay`. Returns the content of `summary.json`. With `adapt=True`, `model` may be None."""
    from aadstream.report.run_report import write_report

    path = model.path if isinstance(model, Model) else model
    run = replaying.replay(session_settings(recording=recording, model=path, out=out, **options))
    write_report(run)
    return run.summary


def train(
    recordings: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    split: str = "trial",
    seed: int = 0,
    **options: Any,
) -> Model:
    """As `aadstream train`. `decoder` may also be a class, a function or a `Decoder`."""
    require_training("Training")
    from aadstream.training import train as training
    from aadstream.training.data import Data
    from aadstream.training.foreign.given_network import method_from
    from aadstream.training.inferred_labels import UnlabelledData

    if isinstance(options.get("network"), bool):  # LSL's setting of that name, which training has no use for
        del options["network"]
    names = [*flat_fields(MethodSettings), *flat_fields(NetworkSettings)]
    method = method_from({name: options.pop(name) for name in names if name in options})
    kind = UnlabelledData if options.pop("no_labels", False) else Data
    settings = session_settings(**options)
    paths = [recordings] if isinstance(recordings, str | Path) else recordings
    data = assemble(kind, flat_values(settings) | {"recordings": tuple(map(Path, paths))})
    card = training.train(data, Path(out), method, split=split, seed=seed, force=settings.run.force)
    return load_model(out, card.task)
