"""The surveys to come: their times, columns and covariates, joined to the data that each model was fitted to."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.covariates import knots_of
from smcpop.data.panel import Panel, naming
from smcpop.data.series import TimeSeries
from smcpop.engine.schedule import about_accumulators
from smcpop.errors import DataError, SmcpopError
from smcpop.inference.comparable import observations_by_column
from smcpop.inference.prediction.horizon import (
    about_covariates,
    future,
    future_covariates,
    future_table,
    own_future,
    planned_covariates,
    until_last_observation,
    usual_gap,
)
from smcpop.inference.prediction.idle_covariates import about_idle_covariates
from smcpop.inference.results import Fit
from smcpop.language.covariate_columns import covariates_in
from smcpop.language.extension import covering
from smcpop.language.hierarchy import Hierarchy, hierarchy_on
from smcpop.language.model import Model
from smcpop.language.visits import declared_name, survey_covariates, visits_of, with_visits
from smcpop.likelihood.panel.problem import bind_panel
from smcpop.likelihood.problem import Problem, bind

Future = Sequence[np.ndarray]
"""For each of a design's `surveys`, the new observations, shaped (times, columns)."""

_MOST_SURVEYS = 10_000  # of one series, which is more rows than a fit suits
_SLACK = 1e-6  # of a gap, by which rounding may put a survey past its horizon


@dataclass(frozen=True)
class Surveys:
    """The new surveys of a series, or of the unit at this `place`, for one model.

    `past` ends at the last observation, and `onward` has an empty row for each survey too. `columns` are those that
    were ever observed, in an order that all the models share.
    """

    place: int
    past: Problem
    onward: Problem
    columns: tuple[str, ...]
    gap: float

    @property
    def start(self) -> int:
        return len(self.past.rows)

    def count(self, ahead: float) -> int:
        """How many of them come within this time."""
        return _count(ahead, self.gap)

    def series(self, values: np.ndarray) -> TimeSeries:
        """The data so far, and after them the first surveys with these `values`."""
        data, stop = self.onward.data, self.start + len(values)
        columns = {name: each[:stop].copy() for name, each in data.columns.items()}
        for name, new in zip(self.columns, values.T, strict=True):
            columns[name][self.start :] = new
        return replace(data, times=data.times[:stop], columns=columns)

    def possible(self, values: np.ndarray) -> np.ndarray:
        """For each row of `values`, along the last axis but one, whether the model could make it and those before."""
        each = [self.onward.distribution_of(name)._possible(values[..., at]) for at, name in enumerate(self.columns)]
        return np.logical_and.accumulate(np.isfinite(values).all(axis=-1) & np.all(each, axis=0), axis=-1)


@dataclass(frozen=True)
class Design:
    """One model's part in the monitoring. Its `hierarchy` has the `ByTime` values for the last of the surveys."""

    fit: Fit
    hierarchy: Hierarchy
    surveys: tuple[Surveys, ...]
    warnings: tuple[str, ...]

    def until(self, future: Future, ahead: float) -> Future:
        return [values[: each.count(ahead)] for each, values in zip(self.surveys, future, strict=True)]

    def data(self, future: Future) -> TimeSeries | Panel:
        """What the model would be fitted to after that future."""
        known: Any = self.fit.data
        found = [each.series(values) for each, values in zip(self.surveys, future, strict=True)]
        if not isinstance(known, Panel):
            return found[0]
        names = list(known)
        return known.with_units(
            {**known.units, **{names[s.place]: f for s, f in zip(self.surveys, found, strict=True)}}
        )


def _count(ahead: float, gap: float) -> int:
    return math.floor(min(ahead / gap + _SLACK, _MOST_SURVEYS + 1))


def _observed_units(fit: Fit) -> dict[str, tuple[int, Problem]]:
    """Each with its place, in the order of their names. A series is a unit without a name."""
    data: Any = fit.data
    if not isinstance(data, Panel):
        return {"": (0, bind(fit.model, data))}
    panel = bind_panel(fit.model, data)
    return dict(sorted((panel.unit_names[place], (place, panel.units[place])) for place in panel.observed_units))


