"""Covariates with times of their own, which a series keeps as one series for each."""

from __future__ import annotations

import numpy as np

from smcpop.data.series import TimeSeries


def covariate_table(data: TimeSeries) -> TimeSeries:
    """Return the covariates of `data` as the one table that `with_covariates` would make them from."""
    times = np.unique(np.concatenate([each.times for each in data.covariates.values()]))
    columns = {name: np.full(len(times), np.nan) for name in data.covariates}
    for name, each in data.covariates.items():
        columns[name][np.searchsorted(times, each.times)] = each[name]
    return TimeSeries(times, columns, origin=data.origin, time_unit=data.time_unit)


def overlaid(old: TimeSeries, new: TimeSeries) -> TimeSeries:
    """Return one covariate with the values of `new` over the time that it spans, and those of `old` elsewhere."""
    (name,), (values,) = old.columns, new.columns.values()
    slack = 1e-9 * max(1.0, abs(new.times[0]), abs(new.times[-1]))
    kept = (old.times < new.times[0] - slack) | (old.times > new.times[-1] + slack)
    return TimeSeries(np.append(old.times[kept], new.times), {name: np.append(old[name][kept], values)})
