"""Maximum likelihood, where the likelihood has no Monte Carlo error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from smcpop.engine.skeleton import Skeleton
from smcpop.errors import SmcpopError, unknown, warn, whole_number
from smcpop.inference.mle import search
from smcpop.inference.mle.arguments import check_level, checked_start
from smcpop.inference.mle.search import Batch, Space, with_gradient
from smcpop.language.model import Model, as_model
from smcpop.likelihood.problem import bind
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES = {"laplace": 128, "grid": 128, "skeleton": 2048}  # points from which the starts are chosen, by their cost
_SPIKE = 0.5  # how far the Laplace approximation lies above the grid's log-likelihood at a false peak
_BOUND_SLACK = 1e-4  # a loss of log-likelihood that is lost in the search's own error
_UNFINISHED = 0.01  # twice the gain that a Newton step may still promise: a tenth of a standard error, squared


@dataclass(frozen=True, eq=False)
class MaximiseResult:
    """What `maximise` returns. Parameters that do not change the likelihood are left out.

    Attributes
    ----------
    estimates, standard_errors
        By name, on each parameter's own scale. A standard error is NaN where a warning says that there is none.
    log_standard_errors
        The standard error of the logarithm of each parameter whose prior keeps it positive.
    log_likelihood
        The maximum.
    model
        The model with every parameter fixed, at its estimate if it has one.
    warnings
        Reasons for doubt.
    """

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]
    log_standard_errors: Mapping[str, float] = field(repr=False)
    log_likelihood: float
    model: Model = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 k - 2 `log_likelihood` for k estimates."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return Wald confidence intervals, which are made on the log scale for a positive parameter."""
        from scipy.special import ndtri

        check_level(level)
        scores, found = ndtri(0.5 + level / 2) * np.array([-1, 1]), {}
        for name, estimate in self.estimates.items():
            if name in self.log_standard_errors:
                with np.errstate(over="ignore"):
                    low, high = estimate * np.exp(scores * self.log_standard_errors[name])
            else:
                low, high = estimate + scores * self.standard_errors[name]
            found[name] = float(low), float(high)
        return found

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each parameter's estimate, standard error and confidence interval."""
        import pandas as pd

        intervals = self.intervals(level)
        rows = [(self.estimates[name], self.standard_errors[name], *intervals[name]) for name in intervals]
        return pd.DataFrame(rows, pd.Index(list(intervals), name="parameter"), ["estimate", "se", "lower", "upper"])


def maximise(
    model: Model,
    data: Any,
    *,
    likelihood: str = "laplace",
    start: Mapping[str, float] | None = None,
    starts: int = 4,
    flat_start: bool = False,
) -> MaximiseResult:
    """Find the maximum likelihood estimates, with standard errors from the curvature at the peak.

    Each parameter with a prior is estimated, within that prior's support. The search (L-BFGS-B) starts from the best
    of many points spread evenly over the priors. It draws no random numbers.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    likelihood
        "laplace" or "grid", for one continuous state; or "skeleton", for any model without its process noise.
    start
        Starting values for some or all of the parameters.
    starts
        How many searches to run, unless `start` leaves nothing to vary.
    flat_start
        Give the state at the first row the improper density 1, in place of the model's initial state.

    Examples
    --------
    >>> import smcpop as smc
    >>> data = smc.TimeSeries(range(1, 9), {"count": [21, 38, 52, 80, 75, 110, 92, 104]})
    >>> model = smc.models.get("gompertz").with_parameters(sigma=0.05, tau=0.1, N0=10)
    >>> list(smc.maximise(model, data).estimates)
    ['r', 'K']
    """
    if not isinstance(likelihood, str) or likelihood not in _CANDIDATES:
        raise SmcpopError(unknown("likelihood", likelihood, _CANDIDATES))
    given, starts = checked_start(as_model(model), start), whole_number("starts", starts, high=128)
    if likelihood == "skeleton" and flat_start:
        raise SmcpopError("flat_start does not apply to a skeleton. Make the initial state a parameter.")
    problem = bind(model.skeleton() if likelihood == "skeleton" else model, data)
    # One likelihood to search with, the one asked for, and one to compare peaks by.
    if likelihood == "skeleton":
        quick = asked = accurate = cast(Any, Skeleton(problem.model, problem.rows, problem.observed.values()))
    else:
        laplace = LaplaceLikelihood(problem, flat_start=flat_start)
        asked, accurate = laplace.grid if likelihood == "grid" else laplace, laplace.grid
        quick = laplace if laplace.chain.smooth else asked
    space, points = search.starting_points(problem.model, quick.log_likelihoods, given, starts, _CANDIDATES[likelihood])
    objective = space.on_coordinates(asked.log_likelihoods)
    peaks = np.array([_local_maximum(space.on_coordinates(quick.log_likelihoods), space, point) for point in points])
    # The Laplace approximation has false spikes where the most probable path splits in two, so it is no judge.
    maxima = accurate.log_likelihoods(space.values(peaks))
    best = peaks[maxima.argmax()]
    if likelihood == "grid":
        # Beside a spike the grid is laid out blind, which is slow, so that search begins again.
        spike = quick.log_likelihoods(space.values(best))[0] > maxima.max() + _SPIKE
        best = _local_maximum(objective, space, points[maxima.argmax()] if spike else best)
    best, covariance, found = _polish(objective, space, best)
    estimates, errors = space.estimates(best), space.standard_errors(best, covariance)
    logged = {name: errors[name] / estimates[name] for name, log in zip(space.names, space.logged, strict=True) if log}
    warn(warnings := (*found, *([] if likelihood == "skeleton" else asked.warnings_at(space.values(best)[0]))))
    return MaximiseResult(estimates, errors, logged, float(objective(best)[0]), space.fitted(best), warnings)


