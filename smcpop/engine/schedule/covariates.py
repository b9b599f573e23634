"""A covariate's value at any time, from its values at its own times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.data.covariates import overlaid
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError, unknown
from smcpop.language.columns import covariates_in, match_covariates
from smcpop.language.model import Model

Covariates = Mapping[str, np.ndarray | TimeSeries]
"""For each of a model's covariates, a value at each row's time; or a series of one column, with times of its own."""


def rounding(times: np.ndarray) -> float:
    """How far apart two of these times can be and still be the same time, reached by different sums."""
    return float(1e-13 * np.abs(times).max() + 1e-10 * np.ptp(times))


@dataclass(frozen=True)
class Curve:
    """A covariate that is `linear` between its `times`, or else holds each value until the next."""

    times: np.ndarray
    values: np.ndarray
    linear: bool

    def __call__(self, times: np.ndarray) -> np.ndarray:
        if self.linear:
            return np.interp(times, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, times + rounding(self.times), "right") - 1, 0)]


def curve(model: Model, name: str, given: Covariates, times: np.ndarray, start: float) -> Curve:
    """Return a covariate, which must cover the time from `start` to the last of the rows' `times`."""
    if name not in given:
        raise DataError(f'Model "{model.name}" needs the covariate "{name}". {unknown("column", name, given)}')
    source, linear = given[name], name in model._equations.interpolated
    knots, (values,) = (source.times, source.columns.values()) if isinstance(source, TimeSeries) else (times, [source])
    known = ~np.isnan(values)
    if not known.any() or not (known.all() or linear):
        raise DataError(
            f'The covariate "{name}" is missing at time {knots[~known][0]:g}. It needs a value in every row, unless it '
            'is "linear" or has times of its own (data.with_covariates).'
        )
    knots, values, slack = knots[known], values[known], rounding(np.append(times, start))
    if start < knots[0] - slack:
        cure = "Give it an earlier value, or set a later t0."
        if not isinstance(source, TimeSeries):
            cure = "Add a row at t0 with the covariate's value and no observation."
            if model._equations.accumulators:
                cure = "Give it times of its own from t0 on, with data.with_covariates or --covariates."
        raise DataError(
            f'The covariate "{name}" starts at time {knots[0]:.10g}, but the model starts at t0 = {start:.10g}, and '
            f"covariates are never extrapolated. {cure}"
        )
    if times[-1] > knots[-1] + slack:
        raise DataError(
            f'The covariate "{name}" ends at time {knots[-1]:.10g}, which does not cover the times up to '
            f"{times[-1]:.10g}, and covariates are never extrapolated. Give it a value at that time or later "
            "(data.with_covariates, or --covariates FILE)."
        )
    return Curve(knots, values, linear)


def continued_covariates(model: Model, old: TimeSeries, new: TimeSeries, until: float) -> dict[str, TimeSeries]:
    """Return the covariates of `old` that have their own times, with what `new` adds. None may change `until` then."""
    assert old.t0 is not None
    joined, given = dict(old.covariates), covariates_in(model, new, needed=False)
    for name, column in match_covariates(model, list(old.covariates), needed=False).items():
        if (added := given.get(name)) is None:
            continue
        if not isinstance(added, TimeSeries):
            if not (known := ~np.isnan(added)).any():
                continue
            added = TimeSeries(new.times[known], {column: added[known]})
        joined[column] = overlaid(old.covariates[column], added)
        times = np.union1d(old.covariates[column].times, joined[column].times).clip(old.t0, until)
        was, now = (curve(model, name, {name: each[column]}, times, old.t0)(times) for each in (old.covariates, joined))
        if len(changed := np.flatnonzero(~np.isclose(was, now, rtol=1e-9, atol=0))):
            row = changed[0]
            raise DataError(
                f'At time {times[row]:.10g}, the covariate "{name}" has changed from {was[row]:.10g} to '
                f"{now[row]:.10g}. An update cannot change what the earlier rows were fitted with: fit the data afresh."
            )
    return joined
