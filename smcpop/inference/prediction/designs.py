"""The times, covariates and units at which a fit is simulated. Its own data supply whatever is not given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.covariates import knots_of
from smcpop.data.panel import Panel, naming, unit_name
from smcpop.data.series import TimeSeries
from smcpop.data.units import bare
from smcpop.dynamics.simulation import as_timeline
from smcpop.engine.schedule.covariates import curve, rounding
from smcpop.errors import DataError, unknown
from smcpop.inference.prediction.horizon import as_times, future_table
from smcpop.language.covariate_columns import covariate_columns, from_t0
from smcpop.language.model import Model
from smcpop.language.panel_model import traits_read
from smcpop.language.visits import survey_covariates


def design_for(model: Model, data: TimeSeries | Panel, times: Any, t0: Any) -> TimeSeries | Panel:
    """Return what to simulate, with each t0 settled, for a model that was fitted to `data`."""
    if times is None:
        if not isinstance(data, Panel):
            return from_t0(model, data, t0)
        if t0 is None:
            return data
        times = data
    if hasattr(times, "columns"):
        times = _spelt_as(future_table(times, [model], data), data)
    traits = times._traits_by_unit() if isinstance(times, Panel) else {}
    if isinstance(times, Panel | Mapping):
        given = times.units if isinstance(times, Panel) else times
    elif isinstance(data, Panel):
        given = dict.fromkeys(data, times)
    else:
        return _timeline(model, data, times, t0)
    units = {}
    for unit, each in given.items():
        with naming(unit_name(unit)):
            units[unit] = _timeline(model, _like(data, unit), each, t0)
    return Panel(
        units, _traits(model, data, list(map(unit_name, units)), traits) if isinstance(data, Panel) else traits
    )


def _spelt_as(table: TimeSeries | Panel, data: TimeSeries | Panel) -> TimeSeries | Panel:
    """A unit that differs from a fitted one only in case or spacing is that one, and no new one."""
    if not (isinstance(table, Panel) and isinstance(data, Panel)):
        return table
    fitted = {bare(unit): unit for unit in data}
    return Panel({fitted.get(bare(unit), unit): each for unit, each in table.units.items()}, name=table.name)


def _like(data: TimeSeries | Panel, unit: Any) -> TimeSeries:
    """A unit's fitted series. A new unit has the t0 and the covariates that all the others agree on."""
    if not isinstance(data, Panel):
        return data
    if unit in data:
        return data[unit]
    first, *others = data.units.values()
    columns = [
        name for name in first.columns if all(name in e and e.select(name) == first.select(name) for e in others)
    ]
    return replace(
        first,
        columns={name: first[name] for name in columns} or {"time": first.times},
        t0=first.t0 if all(each.t0 == first.t0 for each in others) else None,
        covariates={k: own for k, own in first.covariates.items() if all(e.covariates.get(k) == own for e in others)},
    )


def _timeline(model: Model, data: TimeSeries, times: Any, t0: Any) -> TimeSeries:
    if hasattr(times, "columns"):
        times = future_table(times, [model], data)
    elif data.origin is not None:
        times = as_times(times, data)
    timeline = _on_clock(as_timeline(times), data)
    given = covariate_columns(model, [*timeline.columns, *timeline.covariates])
    columns, held = dict(timeline.columns), dict(timeline.covariates)
    for name, own in covariate_columns(model, [*data.columns, *data.covariates]).items():
        for column in () if given[name] else own.values():
            knots, values = knots_of(data.covariates.get(column) or data[column], data.times)
            if name in survey_covariates(model) and column in data:  # so that a visit that was not made stays so
                columns[column] = _at_times(model, name, data, column, timeline.times)
            elif (known := ~np.isnan(values)).any():
                held[column] = TimeSeries(knots[known], {column: values[known]})
    start = next((each for each in (t0, timeline.t0, data.t0) if each is not None), None)
    return from_t0(model, replace(timeline, columns=columns, covariates=held), start)


def _at_times(model: Model, name: str, data: TimeSeries, column: str, times: np.ndarray) -> np.ndarray:
    """A covariate of the surveys at other times than the data's."""
    slack = rounding(data.times)
    if len(beyond := times[(times < data.times[0] - slack) | (times > data.times[-1] + slack)]):
        raise DataError(
            f'The data have no "{column}" at time {beyond[0]:.10g}, and covariates are never extrapolated. In place of '
            "the times, give a table that holds it."
        )
    return curve(model, name, {name: data[column]}, data.times, data.times[0])(times)


def _on_clock(table: TimeSeries, data: TimeSeries) -> TimeSeries:
    """Count a table's dates as the data do."""
    if table.origin is None or data.origin is None:
        return replace(table, origin=data.origin, time_unit=data.time_unit)

    def moved(times: Any) -> np.ndarray:
        return as_times(TimeSeries(times, {"time": times}, origin=table.origin, time_unit=table.time_unit), data)

    return TimeSeries(
        moved(table.times),
        table.columns,
        None if table.t0 is None else moved([table.t0])[0],
        origin=data.origin,
        time_unit=data.time_unit,
        covariates={name: TimeSeries(moved(each.times), each.columns) for name, each in table.covariates.items()},
    )


def _traits(model: Model, data: Panel, units: list[str], given: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The given traits, and those of the data that every unit has."""
    fitted, new = data._traits_by_unit(), [unit for unit in units if unit not in data]
    for trait in traits_read(model):
        if new and trait not in given:
            raise DataError(
                f'{unknown("unit", new[0], data.units)} If it is a new one, give a Panel with its trait "{trait}", '
                f'which model "{model.name}" reads.'
            )
        levels = list(dict.fromkeys(fitted[trait].values()))
        for unit, level in given.get(trait, {}).items():
            if (isinstance(level, str) or isinstance(levels[0], str)) and level not in levels:
                raise DataError(f'Unit "{unit}": {unknown(f"level of {trait}", level, map(str, levels))}')
    return {**({} if new else fitted), **given}
