"""The times of a forecast, and the covariates' values at them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from types import MappingProxyType
from typing import Any

import numpy as np

from smcpop.data.accepting import accept_covariates
from smcpop.data.covariate_tables import column_names, for_unit, read_covariates
from smcpop.data.covariates import knots_of
from smcpop.data.elapsed import as_moment, elapsed, moment_at, show_date
from smcpop.data.panel import Panel, unit_name
from smcpop.data.series import TimeSeries
from smcpop.data.variables import number_after
from smcpop.engine.layout import END, T0
from smcpop.engine.schedule import schedule
from smcpop.errors import DataError, SmcpopError, unknown, warn
from smcpop.language.covariate_columns import covariates_in, unused_columns
from smcpop.language.model import Model
from smcpop.language.visits import survey_covariates, without_visits
from smcpop.likelihood.problem import Problem

_MAX_TIMES = 100_000

_EARLIEST_YEAR = 1000  # smaller numbers in an unnamed index are what a slice left of the rows' own


def show_time(data: TimeSeries, time: float, unit: str | None = None) -> str:
    """A time, named by its `unit` if that is given, and with its date if the data have dates."""
    dated = "" if (moment := date_at(data, time)) is None else f" ({show_date(moment)})"
    return f"{unit or 'time'} {time:.10g}{dated}"


def date_at(data: TimeSeries, time: float) -> datetime | None:
    if data.origin is None or data.time_unit is None:
        return None
    try:
        return moment_at(data.origin, float(time), data.time_unit)
    except (OverflowError, ValueError):
        raise DataError(f"Time {time:.10g} is beyond the calendar. Times count {data.time_unit}s.") from None


def until_last_observation(problem: Problem) -> Problem:
    """Drop the empty rows at the end, such as a field sheet's weeks to come. They are the future, not the past."""
    data, end = problem.data, problem.settled_rows
    kept = replace(data, times=data.times[:end], columns={name: each[:end] for name, each in data.columns.items()})
    return replace(problem, data=kept, rows=problem.rows[:end])


def covariate_names(models: Sequence[Model]) -> list[str]:
    """The covariates that the models declare."""
    return list(dict.fromkeys(name for model in models for name in without_visits(model).covariates))


def future_table(given: Any, models: Sequence[Model], data: TimeSeries | Panel) -> Any:
    """Read a table of the times or the covariates to come, and refuse a misspelt column. Anything else is returned."""
    if isinstance(given, Mapping):
        return {name: _by_index(name, values, data) for name, values in given.items()}
    if not (isinstance(given, Panel) or hasattr(given, "columns")):
        return given
    table = read_covariates(given, data, covariate_names(models))
    unused_columns(models, column_names(table))
    return table


def _by_index(name: str, values: Any, data: TimeSeries | Panel) -> Any:
    """A pandas Series has a value for each unit if its named index holds them. Otherwise only its order counts."""
    index: Any = getattr(values, "index", None)
    if not hasattr(index, "is_monotonic_increasing") or index.dtype.kind not in "iuf":
        return values
    if isinstance(data, Panel) and index.name is not None and set(data) <= set(map(unit_name, index)):
        return dict(values.items())
    first = next(iter(data.units.values())) if isinstance(data, Panel) else data
    is_past = (index.name is not None or index.min() >= _EARLIEST_YEAR) and index.min() < first.times[-1]
    if is_past or not index.is_monotonic_increasing:
        warn([f'The values of "{name}" are taken in order, whatever their index. To place them by time, give a table.'])
    return values


def own_future(given: Any, unit: str) -> Any:
    """One unit's part of a `future_table`, or of a dictionary in which a covariate has its values by unit."""
    if not isinstance(given, Mapping):
        return for_unit(given, unit)
    found = dict(given)
    for name, values in given.items():
        is_labelled = hasattr(values, "items") and any(isinstance(key, str) for key, _ in values.items())
        if isinstance(values, Mapping) or is_labelled:
            if unit not in (by_unit := {unit_name(key): each for key, each in values.items()}):
                raise DataError(f'The covariate "{name}" has no values for it. {unknown("unit", unit, by_unit)}')
            found[name] = by_unit[unit]
    return found


def _in_rows(problem: Problem) -> list[str]:
    """The covariates that have no times of their own."""
    sources = covariates_in(problem.model, problem.data)
    return [name for name, source in sources.items() if not isinstance(source, TimeSeries)]


def planned_covariates(wholes: Sequence[Problem], now: float) -> TimeSeries | None:
    """The models' covariates, if the data have rows of them after `now`."""
    planned = {
        place: [name for name in _in_rows(each) if not np.isnan(each.covariates[name][each.data.times > now]).all()]
        for place, each in enumerate(wholes)
    }
    if not (driven := [place for place, names in planned.items() if names]):
        return None
    data = wholes[driven[0]].data
    alike = [place for place in driven if np.array_equal(wholes[place].data.times, data.times)]
    columns = {name: wholes[place].covariates[name] for place in alike for name in planned[place]}
    return TimeSeries(data.times, columns, name=data.name)


