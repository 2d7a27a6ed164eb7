"""The public API. Keyword options are the commands' flags, with `_` for `-`."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import limits
from aadstream.audio.aid import HearingAid
from aadstream.common import Array
from aadstream.control.mesd import mesd
from aadstream.decoding.loop import Decision, DecodingLoop
from aadstream.decoding.model import Model, load_model
from aadstream.errors import InputError, check_range, require_training
from aadstream.io.channels import pick
from aadstream.io.sources import open_recording
from aadstream.session import replay as replaying
from aadstream.session.settings import session_settings
from aadstream.session.sound import prepare_sound
from aadstream.settings import build

__all__ = [
    "Decision",
    "DecodingLoop",
    "HearingAid",
    "InputError",
    "Model",
    "hearing_aid",
    "load_model",
    "mesd",
    "read_eeg",
    "replay",
    "train",
]


def read_eeg(recording: str | Path, names: Sequence[str], **options: Any) -> tuple[list[Array], float]:
    """These channels in microvolts, as one `(samples, channels)` array for each unbroken stretch, and the rate."""
    found = open_recording(Path(recording), session_settings(**options).source_options())
    columns = pick([names] if isinstance(names, str) else names, found.columns, found.name, "the caller")
    return [np.concatenate([block for block, _ in one.blocks(columns)]) for one in found.segments], found.rate_hz


def hearing_aid(rate_hz: int, **options: Any) -> HearingAid:
    """The audio chain for microphones at this rate. The options are those of `aadstream beamform`, and `block`."""
    check_range("The audio's rate", rate_hz, limits.MIN_AUDIO_RATE_HZ, limits.MAX_AUDIO_RATE_HZ, " Hz")
    settings = session_settings(**options)
    sound = prepare_sound(settings, (), int(rate_hz), device_inputs=limits.MAX_MICROPHONES)
    return HearingAid(sound.beams, sound.aid, settings.block)


def replay(recording: str | Path, model: str | Path | Model, out: str | Path, **options: Any) -> dict[str, Any]:
    """As `aadstream replay`. Returns the content of `summary.json`."""
    from aadstream.report.run import write_report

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
    """As `aadstream train`."""
    require_training("Training")
    from aadstream.training import train as training
    from aadstream.training.method import Method

    method = build(Method, {field.name: options.pop(field.name) for field in fields(Method) if field.name in options})
    settings = session_settings(**options)
    paths = [recordings] if isinstance(recordings, str | Path) else recordings
    data = training.Data.of([Path(path) for path in paths], settings)
    card = training.train(data, Path(out), method, split=split, seed=seed, force=settings.force)
    return load_model(out, card.task)
