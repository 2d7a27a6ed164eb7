"""The filtered trials on disk, so that jobs share them and only one subject's recording is ever in memory."""

import hashlib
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
        return Example(
            samples=rows, clean=rows, target=self.target, subject=self.subject, run=self.run, stimulus=self.stimulus
        )


def load_trials(trials: Sequence[Stored], cache: Path) -> list[Example]:
    """Mapped, not read: pooled training leaves it to the system how much is in memory."""
    samples = {}
    clean = {}
    for file in {trial.file for trial in trials}:
        samples[file] = np.asarray(np.load(cache / f"{file}-samples.npy", mmap_mode="r"))
        clean[file] = np.asarray(np.load(cache / f"{file}-clean.npy", mmap_mode="r"))
    examples = []
    for trial in trials:
        rows = slice(trial.start, trial.stop)
        examples.append(replace(trial.outline(), samples=samples[trial.file][rows], clean=clean[trial.file][rows]))
    return examples


def filter_again(trials: Sequence[Stored], data: Data, view: View, needs_sides: bool) -> list[Example]:
    """The same trials from their recordings, as they would be if the cap had only the channels of `view`."""
    sources = data.sources()
    by_place: dict[tuple[str, int], Example] = {}
    for file in dict.fromkeys(trial.file for trial in trials):
        source_number = int(file.rpartition("-")[2])
        start = 0
        for example in data.examples(sources[source_number].read(), view, "side", needs_sides):
            by_place[file, start] = example
            start += len(example.samples)
    examples = []
    for trial in trials:
        again = by_place[trial.file, trial.start]
        examples.append(replace(trial.outline(), samples=again.samples, clean=again.clean))
    return examples


@dataclass(frozen=True)
class Index:
    found: Survey
    trials: dict[str, tuple[Stored, ...]]
    """By the digest of their view."""


def eye_channels(survey: Survey) -> tuple[str, ...]:
    """Those at the eyes by name, or else the foremost by position. Empty if that would be none, or all."""
    chosen = tuple(label for label in survey.channels + survey.other_channels if _EYES.match(label))
    frontal = []
    for label, position in zip(survey.channels, positions(survey.channels, survey.cap), strict=True):
        if position and position[1] > 0.04:
            frontal.append((position[1], label))
    frontal.sort(reverse=True)
    if len(chosen) < 3:
        foremost = [label for _, label in frontal[:_FRONTMOST]]
        chosen = tuple(dict.fromkeys([*chosen, *foremost]))
    if len(chosen) < 2 or set(survey.channels) <= set(chosen):
        return ()
    return chosen


def view_of(entry: Entry, survey: Survey, eyes: bool = False) -> View:
    return entry.view(eye_channels(survey) if eyes else survey.channels, survey.cap)


def _distinct(names: list[str]) -> list[str]:
    """Every calibration writes a `session.xdf`."""
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def _subject_names(sources: Sequence[Source], experiment: Experiment) -> list[str]:
    """Files that name no subject are one listener's, unless subjects are to be held out."""
    if any("subject" in split for split in experiment.splits):
        return _distinct([source.path.stem for source in sources])
    return ["listener"] * len(sources)


def fill_cache(experiment: Experiment, sources: Sequence[Source], cache: Path, progress: Progress) -> Index:
    """Or read its index, if an earlier start filled it."""
    if (cache / "index.json").exists():
        return build(Index, json.loads((cache / "index.json").read_text("utf-8")))
    runs = _distinct([source.path.name for source in sources])
    subjects = _subject_names(sources, experiment)
    needs_sides = any(entry.kind.needs_sides for entry in experiment.decoders)

    def store(number: int, recording: Recording, survey: Survey) -> dict[str, list[Stored]]:
        audits_eyes = experiment.audit and experiment.task == "side" and eye_channels(survey)
        views = set()
        for entry in experiment.decoders:
            views.add(view_of(entry, survey))
            if audits_eyes:
                views.add(view_of(entry, survey, eyes=True))
        trials = {}
        for view in views:
            examples = experiment.examples(recording, view, experiment.task, needs_sides)
            file = f"{digest(view)}-{number}"
            if examples:
                np.save(cache / f"{file}-samples.npy", np.concatenate([one.samples for one in examples]))
                np.save(cache / f"{file}-clean.npy", np.concatenate([one.clean for one in examples]))
            stored = []
            start = 0
            for example in examples:
                stop = start + len(example.samples)
                stored.append(
                    Stored(
                        file=file,
                        start=start,
                        stop=stop,
                        target=example.target,
                        subject=example.subject or subjects[number],
                        run=runs[number],
                        stimulus=example.stimulus,
                    )
                )
                start = stop
            trials[digest(view)] = stored
        return trials

    survey, by_recording = read_each(sources, store, progress)
    by_view = {}
    for view_digest in by_recording[0]:
        of_view = []
        for trials in by_recording:
            of_view += trials[view_digest]
        by_view[view_digest] = tuple(of_view)
    index = Index(survey, by_view)
    write_json(cache / "index.json", plain(index))
    return index
