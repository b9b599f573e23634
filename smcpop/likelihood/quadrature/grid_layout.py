"""Where the grid filter puts its points.

The likelihood is an integral over paths, so the grid must cover the states that are plausible given all the data,
and resolve how far one state can move while its neighbours stay put. The Laplace approximation gives both. On a smooth
peak the error of equal spacing falls as exp(-2 pi² sd² / spacing²), so few points are needed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcpop.likelihood.quadrature.markov_chain import Chain
from smcpop.likelihood.quadrature.mode import Mode

MAX_POINTS = 4096  # one transition matrix then takes 134 MB
_REACH = 6.5  # standard deviations of a state given the data
_SPACING = 1.0  # standard deviations of a state given its neighbours too
_BLIND_POINTS = 400  # where the peak is no guide: enough for a hundredth of the range to hold four
# Rows of a batch with the same number of points are filtered together, so there are few numbers to choose from.
_SIZES = np.round(2 ** np.arange(4, 10.1, 1 / 3)).astype(int)
_KERNEL_COST = 25  # building a matrix of transition densities, against multiplying by it


@dataclass(frozen=True, eq=False)
class Layout:
    """For each row of a batch: the ends of each node's grid, and the number of points between them.

    Where `shared`, all nodes but the first have one grid, so that equal steps have one transition matrix.
    """

    low: np.ndarray
    high: np.ndarray
    points: np.ndarray
    shared: np.ndarray

    def take(self, rows: np.ndarray) -> Layout:
        return Layout(self.low[rows], self.high[rows], self.points[rows], self.shared[rows])

    def finer(self) -> Layout:
        return replace(self, points=self.points * 3 // 2)

    def wider(self) -> Layout:
        """Return a grid half as wide again, which keeps the points of this one."""
        added = self.points // 4
        margin = (self.high - self.low) * (added / self.points)[:, np.newaxis]
        return Layout(self.low - margin, self.high + margin, self.points + 2 * added, self.shared)


def new_steps(chain: Chain) -> np.ndarray:
    """Mark the steps whose transition density differs from that of the step before."""
    changed = np.arange(chain.nodes - 1) < 2
    for inputs in chain.steps.values():
        changed[1:] |= np.abs(np.diff(inputs)) > 1e-13 * np.abs(inputs[1:])
    return changed


def _windows(chain: Chain, values: np.ndarray, mode: Mode) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each node's ends and spacing, and the rows for which the peak is no guide."""
    _, lowest, highest = chain.first_state(values)
    outside = np.abs(mode.path[:, 0] - np.clip(mode.path[:, 0], lowest, highest))
    reach = _REACH * np.sqrt(mode.variances) + outside[:, np.newaxis]
    if chain.initial is None:
        reach[:, 0] = 0.0
    blind = ~(mode.converged & chain.smooth & np.isfinite(reach).all(axis=1))
    spread = np.ptp(mode.path, axis=1, keepdims=True) + 1
    usable = mode.converged[:, np.newaxis] & (reach < 10 * spread)
    reach = np.where(blind[:, np.newaxis] & ~usable, spread, reach)
    return mode.path - reach, mode.path + reach, _SPACING / np.sqrt(mode.curvature), blind


@np.errstate(all="ignore")
def lay_out(
    chain: Chain,
    values: np.ndarray,
    mode: Mode,
    points: int | None,
    bounds: tuple[float, float] | None,
    others: Mode | None = None,
) -> Layout:
    """Choose a grid that follows the path or one that all nodes share, whichever is less work.

    `bounds`, on the working scale, and `points` overrule the choice. For one row, the grid also covers `others`.
    """
    low, high, spacing, blind = _windows(chain, values, mode)
    at_first = np.zeros(len(values))
    if others is not None and len(others.path):
        lows, highs, spacings, _ = _windows(chain, np.repeat(values, len(others.path), axis=0), others)
        low, high = np.fmin(low, lows.min(axis=0)), np.fmax(high, highs.max(axis=0))
        spacing = np.fmin(spacing, spacings.min(axis=0))
        at_first = np.pi / 2 * ((high - low) / spacing)[:, 0]  # Gauss-Legendre points are that much sparser midway
    later = slice(min(1, chain.nodes - 1), None)
    lowest, highest = low[:, later].min(axis=1), high[:, later].max(axis=1)
    if bounds is not None:
        low[:], high[:] = bounds
        lowest[:], highest[:] = bounds
    own = ((high - low) / spacing)[:, later].max(axis=1)
    common = (highest - lowest) / spacing[:, later].min(axis=1)
    work_in_common = common**2 * (chain.nodes + _KERNEL_COST * new_steps(chain).sum())
    cheaper = (work_in_common < own**2 * chain.nodes * _KERNEL_COST) & (common <= np.maximum(own, _SIZES[-1]))
    shared = blind | cheaper | (bounds is not None)
    low[shared, 1:], high[shared, 1:] = lowest[shared, np.newaxis], highest[shared, np.newaxis]
    needed = np.fmax(np.where(blind, _BLIND_POINTS, np.where(shared, common, own)), at_first)
    sizes = _SIZES[np.minimum(np.searchsorted(_SIZES, needed), len(_SIZES) - 1)]
    return Layout(low, high, sizes if points is None else np.full(len(values), points), shared)
