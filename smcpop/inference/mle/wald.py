"""Standard errors and intervals of a model's derived quantities, by the delta method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcpop.engine.derived import derived_values
from smcpop.inference.mle.gradient import with_gradient
from smcpop.inference.mle.search import Space


@dataclass(frozen=True)
class Peak:
    """A maximum in the coordinates of `space`, and their covariance Σ, which is NaN for those at a bound."""

    space: Space
    point: np.ndarray
    covariance: np.ndarray

    def _derived_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        values = self.space.scale.from_free(np.atleast_2d(points))
        return derived_values(self.space.model, dict(zip(self.space.names, values.T, strict=True)))

    def derived(self, z: float) -> dict[str, tuple[float, float, float, float]]:
        """Return each quantity's estimate, standard error and interval.

        For a quantity with the gradient g, se² = g'Σg. The interval's ends are its values at the peak ± z Σg / se, so
        they are values that it can take, and those of a ratio are on the log scale.
        """
        return {name: self._row(name, z) for name in self._derived_at(self.point)}

    @np.errstate(all="ignore")
    def _row(self, name: str, z: float) -> tuple[float, float, float, float]:
        value, gradient = with_gradient(lambda points: self._derived_at(points)[name], self.point)
        if gradient[np.isnan(np.diag(self.covariance))].any():
            return float(value), np.nan, np.nan, np.nan
        direction = np.nan_to_num(self.covariance) @ gradient
        se = float(np.sqrt(gradient @ direction))
        points = np.clip(self.point + np.outer([-z, 0, z], direction / (se or 1)), *self.space.box)
        ends = self._derived_at(points)[name]
        return float(value), se, float(ends.min()), float(ends.max())
