"""Monte Carlo adjusted profile intervals (Ionides, Bretó, Park, Smith and King 2017)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_SPAN = 0.75  # the share of the points in each local fit, as in the paper
FEWEST_POINTS = 7  # a local fit then has twice as many points as a parabola has coefficients


@dataclass(frozen=True)
class Adjusted:
    """A smooth curve through a noisy profile. The interval is where it is within `cutoff` of its top."""

    grid: np.ndarray
    curve: np.ndarray
    cutoff: float
    monte_carlo_se: float

    @property
    def peak(self) -> float:
        return float(self.grid[self.curve.argmax()])

    @property
    def interval(self) -> tuple[float, float]:
        inside = self.grid[self.curve >= self.curve.max() - self.cutoff]
        return float(inside[0]), float(inside[-1])


def _local_fits(x: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each place: tricube weights, the design of a parabola about it, and the matrix that fits that to values."""
    offsets = x - places[:, np.newaxis]
    reach = 1.01 * np.sort(np.abs(offsets))[:, [max(int(_SPAN * len(x)), FEWEST_POINTS - 1) - 1]]
    weights = np.maximum(1 - np.abs(offsets / reach) ** 3, 0) ** 3
    design, roots = np.stack([np.ones_like(offsets), offsets, offsets * offsets], axis=-1), np.sqrt(weights)
    return weights, design, np.linalg.pinv(design * roots[:, :, np.newaxis]) * roots[:, np.newaxis]


def _local_quadratic(x: np.ndarray, y: np.ndarray, at: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit y = c + b (x - at) + a (x - at)². Return (c, b, a) and their covariance."""
    (weights,), (design,), (solver,) = _local_fits(x, np.array([at]))
    unexplained = np.eye(len(x)) - design @ solver
    variance = (weights * np.square(unexplained @ y)).sum() / (weights @ np.square(unexplained).sum(axis=1))
    return solver @ y, variance * solver @ solver.T


def adjust(x: np.ndarray, y: np.ndarray, level: float) -> Adjusted:
    """Smooth the profile log-likelihoods `y`, and widen the usual cutoff by the Monte Carlo error of their peak.

    With the parabola a x² + b x + c about the peak, the cutoff is χ²₁(level) (1/2 - a Var(b / 2a)).
    """
    from scipy.special import chdtri

    grid = np.linspace(x.min(), x.max(), 1001)
    curve = _local_fits(x, grid)[2][:, 0] @ y
    top = grid[curve.argmax()]
    (_, b, a), covariance = _local_quadratic(x, y, top)
    # On a plateau the parabola's peak is anywhere, and its variance would swallow the whole grid.
    if not (a < -2 * math.sqrt(covariance[2, 2]) and x.min() <= top - b / (2 * a) <= x.max()):
        return Adjusted(grid, curve, chdtri(1, 1 - level) / 2, math.nan)
    slopes = np.array([0, -1 / (2 * a), b / (2 * a * a)])  # of the peak, -b / 2a
    variance = float(slopes @ covariance @ slopes)
    return Adjusted(grid, curve, chdtri(1, 1 - level) * (0.5 - a * variance), math.sqrt(variance))
