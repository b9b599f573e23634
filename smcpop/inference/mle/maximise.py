"""Maximum likelihood, where the likelihood has no Monte Carlo error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from smcpop.engine.skeleton import Skeleton
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, unknown, warn, whole_number
from smcpop.inference.diagnostics.discretisation import about_steps, about_steps_of
from smcpop.inference.mle.arguments import check_level, checked_start
from smcpop.inference.mle.gradient import covariance_from, information_at, local_maximum, with_gradient
from smcpop.inference.mle.scans import Batch
from smcpop.inference.mle.search import BOUND_SLACK, BestFit, Space, best_fit
from smcpop.inference.mle.wald import Peak
from smcpop.inference.mle.warnings import about_convergence, about_dependent_priors, about_peak
from smcpop.language.model import Model, as_model
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood
from smcpop.likelihood.problem import Problem, bind
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES = {"laplace": 128, "grid": 128, "kalman": 2048, "skeleton": 2048}  # to choose starts from, by their cost
_SPIKE = 0.5  # how far the Laplace approximation lies above the grid's log-likelihood at a false peak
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
    _peak: Peak | None = field(default=None, repr=False)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 k - 2 `log_likelihood` for k estimates."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return Wald confidence intervals, cut off at the ends of the priors' supports.

        They are the estimate ± z standard errors, on the log scale for a positive parameter.
        """
        from scipy.special import ndtri

        check_level(level)
        scores, found = ndtri(0.5 + level / 2) * np.array([-1, 1]), {}
        for index, (name, estimate) in enumerate(self.estimates.items()):
            if name in self.log_standard_errors:
                with np.errstate(over="ignore"):
                    low, high = estimate * np.exp(scores * self.log_standard_errors[name])
            else:
                low, high = estimate + scores * self.standard_errors[name]
            if self._peak is not None:
                low, high = np.clip([low, high], *self._peak.space.supports[:, index])
            found[name] = float(low), float(high)
        return found

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return the estimate, standard error and confidence interval of each parameter and derived quantity."""
        import pandas as pd
        from scipy.special import ndtri

        intervals = self.intervals(level)
        rows = {name: (self.estimates[name], self.standard_errors[name], *intervals[name]) for name in intervals}
        rows |= {} if self._peak is None else self._peak.derived(ndtri(0.5 + level / 2))
        index = pd.Index(list(rows), name="parameter")
        return pd.DataFrame(list(rows.values()), index, ["estimate", "se", "lower", "upper"])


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
    of many points spread over the priors, and looks beyond a vague prior's own scale. It draws no random numbers.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    likelihood
        "laplace" or "grid", for one continuous state; "kalman", for a linear and normal model; or "skeleton", for any
        model without its process noise.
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
    if flat_start and likelihood not in ("laplace", "grid"):
        raise SmcpopError(f'flat_start does not apply to "{likelihood}". Make the initial state a parameter.')
    problem = bind(model.skeleton() if likelihood == "skeleton" else model, data)
    # One likelihood to search with, the one asked for, and one to compare peaks by.
    if likelihood == "skeleton":
        quick = asked = accurate = cast(Any, Skeleton(problem.model, problem.rows, problem.observed.values()))
    elif likelihood == "kalman":
        quick = asked = accurate = KalmanLikelihood(problem, threads=1)
    else:
        laplace = LaplaceLikelihood(problem, flat_start=flat_start)
        asked, accurate = laplace.grid if likelihood == "grid" else laplace, laplace.grid
        quick = laplace if laplace.chain.smooth else asked

    def local_search(space: Space, point: np.ndarray) -> np.ndarray:
        return local_maximum(space.on_coordinates(quick.log_likelihoods), space.box, point)

    # The Laplace approximation has false spikes where the most probable path splits in two, so it is no judge.
    sizes = starts, _CANDIDATES[likelihood]
    fit = best_fit(problem, quick.log_likelihoods, local_search, given, *sizes, accurate.log_likelihoods)
    space, begin, best = fit.space, fit.begin, fit.point
    objective = space.on_coordinates(asked.log_likelihoods)
    if likelihood == "grid":
        # Beside a spike the grid is laid out blind, which is slow, so that search begins again.
        spike = quick.log_likelihoods(space.values(best))[0] > objective(best)[0] + _SPIKE
        best = local_maximum(objective, space.box, begin if spike else best)
    best, covariance, found = _polish(objective, fit, best)
    estimates, errors = space.estimates(best), space.standard_errors(best, covariance)
    logged = {name: errors[name] / estimates[name] for name, log in zip(space.names, space.logged, strict=True) if log}
    found += about_dependent_priors(problem.model, estimates)
    found += [*problem.warnings, *_about_steps(problem, likelihood, flat_start, space.values(best))]
    warn(warnings := (*found, *([] if likelihood == "skeleton" else asked.warnings_at(space.values(best)[0]))))
    peak = Peak(space, best, covariance)
    return MaximiseResult(estimates, errors, logged, float(objective(best)[0]), space.fitted(best), warnings, peak)


def _about_steps(problem: Problem, method: str, flat_start: bool, values: np.ndarray) -> Iterator[str]:
    def build(each: Problem) -> Likelihood:
        if method == "kalman":
            return KalmanLikelihood(each, threads=1)
        laplace = LaplaceLikelihood(each, flat_start=flat_start)
        return laplace.grid if method == "grid" else laplace

    if method == "skeleton":
        return about_steps_of(problem, values, Streams(0), 1)
    return about_steps(build(problem), FilterSetting(1, method), values, Streams(0), build)


def _polish(objective: Batch, fit: BestFit, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the peak after one last Newton step, the coordinates' covariance, and the warnings."""
    inside = ~fit.space.at_bounds(objective, point, BOUND_SLACK)
    information = information_at(objective, point, np.eye(len(point))[inside]) if inside.any() else np.empty((0, 0))
    covariance = covariance_from(information, inside)
    value, gradient = with_gradient(objective, point)
    step = np.nan_to_num(covariance) @ gradient
    trial = np.clip(point + step, *fit.space.box)
    point = trial if objective(trial)[0] > value else point
    found = about_peak(fit, point, inside, information, covariance)
    return point, covariance, [*found, *about_convergence(step @ gradient <= _UNFINISHED)]
