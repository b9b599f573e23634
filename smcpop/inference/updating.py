"""Bring new rows, or a panel's new units, into a finished SMC² fit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from smcpop.data.accepting import accept_covariates, accept_series
from smcpop.data.covariates import covariate_table
from smcpop.data.elapsed import elapsed, moment_at
from smcpop.data.panel import Panel, naming
from smcpop.data.series import TimeSeries
from smcpop.data.text import normalise, show_number
from smcpop.data.variables import number_after, replicates_of
from smcpop.engine.schedule.covariates import continued_covariates
from smcpop.errors import DataError, SmcpopError, warn
from smcpop.inference.lengthening import lengthened
from smcpop.inference.monitor import Monitor
from smcpop.inference.results import Fit
from smcpop.inference.samplers.smc2 import fit_by_smc2
from smcpop.language.covariate_columns import from_t0
from smcpop.language.extension import covering_data
from smcpop.language.model import Model
from smcpop.language.panel_model import traits_read
from smcpop.language.visits import without_visits
from smcpop.likelihood.panel.problem import PanelProblem, bind_panel
from smcpop.likelihood.problem import Problem, bind

Data = TypeVar("Data", TimeSeries, Panel)
Bound = TypeVar("Bound")


def extended(fit: Fit, data: Any) -> Problem | PanelProblem:
    """Join the fit's model to `data`, which holds new rows after the fit's own, or those and then new ones.

    For a panel that holds of each unit, and there may be new units. Those that it leaves out stay as they are.
    A `ByTime` parameter gains the values that the new rows need.
    """
    if fit.method != "smc2":
        raise SmcpopError(f"Only a fit by smc2 can be updated, and this one is by {fit.method}. Fit the data afresh.")
    if isinstance(fit.data, Panel):
        panel = _continued_panel(fit.model, fit.data, data)
        blamed = {name: replace(panel[name], name=data[name].name) for name in data}
        return _bound(bind_panel, fit.model, panel, panel.with_units({**panel.units, **blamed}))
    settled = bind(fit.model, fit.data).settled_rows
    if (series := _continued(fit.model, fit.data, settled, data)) is None:
        last = fit.data.times[settled - 1]
        raise DataError(
            f"{getattr(data, 'name', 'data')} has nothing new after time {last:.10g}, so there is nothing to add."
        )
    name = _accepted(fit.model, fit.data, data).name
    return _bound(bind, fit.model, series, replace(series, name=name))


def _bound(binding: Callable[[Model, Data], Bound], model: Model, joined: Data, as_new: Data) -> Bound:
    """The earlier rows have been fitted, so a bad value is a new one. `as_new` is named after the new data."""
    model = covering_data(model, joined, outputs=False)
    try:
        return binding(model, joined)
    except DataError:
        pass
    return binding(model, as_new)


def _continued_panel(model: Model, old: Panel, new: Any) -> Panel:
    if not isinstance(new, Panel):
        raise DataError("The fit is to a panel, so the new data must be a Panel too, which says whose rows they are.")
    earlier, units = bind_panel(model, old), {**old.units, **new.units}
    for place, name in enumerate(old):
        if name not in new:
            continue
        with naming(name):
            if earlier.observations[place]:
                settled = (problem := earlier.units[place]).settled_rows
                units[name] = _continued(problem.model, old[name], settled, new[name]) or old[name]
            elif new[name].t0 is None:  # nothing was fitted to this unit, so only its start and covariates stay
                series = _on_same_clock(new[name], old[name]).with_t0(old[name].t0)
                units[name] = replace(series, covariates={**old[name].covariates, **series.covariates})
    traits, given = old._traits_by_unit(), new._traits_by_unit()
    read = traits_read(model)
    for trait, values in traits.items():
        for name, value in given.get(trait, {}).items():
            if values.setdefault(name, value) != value:
                raise DataError(
                    f'Unit "{name}": the trait "{trait}" has changed from {values[name]!r} to {value!r}. An update '
                    "cannot change a trait: fit the data afresh."
                )
        if trait in read and (lacking := [name for name in units if name not in values]):
            raise DataError(f'The new unit "{lacking[0]}" lacks the trait "{trait}", which the model reads.')
    known = {trait: values for trait, values in traits.items() if len(values) == len(units)}
    if (panel := Panel(units, known, name=old.name, notes=(*old.notes, *new.notes))) == old:
        raise DataError(f"{new.name} has no new rows or units, so there is nothing to add.")
    return panel


def _continued(model: Model, old: TimeSeries, settled: int, data: Any) -> TimeSeries | None:
    """The first `settled` rows of `old` and the later ones of `data`, or None if it has nothing new."""
    new = _on_same_clock(_accepted(model, old, data), old)
    if new.t0 not in (None, old.t0):
        raise DataError(f"{new.name} has t0 = {new.t0:g}, but the run has {old.t0:g}. Fit the data afresh.")
    new = from_t0(model, new, old.t0) if old.covariates else new
    old, new = _with_same_visits(model, old, new)
    columns, last = _same_columns(new, old), old.times[settled - 1]
    slack = 1e-9 * max(1, abs(last))
    known = int(np.searchsorted(new.times, last + slack))
    if known:
        _check_unchanged(old, settled, replace(new, columns=columns), known)
    kept = settled if known else int(np.searchsorted(old.times, new.times[0] - slack))
    times = np.append(old.times[:kept], new.times[known:])
    joined = {name: np.append(old[name][:kept], values[known:]) for name, values in columns.items()}
    name = new.name if known and new.notes else old.name
    notes = new.notes or old.notes if known else (*old.notes, *new.notes)
    covariates = continued_covariates(model, old, new, last)
    series = replace(old, times=times, columns=joined, name=name, notes=notes, covariates=covariates)
    return None if known == len(new) or series == old else series


def _names_of(model: Model) -> list[str]:
    declared = without_visits(model)
    return [*declared.observed, *declared.covariates]


def _accepted(model: Model, old: TimeSeries, data: Any) -> TimeSeries:
    """Read the old columns and any further visits, and any covariates with times of their own that a frame has."""
    names = _names_of(model)
    stems = [
        each if each in names else next((n for n in names if replicates_of(n, [each])), each) for each in old.columns
    ]
    held = [name for name in old.covariates if name in getattr(data, "columns", ())]
    return accept_series(data, prefer=list(dict.fromkeys([*stems, *held])))


def _with_same_visits(model: Model, old: TimeSeries, new: TimeSeries) -> tuple[TimeSeries, TimeSeries]:
    """Where both have numbered visits, each gets empty columns for those that only the other has."""
    columns, names = (dict(old.columns), dict(new.columns)), _names_of(model)
    for name in names:
        ours, theirs = (
            {number_after(name, c): c for c in replicates_of(name, each) if c not in names} for each in columns
        )
        for number, column in (theirs | ours).items() if ours and theirs else ():
            columns[0].setdefault(column, np.full(len(old), np.nan))
            columns[1][column] = columns[1].pop(theirs[number]) if number in theirs else np.full(len(new), np.nan)
    return replace(old, columns=columns[0]), replace(new, columns=columns[1])


def _same_columns(new: TimeSeries, old: TimeSeries) -> dict[str, np.ndarray]:
    """The new values under the old names, whatever their case, accents and spacing."""
    if len(new.columns) == len(old.columns) == 1:
        return dict(zip(old.columns, new.columns.values(), strict=True))
    spelt = {normalise(name): name for name in new.columns if name not in old}
    return {name: new[name if name in new else spelt.get(normalise(name), name)] for name in old.columns}


def _on_same_clock(new: TimeSeries, old: TimeSeries) -> TimeSeries:
    """Dates count from a file's earliest, which is later in a file of new rows alone."""
    if new.origin is None:
        return new
    if old.origin is None or new.time_unit != old.time_unit:
        kind = "plain numbers" if old.origin is None else f"dates, counted in {old.time_unit}s"
        raise DataError(f"{new.name} has dates, counted in {new.time_unit}s, but the run's times are {kind}.")
    if new.origin == old.origin:
        return new
    assert old.time_unit is not None
    moments = [moment_at(new.origin, time, old.time_unit) for time in new.times]
    times = np.array([elapsed(old.origin, moment, old.time_unit) for moment in moments])
    covariates = accept_covariates(covariate_table(new), old) if new.covariates else {}
    return replace(new, times=times, t0=None, origin=old.origin, covariates=covariates)


