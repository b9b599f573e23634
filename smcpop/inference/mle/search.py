"""What the gradient searches share: their coordinates and bounds, their starts and restarts, and their warnings."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from smcpop.errors import ModelError
from smcpop.inference.mle.arguments import check_estimable
from smcpop.inference.mle.failures import unexplained
from smcpop.inference.mle.scans import MAX_ROUNDS, Batch, Scanner
from smcpop.inference.transforms import Scale
from smcpop.language.model import Model
from smcpop.likelihood.problem import Problem

_FARTHEST = 1e10  # how many times a positive parameter may grow or shrink beyond 1 and the starts, short of overflow
_FLAT_FACTOR = 10.0  # a positive parameter that can change so many times over, at no loss, is on its way to a limit
_COARSEST = 100  # a coordinate's unit, in widths of the peak. Finite differences then span a hundredth of an SE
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


def _starts(problem: Problem, scanner: Scanner, start: Mapping[str, np.ndarray], count: int, tried: int) -> np.ndarray:
    points = np.vstack([scanner.candidates(tried), scanner.candidates(tried // 4, ordinary=True)])
    for index, name in enumerate(problem.names):
        points[:, index] = start.get(name, points[:, index])
    found = scanner.evaluate(points := np.unique(points, axis=0))
    if found.max() == -np.inf:
        raise unexplained(problem, points, start)
    return points[np.argsort(-found)[: min(np.isfinite(found).sum(), count)]]


def best_fit(
    problem: Problem,
    objective: Batch,
    local_search: Callable[[Space, np.ndarray], np.ndarray],
    start: Mapping[str, np.ndarray],
    starts: int,
    candidates: int,
    judge: Batch | None = None,
) -> tuple[Space, np.ndarray, np.ndarray]:
    """Search from the best of many `candidates`, and again for as long as a scan shows that to be needed.

    Return the space of the best search, its start and its end. `objective` is a log-likelihood of the parameters'
    values, and `judge` a better one by which to compare the searches' ends.
    """
    check_estimable(problem.model, problem.names)
    scanner, zoom = Scanner(problem.model, objective, held=start), np.ones(len(problem.names))
    points, best, top = _starts(problem, scanner, start, starts, candidates), None, -np.inf
    for _ in range(MAX_ROUNDS):
        if not (moving := scanner.matters(points[:2])).any():
            raise ModelError(f'No free parameter of model "{problem.model.name}" changes the fit.')
        space = Space(scanner, np.where(moving, points, scanner.quartiles[1]), moving, zoom)
        begins = np.unique(space.coordinates(points), axis=0)
        ends = np.array([local_search(space, begin) for begin in begins])
        found = np.fmax((judge or objective)(space.values(ends)), -np.inf)
        if best is not None and found.max() < top - _LEAST_GAIN:  # the scan was lured by a fault of the objective
            break
        order, top = np.argsort(-found), found.max()
        best, points = (space, begins[order[0]], ends[order[0]]), space.values(ends[order])
        [better] = scanner.improve(points[:1], _LEAST_GAIN)
        coarseness = scanner.scale.slopes(better) / zoom / scanner.widths(better)
        if (better == points[0]).all() and coarseness.max() <= _COARSEST:
            break
        zoom = np.where(coarseness > _COARSEST, zoom * coarseness, zoom)
        points = np.vstack([better, scanner.improve(points[1:], _LEAST_GAIN)]) if len(points) > 1 else better[None]
    assert best is not None
    return best


def search_warnings(
    space: Space, point: np.ndarray, inside: np.ndarray, covariance: np.ndarray, converged: bool
) -> list[str]:
    """Say which estimates have no standard error and why, and whether the search should go on."""
    found = [
        f'"{name}" = {value:.4g} fits no better than an end of the range that its prior {space.model.priors[name]!r} '
        "allows, so it has no standard error. Widen the prior, or fix the parameter."
        for (name, value), within in zip(space.estimates(point).items(), inside, strict=True)
        if not within
    ]
    if np.isnan(np.diag(covariance)[inside]).any():
        found.append(
            "The best fit found is not a single smooth peak, so there are no standard errors. The data may not tell "
            "some parameters apart: fix one, or give another start."
        )
    if not converged:
        found.append("The search stopped short of the best fit. Run it again with these estimates as its start.")
    return found
