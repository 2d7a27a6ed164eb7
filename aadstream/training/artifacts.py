"""The multichannel Wiener artefact filter (Somers, Francart and Bertrand 2018), made causal.

It is fitted once on all the training trials. One filter for each trial would stamp the trial with a
fingerprint that a decoder can learn.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy import linalg, ndimage
from torch import Tensor, nn

from aadstream.signals import Array
from aadstream.training.descent import constant
from aadstream.training.examples import Example

DELAYS = 3
THRESHOLD = 6.0
"""A moment is an artefact if some channel is this many times the usual size, or is within 0.15 s of one."""
LEAST_RATIO = 2.0
"""Only components with this much more power during artefacts are removed."""


class ArtifactFilter(nn.Module):
    """Takes `DELAYS` samples more than it gives. Columns after the channels pass unchanged."""

    def __init__(self, kernel: Array) -> None:
        super().__init__()
        self.kernel = constant(kernel)
        self.channels = len(kernel)

    def forward(self, windows: Tensor) -> Tensor:
        series = windows[:, :, : self.channels].transpose(1, 2)
        eeg = nn.functional.conv1d(series, self.kernel).transpose(1, 2)
        return torch.cat([eeg, windows[:, DELAYS:, self.channels :]], dim=2)

    def cleaned(self, example: Example) -> Example:
        padded = torch.from_numpy(np.pad(example.samples, ((DELAYS, 0), (0, 0))))
        return replace(example, samples=self(padded[None])[0].numpy())


def fit_artifact_filter(examples: Sequence[Example], channels: int, rate_hz: int) -> ArtifactFilter:
    size = channels * (DELAYS + 1)
    sums = np.zeros((2, size, size))
    counts = np.zeros(2)
    for example in examples:
        eeg = example.samples[:, :channels]
        too_large = np.abs(eeg).max(axis=1) > THRESHOLD
        marked = ndimage.maximum_filter1d(too_large, round(0.3 * rate_hz))[DELAYS:]
        rows = np.lib.stride_tricks.sliding_window_view(eeg, DELAYS + 1, axis=0).reshape(-1, size)
        for index, wanted in enumerate((~marked, marked)):
            chosen = rows[wanted & example.clean[DELAYS:]].astype(float)
            sums[index] += chosen.T @ chosen
            counts[index] += len(chosen)
    keep = np.eye(size)
    if counts.min() > 2 * size:
        clean, dirty = sums / counts[:, None, None]
        clean += 1e-3 * np.trace(clean) / size * np.eye(size)
        ratios, vectors = linalg.eigh(dirty, clean)
        removed = np.where(ratios > LEAST_RATIO, 1 - 1 / np.maximum(ratios, LEAST_RATIO), 0)
        keep -= (vectors * removed) @ vectors.T @ clean
    return ArtifactFilter(keep[:, DELAYS :: DELAYS + 1].T.reshape(channels, channels, DELAYS + 1))
