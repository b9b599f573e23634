"""What the gradient searches share: their coordinates and bounds, and their starts and restarts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from smcpop.errors import ModelError, SmcpopError
from smcpop.inference.mle.arguments import check_estimable
from smcpop.inference.mle.gradient import covariance_from, information_at
from smcpop.inference.mle.scans import MAX_ROUNDS, Batch, Scanner
from smcpop.inference.transforms import Scale
from smcpop.language.model import Model

Failure = Callable[[np.ndarray, Mapping[str, np.ndarray]], SmcpopError]

_FARTHEST = 1e10  # how many times a positive parameter may grow or shrink beyond 1 and the starts, short of overflow
_FLAT_FACTOR = 10.0  # a positive parameter that can change so many times over, at no loss, is on its way to a limit
_COARSEST = 100  # a coordinate's unit, in widths of the peak. Finite differences then span a hundredth of an SE
BOUND_SLACK = 1e-4  # a loss of log-likelihood that is lost in the search's own error
_HOP = 2.0  # standard errors along a ridge, within which another peak would matter
_LEAST_GAIN = 0.01  # of log-likelihood, for which a search is worth running again


class Space:
    """The parameters that are `moving`, as coordinates in a box around `points`. The others keep their values there.

    The box, and not a logit, keeps them in their supports, so that a search can reach a bound and leave it again.
    The coordinates are those of `scanner.scale`, each times its entry in `zoom`.
    """

    def __init__(self, scanner: Scanner, points: np.ndarray, moving: np.ndarray, zoom: np.ndarray) -> None:
        self.model, self._base, self._moving = scanner.model, points[0], moving
        self.names = [name for name, moves in zip(self.model.priors, moving, strict=True) if moves]
        self.supports = np.array([scanner.supports.low, scanner.supports.high])[:, moving]
        self.logged = scanner.logged[moving]
        self.scale = Scale(scanner.scale.low[moving], np.inf, (scanner.scale.unit / zoom)[moving])
        sizes = np.clip(points[:, moving], _FARTHEST**-10, _FARTHEST**10)
        limits = [sizes.min(axis=0, initial=1) / _FARTHEST, sizes.max(axis=0, initial=1) * _FARTHEST]
        self.box = self.scale.to_free(np.clip(self.supports, *np.where(self.logged, limits, [[-np.inf], [np.inf]])))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Return the place in the box that is nearest to the free parameters' `values`."""
        return np.clip(self.scale.to_free(values[..., self._moving]), *self.box)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return all the free parameters' values at rows of coordinates, or at one."""
        values = np.tile(self._base, (len(np.atleast_2d(points)), 1))
        values[:, self._moving] = self.scale.from_free(points)
        return values

    def on_coordinates(self, function: Batch) -> Batch:
        """Turn a function of the parameters' values into one of the coordinates."""
        return lambda points: function(self.values(points))

    def estimates(self, point: np.ndarray) -> dict[str, float]:
        """Return the moving parameters' values by name."""
        return dict(zip(self.names, np.clip(self.scale.from_free(point), *self.supports).tolist(), strict=True))

    def standard_errors(self, point: np.ndarray, covariance: np.ndarray) -> dict[str, float]:
        """Carry a covariance of the coordinates u over to the parameters by the delta method: se(θ) = se(u) dθ/du."""
        errors = self.scale.slopes(self.scale.from_free(point)) * np.sqrt(np.diag(covariance))
        return dict(zip(self.names, errors.tolist(), strict=True))

    def fitted(self, point: np.ndarray) -> Model:
        """Return the model with every parameter fixed."""
        others = dict(zip(self.model.priors, self._base, strict=True))
        return self.model.with_parameters({**others, **self.estimates(point)})

    def at_bounds(self, objective: Batch, point: np.ndarray, slack: float) -> np.ndarray:
        """Mark the coordinates that can go to a bound, or on towards 0 or infinity, for a loss of at most `slack`."""
        reach = np.where(self.logged, np.log(_FLAT_FACTOR) / self.scale.unit, np.inf)
        moves = np.clip(point + np.outer([-1, 1], reach), *self.box) - point
        found = objective(point + np.vstack([0 * point, *map(np.diag, np.where(np.isfinite(moves), moves, 0))]))
        return (np.isfinite(moves) & (found[1:].reshape(2, -1) >= found[0] - slack)).any(axis=0)


class BestFit(NamedTuple):
    """The best search's space and end; and the values at the peak that each search was on, with its height."""

    space: Space
    point: np.ndarray
    ends: np.ndarray
    heights: np.ndarray


