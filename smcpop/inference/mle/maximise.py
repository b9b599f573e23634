"""Maximum likelihood, where the likelihood has no Monte Carlo error."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smcpop.engine.skeleton import Skeleton
from smcpop.errors import SmcpopError, unknown, warn, whole_number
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
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES = {"laplace": 128, "grid": 128, "skeleton": 2048}
_SPIKE = 0.5  # how far the Laplace approximation lies above the grid's log-likelihood at a false peak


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
        """Akaike's information criterion."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return Wald confidence intervals, which are made on the log scale for a positive parameter."""
        from scipy.special import ndtri

        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise SmcpopError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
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
    parts = _likelihoods(model, data, likelihood, flat_start)
    space, points = explore(parts.model, parts.quick, given, starts, _CANDIDATES[likelihood])

    def score(batch: np.ndarray) -> np.ndarray:
        return parts.asked(space.values(batch))

    peaks = np.array([_climb(lambda batch: parts.quick(space.values(batch)), space, point) for point in points])
    # The Laplace approximation has false spikes where the most probable path splits in two, so it is no judge.
    heights = parts.accurate(space.values(peaks))
    best = peaks[heights.argmax()]
    if likelihood == "grid":
        # Beside a spike the grid is laid out blind, which is slow, so that climb begins again.
        spike = parts.quick(space.values(best[np.newaxis]))[0] > heights.max() + _SPIKE
        best = _climb(score, space, points[heights.argmax()] if spike else best)
    best, covariance, doubts = _examine(score, space, best)
    estimates, errors = space.estimates(best), space.standard_errors(best, covariance)
    logged = {name: errors[name] / estimates[name] for name, log in zip(space.names, space.logged, strict=True) if log}
    doubts += parts.doubts(space.values(best[np.newaxis])[0])
    warn(doubts)
    return MaximiseResult(estimates, errors, logged, float(score(best[None])[0]), space.fitted(best), tuple(doubts))


class _Likelihoods(NamedTuple):
    """The model to fit, and its likelihoods: one to search with, the one asked for, and one to compare peaks by."""

    model: Model
    quick: Batch
    asked: Batch
    accurate: Batch
    doubts: Callable[[np.ndarray], list[str]]


def _likelihoods(model: Model, data: Any, kind: str, flat_start: bool) -> _Likelihoods:
    if kind == "skeleton":
        if flat_start:
            raise SmcpopError("flat_start does not apply to a skeleton. Make the initial state a parameter.")
        problem = bind(model.skeleton(), data)
        solver = Skeleton(problem.model, problem.rows, problem.observed.values())
        exact = solver.log_likelihoods
        return _Likelihoods(solver.model, exact, exact, exact, lambda values: [])
    laplace = LaplaceLikelihood(bind(model, data), flat_start=flat_start)
    asked = laplace.grid if kind == "grid" else laplace
    quick = laplace if laplace.chain.smooth else asked
    return _Likelihoods(model, quick.log_likelihoods, asked.log_likelihoods, laplace.grid.log_likelihoods, asked.doubts)


def _climb(score: Batch, space: Space, point: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    first, slopes = with_slopes(score, point)
    if not np.isfinite(first):
        return point
    # In a box, the first step of L-BFGS-B is the gradient itself, so scale that to a modest length.
    unit = max(1.0, 2 * float(np.abs(slopes).max()))

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = with_slopes(score, trial)
        # The line search cannot back away from infinity, but can from a plain loss.
        return (float(-value) if np.isfinite(value) else unit - float(first)) / unit, -slopes / unit

    options = {"ftol": 1e-11 / unit, "gtol": 1e-5 / unit, "maxcor": 20, "maxfun": 400}
    return minimize(loss, point, jac=True, method="L-BFGS-B", bounds=space.box.T, options=options).x


def _information(score: Batch, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return minus the Hessian along `directions`, by central differences over a small part of the peak's width."""
    near = score(np.vstack([point, point + 1e-3 * directions, point - 1e-3 * directions]))
    with np.errstate(all="ignore"):
        bends = np.abs(near[1:].reshape(2, -1).sum(axis=0) - 2 * near[0]) / 1e-6
        steps = np.fmin(np.fmax(0.01 / np.sqrt(bends), 1e-6), 0.02)
        moves, (one, other) = steps[:, np.newaxis] * directions, np.triu_indices(len(directions))
        corners = [point + a * moves[one] + b * moves[other] for a, b in [(1, 1), (-1, -1), (1, -1), (-1, 1)]]
        mixed = np.array([-1, -1, 1, 1]) @ score(np.vstack(corners)).reshape(4, -1) / (4 * steps[one] * steps[other])
    information = np.empty((len(directions), len(directions)))
    information[one, other] = information[other, one] = mixed
    return information


def _examine(score: Batch, space: Space, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the peak after one last Newton step, the coordinates' covariance, and the doubts."""
    inside = ~at_ends(space, score, point, slack=1e-4)
    information = _information(score, point, np.eye(len(point))[inside]) if inside.any() else np.empty((0, 0))
    covariance = covariance_from(information, inside)
    value, slopes = with_slopes(score, point)
    step = np.nan_to_num(covariance) @ slopes
    trial = np.clip(point + step, *space.box)
    point = trial if score(trial[np.newaxis])[0] > value else point
    doubts = doubts_about(space, point, ~inside, covariance)
    if step @ slopes > 0.01:
        doubts.append("The search stopped short of a smooth peak. Run it again with these estimates as its start.")
    return point, covariance, doubts
