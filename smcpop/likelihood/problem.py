"""A model joined to the data that it is to explain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.accepting import accept_series
from smcpop.data.series import TimeSeries
from smcpop.data.text import listing
from smcpop.engine.layout import COVARIATES
from smcpop.engine.schedule import about_accumulators, schedule
from smcpop.engine.side_data import about_side_data, side_log_likelihood
from smcpop.errors import DataError
from smcpop.language.columns import observed_columns
from smcpop.language.covariate_columns import covariate_columns, covariates_in, from_t0, match_covariates, visits_in
from smcpop.language.distribution import Distribution
from smcpop.language.expression import symbols
from smcpop.language.model import Model, as_model
from smcpop.language.visits import declared_name, survey_covariates, variable_for, with_visits, without_visits


@dataclass(frozen=True)
class Problem:
    """`data` has its t0 settled, and only the columns that the model uses.

    `observed` maps each observation column to the model's variable, and `rows` is the kernels' schedule. Where
    visits have covariates of their own, `model` has a variable for each, and results keep the `declared` one.
    """

    model: Model
    data: TimeSeries
    observed: dict[str, str]
    rows: np.ndarray

    @property
    def declared(self) -> Model:
        return without_visits(self.model)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of every array of their values."""
        return tuple(self.model.priors)

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each covariate's value at each time, under the model's name for it."""
        return {name: values for name, values in self.scheduled.items() if name in self.model.covariates}

    @property
    def scheduled(self) -> dict[str, np.ndarray]:
        """The same, with their values before t0 and the clocks of the `ByTime` parameters."""
        names = self.model._scheduled
        return {name: self.rows[:, COVARIATES + len(names) + index] for index, name in enumerate(names)}

    @property
    def settled_rows(self) -> int:
        """The rows up to the last observation. Later ones, such as a sheet's weeks to come, may still be filled."""
        return int(max(np.flatnonzero(~np.isnan(self.data[column])).max(initial=0) for column in self.observed)) + 1

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt that the data mean what the model takes them to."""
        doubts = *about_accumulators(self.model, self.rows), *about_side_data(self.model), *_about_surveys(self)
        ours, theirs = self.model.time_unit, self.data.time_unit
        if ours is None or theirs is None or ours.lower().removesuffix("s") == theirs:
            return doubts
        other_unit = (
            f'Model "{self.model.name}" counts time in the unit "{ours}", but the dates of {self.data.name} were read '
            f"in {theirs}s. Read them in the model's unit, with time_unit= or --time-unit."
        )
        return other_unit, *doubts

    def side_log_likelihood(self, values: np.ndarray) -> np.ndarray:
        """The side data's log density at each row of `values`. Every likelihood adds it to the first row's."""
        return side_log_likelihood(self.model, values)

    def distribution_of(self, column: str) -> Distribution:
        """The observation model of a column."""
        return self.model._equations.observations[self.observed[column]]

    def describe_row(self, row: int) -> str:
        """Name a row by its time and values."""
        values = ", ".join(f"{column} = {self.data[column][row]:g}" for column in self.observed)
        return f"time {self.data.times[row]:.10g} ({values})"


def bind(model: Model, data: Any, rivals: Sequence[Model] = (), *, may_be_empty: bool = False) -> Problem:
    """Match the data's columns to the model, and check that the model could have made them.

    Counts that it leaves unused bring a warning, unless one of the `rivals` in a comparison uses them.
    """
    declared = without_visits(as_model(model))
    series = from_t0(declared, accept_series(data, prefer=[*declared.observed, *declared.covariates]))
    is_empty = may_be_empty and _holds_no_observation(declared, series)
    needed = set(declared.covariates) - (survey_covariates(declared).keys() if is_empty else set())
    match_covariates(declared, names := [*series.columns, *series.covariates], needed)
    visits = observed_columns(declared, series, rivals)
    model = with_visits(model, visits_in(declared, series, visits.values()))
    observed = {column: variable_for(model, *visit) for column, visit in visits.items()}
    for column, name in observed.items():
        _check_values(model, series, column, name)
    if not may_be_empty and all(np.isnan(series[column]).all() for column in observed):
        raise DataError(f"{series.name} holds no observation of {', '.join(observed)}.")
    t0 = float(series.times[0] - model.lead_time) if series.t0 is None else series.t0
    _check_joint(declared, {column: name for column, (name, _) in visits.items()})
    about_side_data(model)
    rows = schedule(model, series.times, t0, covariates_in(model, series), [series[column] for column in observed])
    covariates = dict.fromkeys(column for each in match_covariates(model, names).values() for column in each)
    own_times = {name: each for name, each in series.covariates.items() if name in covariates}
    used = series.select(*observed, *(column for column in covariates if column not in own_times))
    problem = Problem(model, replace(used.with_t0(t0), covariates=own_times), observed, rows)
    _check_surveys(problem, series)
    return problem


def _holds_no_observation(model: Model, series: TimeSeries) -> bool:
    """Judged only where it matters, which is where a covariate may then be absent."""
    return bool(survey_covariates(model)) and all(
        np.isnan(series[each]).all() for each in observed_columns(model, series)
    )


def _check_surveys(problem: Problem, series: TimeSeries) -> None:
    """Refuse an observation that lacks a covariate which only `observe` reads."""
    model, names = problem.model, [*series.columns, *series.covariates]
    for name, variables in survey_covariates(model).items():
        for column in (column for column, variable in problem.observed.items() if variable in variables):
            gaps = np.isnan(problem.covariates[name]) | (skipped := _skipped(model, name, series))
            if not len(times := series.times[gaps & ~np.isnan(series[column])]):
                continue
            declared = declared_name(model, name)
            if not (sources := match_covariates(model, names).get(name)):
                others = listing(list(covariate_columns(model, names)[declared].values()))
                raise DataError(
                    f'{series.name}: some visits have their own "{declared}" ({others}), but "{column}" has none. Add '
                    f'the column "{name}", or give only a column "{declared}", which then holds for all the visits.'
                )
            if (own := series.covariates.get(sources[0])) is not None and not skipped[series.times == times[0]].any():
                raise DataError(
                    f'The covariate "{sources[0]}" starts at time {own.times[0]:.10g} and ends at time '
                    f'{own.times[-1]:.10g}, which does not cover "{column}" at time {times[0]:.10g}, and covariates '
                    "are never extrapolated. Give it a value at that time (data.with_covariates, or --covariates FILE)."
                )
            raise DataError(
                f'{series.name}: the covariate "{sources[0]}" is missing at time {times[0]:.10g}, where "{column}" was '
                "observed. Fill it in, or leave the observation empty too."
            )


def _skipped(model: Model, name: str, series: TimeSeries) -> np.ndarray:
    """The rows at which a table with its own times has the covariate of other visits, but not of this one."""
    if name not in model._visits or not series.covariates:
        return np.zeros(len(series), dtype=bool)
    listed = {
        each: np.isin(series.times, source.times)
        for each, source in covariates_in(model, series).items()
        if isinstance(source, TimeSeries) and declared_name(model, each) == declared_name(model, name)
    }
    return (
        np.any(list(listed.values()), axis=0) & ~listed[name] if name in listed else np.zeros(len(series), dtype=bool)
    )


def _check_joint(model: Model, observed: dict[str, str]) -> None:
    equations = model._equations
    conditional = [name for name, each in equations.observations.items() if symbols([each], "observed")]
    for name in [*equations.conditioned_on, *conditional]:
        if len(columns := [column for column in observed if observed[column] == name]) > 1:
            raise DataError(
                f'Model "{model.name}" observes "{name}" jointly with other variables, so it cannot have the '
                f"replicates {', '.join(columns)}. Give each set of replicates a tuple of columns in observe."
            )


def _check_values(model: Model, series: TimeSeries, column: str, name: str) -> None:
    distribution, values = model._equations.observations[name], series[column]
    impossible = ~np.isnan(values) & ~distribution._possible(values)
    if not impossible.any():
        return
    row = int(impossible.argmax())
    if distribution.discrete and values[row] % 1 != 0:
        fault = "is not a whole number (integer)"
    else:
        low, high = distribution._range
        ends = "[]" if distribution._closed else "()"
        fault = f"is outside {ends[0]}{low:g}, {high:g}{ends[1]}"
    if distribution.op == "Censored":
        fault += " (a censored value is written as its limit)"
    raise DataError(
        f'{series.name}, time {series.times[row]:.10g}: {values[row]:.15g} in column "{column}" {fault}, but model '
        f'"{model.name}" observes it through a {distribution.op} distribution. Correct the value, or choose another '
        "observation model (--observe, or model.with_observation)."
    )


def _about_surveys(problem: Problem) -> Iterator[str]:
    """A table that has the effort of most counts, but not of all, more likely has a gap than a step."""
    model, data = problem.model, problem.data
    for name, source in covariates_in(model, data).items() if data.covariates else ():
        variables = survey_covariates(model).get(name, ())
        readers = [data[column] for column, each in problem.observed.items() if each in variables]
        if readers and isinstance(source, TimeSeries) and name not in model._equations.interpolated:
            seen = data.times[np.isfinite(readers).any(axis=0)]
            if 0 < 2 * len(gaps := np.setdiff1d(seen.round(9), source.times.round(9))) < len(seen):
                yield (
                    f'The covariate "{name}" has no value at time {gaps[0]:.10g}, so the observation there takes the '
                    "one before. If that is not meant, give its own, or leave the observation out."
                )
