"""Which channels are bad, and their repair from neighbours."""

from collections.abc import Sequence

import numpy as np

from aadstream.signals import Array

Position = tuple[float, float, float]
NEIGHBOURS = 4


class BadChannels:
    """Remembers why channels are bad until they have been good for `hold_hops`, and repairs them."""

    def __init__(self, positions: Sequence[Position | None], hold_hops: int) -> None:
        self._places = np.array([place or (np.nan,) * 3 for place in positions], float)
        self._hold_hops = hold_hops
        self._remaining: dict[int, int] = {}
        self._repair: Array | None = None
        self.reasons: dict[int, str] = {}
        """Why each bad channel is bad, by its index."""

    @property
    def too_many(self) -> bool:
        """More than one in eight: the neighbours can no longer stand in for them."""
        return len(self.reasons) > len(self._places) // 8

    @property
    def good(self) -> Array:
        mask = np.ones(len(self._places), bool)
        mask[list(self.reasons)] = False
        return mask

    def mark(self, mask: Array, reason: str) -> None:
        for index in mask.nonzero()[0].tolist():
            if index not in self.reasons:
                self._repair = None
            self.reasons[index] = reason
            self._remaining[index] = self._hold_hops

    def age(self) -> None:
        """Let one hop pass."""
        for index in list(self._remaining):
            self._remaining[index] -= 1
            if not self._remaining[index]:
                del self._remaining[index], self.reasons[index]
                self._repair = None

    def repaired(self, hop: Array) -> Array:
        """Each bad channel becomes the inverse-distance mean of its nearest good ones.

        A channel with no known position becomes the mean of all the good ones.
        """
        if not self.reasons or self.too_many:
            return hop
        if self._repair is None:
            self._repair = self._weights()
        result: Array = hop @ self._repair
        return result

    def _weights(self) -> Array:
        good = self.good
        matrix = np.diag(good.astype(float))
        for index in self.reasons:
            distance = np.linalg.norm(self._places - self._places[index], axis=1)
            distance[~good | np.isnan(distance)] = np.inf
            nearest = np.argsort(distance, kind="stable")[:NEIGHBOURS]
            matrix[nearest, index] = 1 / (distance[nearest] + 1e-9)
            if not matrix[:, index].any():
                matrix[:, index] = good
        result: Array = matrix / matrix.sum(axis=0)
        return result
