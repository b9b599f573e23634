"""The unconstrained scale on which IF2 moves."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from smcpop.language.distribution import Distribution

_LARGEST = np.finfo(float).max


class Scale:
    """Maps each prior's support onto the real line: unchanged, by a log from its one end, or by a logit.

    Arrays hold the parameters along their last axis. Whole-number priors are treated as intervals: nothing is rounded.
    """

    def __init__(self, priors: Iterable[Distribution]) -> None:
        self.low, self.high = np.array([prior.support for prior in priors], dtype=float).reshape(-1, 2).T
        self._has_low, self._has_high = np.isfinite(self.low), np.isfinite(self.high)

    def to_free(self, values: np.ndarray) -> np.ndarray:
        """Return the unconstrained coordinates. They are finite at a support's ends, and NaN outside it."""
        values, tiny = np.asarray(values, dtype=float), np.finfo(float).tiny
        with np.errstate(all="ignore"):
            above = np.log(np.maximum(values - self.low, tiny))
            below = np.log(np.maximum(self.high - values, tiny))
            free = self._choose(above - below, above, -below, values)
        return np.where((values < self.low) | (values > self.high), np.nan, free)

    def from_free(self, u: np.ndarray) -> np.ndarray:
        """Return the values at the coordinates `u`. They are finite, and never outside the supports."""
        u = np.asarray(u, dtype=float)
        with np.errstate(all="ignore"):
            from_end = (self.high - self.low) / (1 + np.exp(np.abs(u)))
            between = np.where(u > 0, self.high - from_end, self.low + from_end)
            values = self._choose(between, self.low + np.exp(u), self.high - np.exp(-u), u)
        return np.clip(values, -_LARGEST, _LARGEST)

    def _choose(self, both: np.ndarray, low: np.ndarray, high: np.ndarray, neither: np.ndarray) -> np.ndarray:
        return np.where(self._has_low, np.where(self._has_high, both, low), np.where(self._has_high, high, neither))
