"""Increasing maps that take a standard normal to some coordinates' skewed margins.

A standard deviation that the data cannot tell from 0 has a long shelf towards it. Under a symmetric proposal the rare
draws on that shelf would have huge weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING

_LEVELS = np.arange(-4.0, 5.0)  # the normal scores at which a margin's quantiles are kept
_SCANNED, _REACH = 25, 12.0  # points, out to so many SDs, or to the end of the prior if that is further
_VALLEY = 10.0  # in log density. What lies beyond a deeper one is another mode, which needs a proposal of its own
_PRIOR_SHARE = 0.3  # of a stepped margin: a switch may be anywhere if it changes little, and chains seldom get there
_NORMAL_SHARE = 0.05  # of a margin, so that no tail is much lighter than a normal's


@dataclass(frozen=True)
class Margins:
    """Each of the `places` has a row of `quantiles`. They control a quadratic spline, which is straight at its ends.

    The first `leading` places are those of parameters that are not effects.
    """

    places: np.ndarray
    quantiles: np.ndarray
    leading: int = 0

    @staticmethod
    def none() -> Margins:
        return Margins(np.empty(0, dtype=int), np.empty((0, len(_LEVELS))))

    def _piece(self, number: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The value and slope at the start of the piece around an inner level, and how much the slope rises in it."""
        table, at = self.quantiles.ravel(), number + len(_LEVELS) * np.arange(len(self.places))
        before, here, after = table[at - 1], table[at], table[at + 1]
        return (before + here) / 2, here - before, after - 2 * here + before

    def __call__(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, slopes and second derivatives, with a column for each of the `places`."""
        number = np.fmin(np.fmax(np.rint(scores - _LEVELS[0]), 1), len(_LEVELS) - 2).astype(int)
        (start, slope, bend), along = self._piece(number), scores - (_LEVELS[number] - 0.5)
        inside = np.clip(along, 0, 1)
        return (
            start + slope * along + bend * inside * (along - inside / 2),
            slope + bend * inside,
            bend * (inside == along),
        )

    def inverse(self, values: np.ndarray) -> np.ndarray:
        starts = (self.quantiles[:, 1:-2] + self.quantiles[:, 2:-1]) / 2
        number = 1 + (values[:, :, np.newaxis] >= starts).sum(axis=2)
        start, slope, bend = self._piece(number)
        inside = np.clip(rise := values - start, 0, slope + bend / 2)
        reached = np.sqrt(slope * slope + 2 * bend * inside)
        return _LEVELS[number] - 0.5 + 2 * inside / (slope + reached) + (rise - inside) / reached


def _widening(low: float, high: float, count: int) -> np.ndarray:
    """Points from `low`, through 0, to `high`, that are closest together near 0."""
    even = np.linspace(-1, 1, count)
    return 3 * even + even**3 * np.where(even < 0, -low - 3, high - 3)


def _quantiles(surrogate: Surrogate, points: np.ndarray, place: int, centre: float, line: np.ndarray) -> np.ndarray:
    """Those of one margin, in SDs. It is the mean of the densities along the `line` through each of the `points`.

    That reaches far further into the tails than the points themselves do (Gelfand and Smith 1990).
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr

    low, high = np.arcsinh([min(-_REACH, (-5 - centre) / line[place]), max(_REACH, (5 - centre) / line[place])])
    coarse, fine = (np.sinh(_widening(low, high, count)) for count in (_SCANNED, 10 * _SCANNED))
    own = (points[:, [place]] - centre) / line[place]
    along = 4 * (np.tanh(coarse / 4) - np.tanh(own / 4))  # a correlation is not believed far from the draws
    scanned = points[:, np.newaxis] + along[:, :, np.newaxis] * line
    scanned[:, :, place] = centre + coarse * line[place]
    logs = np.maximum(surrogate.log_density(scanned.reshape(-1, len(line))).reshape(along.shape), -1e100)
    for outwards in (logs[:, _SCANNED // 2 :], logs[:, _SCANNED // 2 :: -1]):
        lowest = np.minimum.accumulate(outwards, axis=1)
        np.copyto(outwards, lowest, where=lowest < outwards[:, :1] - _VALLEY)
    logs = PchipInterpolator(coarse, np.maximum(logs - logs.max(axis=1, keepdims=True), -200), axis=1)(fine)
    masses = np.exp(logs[:, 1:] / 2 + logs[:, :-1] / 2) * np.diff(fine)
    masses = (masses / masses.sum(axis=1, keepdims=True)).mean(axis=0)
    below = np.append(0, (1 - _NORMAL_SHARE) * masses.cumsum()) + _NORMAL_SHARE * ndtr(fine)
    return np.interp(ndtr(_LEVELS), below, fine)


def _stepped_quantiles(draws: np.ndarray) -> np.ndarray:
    """A scan would miss the steps, so these are the draws' own, with a share of the prior for the tails."""
    from scipy.special import ndtr

    places = np.union1d(np.linspace(-8, 8, 65), draws)
    below = (1 - _PRIOR_SHARE) * np.searchsorted(np.sort(draws), places) / len(draws) + _PRIOR_SHARE * ndtr(places)
    return np.interp(ndtr(_LEVELS), below, places)


def _skewed_quantiles(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that are skewed, and the quantiles of a shifted log-normal for each. Effects are too many to scan."""
    means, sds = draws.mean(axis=0), draws.std(axis=0) + 1e-300
    thirds = (np.clip((draws - means) / sds, -4, 4) ** 3).mean(axis=0)
    chosen = np.flatnonzero(np.abs(thirds) > TUNING.skewed)
    shapes = np.clip(thirds[chosen, np.newaxis] / 3, -0.4, 0.4)
    standard = np.sign(shapes) * np.expm1(shapes * _LEVELS - shapes**2 / 2) / np.sqrt(np.expm1(shapes**2))
    return chosen, means[chosen, np.newaxis] + sds[chosen, np.newaxis] * standard


def fitted_margins(
    surrogate: Surrogate, points: np.ndarray, central: np.ndarray, stepped: np.ndarray, rng: np.random.Generator
) -> Margins:
    """Fit the `stepped` coordinates, the skewed effects, and those others that look least normal at a glance.

    A glance can miss a shelf, so where there are effects, all are taken that can be. The margins are those of all the
    `points`, and the `central` ones give the scales.
    """
    candidates = np.setdiff1d(np.arange(surrogate.dimension), np.append(surrogate.effects, stepped))
    apart = points[central] - (centre := points[central].mean(axis=0))
    covariances = apart[:, candidates].T @ apart / len(apart)
    sds = np.sqrt(covariances[np.arange(len(candidates)), candidates])
    noise = 4 * np.outer(sds * sds, apart.var(axis=0)) / len(apart)  # the square of a covariance that is only chance
    lines = (
        covariances * np.maximum(1 - 2 * noise / (np.square(covariances) + 1e-300), 0) / (sds[:, np.newaxis] + 1e-300)
    )
    lines[np.arange(len(candidates)), candidates] = sds
    lines, candidates = lines[sds > 0], candidates[sds > 0]
    ends = centre + np.array([-3, 0, 3])[:, np.newaxis, np.newaxis] * lines
    low, top, high = np.maximum(surrogate.log_density(ends.reshape(-1, len(centre))), -1e100).reshape(3, -1)
    falls = np.log(np.maximum([top - low, top - high], 1e-3) / 4.5)
    oddness = np.maximum(np.ptp(falls, axis=0), -falls.min(axis=0))
    odd = len(candidates) if len(surrogate.effects) else int((oddness > TUNING.skewed).sum())
    chosen = np.argsort(-oddness)[: min(TUNING.most_warped, odd)]
    some = points[rng.permutation(len(points))[: TUNING.scanned_draws]]
    quantiles = [
        centre[place] + line[place] * _quantiles(surrogate, some, place, centre[place], line)
        for place, line in zip(candidates[chosen], lines[chosen], strict=True)
    ]
    quantiles += [_stepped_quantiles(points[:, place]) for place in stepped]
    skewed, own = _skewed_quantiles(points[central][:, surrogate.effects])
    places = np.concatenate([candidates[chosen], stepped, surrogate.effects[skewed]])
    return Margins(places, np.vstack([*quantiles, own]), len(quantiles))
