"""What the gradient searches share: their coordinates and bounds, their starting points, and their standard errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from smcpop.errors import ModelError, SmcpopError
from smcpop.inference.mle.arguments import check_estimable
from smcpop.inference.transforms import Scale, values_at
from smcpop.language.model import Model

Batch = Callable[[np.ndarray], np.ndarray]

_FARTHEST = 1e10  # how many times its prior's median a positive parameter may grow or shrink, short of overflow
_STEP = 1e-5  # of central differences: the cube root of the rounding error
_QUARTILE = 0.6744897501960817  # of the standard normal
_LEAST_EIGENVALUE = 1e-6  # of the information scaled to a unit diagonal. Below it, differences cannot tell it from 0


class Space:
    """The parameters that are `moving`, as coordinates in a box: a logarithm if positive, else in units of the prior.

    The box, and not a logit, keeps them in their supports, so that a search can reach a bound and leave it again.
    """

    def __init__(self, model: Model, quartiles: np.ndarray, moving: np.ndarray) -> None:
        self.model, self._medians, self._moving = model, quartiles[1], moving
        self.names = [name for name, moves in zip(model.priors, moving, strict=True) if moves]
        self.supports = np.array([model.priors[name].support for name in self.names]).T
        self.logged = self.supports[0] >= 0
        self.scale = Scale(np.where(self.logged, 0, -np.inf), np.inf, (quartiles[2] - quartiles[0])[moving])
        medians = quartiles[1, moving]
        limits = np.where(self.logged, np.outer([1 / _FARTHEST, _FARTHEST], medians), [[-np.inf], [np.inf]])
        self.box = self.scale.to_free(np.clip(self.supports, *limits))

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return all the free parameters' values at rows of coordinates, or at one."""
        values = np.tile(self._medians, (len(np.atleast_2d(points)), 1))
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
        medians = dict(zip(self.model.priors, self._medians.tolist(), strict=True))
        return self.model.with_parameters({**medians, **self.estimates(point)})


def _matters(objective: Batch, probes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the parameters that change the objective at some probe, when they take their values in `others`."""
    unchanged, found = np.tile(objective(probes), len(others)), []
    for index in range(probes.shape[1]):
        changed = np.tile(probes, (len(others), 1))
        changed[:, index] = np.repeat(others[:, index], len(probes))
        found.append(not np.allclose(objective(changed), unchanged, rtol=1e-11, atol=0))
    return np.array(found)


def starting_points(
    model: Model, objective: Batch, start: Mapping[str, np.ndarray], starts: int, candidates: int
) -> tuple[Space, np.ndarray]:
    """Return the space to search, and the coordinates of the best of some points spread evenly over the priors."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    check_estimable(model, model.priors)
    points = values_at(model, ndtri(qmc.Sobol(len(model.priors), scramble=False).random(candidates) + 0.5 / candidates))
    for index, name in enumerate(model.priors):
        points[:, index] = start.get(name, points[:, index])
    found = objective(points := np.unique(points, axis=0))
    order = np.argsort(-found)[: np.isfinite(found).sum()]
    if not len(order):
        tried = "at the given start" if len(points) == 1 else f"at any of {len(points):,} points spread over the priors"
        raise SmcpopError(f'Model "{model.name}" cannot explain the data {tried}. Give other values in start=.')
    quartiles = values_at(model, np.outer([-_QUARTILE, 0, _QUARTILE], np.ones(len(model.priors))))
    moving = _matters(objective, points[order[:2]], quartiles[::2])
    if not moving.any():
        raise ModelError(f'No free parameter of model "{model.name}" changes the fit.')
    space = Space(model, quartiles, moving)
    best = np.clip(space.scale.to_free(points[order][:, moving]), *space.box)
    return space, best[np.sort(np.unique(best, axis=0, return_index=True)[1])[:starts]]


def with_gradient(function: Batch, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the value at `point`, and its derivative by each coordinate along the first axis, from one batch.

    The differences are central, or one-sided beside a point where `function` is not finite.
    """
    moves = _STEP * np.eye(len(point))
    found = function(np.vstack([point, point + moves, point - moves]))
    with np.errstate(invalid="ignore"):
        sides = np.stack([found[1 : 1 + len(point)] - found[0], found[0] - found[1 + len(point) :]]) / _STEP
    usable = np.isfinite(sides)
    return found[0], np.where(usable, sides, 0.0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)


def at_bounds(space: Space, objective: Batch, point: np.ndarray, slack: float) -> np.ndarray:
    """Mark the coordinates that can go to their nearer bound (if logged, to either) for a loss of at most `slack`."""
    low, high = space.box
    nearer, other = np.where(point - low < high - point, [low, high], [high, low])
    bounded = np.isfinite(nearer)
    near = objective(np.vstack([point, point + np.diag(np.where(bounded, nearer - point, 0.0))]))
    far = objective(point + np.diag(np.where(bounded & space.logged, other - point, 0.0)))
    return bounded & ((near[1:] >= near[0] - slack) | (space.logged & (far >= near[0] - slack)))


def covariance_from(information: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert the information of the coordinates `inside`. The rest is NaN, and all is if it is nearly singular."""
    covariance = np.full((len(inside), len(inside)), np.nan)
    with np.errstate(all="ignore"):
        scaled = information / np.outer(*[np.sqrt(np.diag(information))] * 2)
    if inside.any() and np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > _LEAST_EIGENVALUE:
        covariance[np.ix_(inside, inside)] = np.linalg.inv(information)
    return covariance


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
