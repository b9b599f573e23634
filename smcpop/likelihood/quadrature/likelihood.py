"""What the grid filter and the Laplace approximation share: their result, and their form as a `Likelihood`."""

from __future__ import annotations

import abc
import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.engine.filtering import Estimates
from smcpop.engine.skeleton import Skeleton
from smcpop.language.distribution import is_random
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.quadrature.idle_noise import NoProcessNoise, without_idle_noise
from smcpop.likelihood.quadrature.markov_chain import Chain

if TYPE_CHECKING:
    import pandas as pd

_NODE_COST = 1000.0  # in steps of a bootstrap particle: both methods run in NumPy
_PATH_VALUES = 12_000  # a batch of paths of this size stays in the processor's cache, with its temporaries


@dataclass(frozen=True, eq=False)
class IntegrationResult:
    """What `grid_filter` and `laplace` return.

    Attributes
    ----------
    log_likelihood
        The log-likelihood, with no Monte Carlo error.
    state
        The name of the model's state.
    times, mean, sd
        For each row of the data: its time, and the state's mean and standard deviation given all the data.
    warnings
        Reasons for doubt.
    """

    log_likelihood: float
    state: str
    times: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    sd: np.ndarray = field(repr=False)
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return the smoothed state, indexed by time."""
        import pandas as pd

        return pd.DataFrame({"mean": self.mean, "sd": self.sd}, index=pd.Index(self.times, name="time"))


def moments(states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and standard deviation along the last axis."""
    with np.errstate(all="ignore"):
        shares = weights / weights.sum(axis=-1, keepdims=True)
        states = np.where(shares == 0, 0.0, states)
        mean = (shares * states).sum(axis=-1, keepdims=True)
        return mean[..., 0], np.sqrt((shares * (states - mean) ** 2).sum(axis=-1))


def in_parts(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Split `rows` into nearly equal parts of at most `size` rows, or of one."""
    if len(rows):
        yield from np.array_split(rows, math.ceil(len(rows) / max(size, 1)))


class Quadrature(Likelihood):
    """Both methods work around the most probable path given all the data, so their only stop is the last row."""

    def __init__(self, chain: Chain, method: str) -> None:
        self.problem, self.chain = chain.problem, chain
        self.filters, self.exact, self.stops = (method,), True, (len(chain.problem.rows),)

    @abc.abstractmethod
    def _evaluate(self, batch: np.ndarray) -> np.ndarray: ...

    @abc.abstractmethod
    def smooth(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state's mean and standard deviation at each row of the data, for one row of values."""

    def log_likelihoods(self, values: Any) -> np.ndarray:
        """Return the log-likelihood for each row of the free parameters' `values`."""
        batch = self.chain.checked(values)
        parts = in_parts(batch, _PATH_VALUES // self.chain.nodes)
        return np.concatenate([np.empty(0), *map(self._evaluate, parts)]) + self.problem.side_log_likelihood(batch)

    def cost(self, setting: FilterSetting | None, batch: Estimates | None = None) -> float:
        return _NODE_COST * self.chain.nodes

    def estimate(self, values: np.ndarray, key: int, setting: FilterSetting, **_: Any) -> Estimates:
        found = self.log_likelihoods(values)
        return Estimates.exact(np.where(found < np.inf, found, -np.inf)[:, np.newaxis])


def integrate(
    method: Callable[..., Quadrature], problem: Problem, flat_start: bool, **options: Any
) -> IntegrationResult:
    """Gather all that a method has to say of a problem with no free parameter."""
    model, none = problem.model, np.empty(0)
    try:
        likelihood = method(problem, flat_start=flat_start, **options)
    except NoProcessNoise:
        if flat_start or is_random(without_idle_noise(model, term) for term in model._equations.initial.values()):
            raise
        return _along_the_only_path(problem)
    log_likelihood, warnings = (
        float(likelihood.log_likelihoods([none])[0]),
        (*likelihood.warnings_at(none), *problem.warnings),
    )
    return IntegrationResult(log_likelihood, model.states[0], problem.data.times, *likelihood.smooth(none), warnings)


def _along_the_only_path(problem: Problem) -> IntegrationResult:
    """With nothing to integrate out, the likelihood is the density of the data around the state's one path."""
    model, rows, none = problem.model, problem.rows, np.empty((1, 0))

    def up_to(row: int) -> float:
        return float(Skeleton(model, rows[: row + 1], problem.observed.values()).log_likelihoods(none)[0])

    found, path, warnings = up_to(len(rows)), Skeleton(model, rows).states(none)[0, 0], problem.warnings
    if found == -math.inf:
        failed = bisect.bisect_left(range(len(rows)), True, key=lambda row: up_to(row) == -math.inf)
        warnings += (
            f"Without noise the state has one path, which is at {path[failed]:.6g} and cannot give the observation at "
            f"{problem.describe_row(failed)}, so the log-likelihood is minus infinity.",
        )
    return IntegrationResult(found, model.states[0], problem.data.times, path, 0 * path, warnings)