def _starts(scanner: Scanner, start: Mapping[str, np.ndarray], count: int, tried: int, failure: Failure) -> np.ndarray:
    points = np.vstack([scanner.candidates(tried), scanner.candidates(tried // 4, ordinary=True)])
    for index, name in enumerate(scanner.model.priors):
        points[:, index] = start.get(name, points[:, index])
    found = scanner.evaluate(points := np.unique(points, axis=0))
    if found.max() == -np.inf:
        raise failure(points, start)
    return points[np.argsort(-found)[: min(np.isfinite(found).sum(), count)]]


def _hops(space: Space, objective: Batch, point: np.ndarray) -> list[np.ndarray]:
    """Return a start to either side of a peak, along its ridge, if the surface there is not that of a single peak.

    A switch time, say, puts a kink at each row of the data, and so a chain of peaks that no scan along an axis finds.
    """
    if not (inside := ~space.at_bounds(objective, point, BOUND_SLACK)).any():
        return []
    covariance = covariance_from(information_at(objective, point, np.eye(len(point))[inside]), inside)
    if np.isnan(sds := np.sqrt(np.diag(covariance)[inside])).any():
        return []
    variances, directions = np.linalg.eigh(covariance[np.ix_(inside, inside)] / np.outer(sds, sds))
    step = np.zeros(len(point))
    step[inside] = _HOP * np.sqrt(variances[-1]) * directions[:, -1] * sds
    lines = np.clip(point + np.multiply.outer(np.outer([-1, 1], np.linspace(0, 1, 21)), step), *space.box)
    heights = objective(lines.reshape(-1, len(point))).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        bent = (np.diff(heights, 2) > BOUND_SLACK).any(axis=1)
    return [line[-1] for line in lines[bent]]


def _is_slope(objective: Batch, end: np.ndarray, peak: np.ndarray) -> bool:
    """Whether no valley parts a search's end from the peak, as when a standard deviation has run off towards 0."""
    heights = objective(np.linspace(end, peak, 16))
    return bool(heights.min() > heights[0] - BOUND_SLACK)


def best_fit(
    model: Model,
    failure: Failure,
    objective: Batch,
    local_search: Callable[[Space, np.ndarray], np.ndarray],
    start: Mapping[str, np.ndarray],
    starts: int,
    candidates: int,
    judge: Batch | None = None,
) -> BestFit:
    """Search from the best of many `candidates`, and again for as long as a scan shows that to be needed.

    `objective` is a log-likelihood of the parameters' values, and `judge` a better one by which to compare the
    searches' ends. `failure` names the cause if none of the candidates, given the `start`, explains the data.
    """
    check_estimable(model, model.priors)
    scanner, zoom = Scanner(model, objective, held=start), np.ones(len(model.priors))
    points, best, top = _starts(scanner, start, starts, candidates, failure), None, -np.inf
    reached, heights = [], []
    for _ in range(MAX_ROUNDS):
        if not (moving := scanner.matters(points[:2])).any():
            raise ModelError(f'No free parameter of model "{model.name}" changes the fit.')
        space = Space(scanner, np.where(moving, points, scanner.quartiles[1]), moving, zoom)
        begins = np.unique(space.coordinates(points), axis=0)
        ends = np.array([local_search(space, begin) for begin in begins])
        found = np.fmax((judge or objective)(space.values(ends)), -np.inf)
        if best is not None and found.max() < top - _LEAST_GAIN:  # the scan was lured by a fault of the objective
            break
        if best is None and found.max() == -np.inf:
            raise failure(points, start)
        reached.append(space.values(ends))
        heights.append(found)
        order, top = np.argsort(-found), found.max()
        best, points = (space, ends[order[0]]), space.values(ends[order])
        [better] = scanner.improve(points[:1], _LEAST_GAIN)
        coarseness = scanner.scale.slopes(better) / zoom / scanner.widths(better)
        if (better == points[0]).all() and coarseness.max() <= _COARSEST:
            break
        zoom = np.where(coarseness > _COARSEST, zoom * coarseness, zoom)
        if (better != points[0]).any():  # the scan freed the best search, so it may free the others too
            points = np.vstack([better, scanner.improve(points[1:], _LEAST_GAIN)]) if len(points) > 1 else better[None]
    assert best is not None
    space, on_coordinates = best[0], best[0].on_coordinates(scanner.evaluate)
    for begin in _hops(space, on_coordinates, best[1]):
        reached.append(space.values(end := local_search(space, begin)))
        heights.append(np.fmax((judge or objective)(reached[-1]), -np.inf))
        if heights[-1][0] > top + _LEAST_GAIN:
            best, top = (space, end), heights[-1][0]
    ends, found = np.concatenate(reached), np.concatenate(heights)
    slopes = [_is_slope(on_coordinates, end, best[1]) for end in space.coordinates(ends)]
    return BestFit(space, best[1], np.where(np.c_[slopes], space.values(best[1]), ends), found)
