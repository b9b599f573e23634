"""What the optimisers share: their coordinates and bounds, their starting points, and finite differences."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.errors import ModelError, SmcpopError
from smcpop.language.model import Model

Batch = Callable[[np.ndarray], np.ndarray]

_FAR = 1e10  # how many times its prior's median a positive parameter may grow or shrink
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Space:
    """The free parameters that matter, as coordinates in a box: a logarithm if positive, else in units of the prior.

    `medians` has a value for every free parameter, and those outside `moving` stay there.
    """

    model: Model
    medians: np.ndarray
    moving: np.ndarray
    logged: np.ndarray
    units: np.ndarray
    supports: np.ndarray

    @property
    def names(self) -> list[str]:
        return [name for name, moves in zip(self.model.priors, self.moving, strict=True) if moves]

    @property
    def box(self) -> np.ndarray:
        """The lowest coordinates, and the highest."""
        limits = np.where(self.logged, np.outer([1 / _FAR, _FAR], self.medians[self.moving]), [[-np.inf], [np.inf]])
        return self.coordinates(np.clip(self.supports, *limits))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates of the moving parameters' values."""
        with np.errstate(all="ignore"):
            return np.where(self.logged, np.log(values), values / self.units)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return all the free parameters' values at rows of coordinates."""
        values = np.tile(self.medians, (len(points), 1))
        with np.errstate(over="ignore"):
            values[:, self.moving] = np.where(self.logged, np.exp(points), points * self.units)
        return values

    def estimates(self, point: np.ndarray) -> dict[str, float]:
        """Return the moving parameters' values by name."""
        return dict(
            zip(self.names, np.clip(self.values(point[None])[0, self.moving], *self.supports).tolist(), strict=True)
        )

    def standard_errors(self, point: np.ndarray, covariance: np.ndarray) -> dict[str, float]:
        """Carry a covariance of the coordinates over to the parameters, by the delta method."""
        slopes = np.where(self.logged, self.values(point[None])[0, self.moving], self.units)
        return dict(zip(self.names, (slopes * np.sqrt(np.diag(covariance))).tolist(), strict=True))

    def fitted(self, point: np.ndarray) -> Model:
        """Return the model with every parameter fixed."""
        medians = dict(zip(self.model.priors, self.medians.tolist(), strict=True))
        return self.model.with_parameters({**medians, **self.estimates(point)})


def _candidates(model: Model, start: Mapping[str, float], count: int) -> np.ndarray:
    """Spread points evenly over the priors, holding the parameters in `start`."""
    from scipy.stats import qmc

    shares = qmc.Sobol(len(model.priors), scramble=False).random(count) + 0.5 / count
    columns = []
    for (name, prior), share in zip(model.priors.items(), shares.T, strict=True):
        if prior.discrete:
            raise ModelError(f'"{name}" takes whole numbers, which the optimiser cannot follow. Fix its value.')
        if name in start and not prior.support[0] <= start[name] <= prior.support[1]:
            raise SmcpopError(f'The start for "{name}", {start[name]:g}, is outside its prior {prior!r}.')
        columns.append(np.full(count, start[name]) if name in start else prior.quantile(share))
    return np.column_stack(columns)


def checked_start(model: Model, start: Mapping[str, float] | None) -> dict[str, float]:
    """Return the starting values of the free parameters, after checking their names and kinds."""
    fixed = model.with_parameters(start).fixed
    for name in start or ():
        if name not in fixed:
            raise SmcpopError(f'The start for "{name}" must be a number.')
        if name in model.fixed:
            raise SmcpopError(f'"{name}" is fixed, so it takes no start. Change it with model.with_parameters.')
    return {name: fixed[name] for name in start or ()}


def _matters(score: Batch, probes: np.ndarray, quartiles: np.ndarray) -> np.ndarray:
    """Mark the parameters that change the score at some probe."""
    scores, found = score(probes), []
    for index in range(probes.shape[1]):
        changed = np.tile(probes, (2, 1))
        changed[:, index] = np.repeat(quartiles[:, index], len(probes))
        found.append(not np.allclose(score(changed), np.tile(scores, 2), rtol=1e-11, atol=0))
    return np.array(found)