def _survey_gap(pasts: Sequence[Problem]) -> float:
    """The median gap between the rows that hold an observation, which are the same for every model."""
    data = pasts[0].data
    seen = data.times[np.any([~np.isnan(data[column]) for column in pasts[0].observed], axis=0)]
    return float(np.sort(np.diff(seen))[(len(seen) - 2) // 2]) if len(seen) > 1 else max(map(usual_gap, pasts))


def _timeline(wholes: Sequence[Problem], pasts: Sequence[Problem], times: np.ndarray, given: Any) -> TimeSeries:
    """The covariates' future values. A table may bring times of its own."""
    planned = planned_covariates(wholes, pasts[0].data.times[-1])
    has_times = planned is not None if given is None else hasattr(given, "columns") and not pasts[0].data.covariates
    return future(pasts, None if has_times else times, None, given, planned)


def _covariates(past: Problem, timeline: TimeSeries) -> dict[str, TimeSeries]:
    """Each covariate with times of its own: as it was up to the last observation, and then as in `timeline`."""
    model, now, found = past.model, past.data.times[-1], {}
    seen = {variable for column, variable in past.observed.items() if not np.isnan(past.data[column]).all()}
    surveyed = [name for name, variables in survey_covariates(model).items() if seen & set(variables)]
    later = covariates_in(model, timeline)
    for name, source in covariates_in(model, past.data).items():
        if name in survey_covariates(model) and name not in surveyed:
            continue
        if name not in later and not isinstance(source, TimeSeries):
            asked = (
                name
                if any(declared_name(model, each) == declared_name(model, name) for each in later)
                else declared_name(model, name)
            )
            raise DataError(
                f'Model "{model.name}" needs future values of "{asked}", because covariates are never extrapolated. '
                f"Give a table of them, or covariates={{{asked!r}: [...]}} with a value for each new survey."
            )
        times, values = knots_of(source, past.data.times)
        if name in later:
            new_times, new_values = knots_of(later[name], timeline.times)
            before, after = times < now, new_times > now
            times = np.concatenate([times[before], [now], new_times[after]])
            values = np.concatenate([values[before], past.covariates[name][-1:], new_values[after]])
            if name in survey_covariates(model) and len(gaps := new_times[after & np.isnan(new_values)]):
                raise DataError(
                    f'The covariate "{name}" is missing at time {gaps[0]:.10g}, and every new survey needs it.'
                )
        found[name] = TimeSeries(times[known := ~np.isnan(values)], {name: values[known]})
    return found


def _surveys(place: int, past: Problem, model: Model, times: np.ndarray, timeline: TimeSeries, gap: float) -> Surveys:
    data = past.data
    columns = {name: np.append(data[name], np.full(len(times), np.nan)) for name in past.observed}
    blank = replace(data, times=np.append(data.times, times), columns=columns, covariates=_covariates(past, timeline))
    used = tuple(column for pairs, column in observations_by_column(past) if pairs)
    onward = bind(with_visits(model, visits_of(past.model)), blank)
    for name in survey_covariates(onward.model).keys() & blank.covariates.keys():
        if len(gaps := times[np.isnan(onward.covariates[name][len(data) :])]):
            raise DataError(
                f'The covariate "{name}" does not cover time {gaps[0]:.10g}, and covariates are never extrapolated. '
                "Every new survey needs it."
            )
    return Surveys(place, past, onward, used, gap)


def _check_horizons(aheads: Sequence[float], gaps: Mapping[str, float]) -> None:
    least = min(gaps.values())
    if not _count(min(aheads), least):
        raise SmcpopError(
            f"ahead={min(aheads):g} holds no survey, since they come every {least:g}. It is a length of time in the "
            "data's unit, and not a number of surveys."
        )
    if _count(max(aheads), least) > _MOST_SURVEYS:
        raise SmcpopError(
            f"ahead={max(aheads):g} is {max(aheads) / least:.3g} of the data's gaps, above the limit of "
            f"{_MOST_SURVEYS:,}."
        )


def designs_for(fits: Sequence[Fit], aheads: Sequence[float], covariates: Any) -> list[Design]:
    """Lay out the surveys up to the longest of `aheads`. Each unit goes on from its own last observation."""
    units = [_observed_units(fit) for fit in fits]
    by_unit = dict(zip(units[0], zip(*(each.values() for each in units), strict=True), strict=True))
    pasts = {name: [until_last_observation(whole) for _, whole in found] for name, found in by_unit.items()}
    _check_horizons(aheads, gaps := {name: _survey_gap(each) for name, each in pasts.items()})
    times = {
        name: pasts[name][0].data.times[-1] + gap * np.arange(1, count + 1)
        for name, gap in gaps.items()
        if (count := _count(max(aheads), gap))
    }
    end = max(each[-1] for each in times.values())
    hierarchies = [_hierarchy(covering(fit.model, end), fit.data) for fit in fits]
    rows, warnings = [], list[str]()
    covariates = future_table(covariates, [fit.model for fit in fits], fits[0].data)
    for name, when in times.items():
        places, wholes = zip(*by_unit[name], strict=True)
        with naming(name) if name else contextlib.nullcontext():
            timeline = _timeline(wholes, pasts[name], when, own_future(covariates, name))
            models = zip(places, pasts[name], (each.unit_model for each in hierarchies), strict=True)
            rows.append([_surveys(*each, when, timeline, gaps[name]) for each in models])
        warnings += about_covariates(pasts[name], timeline, ())
        given = {
            key: each for past in pasts[name] for key, each in future_covariates(past, past.model, timeline).items()
        }
        drivers, now = [past.model for past in pasts[name]], pasts[name][0].data.times[-1]
        warnings += about_idle_covariates(drivers, given, now, when[-1])
        for each in rows[-1]:
            warnings += about_accumulators(each.past.model, each.onward.rows[each.start :], usual_gap(each.past))
    parts = zip(fits, hierarchies, zip(*rows, strict=True), strict=True)
    return [Design(*each, tuple(warnings[:1])) for each in parts]


def _hierarchy(model: Model, data: TimeSeries | Panel) -> Hierarchy:
    return hierarchy_on(model, data) if isinstance(data, Panel) else Hierarchy(model, {})
