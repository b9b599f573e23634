"""Many paths of a model, and the loop that draws them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.dynamics.observing import about_outputs, output_values
from smcpop.dynamics.walking import Walk
from smcpop.engine.layout import COVARIATES, END, T0
from smcpop.engine.program import Program
from smcpop.engine.schedule import Covariates
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, unknown, whole_number
from smcpop.language.model import Model, declared_states
from smcpop.language.vectors import element_names, shapes_of

if TYPE_CHECKING:
    import pandas as pd

MAX_PATHS = 10_000_000
MAX_VALUES = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Paths of a model. `paths["N"]` is a state or an observed variable, with a row for each path.

    Where a state and an observed variable share a name, that gives the observed one. A vector's elements are
    `paths["N[0]"]` and so on, and `paths["N"]` has them along a last axis.

    Attributes
    ----------
    times, t0
        The times of the columns, and of the initial state.
    states, observations
        An array of shape (paths, times) for each name. A path that was abandoned, or that overflow left undefined,
        is NaN from there on. So is an observation where it lacks a covariate. The model's outputs follow its states.
    parameters
        Each path's value of each free parameter.
    covariates
        Each covariate's value at each time.
    warnings
        Reasons for doubt.
    labels, time_unit
        The model's words for its names and for its unit of time, which plots put on their axes.
    """

    times: np.ndarray
    t0: float
    states: Mapping[str, np.ndarray]
    observations: Mapping[str, np.ndarray]
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _own_times: Mapping[str, TimeSeries] | None = None  # the covariates that have times of their own, for `series`
    labels: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.states.values())))

    def __getitem__(self, name: str) -> np.ndarray:
        variables = {**self.states, **self.observations}
        if name not in variables and (shape := shapes_of(variables).get(name)):
            parts = [variables[each] for each in element_names(name, shape)]
            return np.stack(parts, axis=-1).reshape(*parts[0].shape, *shape)
        if name not in variables:
            raise SmcpopError(unknown("state or observed variable", name, variables))
        return variables[name]

    def __repr__(self) -> str:
        return f"<Paths: {len(self):,} of {', '.join([*self.states, *self.observations])} at {len(self.times):,} times>"

    def series(self, path: int = 0) -> TimeSeries:
        """Return one path's observations as data to fit."""
        row = whole_number("path", path, low=0, high=len(self) - 1)
        own = self._own_times or {}
        columns = {name: values[row] for name, values in self.observations.items()}
        columns |= {name: values for name, values in self.covariates.items() if name not in own}
        return TimeSeries(self.times, columns, self.t0, name="simulated", covariates=own)

    def bands(self, variable: str, probabilities: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975)) -> pd.DataFrame:
        """Return a variable's quantiles over the paths: a row for each time, a column for each probability."""
        import pandas as pd

        if self[variable].ndim > 2:
            raise SmcpopError(f'"{variable}" is a vector. Choose one of its elements, such as "{variable}[0]".')
        values = self[variable]
        drawn, quantiles = ~np.isnan(values).all(axis=0), np.full((len(self.times), len(probabilities)), np.nan)
        if drawn.any():
            quantiles[drawn] = np.nanquantile(values[:, drawn], probabilities, axis=0, method="inverted_cdf").T
        return pd.DataFrame(quantiles, index=pd.Index(self.times, name="time"), columns=list(probabilities))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each path and time, with the observations, states, covariates and free parameters."""
        import pandas as pd

        shape = len(self), len(self.times)
        columns: dict[str, np.ndarray] = {"path": np.arange(len(self))[:, np.newaxis], "time": self.times}
        parameters = {name: values[:, np.newaxis] for name, values in self.parameters.items()}
        groups = {
            "observed": self.observations,
            "state": self.states,
            "covariate": self.covariates,
            "parameter": parameters,
        }
        for role, group in groups.items():
            columns.update({f"{name}_{role}" if name in columns else name: values for name, values in group.items()})
        return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


def as_result(paths: Paths, model: Model, rows: np.ndarray, covariates: Covariates) -> Paths:
    """Return paths as a user sees them: with their outputs and covariates, and without the states that hold lags."""
    states = [paths.states[name] for name in model.states]
    free = np.reshape([paths.parameters[name] for name in model.priors], (-1, len(paths))).T
    outputs = output_values(model, free, rows, states)
    at_rows = rows[:, COVARIATES + len(model._scheduled) :].T
    is_complete = ~np.isnan(at_rows[: len(model.covariates)]).any(axis=0)  # an output may read a missing effort
    return replace(
        paths,
        states={name: paths.states[name] for name in declared_states(model)} | outputs,
        warnings=(*paths.warnings, *about_outputs(outputs, paths.times, np.where(is_complete, states[0], np.nan))),
        covariates=dict(zip(model.covariates, at_rows, strict=False)),
        _own_times={name: each for name, each in covariates.items() if isinstance(each, TimeSeries)},
    )


def check_size(model: Model, paths: int, times: int) -> None:
    """Refuse a request that would not fit in memory."""
    whole_number("paths", paths, high=MAX_PATHS)
    size = paths * times * (len(model.states) + len(model.observed) + len(model.outputs))
    if size > MAX_VALUES:
        raise SmcpopError(f"{paths:,} paths at {times:,} times are {size:,} values, above the limit of {MAX_VALUES:,}.")
    if paths * len(model._parameters) > MAX_VALUES:
        raise SmcpopError(
            f"{paths:,} paths with {len(model._parameters):,} parameters are above the limit of {MAX_VALUES:,} values."
        )


def draw_paths(
    model: Model,
    free: np.ndarray,
    rows: np.ndarray,
    streams: Streams,
    threads: int,
    start: np.ndarray | None = None,
) -> Paths:
    """Draw one path for each row of `free`, through the schedule `rows`, from `start` (states, paths) if given."""
    check_size(model, len(free), len(rows))
    walk, count = Walk(Program(model, own_parameters=True), free, streams, threads), len(model.states)
    walk.start(rows[0], start)
    values = np.empty((count + len(model.observed), len(free), len(rows)))
    for index, row in enumerate(rows):
        walk.advance(row)
        values[count:, :, index] = walk.observe(row)
        values[:count, :, index] = walk.states
    return Paths(
        rows[:, END].copy(),
        float(rows[0, T0]),
        dict(zip(model.states, values, strict=False)),
        dict(zip(model.observed, values[len(model.states) :], strict=True)),
        dict(zip(model.priors, free.T, strict=True)),
        warnings=walk.warnings,
        labels=dict(model.labels),
        time_unit=model.time_unit,
    )
