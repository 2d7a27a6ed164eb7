"""The recordings to learn from, each read once and cut into trials."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from aadstream.errors import InputError
from aadstream.progress import Progress
from aadstream.recordings.caps import label_key
from aadstream.recordings.eeg_delay import refuse_unused_delay
from aadstream.recordings.envelopes import with_envelopes
from aadstream.recordings.labels import Labels, load_labels
from aadstream.recordings.recording import Recording
from aadstream.recordings.sources import Source, find_sources
from aadstream.settings.declare import Group
from aadstream.settings.groups import LabelSettings, SourceSettings, TalkerSettings
from aadstream.training.examples import Example, View, cut_examples, labelled_stretches

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Data(Group):
    """Which recordings, and how to read them."""

    recordings: tuple[Path, ...] = ()
    source: SourceSettings = SourceSettings()
    labelling: LabelSettings = LabelSettings()
    scene: TalkerSettings = TalkerSettings()

    @cached_property
    def labels(self) -> Labels:
        return load_labels(self.labelling)

    def sources(self) -> list[Source]:
        sources = find_sources(self.recordings, self.source)
        if self.labels.table is not None and len(sources) > 1:
            raise InputError("--labels describes one recording, but several are given. Use their own events.")
        return sources

    def examples(self, recording: Recording, view: View, task: str, needs_sides: bool = True) -> list[Example]:
        if recording.made_up_trials and view.envelope:
            if needs_sides:
                raise InputError(f"{recording.name} has no left or right labels. {recording.advice}")
            stretches = [(one.start_s, one.stop_s, float(one.side == "left")) for one in recording.made_up_trials]
            return cut_examples(with_envelopes(recording, view.envelope), stretches, view)
        stretches = labelled_stretches(recording, self.labels, task)
        if view.envelope:
            recording = with_envelopes(recording, view.envelope, self.scene.talkers)
        refuse_unused_delay(recording)
        return cut_examples(recording, stretches, view)

    def label_facts(self) -> dict[str, Any]:
        """For the model's record, once all recordings are read."""
        return {}


@dataclass(frozen=True)
class Survey:
    """What the recordings share."""

    channels: tuple[str, ...]
    other_channels: tuple[str, ...]
    cap: str
    simulated: bool = False
    fingerprints: tuple[str, ...] = ()

    def including(self, recording: Recording) -> "Survey":
        usable = set(map(label_key, recording.columns)) - set(map(label_key, recording.bad_channels))
        return replace(
            self,
            channels=tuple(label for label in self.channels if label_key(label) in usable),
            other_channels=tuple(label for label in self.other_channels if label_key(label) in usable),
            simulated=self.simulated or recording.simulated,
            fingerprints=(*self.fingerprints, recording.fingerprint()),
        )


def _log_warnings(recording: Recording) -> None:
    for warning in recording.warnings:
        log.warning("%s", warning)
    if recording.bad_channels:
        bad_channels = ", ".join(recording.bad_channels)
        log.warning("%s marks %s as bad, so training leaves that out.", recording.name, bad_channels)
    bad_s = sum(stop_s - start_s for start_s, stop_s in recording.bad_spans)
    if bad_s:
        log.warning("%s marks %.1f s as bad, so training leaves that out.", recording.name, bad_s)


def read_each(
    sources: Sequence[Source], take: Callable[[int, Recording, Survey], T], progress: Progress
) -> tuple[Survey, list[T]]:
    """What `take` makes of each recording, given the channels that all share. One is in memory at a time.

    A recording is read again only if a later one turns out to lack some of its channels.
    """
    surveys: list[Survey] = []
    results = []
    all_labels: set[str] = set()
    most_channels = 0
    for index, source in enumerate(sources):
        progress("Reading and filtering", index / len(sources))
        recording = source.read()
        _log_warnings(recording)
        so_far = surveys[-1] if surveys else Survey(recording.channels, recording.other_channels, recording.cap)
        survey = so_far.including(recording)
        surveys.append(survey)
        first_alike = survey.fingerprints.index(survey.fingerprints[-1])
        if first_alike < index:
            raise InputError(
                f"{source.path} starts with the same EEG as {sources[first_alike].path}. Give one of them."
            )
        all_labels |= set(recording.channels) - set(recording.bad_channels)
        most_channels = max(most_channels, len(recording.channels))
        if len(survey.channels) < max(2, most_channels // 2):
            raise InputError(
                f"The recordings share only {len(survey.channels)} EEG channels. Give recordings of one cap, with at "
                "least two channels, or name the channels with --channels."
            )
        results.append(take(index, recording, survey))
        del recording
    shared = set(map(label_key, survey.channels + survey.other_channels))
    dropped = sorted(label for label in all_labels if label_key(label) not in shared)
    if dropped:
        log.warning("Not every recording has %s, so these channels are left out.", ", ".join(dropped))
    for index, earlier in enumerate(surveys):
        if (earlier.channels, earlier.other_channels) != (survey.channels, survey.other_channels):
            results[index] = take(index, sources[index].read(), survey)
    return survey, results
