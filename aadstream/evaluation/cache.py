"""The filtered trials on disk, so that jobs share them and only one subject's recording is ever in memory."""

import hashlib
import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aadstream.evaluation.experiment import Entry, Experiment
from aadstream.files.outputs import write_json
from aadstream.progress import Progress
from aadstream.recordings.caps import positions
from aadstream.recordings.recording import Recording, Stimulus
from aadstream.recordings.sources import Source
from aadstream.schema import build, plain
from aadstream.training.data import Data, Survey, read_each
from aadstream.training.examples import Example, View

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


def filter_again(trials: Sequence[Stored], data: Data, view: View, needs_sides: bool) -> list[Example]:
    """The same trials from their recordings, as they would be if the cap had only the channels of `view`."""
    sources, found = data.sources(), dict[tuple[str, int], Example]()
    for file in dict.fromkeys(one.file for one in trials):
        examples = data.examples(sources[int(file.rpartition("-")[2])].read(), view, "side", needs_sides)
        starts = itertools.accumulate((len(one.samples) for one in examples), initial=0)
        found |= {(file, start): one for start, one in zip(starts, examples, strict=False)}
    pairs = ((one, found[one.file, one.start]) for one in trials)
    return [replace(one.outline(), samples=again.samples, clean=again.clean) for one, again in pairs]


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
    return entry.view(eye_channels(found) if eyes else found.channels, found.cap)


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
    runs, subjects = _distinct([source.path.name for source in sources]), _subject_names(sources, experiment)
    needs_sides = any(entry.kind.needs_sides for entry in experiment.decoders)

    def store(number: int, recording: Recording, found: Survey) -> dict[str, list[Stored]]:
        eyes = (False, True) if experiment.audit and experiment.task == "side" and eye_channels(found) else (False,)
        trials = {}
        for view in {view_of(entry, found, only) for entry in experiment.decoders for only in eyes}:
            examples = experiment.examples(recording, view, experiment.task, needs_sides)
            file = f"{digest(view)}-{number}"
            if examples:
                np.save(cache / f"{file}-samples.npy", np.concatenate([one.samples for one in examples]))
                np.save(cache / f"{file}-clean.npy", np.concatenate([one.clean for one in examples]))
            edges = itertools.pairwise(itertools.accumulate((len(one.samples) for one in examples), initial=0))
            trials[digest(view)] = [
                Stored(file, *span, one.target, one.subject or subjects[number], runs[number], one.stimulus)
                for one, span in zip(examples, edges, strict=True)
            ]
        return trials

    found, each = read_each(sources, store, progress)
    index = Index(found, {key: tuple(one for trials in each for one in trials[key]) for key in each[0]})
    write_json(cache / "index.json", plain(index))
    return index
