"""The forecast of a weighted sum of a panel's units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.data.text import counted
from smcpop.dynamics.totals import common_times, total_of
from smcpop.engine.layout import END
from smcpop.engine.schedule.covariates import rounding
from smcpop.inference.forecasts.forecast_parts import parts_from
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.tracks import Levels, Record, Trace, Tracker, Tracks


def total_forecast(
    units: Mapping[str, Forecast],
    traces: Mapping[str, Sequence[Trace]],
    weights: Mapping[str, float],
    levels: Levels,
    warnings: tuple[str, ...],
) -> Forecast:
    """Each unit has a trace for each model that has paths. The total starts at the latest of their last rows."""
    first = units[next(iter(weights))]
    paths = total_of({name: replace(each.paths, warnings=()) for name, each in units.items()}, weights)
    data = _summed_data([units[name].data for name in weights], list(weights.values()))
    now, values = float(data.times[-1]), paths[first.variable]
    starts = np.sum([weight * units[name].trend.starts for name, weight in weights.items()], axis=0)
    places = np.split(np.arange(len(values)), np.flatnonzero(np.diff(first.path_models)) + 1)
    sums = [_summed({name: traces[name][model] for name in weights}, weights, now) for model in range(len(places))]

    def tracks(every: int) -> Tracks:
        return Tracks.joined(
            [
                _tracked(each, _record(each, starts[own], now), paths.times, values[own], levels, every)
                for each, own in zip(sums, places, strict=True)
            ]
        )

    parts = parts_from(closest := tracks(1), values, paths.times, now, levels, first._errors)
    doubts = _about_looks(sums, paths.times[-1], now) if levels else ()
    if levels and not doubts and any(each.watch.rough for each in sums):
        doubts = _about_gaps(first, closest, tracks(2))
    kind = "total" if set(weights.values()) == {1} else "weighted total"
    return replace(
        first,
        paths=paths,
        meaning=f"{first.meaning}, as a {kind} over {counted(len(weights), 'unit')}",
        data=data,
        warnings=(*warnings, *paths.warnings, *doubts),
        **parts,
    )


def _summed_data(units: Sequence[TimeSeries], weights: Sequence[float]) -> TimeSeries:
    """The data's sum, which is missing wherever a unit's value is."""
    times = np.unique(np.concatenate([each.times for each in units]))
    columns = {name: np.zeros(len(times)) for name in units[0].columns}
    for unit, weight in zip(units, weights, strict=True):
        for name, total in columns.items():
            own = np.full(len(times), np.nan)
            own[np.searchsorted(times, unit.times)] = unit.columns.get(name, np.nan)
            total += weight * own
    return replace(units[0], times=times, columns=columns, t0=None, covariates={}, name="total")


def _summed(traces: Mapping[str, Trace], weights: Mapping[str, float], now: float) -> Trace:
    """The sum at the times that all have. What is still the future of one unit may be the total's past."""
    owns = {name: np.append(each.past_times, each.times) for name, each in traces.items()}
    places, (name, first) = common_times(owns), next(iter(traces.items()))
    times = owns[name][places[name]]
    total = np.zeros((len(first.values), len(times)))
    for name, trace in traces.items():
        total += weights[name] * np.column_stack([trace.past, trace.values])[:, places[name]].astype(float)
    past = times <= now + rounding(times)
    return replace(first, past_times=times[past], past=total[:, past], times=times[~past], values=total[:, ~past])


def _record(trace: Trace, starts: np.ndarray, now: float) -> Record:
    """Where the total is not known `now`, it starts from the sum of the units' own last values."""
    if not len(trace.past_times):
        return Record.blank(starts, now)
    past = Record.of(trace.past, trace.past_times, np.arange(len(trace.past_times)))
    is_known = math.isclose(trace.past_times[-1], now) and not np.isnan(trace.past[:, -1]).all()
    return past if is_known else replace(past, now=starts)


def _tracked(trace: Trace, past: Record, times: np.ndarray, values: np.ndarray, levels: Levels, every: int) -> Tracks:
    """Follow a sum through the forecast's `times`, where it has these `values`, and through `every` time between."""
    tracker, slack = Tracker(past, levels, times[-1], trace.watch.allowance), rounding(trace.times)
    for index, (time, place) in enumerate(zip(trace.times, np.searchsorted(times, trace.times - slack), strict=True)):
        if place < len(times) and times[place] <= time + slack:
            tracker.point(values[:, place], times[place])
        elif place < len(times) and (index + 1) % every == 0:
            tracker.point(trace.values[:, index], time, is_whole=not trace.watch.accumulates)
    return tracker.tracks()


def _about_looks(sums: Sequence[Trace], end: float, now: float) -> tuple[str, ...]:
    """Units keep only some of very many looks, and those that start apart may have few in common."""
    for trace in sums:
        own = trace.watch.looks[:, END]
        if not trace.watch.accumulates and 2 * len(trace.times) <= ((own > now) & (own <= end)).sum():
            return (
                f"The total is seen at only {counted(len(trace.times), 'time')}, far fewer than its units. It can pass "
                "a level and come back between them, and its chance of passing may be far too low. Give the forecast "
                "many close times.",
            )
    return ()


def _about_gaps(forecast: Forecast, closest: Tracks, coarser: Tracks) -> tuple[str, ...]:
    """What a noisy path hides between looks goes with the root of their spacing, so half as many looks measure it."""
    for side in ("fell", "rose"):
        seen = getattr(closest, side) < np.inf
        missed = (seen & (getattr(coarser, side) == np.inf)).mean() / (math.sqrt(2) - 1)
        if missed > forecast._errors.chance(seen)[1]:
            return (
                "The total is seen only at the times at which its units were, and can pass a level and come back "
                "between them. Its chance of passing may be too low by roughly "
                f"{min(missed, 1 - seen.mean()):.1%}. Closer times show more.",
            )
    return ()