def explore(
    model: Model, score: Batch, start: Mapping[str, float], starts: int, candidates: int
) -> tuple[Space, np.ndarray]:
    """Return the space to search, and the coordinates of the points with the highest `score`."""
    if not model.priors:
        raise ModelError(f'Model "{model.name}" has no free parameter to estimate. Give one a prior.')
    points = np.unique(_candidates(model, start, candidates), axis=0)
    scores = score(points)
    order = np.argsort(-scores)[: np.isfinite(scores).sum()]
    if not len(order):
        tried = "at the given start" if len(points) == 1 else f"at any of {len(points):,} points spread over the priors"
        raise SmcpopError(f'Model "{model.name}" cannot explain the data {tried}. Give other values in start=.')
    quartiles = np.array([prior.quantile(np.array([0.25, 0.5, 0.75])) for prior in model.priors.values()]).T
    moving = _matters(score, points[order[:2]], quartiles[::2])
    if not moving.any():
        raise ModelError(f'No free parameter of model "{model.name}" changes the fit.')
    supports = np.array([prior.support for prior in model.priors.values()]).T[:, moving]
    space = Space(model, quartiles[1], moving, supports[0] >= 0, (quartiles[2] - quartiles[0])[moving], supports)
    best = np.clip(space.coordinates(points[order][:, moving]), *space.box)
    return space, best[np.sort(np.unique(best, axis=0, return_index=True)[1])[:starts]]


def with_slopes(function: Batch, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the value at `point`, and its derivative by each coordinate along the first axis, from one batch.

    The differences are central, or one-sided beside a point where `function` is not finite.
    """
    moves = _STEP * np.eye(len(point))
    found = function(np.vstack([point, point + moves, point - moves]))
    with np.errstate(invalid="ignore"):
        sides = np.stack([found[1 : 1 + len(point)] - found[0], found[0] - found[1 + len(point) :]]) / _STEP
    usable = np.isfinite(sides)
    return found[0], np.where(usable, sides, 0.0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)


def at_ends(space: Space, score: Batch, point: np.ndarray, slack: float) -> np.ndarray:
    """Mark the coordinates that can go to their nearer bound for a loss of at most `slack`."""
    low, high = space.box
    nearer = np.where(point - low < high - point, low, high)
    bounded = np.isfinite(nearer)
    scores = score(np.vstack([point, point + np.diag(np.where(bounded, nearer - point, 0.0))]))
    other = np.where(nearer == low, high, low)
    farther = score(point + np.diag(np.where(bounded & space.logged, other - point, 0.0)))
    return bounded & ((scores[1:] >= scores[0] - slack) | (space.logged & (farther >= scores[0] - slack)))


def covariance_from(information: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert the information of the coordinates `inside`. The rest is NaN, and all is if it is nearly singular."""
    covariance = np.full((len(inside), len(inside)), np.nan)
    with np.errstate(all="ignore"):
        scaled = information / np.sqrt(np.outer(np.diag(information), np.diag(information)))
    if (
        inside.any()
        and np.isfinite(scaled).all()
        and (np.diag(information) > 0).all()
        and np.linalg.eigvalsh(scaled)[0] > 1e-6
    ):
        covariance[np.ix_(inside, inside)] = np.linalg.inv(information)
    return covariance


def doubts_about(space: Space, point: np.ndarray, ended: np.ndarray, covariance: np.ndarray) -> list[str]:
    """Say which estimates have no standard error, and why."""
    found = [
        f'"{name}" = {value:.4g} fits no better than an end of the range that its prior {space.model.priors[name]!r} '
        "allows, so it has no standard error. Widen the prior, or fix the parameter."
        for (name, value), at_end in zip(space.estimates(point).items(), ended, strict=True)
        if at_end
    ]
    if np.isnan(np.diag(covariance)[~ended]).any():
        found.append(
            "The best fit found is not a single smooth peak, so there are no standard errors. The data may not tell "
            "some parameters apart: fix one, or give another start."
        )
    return found
