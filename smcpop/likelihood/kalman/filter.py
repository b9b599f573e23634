"""The Kalman filter and smoother at one set of parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.errors import ModelError, warn
from smcpop.language.model import Model, at_values, declared_states
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood
from smcpop.likelihood.problem import bind

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class KalmanResult:
    """What `kalman_filter` returns.

    Attributes
    ----------
    log_likelihood
        The exact log-likelihood.
    states
        The names of the model's states.
    times, conditional_log_likelihood
        For each row of the data: its time, and its log-likelihood given the rows before it.
    mean, sd
        The state's mean and standard deviation at each row, given all the data. With several states, there is a
        column for each.
    warnings
        Reasons for doubt.
    """

    log_likelihood: float
    states: tuple[str, ...]
    times: np.ndarray = field(repr=False)
    conditional_log_likelihood: np.ndarray = field(repr=False)
    mean: np.ndarray = field(repr=False)
    sd: np.ndarray = field(repr=False)
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return the columns "mean" and "sd", indexed by time. With several states, each has a column for each."""
        import pandas as pd

        several = pd.MultiIndex.from_product([["mean", "sd"], self.states], names=[None, "state"])
        columns = several if len(self.states) > 1 else ["mean", "sd"]
        return pd.DataFrame(np.column_stack([self.mean, self.sd]), pd.Index(self.times, name="time"), columns)


def kalman_filter(model: Model, data: Any, values: Mapping[str, float] | None = None) -> KalmanResult:
    """Give the exact likelihood and smoothed states of a linear, normal model (Kalman 1960).

    Each state may be linear itself or in its logarithm, and each observation normal, log-normal or logit-normal.
    Any other model is refused with the reason.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    values
        A value for every parameter that has a prior.

    Examples
    --------
    >>> import smcpop as smc
    >>> data = smc.TimeSeries([1, 2, 3], {"count": [11, 21, 16]})
    >>> values = {"r": 0.5, "K": 20, "sigma": 0.3, "tau": 0.2, "N0": 10}
    >>> smc.kalman_filter(smc.models.get("gompertz"), data, values).sd.shape
    (3,)
    """
    problem, none = bind(at_values(model, values), data), np.empty((1, 0))
    likelihood = KalmanLikelihood(problem, threads=1)
    batch = likelihood.estimate(none)
    if batch.invalid[0]:
        raise ModelError(likelihood.explain_nan(none, batch, 0))
    warnings = problem.warnings
    if problem.side_log_likelihood(none)[0] == -np.inf:
        warnings += ("The side data are impossible at these values, so the log-likelihood is minus infinity.",)
    elif len(failed := np.flatnonzero(batch.increments[0] == -np.inf)):
        warnings += (
            f"The model cannot give the observation at {problem.describe_row(int(failed[0]))}, so the log-likelihood "
            "is minus infinity. A standard deviation may be 0, or a state may be infinite.",
        )
    states = declared_states(problem.model)
    mean, sd = (each[:, : len(states)] if len(states) > 1 else each[:, 0] for each in likelihood.smooth(none[0]))
    warn(warnings)
    total = float(batch.log_likelihoods[0])
    return KalmanResult(total, states, problem.data.times, batch.increments[0], mean, sd, warnings)
