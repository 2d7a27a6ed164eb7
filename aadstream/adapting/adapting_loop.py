"""The decoding loop while it adapts. It decides with the latest filters, and hands windows on to be learned from."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import special

from aadstream.adapting import model_file
from aadstream.adapting.learner import Learned, Learner, correlations, rows_of
from aadstream.adapting.self_check import BLOCK_WINDOWS, WINDOW_S
from aadstream.control.markov import MarkovController
from aadstream.decoding.card import ModelCard
from aadstream.decoding.decisions import Decision, DecodingLoop, Unavailable
from aadstream.decoding.model import Model
from aadstream.signals import Array

SILENT_RMS = 1e-7
PAUSE_SHARE = 0.1
"""A talker whose envelope moves by less than this share of the usual is not speaking."""
USUAL_WINDOWS = 150


@dataclass(frozen=True)
class Adaptation:
    """Where adapting starts."""

    card: ModelCard
    learned: Learned


def adaptation_from(model: Model) -> Adaptation:
    """How good the model is on today's cap is not known, so the sound starts neutral all the same."""
    card = model.card
    pairs = model_file.starting_pairs(model)
    blank = model_file.blank_card(card.channels, card.positions, card.envelope or "gammatone", card.caution)
    return Adaptation(blank, Learned(pairs))


class Fitting(Protocol):
    learned: Learned

    def submit(self, block: Array) -> None:
        """Have this block learned from, now or later."""


class FittingNow:
    """Learns at once. With a folder, it keeps the model there up to date."""

    def __init__(self, start: Adaptation, folder: Path | None = None) -> None:
        self._card = start.card
        self._learner = Learner(len(start.card.channels), start.learned)
        self._folder = folder
        self.learned = start.learned
        self._save()

    def _save(self) -> None:
        if self._folder:
            with contextlib.suppress(OSError):  # a full disk is reported by those who write the run's other files
                model_file.save(self._card, self.learned, self._folder)

    def submit(self, block: Array) -> None:
        self.learned = self._learner.learn(block)
        self._save()


class BlockCollector:
    """Gathers clean windows that do not overlap, and in which both talkers speak."""

    def __init__(self) -> None:
        self._windows: list[Array] = []
        self._due_s = -math.inf
        self._usual_rms = np.zeros(2)

    def speaking(self, window: Array) -> Array:
        """For each talker, in a window of `(samples, channels + 2)`."""
        return np.asarray(window[:, -2:].std(axis=0) > np.maximum(SILENT_RMS, PAUSE_SHARE * self._usual_rms))

    def add(self, time_s: float, window: Array) -> Array | None:
        """Gives a block when one is full."""
        if time_s < self._due_s:
            return None
        self._due_s = time_s + WINDOW_S - 0.03  # half a hop early, since a clock may run fast
        rms = window[:, -2:].std(axis=0)
        if not self.speaking(window).all():
            self._usual_rms *= 1 - 1 / (10 * USUAL_WINDOWS)  # so that talkers who stay softer are taken up in the end
            return None
        self._usual_rms += (rms - self._usual_rms) / np.where(rms > self._usual_rms, BLOCK_WINDOWS, USUAL_WINDOWS)
        self._windows.append(window.copy())
        if len(self._windows) < BLOCK_WINDOWS:
            return None
        block = np.array(self._windows)
        self._windows.clear()
        return block


class _NothingToDecide(Unavailable):
    status = "warmup"


class AdaptingLoop(DecodingLoop):
    """It is given EEG and envelopes only, so no label, cue or key press can reach it."""

    def __init__(self, start: Adaptation, rate_hz: float, controller: str, fitting: Fitting) -> None:
        super().__init__(model_file.as_model(start.card, start.learned), rate_hz, controller, network=self._p_left)
        self.fitting = fitting
        self._card = start.card
        self._collector = BlockCollector()
        self.use(controller)

    def use(self, controller: str) -> None:
        super().use(controller)
        self._window_s = self._card.controller(controller).window_s
        self._windows.samples = self._card.input_samples(WINDOW_S)  # what is learned from; a decision may take less

    def new_envelopes(self) -> None:
        """Call when the envelopes come from elsewhere. Their unit may differ, and with it what counts as a pause."""
        self._collector = BlockCollector()

    def _p_left(self, windows: Array) -> Array:
        pairs, quality, _ = self.fitting.learned
        if not self._collector.speaking(windows[0]).any():
            raise _NothingToDecide("nobody is speaking")
        if pairs is None:
            raise _NothingToDecide("learning")
        if isinstance(self._controller, MarkovController):
            self._controller.settings = model_file.chain_for(quality, self._card.caution or 1.0)
        left, right = correlations(pairs, *rows_of(windows[0, -self._card.input_samples(self._window_s) :]))
        return np.array([special.expit(quality.least_slope * self._window_s / WINDOW_S * (left - right))])

    def decide(self, time_s: float, window: Array | None) -> Decision:
        decision = super().decide(time_s, window)
        block = None if window is None else self._collector.add(time_s, window[0])
        if block is not None:
            self.fitting.submit(block)
        return decision