def _check_unchanged(old: TimeSeries, settled: int, new: TimeSeries, known: int) -> None:
    """The first `settled` rows of `old` must be the first `known` of `new`."""
    cure = "An update cannot change earlier observations: give all the rows or only the new, or fit the data afresh."
    pairs = itertools.zip_longest(old.times[:settled], new.times[:known], fillvalue=math.inf)
    if odd := [min(pair) for pair in pairs if not math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-9)]:
        raise DataError(f"{new.name} and the run differ on whether there is a row at time {odd[0]:.10g}. {cure}")
    for name in old.columns:
        before, now = old[name][:settled], new[name][:known]
        if (changed := (now != before) & ~(np.isnan(now) & np.isnan(before))).any():
            row = changed.argmax()
            was, has = (show_number(values[row]) or "missing" for values in (before, now))
            raise DataError(f'{new.name}, time {old.times[row]:.10g}: "{name}" has changed from {was} to {has}. {cure}')


def update_fit(fit: Fit, data: Any, threads: int | None, executor: Any, monitor: Monitor) -> Fit:
    """Return the fit to the earlier rows and the new ones, with the options and seed of `fit`."""
    problem = extended(fit, data)
    earlier = lengthened(fit, problem.model)
    updated = fit_by_smc2(problem.model, problem.data, dict(fit.options), fit.seed, threads, executor, monitor, earlier)
    warn(updated.warnings)
    return updated
