"""Covariates with times of their own, which a series keeps as one series for each."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smcpop.data.series import TimeSeries

Source = np.ndarray | TimeSeries
"""A covariate's value in each row; or a series of one column, with times of its own."""
Knots = tuple[np.ndarray, np.ndarray]


def knots_of(source: Source, times: np.ndarray) -> Knots:
    """A covariate's times and values, where the rows have these `times`."""
    return (source.times, next(iter(source.columns.values()))) if isinstance(source, TimeSeries) else (times, source)


def on_common_times(knots: Mapping[str, Knots]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """All the times, and each covariate's values at them, with NaN at those that it lacks."""
    times = np.unique(np.concatenate([own for own, _ in knots.values()]))
    columns = {name: np.full(len(times), np.nan) for name in knots}
    for name, (own, values) in knots.items():
        columns[name][np.searchsorted(times, own)] = values
    return times, columns


def covariate_table(data: TimeSeries) -> TimeSeries:
    """Return the covariates of `data` as the one table that `with_covariates` would make them from."""
    times, columns = on_common_times({name: knots_of(each, data.times) for name, each in data.covariates.items()})
    return TimeSeries(times, columns, origin=data.origin, time_unit=data.time_unit)


def overlaid(old: TimeSeries, new: TimeSeries) -> TimeSeries:
    """Return one covariate with the values of `new` over the time that it spans, and those of `old` elsewhere."""
    (name,), (values,) = old.columns, new.columns.values()
    slack = 1e-9 * max(1.0, abs(new.times[0]), abs(new.times[-1]))
    kept = (old.times < new.times[0] - slack) | (old.times > new.times[-1] + slack)
    return TimeSeries(np.append(old.times[kept], new.times), {name: np.append(old[name][kept], values)})
