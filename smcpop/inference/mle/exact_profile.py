"""The profile of a likelihood without noise, which needs no smoothing: its peak and its interval are solved for."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from smcpop.inference.mle.gradient import local_maximum
from smcpop.inference.mle.mcap import Adjusted, usual_cutoff
from smcpop.inference.mle.scans import Batch, Scanner
from smcpop.inference.mle.search import Space
from smcpop.language.model import Model

_PRECISION = 1e-7  # of the peak and the ends, as a share of the grid's spacing there
_FLOOR = 1e6  # the solvers need finite numbers, so they see a zero likelihood as this far below the top


def _zoom(scanner: Scanner, point: np.ndarray) -> np.ndarray:
    return np.fmax(scanner.scale.slopes(point) / scanner.widths(point), 1)


def polished(
    scanner: Scanner, point: np.ndarray, moving: np.ndarray, zoom: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """Return the height of the nearest maximum over the parameters that are `moving`, and the values there."""
    if moving.any():
        space = Space(scanner, point[np.newaxis], moving, _zoom(scanner, point) if zoom is None else zoom)
        objective = space.on_coordinates(scanner.evaluate)
        [point] = space.values(local_maximum(objective, space.box, space.coordinates(point)))
        point = np.where(moving, np.clip(point, scanner.supports.low, scanner.supports.high), point)
    return float(scanner.evaluate(point[np.newaxis])[0]), point


class ExactProfile:
    """The maximum over the other parameters, at each value so far tried of one."""

    def __init__(self, model: Model, objective: Batch, parameter: str, points: np.ndarray) -> None:
        """Polish the rows of `points`, in increasing order, each from itself and from its neighbours."""
        self._scanner, index = Scanner(model, objective), list(model.priors).index(parameter)
        self._moving = np.arange(points.shape[1]) != index
        best = points[self._scanner.evaluate(points).argmax()]
        self._zoom = _zoom(self._scanner, best)
        self._solved = {point[index]: self._polish(point[index], point) for point in points}
        grid = list(self._solved)
        for here, there in [*pairwise(grid), *pairwise(grid[::-1])]:
            tried = self._solved[there], self._polish(there, self._solved[here][1])
            self._solved[there] = max(tried, key=lambda each: each[0])
        self.grid = np.array(grid)
        self.maxima, self.points = (np.array(each) for each in zip(*self._solved.values(), strict=True))

    def _polish(self, value: float, start: np.ndarray) -> tuple[float, np.ndarray]:
        return polished(self._scanner, np.where(self._moving, start, value), self._moving, self._zoom)

    def _at(self, value: float) -> float:
        if value not in self._solved:
            possible = [each for each, (maximum, _) in self._solved.items() if maximum > -np.inf]
            self._solved[value] = self._polish(value, self._solved[min(possible, key=lambda x: abs(x - value))][1])
        return max(self._solved[value][0], self.maxima.max() - _FLOOR)

    def solve(self, level: float) -> Adjusted:
        """Find the peak, and the outermost values at which the profile is the usual cutoff below it."""
        from scipy.interpolate import PchipInterpolator
        from scipy.optimize import brentq, minimize_scalar

        top, cutoff = int(self.maxima.argmax()), usual_cutoff(level)
        low, high = self.grid[[max(top - 1, 0), min(top + 1, len(self.grid) - 1)]]
        minimize_scalar(lambda x: -self._at(low + x * (high - low)), bounds=(0, 1), options={"xatol": _PRECISION})
        values = np.array(sorted(self._solved))
        edge = max(map(self._at, values)) - cutoff
        inside = np.flatnonzero([self._at(value) >= edge for value in values])
        for outer, inner in ((inside[0] - 1, inside[0]), (inside[-1] + 1, inside[-1])):
            if 0 <= outer < len(values):
                step = values[inner] - values[outer]
                end = brentq(lambda x: self._at(x) - edge, values[outer], values[inner], xtol=_PRECISION * abs(step))
                self._at(end + 2 * _PRECISION * step)  # a point just inside, on whichever side the last trial fell
        values = np.array(sorted(each for each, (maximum, _) in self._solved.items() if maximum > -np.inf))
        grid = np.union1d(np.interp(np.linspace(0, len(values) - 1, 1001), np.arange(len(values)), values), values)
        maxima = [self._at(value) for value in values]
        return Adjusted(grid, PchipInterpolator(values, maxima)(grid) if len(grid) > 1 else np.array(maxima), cutoff)
