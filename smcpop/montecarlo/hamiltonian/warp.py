"""A smooth one-to-one map that takes a normal to a posterior with skewed margins and funnels.

Some coordinates get their own `Margins`. The deviation of each other one is scaled by a factor whose logarithm follows
the leading ones, as the spread of a regression's coefficients follows that of its errors.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from smcpop.montecarlo.hamiltonian.margins import Margins

_LEVELLING = 4.0  # the normal score around which a funnel ceases to narrow or widen


class Warped(NamedTuple):
    """The `points`, the log of the map's Jacobian, and what `Warp.pulled` needs of the way there."""

    points: np.ndarray
    log_jacobian: np.ndarray
    stretches: np.ndarray
    bends: np.ndarray
    levels: np.ndarray
    factors: np.ndarray | None


@dataclass(frozen=True)
class Warp:
    """Each leading margin has a row of `funnels`: the slopes of the log factors on the deviations from `centre`."""

    margins: Margins = field(default_factory=Margins.none)
    centre: np.ndarray | None = None
    funnels: np.ndarray | None = None

    def _levels(self, scores: np.ndarray) -> np.ndarray:
        return _LEVELLING * np.tanh(scores[:, : self.margins.leading] / _LEVELLING)

    def __call__(self, plain: np.ndarray) -> Warped:
        scores = plain[:, self.margins.places]
        (values, stretches, bends), levels = self.margins(scores), self._levels(scores)
        log_jacobian, factors = np.log(stretches).sum(axis=1), None
        if self.funnels is None:
            points = plain.copy()
        else:
            points = (plain - self.centre) * (factors := np.exp(levels @ self.funnels)) + self.centre
            log_jacobian += levels @ self.funnels.sum(axis=1)
        points[:, self.margins.places] = values
        return Warped(points, log_jacobian, stretches, bends, levels, factors)

    def pulled(self, warped: Warped, slopes: np.ndarray) -> np.ndarray:
        """A log density's slopes by the points, as those of the log density of the plain points."""
        own = slopes[:, self.margins.places] * warped.stretches + warped.bends / warped.stretches
        if self.funnels is not None:
            by_levels = (slopes * (warped.points - self.centre) + 1) @ self.funnels.T
            own[:, : self.margins.leading] += by_levels * (1 - np.square(warped.levels / _LEVELLING))
        pulled = slopes.copy() if warped.factors is None else slopes * warped.factors
        pulled[:, self.margins.places] = own
        return pulled

    def inverse(self, points: np.ndarray) -> np.ndarray:
        plain, scores = points.copy(), self.margins.inverse(points[:, self.margins.places])
        if self.funnels is not None:
            plain = (points - self.centre) * np.exp(-self._levels(scores) @ self.funnels) + self.centre
        plain[:, self.margins.places] = scores
        return plain

    def with_funnels(self, points: np.ndarray, slopes: np.ndarray) -> Warp:
        """Fit the funnels to posterior draws, of which a third are taken to be independent.

        A spread is the fourth root of a mean squared deviation over a mean squared slope. Its regression on a margin is
        noisy, so each row is shrunk towards its mean, and that towards 0, as far as chance would explain them.
        """
        places, centre = self.margins.places, points.mean(axis=0)
        if not self.margins.leading or len(places) == len(centre):
            return self
        levels, others = self(self.inverse(points)).levels, np.setdiff1d(np.arange(len(centre)), places)
        design = np.column_stack([np.ones(len(points)), levels])
        inverse = np.linalg.inv(design.T @ design + np.eye(len(design.T)))
        squares = [
            np.square(each[:, others] - design @ (inverse @ (design.T @ each[:, others]))) for each in (points, slopes)
        ]
        apart, steep = (np.minimum(each / (each.mean(axis=0) + 1e-300), 25) for each in squares)
        found = inverse[1:] @ (design.T @ (spreads := (apart - steep) / 4))
        noise, common_noise = (
            3 * inverse.diagonal()[1:, np.newaxis] * each
            for each in (spreads.var(axis=0).mean(), spreads.mean(axis=1).var())
        )
        own = found - (common := found.mean(axis=1, keepdims=True))
        funnels = np.zeros((self.margins.leading, len(centre)))
        funnels[:, others] = _shrunk(common, 2 * common_noise) + _shrunk(own, 6 * noise)
        return replace(self, centre=centre, funnels=funnels)


def _shrunk(estimates: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Those whose squares are below `chance` become 0."""
    return estimates * np.maximum(1 - chance / (np.square(estimates) + 1e-300), 0)
