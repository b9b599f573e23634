"""Least-squares fits of a model's deterministic skeleton."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.dynamics.observing import expected_values
from smcpop.engine.skeleton import Skeleton
from smcpop.errors import warn, whole_number
from smcpop.inference.mle import search
from smcpop.inference.mle.arguments import checked_start
from smcpop.language.model import Model, as_model
from smcpop.likelihood.problem import bind

_CANDIDATES = 2048  # points from which the starts are chosen, all solved in one batch
_BOUND_SLACK = 1e-6  # a share of the sum of squares that is lost in the search's own error


@dataclass(frozen=True, eq=False)
class LeastSquaresResult:
    """What `least_squares` returns. Parameters that do not move the fitted curve are left out.

    Attributes
    ----------
    estimates, standard_errors
        By name. The standard errors assume independent errors of one variance: with the curve's Jacobian J, n
        observations and k estimates, the covariance is (JᵀJ)⁻¹ `sum_of_squares` / (n - k).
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
    import scipy.optimize

    given, starts = checked_start(as_model(model), start), whole_number("starts", starts, high=_CANDIDATES)
    problem = bind(model.skeleton(), data)
    solver = Skeleton(problem.model, problem.rows, problem.observed.values())
    observed = np.concatenate([problem.data[column] for column in problem.observed])
    seen = ~np.isnan(observed)

    def curves(values: np.ndarray, names: Iterable[str]) -> list[np.ndarray]:
        states = solver.states(values)
        return [expected_values(problem.model, name, values, problem.rows, states) for name in names]

    def residuals(values: np.ndarray) -> np.ndarray:
        return (np.hstack(curves(values, problem.observed.values())) - observed)[:, seen]

    @np.errstate(over="ignore")
    def objective(values: np.ndarray) -> np.ndarray:
        return np.fmax(-np.square(residuals(values)).sum(axis=1), -np.inf)

    @np.errstate(all="ignore")
    def minimise(point: np.ndarray) -> Any:
        return scipy.optimize.least_squares(
            lambda trial: residuals(space.values(trial))[0],
            point,
            lambda trial: search.with_gradient(space.on_coordinates(residuals), trial)[1].T,
            bounds=tuple(space.box),
            ftol=1e-11,
        )

    space, points = search.starting_points(problem.model, objective, given, starts, _CANDIDATES)
    best = min(map(minimise, points), key=lambda found: found.cost)
    total, values = 2 * float(best.cost), space.values(best.x)
    inside = ~search.at_bounds(space, space.on_coordinates(objective), best.x, _BOUND_SLACK * total)
    jacobian, freedom = best.jac[:, inside], seen.sum() - inside.sum()
    covariance = search.covariance_from(jacobian.T @ jacobian, inside) * (total / freedom if freedom > 0 else np.nan)
    warn(warnings := tuple(search.search_warnings(space, best.x, inside, covariance, best.success)))
    fitted = dict(zip(model.observed, np.concatenate(curves(values, model.observed)), strict=True))
    errors = space.standard_errors(best.x, covariance)
    return LeastSquaresResult(space.estimates(best.x), errors, total, fitted, space.fitted(best.x), warnings)
