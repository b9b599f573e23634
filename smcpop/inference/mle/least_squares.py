"""Least-squares fits of a model's deterministic skeleton."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.engine.skeleton import Skeleton
from smcpop.errors import warn, whole_number
from smcpop.inference.mle.search import (
    Batch,
    Space,
    at_ends,
    checked_start,
    covariance_from,
    doubts_about,
    explore,
    with_slopes,
)
from smcpop.language.model import Model, as_model
from smcpop.likelihood.problem import bind

_CANDIDATES = 2048


@dataclass(frozen=True, eq=False)
class LeastSquaresResult:
    """What `least_squares` returns. Parameters that do not move the fitted curve are left out.

    Attributes
    ----------
    estimates, standard_errors
        By name. The standard errors assume independent errors of one variance.
    sum_of_squares
        The minimum.
    fitted
        Each observed variable's fitted value at the data's times.
    model
        The skeleton with every parameter fixed, at its estimate if it has one, for `trajectory`.
    warnings
        Reasons for doubt.
    """

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]
    sum_of_squares: float
    fitted: Mapping[str, np.ndarray] = field(repr=False)
    model: Model = field(repr=False)
    warnings: tuple[str, ...]


def least_squares(
    model: Model, data: Any, *, start: Mapping[str, float] | None = None, starts: int = 8
) -> LeastSquaresResult:
    """Fit the deterministic skeleton by least squares, on the data's own scale.

    The curve is the centre of the observation model: its mean, or a log-normal's median. Each parameter with a prior
    is estimated within that prior's support, from the best of many points spread evenly over the priors.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    start
        Starting values for some or all of the parameters.
    starts
        How many searches to run, unless `start` leaves nothing to vary.

    Examples
    --------
    >>> import smcpop as smc
    >>> list(smc.least_squares(smc.models.get("aphid-birth-death"), smc.datasets.load("j8")).estimates)
    ['lam', 'mu']
    """
    given, starts = checked_start(as_model(model), start), whole_number("starts", starts, high=_CANDIDATES)
    problem = bind(model.skeleton(), data)
    solver = Skeleton(problem.model, problem.rows, problem.observed.values())
    observed = np.concatenate([problem.data[column] for column in problem.observed])
    seen = ~np.isnan(observed)

    def residuals(values: np.ndarray) -> np.ndarray:
        centres = solver.centres(values, solver.states(values))
        return (np.hstack([centres[name] for name in problem.observed.values()]) - observed)[:, seen]

    def score(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.fmax(-np.square(residuals(values)).sum(axis=1), -np.inf)

    def misfit(points: np.ndarray) -> np.ndarray:
        return residuals(space.values(points))

    space, points = explore(problem.model, score, given, starts, _CANDIDATES)
    best = min((_descend(misfit, space, point) for point in points), key=lambda found: found.cost)
    total, values = 2 * float(best.cost), space.values(best.x[np.newaxis])
    inside = ~at_ends(space, lambda points: score(space.values(points)), best.x, slack=1e-6 * total)
    slopes, spare = best.jac[:, inside], seen.sum() - inside.sum()
    covariance = covariance_from(slopes.T @ slopes, inside) * (total / spare if spare > 0 else np.nan)
    doubts = doubts_about(space, best.x, ~inside, covariance)
    if not best.success:
        doubts.append("The search stopped short of a minimum. Run it again with these estimates as its start.")
    warn(doubts)
    fitted = {name: centre[0].copy() for name, centre in solver.centres(values, solver.states(values)).items()}
    errors = space.standard_errors(best.x, covariance)
    return LeastSquaresResult(space.estimates(best.x), errors, total, fitted, space.fitted(best.x), tuple(doubts))


def _descend(misfit: Batch, space: Space, point: np.ndarray) -> Any:
    import scipy.optimize

    with np.errstate(all="ignore"):
        return scipy.optimize.least_squares(
            lambda trial: misfit(trial[np.newaxis])[0],
            point,
            lambda trial: with_slopes(misfit, trial)[1].T,
            bounds=tuple(space.box),
            ftol=1e-11,
        )
