"""What came of a run, and its summary."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from aadstream import __version__
from aadstream.adapting.learner import Learned
from aadstream.audio.measures import Benefit
from aadstream.control.metrics import LEAST_S, measure_switching
from aadstream.decoding.card import ModelCard
from aadstream.decoding.decisions import STATUSES
from aadstream.errors import Warnings
from aadstream.files.outputs import write_json
from aadstream.recordings.labels import sides_at
from aadstream.recordings.recording import Trial
from aadstream.schema import plain
from aadstream.session.models import Models
from aadstream.session.track import Track
from aadstream.settings.session_file import SessionSettings
from aadstream.signals import Array

FORMAT = 1
START = "start.json"
"""What was known when the run began, so that one that is killed can be reported. The summary replaces it."""


@dataclass
class Heard:
    """What came of the audio."""

    rate_hz: int
    benefit: Benefit = field(default_factory=Benefit)
    benefit_apart: dict[str, Benefit] = field(default_factory=dict)
    """Of the `steered` and the `bypassed` time."""
    limited_share: float | None = None
    guarded_s: float = 0.0
    clips: dict[str, Array] = field(default_factory=dict)
    """A stretch of the run, by how it was processed."""
    clips_start_s: float = 0.0
    pattern_db: Array | None = None

    def warnings(self) -> list[str]:
        found = []
        level_db = self.benefit.attended_level_db
        if (self.limited_share or 0) >= 0.1:
            found.append(f"The limiter held the sound down {self.limited_share:.0%} of the time. Lower --gain.")
        if self.guarded_s:
            found.append(
                f"For {self.guarded_s:.1f} s the sound came far louder than the settings predict, and was held down. "
                "Check the beams, and that no audio file changed during the run."
            )
        if level_db is not None and level_db < -6:
            found.append(f"The attended talker was itself turned down by {-level_db:.0f} dB, which SIR does not show.")
        return found


@dataclass
class Run:
    """All that a report needs."""

    folder: Path
    summary: dict[str, Any]
    track: Track
    trials: Sequence[Trial]
    heard: Heard
    card: ModelCard | None


def start_facts(mode: str, source: str, simulated: bool, models: Models, settings: SessionSettings) -> dict[str, Any]:
    settings = settings.changed(level=settings.levels.level_db_spl, ceiling=settings.levels.ceiling_db_spl)
    created = datetime.now(UTC).isoformat(timespec="seconds")
    card = models.card
    model = None
    sha256 = None
    if card:
        model = {
            "name": models.side.name,
            "decoder": card.decoder,
            "above_chance": card.above_chance,
            "simulated": card.simulated,
            "controller": card.controller(models.controller),
        }
        given = models.start if models.adaptation else models.side
        if given:
            sha256 = given.sha256
    versions = {"aadstream": __version__, "python": platform.python_version()}
    for library in ("numpy", "scipy", "onnxruntime", "pylsl", "sounddevice", "mne"):
        versions[library] = metadata.version(library)
    return {
        "format": FORMAT,
        "created": created,
        "mode": mode,
        "source": source,
        "simulated": simulated,
        "model_sha256": sha256,
        "model": model,
        "settings": settings,
        "working_folder": Path.cwd(),  # where the settings' paths start from
        "versions": versions,
    }


def adaptation_facts(learned: Learned) -> dict[str, Any]:
    return {"estimated_accuracy": learned.quality.accuracy(), "learned_s": learned.seconds}


def write_start(folder: Path, facts: dict[str, Any]) -> None:
    write_json(folder / START, plain(facts))


def figures(track: Track, sides: Array) -> dict[str, Any]:
    """Over the hops that `sides` labels. Accuracy is over those with status `ok`, right after a change of label too."""
    times_s = track["time_s"]
    bypassed = track["depth_db"] == 0
    decided = (sides != 0) & (track["status"] == STATUSES.index("ok"))
    hop_s = float(np.median(np.diff(times_s))) if len(track) > 1 else 0.0
    heard = measure_switching(times_s, track["applied"], sides, track["depth_db"])
    steered = measure_switching(times_s, track["applied"], np.where(bypassed, 0, sides))
    accuracy = None
    if decided.sum() * hop_s >= LEAST_S:
        correct = (track["p_left"] - 0.5) * sides > 0
        accuracy = np.mean(correct[decided])
    return {
        "accuracy": accuracy,
        "benefit": heard.benefit,
        "attended_share": heard.attended_share,
        "ignored_share": heard.ignored_share,
        "false_switches_per_min": heard.false_switches_per_min,
        "switch_s": steered.switch_s,
        "comfort": steered.comfort,
        "switches": steered.switches,
        "missed_switches": steered.missed,
        "labelled_s": np.count_nonzero(sides) * hop_s,
        "decided_s": decided.sum() * hop_s,
    }


def _doubts(found: dict[str, Any], sides: Array) -> Iterator[str]:
    """Ways in which a figure can look better than it is."""
    if found["accuracy"] is not None:
        if len(np.unique(sides[sides != 0])) == 1:
            yield "Only one side was labelled, so a decoder that always gives that side would score 100 %."
        if found["decided_s"] < 0.7 * found["labelled_s"] - 2:
            yield f"The accuracy rests on {found['decided_s']:.0f} of the {found['labelled_s']:.0f} labelled seconds."


def conclude(
    folder: Path,
    facts: dict[str, Any],
    track: Track,
    trials: Sequence[Trial],
    heard: Heard,
    warnings: Warnings,
    card: ModelCard | None,
) -> Run:
    """Write `summary.json`: `facts`, and the figures of all that was heard, and apart for any bypassed time."""
    sides = sides_at(trials, track["time_s"])
    status = track["status"]
    bypassed = track["depth_db"] == 0
    steps_s = np.diff(track["time_s"], prepend=0.0)
    found = figures(track, sides)
    warnings.add(*heard.warnings(), *_doubts(found, sides))
    summary: dict[str, Any] = dict.fromkeys(
        ("dropouts", "eeg_gaps", "steered", "bypassed", "levels", "estimated_accuracy", "learned_s")
    )
    summary |= facts
    summary |= found
    summary |= plain(heard.benefit)
    if bypassed.any():
        for name, part in (("steered", ~bypassed), ("bypassed", bypassed)):
            summary[name] = {
                "seconds": steps_s[part].sum(),
                **figures(track, np.where(part, sides, 0)),
                **plain(heard.benefit_apart.get(name, Benefit())),
            }
    summary |= {
        "limited_share": heard.limited_share,
        "mean_score": np.mean([score for _, score in track.scores]) if track.scores else None,
        "seconds": track["time_s"][-1] if len(track) else 0.0,
        "hops": {name: int((status == index).sum()) for index, name in enumerate(STATUSES)},
        "audio_rate_hz": heard.rate_hz,
        "warnings": warnings,
    }
    summary = plain(summary)
    write_json(folder / "summary.json", summary)
    (folder / START).unlink(missing_ok=True)
    return Run(folder=folder, summary=summary, track=track, trials=trials, heard=heard, card=card)
