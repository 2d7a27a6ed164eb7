"""A run's folder, and its summary."""

import logging
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.audio.measures import Benefit
from aadstream.common import Array
from aadstream.control.metrics import measure_switching
from aadstream.decoding.card import ModelCard
from aadstream.decoding.loop import STATUSES
from aadstream.decoding.model import Model, load_model
from aadstream.errors import InputError
from aadstream.io.labels import sides_at
from aadstream.io.outputs import check_new_folder
from aadstream.io.recording import Trial
from aadstream.session.settings import SessionSettings
from aadstream.session.track import Track
from aadstream.settings import plain

FORMAT = 1
FILES = ("session.xdf", "summary.json", "decisions.csv", "output.wav", "output-[0-9]*.wav", "report.html", "scores.csv")
log = logging.getLogger(__name__)


@dataclass
class Heard:
    """What came of the audio."""

    rate_hz: int
    benefit: Benefit = field(default_factory=Benefit)
    limited_share: float | None = None
    clips: dict[str, Array] = field(default_factory=dict)
    """The start of the run, by how it was processed."""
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


class Warnings(list[str]):
    """Shown when they arise, and kept for the summary."""

    def add(self, *texts: str) -> None:
        for text in texts:
            if self.note(text):
                log.warning("%s", text)

    def note(self, text: str) -> bool:
        """Keep without showing. True if it is new."""
        new = text not in self and len(self) < 200
        if new:
            self.append(text)
        return new


def load_models(settings: SessionSettings, warnings: Warnings) -> tuple[Model, Model | None]:
    """The side model and any score model, each with its cautions."""
    model = load_model(settings.needs("model"))
    model.card.controller(settings.controller)
    scorer = load_model(settings.score_model, "score") if settings.score_model else None
    warnings.add(*model.card.cautions, *(f"{scorer.name}: {text}" for text in scorer.card.cautions) if scorer else ())
    return model, scorer


def check_folder(settings: SessionSettings, also: Sequence[str] = ()) -> list[Path]:
    return check_new_folder(settings.needs("out"), (*FILES, *also), settings.force, settings.inputs())


def make_folder(settings: SessionSettings, also: Sequence[str] = ()) -> Path:
    """Call only once all input is known to be good, since with `force` it removes the earlier run."""
    for path in check_folder(settings, also):
        path.unlink()
    folder = settings.needs("out")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def folder_on_trial(settings: SessionSettings, also: Sequence[str] = ()) -> Iterator[Callable[[], Path]]:
    """Yields a `make_folder` that only sets the earlier run aside. If the block refuses its input, that is put back."""
    aside: dict[Path, Path] = {}
    made = False

    def make() -> Path:
        nonlocal made
        for path in check_folder(settings, also):
            aside[path] = path.replace(path.with_name(f"replaced-{path.name}"))
        made = True
        return make_folder(settings, also)

    try:
        yield make
    except InputError:
        if made:
            make_folder(replace(settings, force=True), also)
        for path, moved in aside.items():
            moved.replace(path)
        raise
    for moved in aside.values():
        moved.unlink()


def summarise(
    settings: SessionSettings, model: Model | None, track: Track, trials: Sequence[Trial], heard: Heard, **facts: Any
) -> dict[str, Any]:
    """Accuracy is over the labelled hops with status `ok`, those just after a change of label included."""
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
            "controller": model.card.controller(settings.controller),
        },
        "settings": settings,
        "versions": {"aadstream": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in libraries},
    }
    result: dict[str, Any] = plain(summary)
    return result
