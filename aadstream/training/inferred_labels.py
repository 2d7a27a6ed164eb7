"""Labels for a recording of free listening: the stretches in which an envelope decoder is sure of the side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aadstream.adapting.adapting_loop import BlockCollector
from aadstream.adapting.learner import BLOCK_S, Learned, Learner, correlations, rows_of, smoothed
from aadstream.adapting.model_file import blank_card
from aadstream.adapting.self_check import WINDOW_S
from aadstream.decoding.card import FEWEST_TRIALS
from aadstream.errors import InputError
from aadstream.recordings.caps import positions
from aadstream.recordings.eeg_delay import refuse_unused_delay
from aadstream.recordings.envelopes import with_envelopes
from aadstream.recordings.recording import Recording
from aadstream.signals import Array, runs
from aadstream.training.data import Data
from aadstream.training.examples import LEAD, Example, View, WindowSet, cut_examples

SURE = 0.75
"""The decoder underrates itself, so in simulation nearly nine in ten of such labels are right."""
SHORTEST_S = 4.0
LEAST_S = 45.0
"""Each side needs so much that is sure."""

Stretch = tuple[float, float, float]
"""Its start, its stop, and 1 for left or 0 for right."""


def _blocks(recording: Recording) -> tuple[list[Array], Array]:
    """The blocks that adapting would learn from, and when each of their windows ends."""
    card = blank_card(recording.channels, positions(recording.channels, recording.cap), recording.envelope)
    view = View(card.channels, card.positions, card.front_end, card.envelope)
    segments = [one for one in recording.segments if one.stop_s - one.start_s > 2 * WINDOW_S]
    examples = cut_examples(recording, [(one.start_s, one.stop_s, 0.0) for one in segments], view)
    length = card.front_end.samples(WINDOW_S)
    windows = WindowSet(examples, length, card.context_samples, stride=length)
    collector = BlockCollector()
    blocks = []
    ends_s = []
    for index, (trial, end) in enumerate(zip(windows.trials, windows.ends, strict=True)):
        window = windows[np.array([index])][0]
        if collector.speaking(window).all():
            # The speech of a window lies before its end by the quarter second that the EEG takes to follow.
            ends_s.append(segments[trial].start_s + (end - LEAD) / card.front_end.rate_hz - 0.25)
        block = collector.add(index * WINDOW_S, window)
        if block is not None:
            blocks.append(block)
    windows_in_blocks = sum(len(block) for block in blocks)
    return blocks, np.array(ends_s[:windows_in_blocks])


def _judged(blocks: Sequence[Array]) -> tuple[Array, Array]:
    """Each window's log odds of left, and their separation, by filters that have learned from earlier blocks only."""
    learner = Learner(blocks[0].shape[2] - 2, Learned(None), memory_s=len(blocks) * BLOCK_S)
    log_odds = np.zeros((len(blocks), len(blocks[0])))
    separations = np.zeros_like(log_odds)
    for index, block in enumerate(blocks):
        pairs, quality, _ = learner.learned
        if pairs:
            for position, window in enumerate(block):
                left_minus_right = correlations(pairs, *rows_of(window)) @ [1, -1]
                log_odds[index, position] = quality.slope * left_minus_right
            separations[index] = quality.separation
        learner.learn(block)
    return log_odds, separations


def sure_stretches(recording: Recording) -> list[Stretch]:
    """The recording is learned forwards and backwards, and each window is judged by the better of the two."""
    blocks, ends_s = _blocks(recording)
    if not blocks:
        return []
    forwards, forwards_separation = _judged(blocks)
    backwards, backwards_separation = _judged(blocks[::-1])
    log_odds = np.where(forwards_separation >= backwards_separation[::-1], forwards, backwards[::-1])
    p_left = smoothed(log_odds.ravel())
    sides = np.select([p_left > SURE, p_left < 1 - SURE], [1, -1])
    follows_gap = np.diff(ends_s, prepend=0) > 2.5 * WINDOW_S
    passage_numbers = np.cumsum(follows_gap) + 1
    stretches = []
    for start, stop in runs(sides * passage_numbers):  # a run ends where the side changes, or at a gap
        start_s = float(ends_s[start] - WINDOW_S)
        stop_s = float(ends_s[stop - 1])
        if sides[start] and stop_s - start_s >= SHORTEST_S:
            stretches.append((start_s, stop_s, float(sides[start] > 0)))
    return stretches


@dataclass(frozen=True)
class UnlabelledData(Data):
    """Any labels that the recordings have are not looked at."""

    def __post_init__(self) -> None:
        stated = [name for name, value in vars(self.labelling).items() if value]
        if stated:
            raise InputError(f"--{stated[0]} gives labels, and --no-labels would ignore them. Leave one out.")

    @cached_property
    def _found(self) -> dict[str, tuple[float, list[Stretch]]]:
        """Each recording's length and its sure stretches, by its fingerprint."""
        return {}

    def examples(self, recording: Recording, view: View, task: str, needs_sides: bool = True) -> list[Example]:
        if task != "side":
            raise InputError("--no-labels infers sides, and this decoder gives a score. Choose a side decoder.")
        if recording.made_up_trials:
            raise InputError(f"{recording.name} does not say which envelope was on the left. {recording.advice}")
        recording = with_envelopes(recording, view.envelope or "gammatone", self.scene.talkers)
        refuse_unused_delay(recording)
        fingerprint = recording.fingerprint()
        if fingerprint not in self._found:
            seconds = sum(one.stop_s - one.start_s for one in recording.segments)
            self._found[fingerprint] = seconds, sure_stretches(recording)
        _, stretches = self._found[fingerprint]
        return cut_examples(recording, stretches, view)

    def label_facts(self) -> dict[str, Any]:
        listened_s = sum(seconds for seconds, _ in self._found.values())
        stretches = []
        for _, of_recording in self._found.values():
            stretches += of_recording
        left_s = sum(stop_s - start_s for start_s, stop_s, target in stretches if target == 1)
        right_s = sum(stop_s - start_s for start_s, stop_s, target in stretches if target == 0)
        if min(left_s, right_s) < LEAST_S or len(stretches) < FEWEST_TRIALS:
            raise InputError(
                f"The envelope decoder is sure of too little: {left_s:.0f} s of left and {right_s:.0f} s of right, in "
                f"{len(stretches)} stretches of {listened_s:.0f} s. It takes {LEAST_S:.0f} s of each side and "
                f"{FEWEST_TRIALS} stretches. Record more listening to both sides, or calibrate with cues."
            )
        return {"labels": "inferred", "sure_share": (left_s + right_s) / listened_s}
