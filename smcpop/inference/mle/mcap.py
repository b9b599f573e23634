"""Monte Carlo adjusted profile intervals (Ionides, Bretó, Park, Smith and King 2017)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

_SPANS = (0.75, 0.5, 0.3, 0.0)  # the share of the points in each local fit: the paper's, and less where that misfits
_POWERS = (0.0, 1.0, 0.5, -0.5)  # Box and Cox's, which make parabolas of a rate's, a mean's or a variance's profile
_CLEARLY_BETTER = 1.5  # how many times smaller a misfit must be, for the choice not to be one between noises
FEWEST_POINTS = 7  # a local fit then has twice as many points as a parabola has coefficients
NEAR_TOP = 3  # cutoffs. Farther down the flanks, neither noise nor misfit moves the interval

Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Adjusted:
    """A smooth curve through a noisy profile. The interval is where it is within `cutoff` of its top.

    `misfit` is the root mean square distance from it of the points near the top.
    """

    grid: np.ndarray
    curve: np.ndarray
    cutoff: float
    monte_carlo_se: float = 0.0
    misfit: float = 0.0

    @property
    def peak(self) -> float:
        return float(self.grid[self.curve.argmax()])

    @property
    def inside(self) -> np.ndarray:
        return self.curve >= self.curve.max() - self.cutoff

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.grid[self.inside][0]), float(self.grid[self.inside][-1])


def usual_cutoff(level: float) -> float:
    """Return χ²₁(level) / 2."""
    from scipy.special import chdtri

    return float(chdtri(1, 1 - level) / 2)


def _local_fits(x: np.ndarray, places: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each place: tricube weights, the design of a parabola about it, and the matrix that fits that to values."""
    offsets = x - places[:, np.newaxis]
    reach = 1.01 * np.sort(np.abs(offsets))[:, [max(int(span * len(x)), FEWEST_POINTS - 1) - 1]]
    weights, scaled = np.maximum(1 - np.abs(offsets / reach) ** 3, 0) ** 3, offsets / reach
    design, roots = np.stack([np.ones_like(scaled), scaled, scaled * scaled], axis=-1), np.sqrt(weights)
    solver, sizes = np.linalg.pinv(design * roots[:, :, np.newaxis]) * roots[:, np.newaxis], reach ** np.arange(3)
    return weights, design * sizes[:, np.newaxis], solver / sizes[:, :, np.newaxis]


def _local_quadratic(x: np.ndarray, y: np.ndarray, at: float, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit y = c + b (x - at) + a (x - at)². Return (c, b, a) and their covariance."""
    (weights,), (design,), (solver,) = _local_fits(x, np.array([at]), span)
    unexplained = np.eye(len(x)) - design @ solver
    variance = (weights * np.square(unexplained @ y)).sum() / (weights @ np.square(unexplained).sum(axis=1))
    return solver @ y, variance * solver @ solver.T


def adjust(x: np.ndarray, y: np.ndarray, level: float, span: float = _SPANS[0]) -> Adjusted:
    """Smooth the profile log-likelihoods `y`, and widen the usual cutoff by the Monte Carlo error of their peak.

    With the parabola a x² + b x + c about the peak, the cutoff is χ²₁(level) (1/2 - a Var(b / 2a)).
    """
    grid, cutoff = np.linspace(x.min(), x.max(), 1001), usual_cutoff(level)
    curve = _local_fits(x, grid, span)[2][:, 0] @ y
    near = y >= min(y.max() - NEAR_TOP * cutoff, np.sort(y)[-3])
    unexplained = (np.eye(len(x)) - _local_fits(x, x, span)[2][:, 0])[near]
    misfit = math.sqrt(np.square(unexplained @ y).sum() / np.square(unexplained).sum())
    top = grid[curve.argmax()]
    (_, b, a), covariance = _local_quadratic(x, y, top, span)
    # On a plateau the parabola's peak is anywhere, and its variance would swallow the whole grid.
    if not (a < -2 * math.sqrt(covariance[2, 2]) and x.min() <= top - b / (2 * a) <= x.max()):
        return Adjusted(grid, curve, cutoff, math.nan, misfit)
    slopes = np.array([0, -1 / (2 * a), b / (2 * a * a)])  # of the peak, -b / 2a
    variance = float(slopes @ covariance @ slopes)
    return Adjusted(grid, curve, float(cutoff * (1 - 2 * a * variance)), math.sqrt(variance), misfit)


def _box_cox(power: float, unit: float) -> tuple[Transform, Transform]:
    from scipy.special import boxcox, inv_boxcox

    return lambda values: boxcox(values / unit, power), lambda x: unit * inv_boxcox(x, power)


def _scales(values: np.ndarray) -> Iterator[tuple[Transform, Transform]]:
    """Yield the increasing transforms that suit `values`, each with its inverse."""
    from scipy.special import expit, logit

    if values[0] <= 0:
        yield np.positive, np.positive
    for power in _POWERS if values[0] > 0 else (0.5,) if values[0] == 0 else ():
        yield _box_cox(power, float(np.median(values)))
    if values[0] > 0 and values[-1] < 1:
        yield logit, expit


def smoothed_profile(values: np.ndarray, y: np.ndarray, level: float) -> Adjusted:
    """Adjust a profile over increasing `values`, on the scale and with the span at which parabolas fit it."""
    best = None
    for span in _SPANS:
        tried = [(adjust(there(values), y, level, span), back) for there, back in _scales(values)]
        found, back = min(tried, key=lambda each: each[0].misfit)
        if best is None or _CLEARLY_BETTER * found.misfit < best.misfit:
            best = replace(found, grid=np.concatenate([values[:1], back(found.grid[1:-1]), values[-1:]]))
    assert best is not None
    return best
