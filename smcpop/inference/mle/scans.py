"""Scans along one parameter at a time, over orders of magnitude, which free a search from its priors' scales.

A vague prior is a poor guide to a maximum. Half of Gamma(0.001, 0.001) lies below 1e-298, where a likelihood is flat,
and a step sized to Normal(0, 1000) leaps over any peak. So every search is followed by a scan, which looks for a
better order of magnitude and measures the peak's width. The search is run again if either shows that it was misled.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from smcpop.inference.transforms import Scale, values_at
from smcpop.language.model import Model

Batch = Callable[[np.ndarray], np.ndarray]

MAX_ROUNDS = 5  # of search and scan. Two nearly always do
_RUNGS = 10.0 ** np.arange(-12, 12.5, 0.5)  # the sizes that a parameter, or a step in one, can have in sensible units
_FINEST = 1e-7  # a step, as a share of the value. Finer ones are lost in the solvers' errors
_MAX_SWEEPS = 12  # a sweep gains a factor of three or more in a parameter's error, and need only find its magnitude
_WIDTH_LOSS = 50.0  # of log-likelihood, at the width: ten standard errors of a normal peak, and above a filter's noise
_QUARTILE = 0.6744897501960817  # of the standard normal
_ORDINARY_SDS = (3.0, 9.0)  # of the logarithm of a size around 1: for most rates, and for those per pair of individuals
_VAGUE = 1e3  # a ratio of quartiles, or a distance between them, beyond which a prior says nothing of a scale
_EXTREME = 1e100  # a vague prior's quantiles can be 0 or infinite, and are kept within this size and its inverse


class Scanner:
    """Scans the log-likelihood `objective`, a function of rows of the free parameters' values.

    The parameters `held` are measured but not moved. `scale` is logarithmic for a positive parameter, and for any
    other is in units of its prior's interquartile range.
    """

    @np.errstate(all="ignore")
    def __init__(self, model: Model, objective: Batch, held: Collection[str] = ()) -> None:
        self.model, self._objective = model, objective
        self._movable = np.array([name not in held for name in model.priors])
        self.supports = Scale.of(model.priors.values())
        self.logged = self.supports.low >= 0
        found = values_at(model, np.outer([-_QUARTILE, 0, _QUARTILE, -8, -3, 3], np.ones(len(model.priors))))
        found = np.clip(found, np.where(self.logged, 1 / _EXTREME, -_EXTREME), _EXTREME)
        self.quartiles, spread = found[:3], np.where(self.logged, 1.0, found[2] - found[0])
        self.scale = Scale(np.where(self.logged, 0, -np.inf), np.inf, spread)
        outlandish = (found[0] < _RUNGS[0]) | (found[2] > _VAGUE**2)
        self.vague = np.where(self.logged, outlandish | (found[2] > _VAGUE * found[0]), spread > _VAGUE)
        # Values far above a prior's range can cost a jump process dearly, and a search finds its own way up to them.
        self._largest = np.clip(np.abs(found[4:]).max(axis=0), 1, _RUNGS[-1])
        self._smallest = np.where(self.logged, np.clip(found[3], _RUNGS[0], 1), 0)

    @np.errstate(all="ignore")
    def evaluate(self, values: np.ndarray) -> np.ndarray:
        """Return the objective, with minus infinity wherever it is not finite."""
        found = self._objective(values)
        return np.where(np.isfinite(found), found, -np.inf)

    @np.errstate(all="ignore")
    def candidates(self, count: int, ordinary: bool = False) -> np.ndarray:
        """Spread points evenly over the priors; or, where the priors allow it, over `ordinary` orders of magnitude."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        scores = ndtri(qmc.Sobol(len(self.logged), scramble=False).random(count) + 0.5 / count)
        points = np.clip(values_at(self.model, scores), -_EXTREME, _EXTREME)
        logs = scores * np.repeat(_ORDINARY_SDS, count // 2)[:, np.newaxis]
        sizes = np.where(self.logged, np.exp(logs), np.sinh(logs) * np.exp(-np.abs(logs / scores) / 2))
        allowed = (np.abs(sizes) >= self._smallest) & (np.abs(sizes) <= self._largest)
        return np.where(ordinary & allowed & (sizes > self.supports.low) & (sizes < self.supports.high), sizes, points)

    def _steps(self, index: int, value: float) -> np.ndarray:
        """The sizes of step to try from a value."""
        finest = max(_FINEST * abs(value), self._smallest[index] / 10)
        return _RUNGS[(finest <= _RUNGS) & (3 * max(self._largest[index], abs(value)) >= _RUNGS)]

    def _ladder(self, index: int, value: float) -> np.ndarray:
        """Values at every order of magnitude from `value`, from zero and from the ends of the support."""
        low, high = self.supports.low[index], self.supports.high[index]
        steps = {end: self._steps(index, end)[::2] for end in (0.0, low, high) if np.isfinite(end)}
        steps[value] = self._steps(index, value)
        tried = np.concatenate([anchor + sign * sizes for anchor, sizes in steps.items() for sign in (-1, 1)])
        return np.append(value, tried[(tried > low) & (tried < high)])

    def _along(self, point: np.ndarray, index: int, values: np.ndarray) -> np.ndarray:
        rows = np.tile(point, (len(values), 1))
        rows[:, index] = values
        return rows

    def improve(self, points: np.ndarray, least_gain: float) -> np.ndarray:
        """Move each point along one parameter after another, for as long as that gains `least_gain` or more."""
        points, active = points.copy(), list(range(len(points)))
        reached = self.evaluate(points)

        def take_best(tried: list[np.ndarray]) -> None:
            found = np.split(self.evaluate(np.concatenate(tried)), np.cumsum([len(rows) for rows in tried[:-1]]))
            for place, rows, values in zip(active, tried, found, strict=True):
                if values.max() > reached[place] + least_gain:
                    points[place], reached[place] = rows[values.argmax()], values.max()

        # Several parameters may be on a plateau together, which no single one can leave.
        ordinary = self.candidates(64, ordinary=True)
        take_best([np.where(self._movable, ordinary, point) for point in points])
        for _ in range(_MAX_SWEEPS):
            before = reached.copy()
            for index in np.flatnonzero(self._movable).tolist():
                take_best([self._along(each, index, self._ladder(index, each[index])) for each in points[active]])
            if not (active := np.flatnonzero(reached > before).tolist()):
                break
        return points

    def widths(self, point: np.ndarray) -> np.ndarray:
        """Return how far each parameter can move from a peak, to its steeper side, for a loss of `_WIDTH_LOSS`."""
        top, widths = self.evaluate(np.tile(point, (4, 1))).min(), np.full(len(point), np.inf)
        for index, value in enumerate(point if top > -np.inf else ()):
            tried = value + np.outer([-1, 1], steps := self._steps(index, value))
            inside = (tried > self.supports.low[index]) & (tried < self.supports.high[index])
            losses = np.full(tried.shape, np.nan)
            if inside.any():
                losses[inside] = top - self.evaluate(self._along(point, index, tried[inside]))
            for loss in losses:
                last = np.flatnonzero(loss <= _WIDTH_LOSS).max(initial=-1)  # the last, so that noise cannot narrow it
                if 0 <= last < len(steps) - 1 and loss[last + 1] > _WIDTH_LOSS:
                    as_if_normal = steps[last + 1] * np.sqrt(_WIDTH_LOSS / loss[last + 1])
                    widths[index] = min(widths[index], max(steps[last], as_if_normal))
        return widths

    def matters(self, probes: np.ndarray) -> np.ndarray:
        """Mark the parameters that change the objective at some probe, even if only at another order of magnitude."""

        def changes(probe: np.ndarray, index: int) -> bool:
            found = self.evaluate(self._along(probe, index, np.append(probe[index], self.quartiles[:, index])))
            if not np.allclose(found, found[0], rtol=1e-11, atol=0):
                return True
            found = self.evaluate(self._along(probe, index, self._ladder(index, probe[index])))
            return not np.allclose(found[found > -np.inf], found[0], rtol=1e-6, atol=0)  # wild values round badly

        return np.array([any(changes(probe, index) for probe in probes) for index in range(probes.shape[1])])
