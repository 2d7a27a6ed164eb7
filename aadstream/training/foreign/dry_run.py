"""Tries a user's decoder on noise, so that nobody waits for training to learn that it cannot go live."""

import logging
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch

from aadstream.decoding.model import Model
from aadstream.errors import InputError
from aadstream.signals import Array
from aadstream.training.examples import LEAD, Example, View
from aadstream.training.export import TorchModel, to_onnx
from aadstream.training.foreign.own_decoder import OwnDecoder
from aadstream.training.method import Method
from aadstream.training.scoring import CONTROL_WINDOW_S, WINDOWS_S

M = TypeVar("M", bound=Method)
_TRIALS = 12


def check_speed(model: Model, refuse: bool) -> None:
    """The quickest of a few calls counts, so a busy machine refuses nothing that an idle one could run."""
    card = model.card
    window_s = CONTROL_WINDOW_S if card.takes(CONTROL_WINDOW_S) else card.min_window_s
    window = np.random.default_rng(0).standard_normal((1, card.input_samples(window_s), model.columns), np.float32)
    took_s = math.inf
    for _ in range(5):
        started_s = time.perf_counter()
        model.network(window)
        took_s = min(took_s, time.perf_counter() - started_s)
    text = (
        f"On this machine the network of {card.decoder} takes {1e3 * took_s:.0f} ms for a window, and a live "
        f"session asks every {1e3 * card.front_end.hop_s:.1f} ms."
    )
    if refuse and took_s > card.front_end.hop_s:
        raise InputError(f"{text} That is too slow. Make it smaller, or give it a shorter --window.")
    if took_s > card.front_end.hop_s / 2:
        logging.getLogger(__name__).warning("%s It may be too slow to go live.", text)


def _takes_longer_windows(model: TorchModel, noise: Array) -> bool:
    try:
        for window_s in (model.card.min_window_s + 0.5, max(WINDOWS_S)):
            model.network(np.resize(noise, (2, model.card.input_samples(window_s), model.columns)))
    except Exception:  # whatever its layers raise for another length
        return False
    return True


def dry_run(method: M, view: View, live: bool = True) -> M:
    """`method`, with `fixed_window` if the network turns out to need it. If `live`, it must keep up with the loop."""
    if not isinstance(method.decoder, OwnDecoder):
        return method
    if method.electrodes and method.electrodes < len(view.channels):
        view = view.narrowed(range(method.electrodes))
    columns = len(view.channels)
    if view.envelope:
        columns += 2
    length = LEAD + 2 * view.front_end.samples(method.window_s)
    noise = np.random.default_rng(0).standard_normal((_TRIALS, length, columns), np.float32)
    examples = [Example(trial, clean=np.ones(length, bool), target=index % 2) for index, trial in enumerate(noise)]
    model, _ = replace(method, epochs=1, artifact_filter=False).fit(examples, view, 0)
    assert isinstance(model, TorchModel)
    content = None
    with torch.random.fork_rng([]):
        if not method.fixed_window and _takes_longer_windows(model, noise[0]):
            with suppress(InputError):
                content = to_onnx(model, noise[0])
        if content is None:
            method = replace(method, fixed_window=True)
            model = replace(model, card=replace(model.card, fixed_window=True))
            content = to_onnx(model, noise[0])
    check_speed(Model(model.card, content), refuse=live)
    return method
