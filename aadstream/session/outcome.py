"""What came of a run, and its summary."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.audio.measures import Benefit
from aadstream.control.metrics import measure_switching
from aadstream.decoding.card import ModelCard
from aadstream.decoding.decisions import STATUSES
from aadstream.files.outputs import write_json
from aadstream.recordings.labels import sides_at
from aadstream.recordings.recording import Trial
from aadstream.schema import plain
from aadstream.session.models import Models
from aadstream.session.track import Track
from aadstream.signals import Array

FORMAT = 1


@dataclass
class Heard:
    """What came of the audio."""

    rate_hz: int
    benefit: Benefit = field(default_factory=Benefit)
    limited_share: float | None = None
    clips: dict[str, Array] = field(default_factory=dict)
    """A stretch of the run, by how it was processed."""
    clips_start_s: float = 0.0
    pattern_db: Array | None = None

    def warnings(self) -> list[str]:
        if (self.limited_share or 0) < 0.1:
            return []
        return [f"The limiter held the sound at full scale {self.limited_share:.0%} of the time. Lower --gain."]


@dataclass
class Run:
    """All that a report needs."""

    folder: Path
    summary: dict[str, Any]
    track: Track
    trials: Sequence[Trial]
    heard: Heard
    card: ModelCard | None


def conclude(folder: Path, models: Models, track: Track, trials: Sequence[Trial], heard: Heard, **facts: Any) -> Run:
    """Write `summary.json`. Accuracy is over the labelled hops with status `ok`, right after a change of label too."""
    model = models.side if models.trained else None
    times_s, status = track["time_s"], track["status"]
    sides = sides_at(trials, times_s)
    judged = (sides != 0) & (status == STATUSES.index("ok"))
    switching = measure_switching(times_s, track["steer"], sides)
    libraries = ("numpy", "scipy", "onnxruntime", "pylsl", "sounddevice", "mne")
    summary = {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "accuracy": np.mean(((track["p_left"] > 0.5) == (sides > 0))[judged]) if judged.any() else None,
        "switch_s": switching.switch_s,
        "comfort": switching.comfort,
        "switches": switching.switches,
        "missed_switches": switching.missed,
        **plain(heard.benefit),
        "limited_share": heard.limited_share,
        "mean_score": np.mean([score for _, score in track.scores]) if track.scores else None,
        "seconds": times_s[-1] if len(track) else 0.0,
        "hops": {name: int((status == index).sum()) for index, name in enumerate(STATUSES)},
        "dropouts": None,
        **facts,
        "audio_rate_hz": heard.rate_hz,
        "model_sha256": model.sha256 if model else None,
        "model": model
        and {
            "name": model.name,
            "decoder": model.card.decoder,
            "above_chance": model.card.above_chance,
            "simulated": model.card.simulated,
            "controller": model.card.controller(models.controller),
        },
        "versions": {"aadstream": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in libraries},
    }
    write_json(folder / "summary.json", summary := plain(summary))
    return Run(folder, summary, track, trials, heard, model.card if model else None)
