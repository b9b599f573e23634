"""Least-squares fits of a model's deterministic skeleton."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.dynamics.observing import expected_values
from smcpop.dynamics.step_check import about_halving
from smcpop.engine.skeleton import Skeleton
from smcpop.errors import warn, whole_number
from smcpop.inference.mle.arguments import checked_start
from smcpop.inference.mle.failures import unexplained
from smcpop.inference.mle.gradient import covariance_from, with_gradient
from smcpop.inference.mle.search import Space, best_fit
from smcpop.inference.mle.warnings import about_convergence, about_dependent_priors, about_peak
from smcpop.language.model import Model, as_model
from smcpop.language.visits import without_visits
from smcpop.likelihood.problem import Problem, bind

_CANDIDATES = 2048  # points from which the starts are chosen, all solved in one batch
_BOUND_SLACK = 1e-6  # a share of the sum of squares that is lost in the search's own error
_UNFINISHED = 0.01  # the gain, in error variances, that a step may still promise: a tenth of a standard error, squared
_CLOSEST = 0.01  # residuals, in SDs of the data, below which scans see no gain. A perfect fit has a peak of no width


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


def _about_what_is_left_out(problem: Problem) -> Iterator[str]:
    """The curve is the centre of the observation model before any modifier, and knows nothing of other data."""
    cure = 'Use maximise with likelihood="skeleton".'
    if problem.model._equations.side_data:
        yield f"Least squares leaves out the model's side data. {cure}"
    for column in problem.observed:
        written = repr(problem.distribution_of(column))
        for modifier, values in (("Censored", "censored values"), ("ZeroInflated", "extra zeros")):
            if f"{modifier}(" in written:
                yield f'Least squares takes the {values} of "{column}" at face value, which biases it. {cure}'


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
    def squares(values: np.ndarray) -> np.ndarray:
        return np.square(residuals(values)).sum(axis=1)

    def log_likelihood(values: np.ndarray) -> np.ndarray:
        """That of normal errors at their best variance, up to a constant."""
        return -seen.sum() / 2 * np.log(squares(values) + least)

    def linearised(space: Space, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian. One batch solves both in about the time that either would take."""
        value, slopes = with_gradient(space.on_coordinates(residuals), point)
        return value, slopes.T

    @np.errstate(all="ignore")
    def minimise(space: Space, point: np.ndarray) -> np.ndarray:
        if not np.isfinite(squares(space.values(point))[0]):
            return point
        at = functools.lru_cache(maxsize=1)(lambda *trial: linearised(space, np.array(trial)))
        return scipy.optimize.least_squares(
            lambda trial: at(*trial)[0] / size,
            point,
            lambda trial: at(*trial)[1] / size,
            bounds=tuple(space.box),
            ftol=1e-11,
            gtol=1e-14,
        ).x

    size = float(np.nanstd(observed) or np.nanmax(np.abs(observed)) or 1.0)  # so that the data's unit changes nothing
    least = seen.sum() * (_CLOSEST * size) ** 2
    failure = functools.partial(unexplained, problem)
    fit = best_fit(problem.model, failure, log_likelihood, minimise, given, starts, _CANDIDATES)
    space, best = fit.space, fit.point
    total = float(squares(values := space.values(best))[0])
    inside = ~space.at_bounds(lambda points: -squares(space.values(points)), best, _BOUND_SLACK * total)
    slopes, freedom = linearised(space, best)[1][:, inside], seen.sum() - inside.sum()
    unscaled, gradient = covariance_from(slopes.T @ slopes, inside), slopes.T @ residuals(values)[0]
    promised = gradient @ unscaled[np.ix_(inside, inside)] @ gradient  # by one more Gauss-Newton step
    converged = not promised > _UNFINISHED * (total + least) / seen.sum()
    # The residuals of a perfect fit are no measure of how far another peak lies.
    found = [*about_peak(fit, best, inside, slopes.T @ slopes, unscaled * (total + least) / max(freedom, 1))]
    found += [*about_convergence(converged), *about_dependent_priors(problem.model, space.estimates(best))]
    if freedom <= 0:
        found.append("There are no more observations than estimates, so there are no standard errors.")
    found += _about_what_is_left_out(problem)
    found += about_halving(space.fitted(best), problem.rows, lambda finer: bind(finer, problem.data).rows, 1, 1)
    warn(warnings := (*found, *problem.warnings))
    covariance = unscaled * (total / freedom if freedom > 0 else np.nan)
    fitted = dict(zip(problem.model.observed, np.concatenate(curves(values, problem.model.observed)), strict=True))
    errors = space.standard_errors(best, covariance)
    return LeastSquaresResult(
        space.estimates(best), errors, total, fitted, without_visits(space.fitted(best)), warnings
    )
