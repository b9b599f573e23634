"""The scales on which parameters are moved.

Samplers move on *normal scores*: each parameter's prior quantile, expressed as a standard normal value. The prior is
then Normal(0, 1) in every direction, whatever its family or width, and no proposal can leave a support. Optimisers
must not feel the prior, so they move on a `Scale`, which depends on the bounds alone.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from smcpop.language.distribution import Distribution
from smcpop.language.lowering.priors import prior_values
from smcpop.language.model import Model

_TINY, _HUGE = np.finfo(float).tiny, np.finfo(float).max


def values_at(model: Model, normal_scores: np.ndarray) -> np.ndarray:
    """Return the free parameters' values, F⁻¹(Φ(z)), one row for each row z of `normal_scores`.

    For a prior that depends on other parameters, F is its distribution function given their values.
    """
    return prior_values(model.priors, normal_scores)


class Scale:
    """Maps intervals onto the real line: u = (log(θ - low) - log(high - θ)) / unit.

    An infinite end has no term, and with two, u = θ / unit. Arrays hold the parameters along their last axis.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, unit: ArrayLike = 1.0) -> None:
        self.low, self.high, self.unit = np.array(np.broadcast_arrays(low, high, unit), dtype=float)

    @classmethod
    def of(cls, priors: Iterable[Distribution]) -> Scale:
        """Return the scale on which no value leaves its prior's support."""
        return cls(*np.array([prior.support for prior in priors]).reshape(-1, 2).T)

    @np.errstate(all="ignore")
    def to_free(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates u. They are finite at an interval's finite ends, and NaN outside it."""
        above, below = np.log(np.maximum(values - self.low, _TINY)), np.log(np.maximum(self.high - values, _TINY))
        free = self._choose(above - below, above, -below, values) / self.unit
        return np.where((values < self.low) | (values > self.high), np.nan, free)

    @np.errstate(all="ignore")
    def from_free(self, u: np.ndarray) -> np.ndarray:
        """Return the values at the coordinates `u`. They are finite, and never outside the intervals."""
        u = u * self.unit
        from_end = (self.high - self.low) / (1 + np.exp(np.abs(u)))
        between = np.where(u > 0, self.high - from_end, self.low + from_end)
        values = self._choose(between, self.low + np.exp(u), self.high - np.exp(-u), u)
        return np.clip(values, -_HUGE, _HUGE)

    @np.errstate(all="ignore")
    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return dθ/du at `values`."""
        above, below = values - self.low, self.high - values
        return self.unit * self._choose(above * below / (self.high - self.low), above, below, np.ones_like(above))

    def _choose(self, both: np.ndarray, low: np.ndarray, high: np.ndarray, neither: np.ndarray) -> np.ndarray:
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        return np.where(has_low, np.where(has_high, both, low), np.where(has_high, high, neither))
