"""The filtered trials on disk, so that jobs share them and only one subject's recording is ever in memory."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aadstream.common import Progress
from aadstream.io.caps import positions
from aadstream.io.outputs import write_json
from aadstream.io.recording import Stimulus
from aadstream.io.sources import Source
from aadstream.settings import build, plain
from aadstream.training.evaluation.experiment import Entry, Experiment
from aadstream.training.examples import Example, View
from aadstream.training.train import Survey, survey

_EYES = re.compile(r"(?i)fp[12z]$|af([789]|10)$|.*eog|exg[3-8]$")
_FRONTMOST = 6


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Stored:
    """Where one trial lies in the cache."""

    file: str
    start: int
    stop: int
    target: float
    subject: str
    run: str
    stimulus: Stimulus

    def outline(self) -> Example:
        """With the right length but no columns: enough to split by."""
        rows = np.zeros((self.stop - self.start, 0), np.float32)
        return Example(rows, rows, self.target, self.subject, self.run, self.stimulus)


def load_trials(trials: Sequence[Stored], cache: Path) -> list[Example]:
    """Mapped, not read: pooled training leaves it to the system how much is in memory."""
    files = {one.file for one in trials}
    samples, clean = (
        {f: np.asarray(np.load(cache / f"{f}-{kind}.npy", "r")) for f in files} for kind in ("samples", "clean")
    )
    return [
        replace(
            one.outline(), samples=samples[one.file][one.start : one.stop], clean=clean[one.file][one.start : one.stop]
        )
        for one in trials
    ]


@dataclass(frozen=True)
class Index:
    found: Survey
    trials: dict[str, tuple[Stored, ...]]
    """By the digest of their view."""


def eye_channels(found: Survey) -> tuple[str, ...]:
    """Those at the eyes by name, or else the foremost by position. Empty if that would be none, or all."""
    named = tuple(label for label in found.channels + found.other_channels if _EYES.match(label))
    ahead = sorted(
        (
            (place[1], label)
            for label, place in zip(found.channels, positions(found.channels, found.cap), strict=True)
            if place and place[1] > 0.04
        ),
        reverse=True,
    )
    chosen = named if len(named) >= 3 else tuple(dict.fromkeys([*named, *(label for _, label in ahead[:_FRONTMOST])]))
    return chosen if len(chosen) >= 2 and not set(found.channels) <= set(chosen) else ()


def view_of(entry: Entry, found: Survey, eyes: bool = False) -> View:
    channels = eye_channels(found) if eyes else found.channels
    return entry.view(channels, positions(channels, found.cap))


def _distinct(names: list[str]) -> list[str]:
    """Every calibration writes a `session.xdf`."""
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def _subject_names(sources: Sequence[Source], experiment: Experiment) -> list[str]:
    """Files that name no subject are one listener's, unless subjects are to be held out."""
    apart = any("subject" in split for split in experiment.splits)
    return _distinct([source.path.stem for source in sources]) if apart else ["listener"] * len(sources)


def fill_cache(experiment: Experiment, sources: Sequence[Source], cache: Path, progress: Progress) -> Index:
    """Or read its index, if an earlier start filled it."""
    if (cache / "index.json").exists():
        return build(Index, json.loads((cache / "index.json").read_text("utf-8")))
    data, found = experiment.data(), survey(sources, progress)
    eyes = (False, True) if experiment.audit and experiment.task == "side" and eye_channels(found) else (False,)
    views = {
        digest(view): view for entry in experiment.decoders for only in eyes for view in [view_of(entry, found, only)]
    }
    trials: dict[str, list[Stored]] = {key: [] for key in views}
    runs = _distinct([source.path.name for source in sources])
    for number, (source, fallback) in enumerate(zip(sources, _subject_names(sources, experiment), strict=True)):
        progress("Filtering", number / len(sources))
        recording = source.read()
        recording = replace(recording, subject=recording.subject or fallback)
        run = runs[number]
        for key, view in views.items():
            examples, file, start = data.examples(recording, view, experiment.task), f"{key}-{number}", 0
            if examples:
                np.save(cache / f"{file}-samples.npy", np.concatenate([one.samples for one in examples]))
                np.save(cache / f"{file}-clean.npy", np.concatenate([one.clean for one in examples]))
            for one in examples:
                trials[key].append(
                    Stored(file, start, start := start + len(one.samples), one.target, one.subject, run, one.stimulus)
                )
        del recording
    index = Index(found, {key: tuple(stored) for key, stored in trials.items()})
    write_json(cache / "index.json", plain(index))
    return index
