"""The family tree of a batch of filters' particles, without its dead branches (Jacob, Murray and Rubenthaler 2015)."""

from __future__ import annotations

import numpy as np

_PRUNE_AT = 2_000_000  # particles; a smaller tree is not worth the time


class Genealogy:
    """One generation for each row. Pruning leaves about rows + n log n particles of a filter, not rows times n."""

    def __init__(self) -> None:
        self._states: list[np.ndarray] = []
        self._parents: list[np.ndarray] = []
        self._limit = _PRUNE_AT
        self.size = 0

    def add(self, states: np.ndarray, parents: np.ndarray) -> None:
        """Add a generation: its states, shaped (states, particles), and each particle's place in the one before."""
        self._states.append(states)
        self._parents.append(parents)
        self.size += len(parents)
        if self.size > self._limit:
            self._prune()
            self._limit = self.size + max(_PRUNE_AT, self.size // 2)

    def lineages(self, last: np.ndarray) -> np.ndarray:
        """Return the ancestors' states of some of the newest particles, shaped (states, particles, generations)."""
        paths = np.empty((len(self._states[0]), len(last), len(self._states)))
        for generation in reversed(range(len(self._states))):
            paths[:, :, generation] = self._states[generation][:, last]
            last = self._parents[generation][last]
        return paths

    def _prune(self) -> None:
        for child in range(len(self._states) - 1, 0, -1):
            fertile = np.zeros(len(self._parents[child - 1]), dtype=bool)
            fertile[self._parents[child]] = True
            if not fertile.all():
                kept = np.flatnonzero(fertile)
                self._parents[child] = (fertile.cumsum() - 1)[self._parents[child]]
                self._states[child - 1] = self._states[child - 1][:, kept]
                self._parents[child - 1] = self._parents[child - 1][kept]
        self.size = sum(map(len, self._parents))
