"""The locus CNN and stimulus reconstruction together. They use different cues, so their log odds add."""

from dataclasses import replace

import numpy as np
import torch
from scipy import signal
from torch import Tensor, nn

from aadstream.signals import Array
from aadstream.training.decoders import cnn, linear
from aadstream.training.decoders.base import Fitted, Kind, Task
from aadstream.training.descent import outputs
from aadstream.training.examples import WindowSet
from aadstream.training.log_odds import calibration_slope
from aadstream.training.splits import by_trial

SMOOTHING_TAPS = 25
"""The front end passes 32 Hz for the CNN, so the reconstruction low-passes at 9 Hz itself."""
CONTEXT = linear.SPAN + SMOOTHING_TAPS - 1


class FusedNetwork(nn.Module):
    def __init__(self, side: nn.Module, slope: float, reconstruction: nn.Module) -> None:
        super().__init__()
        self.side = side
        self.slope = slope
        self.reconstruction = reconstruction

    def forward(self, windows: Tensor) -> Tensor:
        return torch.add(self.slope * self.side(windows[:, CONTEXT:, :-2]), self.reconstruction(windows))


def fit(task: Task) -> Fitted:
    """The CNN is calibrated on trials that it has not seen, so it counts for nothing where it knows nothing."""
    eeg = [replace(one, samples=one.samples[:, :-2]) for one in task.examples]
    log_odds: list[Array] = [np.zeros(0)]
    sides: list[Array] = [np.zeros(0)]
    for fold in by_trial(eeg, 3):
        train, test = fold.select(eeg)
        if len({one.target for one in train}) != 2:
            continue
        windows = WindowSet(test, task.window)
        if windows:
            network = cnn.fit(replace(task, examples=train)).network
            log_odds.append(outputs(network, windows.batches()))
            sides.append(2 * windows.targets - 1)
    slope = calibration_slope(np.concatenate(log_odds), np.concatenate(sides))
    side = cnn.fit(replace(task, examples=eeg))
    reconstruction = linear.fit_linear(task, signal.firwin(SMOOTHING_TAPS, 9.0, fs=task.rate_hz))
    return Fitted(FusedNetwork(side.network, slope, reconstruction.network))


FUSED = Kind(fit, context=CONTEXT, min_window_s=0.25, takes_envelopes=True, options=cnn.CNN.options)