def _local_maximum(objective: Batch, space: Space, point: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    first, gradient = with_gradient(objective, point)
    if not np.isfinite(first):
        return point
    # In a box, the first step of L-BFGS-B is the gradient itself, so scale that to a modest length.
    unit = max(1.0, 2 * float(np.abs(gradient).max()))

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = with_gradient(objective, trial)
        # The line search cannot back away from infinity, but can from a plain loss.
        return (float(-value) if np.isfinite(value) else unit - float(first)) / unit, -gradient / unit

    options = {"ftol": 1e-11 / unit, "gtol": 1e-5 / unit, "maxcor": 20, "maxfun": 400}
    return minimize(loss, point, jac=True, method="L-BFGS-B", bounds=space.box.T, options=options).x


def _information(objective: Batch, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return minus the Hessian along `directions`, by central differences over a hundredth of the peak's width.

    An entry is (f₊₋ + f₋₊ - f₊₊ - f₋₋) / 4 h k, for steps h and k. A first, rough pass measures the width.
    """
    near = objective(np.vstack([point, point + 1e-3 * directions, point - 1e-3 * directions]))
    with np.errstate(all="ignore"):
        curvatures = np.abs(near[1:].reshape(2, -1).sum(axis=0) - 2 * near[0]) / 1e-6
        steps = np.fmin(np.fmax(0.01 / np.sqrt(curvatures), 1e-6), 0.02)
        moves, (one, other) = steps[:, np.newaxis] * directions, np.triu_indices(len(directions))
        corners = [point + a * moves[one] + b * moves[other] for a, b in [(1, 1), (-1, -1), (1, -1), (-1, 1)]]
        mixed = [-1, -1, 1, 1] @ objective(np.vstack(corners)).reshape(4, -1) / (4 * steps[one] * steps[other])
    information = np.empty((len(directions), len(directions)))
    information[one, other] = information[other, one] = mixed
    return information


def _polish(objective: Batch, space: Space, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the peak after one last Newton step, the coordinates' covariance, and the warnings."""
    inside = ~search.at_bounds(space, objective, point, _BOUND_SLACK)
    information = _information(objective, point, np.eye(len(point))[inside]) if inside.any() else np.empty((0, 0))
    covariance = search.covariance_from(information, inside)
    value, gradient = with_gradient(objective, point)
    step = np.nan_to_num(covariance) @ gradient
    trial = np.clip(point + step, *space.box)
    point = trial if objective(trial)[0] > value else point
    return point, covariance, search.search_warnings(space, point, inside, covariance, step @ gradient <= _UNFINISHED)
