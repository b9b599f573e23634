"""What the grid filter and the Laplace approximation share, their result first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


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


def integrate(likelihood: Any) -> IntegrationResult:
    """Gather all that a likelihood with no free parameter has to say."""
    problem, none = likelihood.problem, np.empty(0)
    log_likelihood, doubts = float(likelihood.log_likelihoods([none])[0]), tuple(likelihood.doubts(none))
    mean, sd = likelihood.smooth(none)
    return IntegrationResult(log_likelihood, problem.model.states[0], problem.data.times, mean, sd, doubts)
