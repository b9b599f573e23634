"""A covariate's value at any time, from its values at its own times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.data.covariates import Source, knots_of, overlaid
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError, unknown
from smcpop.language.covariate_columns import covariate_columns, covariates_in, missing_value
from smcpop.language.model import Model
from smcpop.language.visits import survey_covariates

Covariates = Mapping[str, Source]


def rounding(times: np.ndarray) -> float:
    """How far apart two of these times can be and still be the same time, reached by different sums."""
    return float(1e-13 * np.abs(times).max() + 1e-10 * np.ptp(times))


@dataclass(frozen=True)
class Curve:
    """A covariate that is `linear` between its `times`, or else holds each value until the next.

    Outside its times it has the nearest value, or NaN if it is `bounded`.
    """

    times: np.ndarray
    values: np.ndarray
    linear: bool
    bounded: bool = False

    def __call__(self, times: np.ndarray) -> np.ndarray:
        slack = rounding(self.times)
        if self.linear:
            found = np.interp(times, self.times, self.values)
        else:
            found = self.values[np.maximum(np.searchsorted(self.times, times + slack, "right") - 1, 0)]
        if not self.bounded:
            return found
        return np.where((times < self.times[0] - slack) | (times > self.times[-1] + slack), np.nan, found)


def curves_of(model: Model, given: Covariates, times: np.ndarray, start: float) -> dict[str, Curve]:
    """The model's covariates, and the constants from which their lags start."""
    found = {name: curve(model, name, given, times, start) for name in model.covariates}
    for each in model._equations.earlier:
        then = np.array([start - each.steps * model._equations.dynamics.dt])
        found[each.name] = Curve(then, found[each.covariate](then), linear=False)
    return found


def curve(model: Model, name: str, given: Covariates, times: np.ndarray, start: float) -> Curve:
    """Return a covariate, which must cover the time from `start` to the last of the rows' `times`.

    One that only `observe` reads need not, and is NaN where it is not known.
    """
    is_of_surveys, linear = name in survey_covariates(model), name in model._equations.interpolated
    if name not in given and not is_of_surveys:
        raise DataError(f'Model "{model.name}" needs the covariate "{name}". {unknown("column", name, given)}')
    knots, values = knots_of(source := given.get(name, np.full(len(times), np.nan)), times)
    known = ~np.isnan(values)
    if is_of_surveys:
        kept = known if linear and known.any() else slice(None)
        return Curve(knots[kept], values[kept], linear, bounded=True)
    if not known.any() or not (known.all() or linear):
        raise missing_value(name, knots[~known][0])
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
    joined, given = dict(old.covariates), covariate_columns(model, [*new.columns, *new.covariates])
    sources: Covariates = {**new.columns, **new.covariates}
    reach = max((each.steps for each in model._equations.earlier), default=0) * model._equations.dynamics.dt
    held = covariate_columns(model, list(old.covariates))
    for name, number, column in [(name, *each) for name, own in held.items() for each in own.items()]:
        added = sources.get(given[name].get(number, ""))
        if number is None and (added is None or len(given[name]) > 1) and len(held[name]) == 1:
            added = covariates_in(model, new).get(name)
        if added is None:
            continue
        knots, values = knots_of(added, new.times)
        if not (known := ~np.isnan(values)).any():
            continue
        joined[column] = overlaid(old.covariates[column], TimeSeries(knots[known], {column: values[known]}))
        times = np.union1d(old.covariates[column].times, joined[column].times).clip(old.t0 - reach, until)
        linear = name in model._equations.interpolated
        was, now = (Curve(*knots_of(each[column], times), linear)(times) for each in (old.covariates, joined))
        if name in survey_covariates(model):  # which had no value outside its own times
            was, now = (
                np.where(np.isnan(Curve(*knots_of(old.covariates[column], times), linear, True)(times)), 0, each)
                for each in (was, now)
            )
        if len(changed := np.flatnonzero(~np.isclose(was, now, rtol=1e-9, atol=0))):
            row = changed[0]
            raise DataError(
                f'At time {times[row]:.10g}, the covariate "{name}" has changed from {was[row]:.10g} to '
                f"{now[row]:.10g}. An update cannot change what the earlier rows were fitted with: fit the data afresh."
            )
    return joined