def usual_gap(problem: Problem) -> float:
    """The data's median gap. That is one of their own gaps, so it is whole steps of any map."""
    return _median_gap(problem.data.times, problem.model)


def _median_gap(times: np.ndarray, model: Model) -> float:
    dynamics = model._equations.dynamics
    if len(times) == 1:
        return dynamics.dt if dynamics.kind == "map" else 1.0
    return float(np.sort(np.diff(times))[(len(times) - 2) // 2])


def about_covariates(
    problems: Sequence[Problem], timeline: TimeSeries, set_at_once: Collection[str]
) -> tuple[str, ...]:
    """Doubt a forecast that holds the data's last covariates for longer than the data ever did."""
    driven = [
        each
        for each in problems
        if set(_in_rows(each)) - {*each.model._equations.interpolated, *survey_covariates(each.model), *set_at_once}
    ]
    if not driven:
        return ()
    data = driven[0].data
    if timeline.times[0] - data.times[-1] <= 1.5 * np.diff(data.times).max(initial=usual_gap(driven[0])):
        return ()
    return (
        f"The covariates keep their values of {show_time(data, data.times[-1])} until the forecast's first time, "
        f"{timeline.times[0]:.10g}, which is longer than any gap in the data. Give values for the times between.",
    )


def future(
    problems: Sequence[Problem],
    times: Any,
    ahead: Any,
    covariates: Any,
    planned: TimeSeries | None,
    pace: tuple[float, int] | None = None,
) -> TimeSeries:
    """Return the forecast's times, with a column for each covariate that was given, or else `planned`.

    A table is one from `future_table`. `pace` is a gap and a number of rows to take in place of the data's own.
    """
    data = problems[0].data
    needed = covariate_names([problem.model for problem in problems])
    if times is not None and ahead is not None:
        raise SmcpopError("Give the forecast's times or how far ahead it goes, not both.")
    if covariates is not None and not needed:
        raise SmcpopError("Covariates were given, but no model uses any.")
    if hasattr(covariates, "columns") and data.covariates and not hasattr(times, "columns"):
        wanted = _regular(problems, ahead, pace) if times is None else _listed(times, data)
        return TimeSeries(wanted, {"": wanted}, covariates=accept_covariates(covariates, data))
    if times is None and covariates is None:
        covariates = planned
    if hasattr(covariates, "columns"):
        if times is not None:
            raise SmcpopError("A table of covariates brings its own times. Give no others.")
        times, covariates = covariates, None
    if hasattr(times, "columns"):
        if covariates is not None:
            raise SmcpopError("Give the covariates in the table of times, or as covariates=, not both.")
        return _from_table(times, data, ahead)
    wanted = _regular(problems, ahead, pace) if times is None else _listed(times, data)
    return TimeSeries(wanted, given_covariates(covariates, needed, len(wanted)) or {"": wanted})


def future_covariates(
    problem: Problem, model: Model, timeline: TimeSeries, managed: Mapping[str, TimeSeries] = MappingProxyType({})
) -> dict[str, TimeSeries]:
    """The covariates that are `managed` or else in `timeline`, each from its value in the data's last row on."""
    now, found = problem.rows[-1, END], {}
    for name, source in {**covariates_in(model, timeline), **managed}.items():
        times, values = knots_of(source, timeline.times)
        if times[0] > now:
            times, values = np.append(now, times), np.append(problem.covariates.get(name, [np.nan])[-1], values)
        found[name] = TimeSeries(times, {name: values})
    return found


def future_rows(
    problem: Problem, model: Model, timeline: TimeSeries, managed: Mapping[str, TimeSeries], read: Collection[str]
) -> np.ndarray:
    """Return the schedule from the data's last row on, for the problem's `model` with any later values that it needs.

    A covariate goes on from its last value to those that are `managed` or else in `timeline`, or else it keeps to its
    own times in the data. One that only `observe` reads is NaN where it has none of these. One that is not
    among those still `read`, such as a covariate of the initial state, keeps its last value.
    """
    last = problem.rows[-1]
    recorded = covariates_in(problem.model, problem.data)
    given = {name: each for name, each in recorded.items() if isinstance(each, TimeSeries)}
    for name in set(model.covariates) - {*read} - survey_covariates(model).keys():
        value = np.nan_to_num(problem.covariates.get(name, [0.0])[-1])
        given[name] = TimeSeries([last[END], timeline.times[-1]], {name: [value, value]})
    given |= future_covariates(problem, model, timeline, managed)
    if lacking := [name for name in model.covariates if name not in given and name not in survey_covariates(model)]:
        names = ", ".join(f'"{name}"' for name in lacking)
        raise DataError(
            f'Model "{model.name}" needs future values of {names}, because covariates are never extrapolated. Give '
            f"a table of them in place of the times, or covariates={{{lacking[0]!r}: [...]}}."
        )
    return schedule(model, timeline.times, last[T0], given, after=last[END])


def _checked_ahead(ahead: Any) -> float:
    if isinstance(ahead, bool) or not isinstance(ahead, numbers.Real) or not 0 < float(ahead) < math.inf:
        raise SmcpopError(f"ahead must be a positive length of time, in the data's unit, not {ahead!r}.")
    return float(ahead)


def _regular(problems: Sequence[Problem], ahead: Any, pace: tuple[float, int] | None) -> np.ndarray:
    times = problems[0].data.times
    gap, rows = pace or (max(map(usual_gap, problems)), len(times))
    if ahead is None:
        return times[-1] + gap * np.arange(1, min(max(math.ceil(rows / 2), 5), 20) + 1)
    return _steps(times[-1], gap, ahead, [problem.model for problem in problems])


def regular_times(data: TimeSeries, model: Model, ahead: Any) -> np.ndarray:
    """Times from the start of a series until `ahead` later, at its median gap."""
    return _steps(
        data.times[0] - model.lead_time if data.t0 is None else data.t0, _median_gap(data.times, model), ahead, [model]
    )


def _steps(start: float, gap: float, ahead: Any, models: Sequence[Model]) -> np.ndarray:
    length = _checked_ahead(ahead)
    for model in models:
        step = model._equations.dynamics.dt
        if model._equations.dynamics.kind == "map" and abs(length / step - max(round(length / step), 1)) > 1e-4:
            nearest = " or ".join(f"{step * each:g}" for each in (length // step, length // step + 1) if each)
            raise DataError(
                f'Model "{model.name}" moves in steps of {step:g}, but ahead={length:g} is {length / step:.6g} steps. '
                f"Go whole steps ahead, such as {nearest}."
            )
    if length / gap > _MAX_TIMES:
        raise SmcpopError(
            f"ahead={length:g} is {length / gap:.3g} of the data's gaps, above the limit of {_MAX_TIMES:,}."
        )
    return start + np.append(gap * np.arange(1, math.ceil(length / gap - 1e-6)), length)


def as_times(times: Any, data: TimeSeries) -> np.ndarray:
    """Put times, dates or the rows of a table on the clock of `data`."""
    if isinstance(times, TimeSeries):
        times = times.times if times.origin is None else [date_at(times, time) for time in times.times]
    listed: Any = [times] if isinstance(times, str) or not np.iterable(times) else times
    if hasattr(listed, "__len__") and len(listed) > _MAX_TIMES:
        raise SmcpopError(f"{len(listed):,} times are above the limit of {_MAX_TIMES:,}.")
    return np.array([_as_time(each, data) for each in listed])


def _listed(times: Any, data: TimeSeries) -> np.ndarray:
    wanted = as_times(times, data)
    if len(wanted) and wanted.min() <= data.times[-1]:
        raise DataError(
            f"A forecast starts after the last observation, at {show_time(data, data.times[-1])}, but "
            f"{show_time(data, wanted.min())} was asked for. For a length of time use ahead; for the past, smooth."
        )
    return wanted


def _as_time(when: Any, data: TimeSeries) -> float:
    if isinstance(when, numbers.Real):
        return float(when)
    try:
        moment = when if isinstance(when, date) else datetime.fromisoformat(str(when))
    except ValueError:
        raise DataError(f"A forecast's time must be a number, or a date such as 2024-06-30, not {when!r}.") from None
    if data.origin is None or data.time_unit is None:
        raise DataError(f"The forecast's times are dates, but those of {data.name} are numbers. Give numbers.")
    return elapsed(data.origin, as_moment(moment, data.origin), data.time_unit)


def _from_table(table: TimeSeries, data: TimeSeries, ahead: Any) -> TimeSeries:
    """The rows after the data. A dated table counts from its own first date, so it is put on the data's clock."""
    times = table.times if table.origin is None else as_times(table, data)
    last = data.times[-1]
    slack = 1e-9 * max(abs(last), 1)
    end = times[-1] if ahead is None else last + _checked_ahead(ahead)
    kept = (times > last + slack) & (times <= end + slack)
    if not kept.any() or times[-1] < end - slack:
        wanted = f"after {show_time(data, last)}" if ahead is None else f"at {show_time(data, end)}"
        raise DataError(
            f"{table.name} has no row {wanted}. A forecast needs rows for the times to come, and covariates are never "
            "extrapolated."
        )
    return TimeSeries(
        times[kept], {name: values[kept] for name, values in table.columns.items()}, covariates=table.covariates
    )


def given_covariates(covariates: Any, needed: list[str], count: int) -> dict[str, Any]:
    """Return `count` values of each covariate in a dictionary."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping):
        raise SmcpopError(f"covariates must be a table, or a dictionary of values by name, not {covariates!r}.")
    for name in covariates:
        if name not in needed and all(number_after(each, str(name)) is None for each in needed):
            raise DataError(unknown("covariate", name, needed))
    return {name: values if np.ndim(values) else [values] * count for name, values in covariates.items()}
