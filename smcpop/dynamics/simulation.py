"""Simulate a model, at parameters from its priors or from given draws."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from smcpop.data.accepting import as_series
from smcpop.data.panel import Panel, about_units, naming, row_count
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import Paths, as_result, check_size, draw_paths
from smcpop.dynamics.step_check import about_halving
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.schedule import Covariates, about_accumulators, schedule
from smcpop.engine.streams import Streams
from smcpop.errors import DataError
from smcpop.language.covariate_columns import covariates_in, from_t0, visits_in
from smcpop.language.extension import covering_data
from smcpop.language.hierarchy import Known, Shared, hierarchy_on
from smcpop.language.lowering.priors import prior_values
from smcpop.language.model import Model
from smcpop.language.outputs import with_output_lags
from smcpop.language.visits import Visits, survey_covariates, with_visits

MAX_TIMES = 1_000_000


def as_timeline(times: Any) -> TimeSeries:
    """Accept plain times, or data whose times, t0 and covariates are to be used."""
    if hasattr(times, "columns"):
        return as_series(times)
    if operator.length_hint(times) > MAX_TIMES:
        raise DataError(f"{operator.length_hint(times):,} times are above the limit of {MAX_TIMES:,}.")
    return TimeSeries(times, {"time": times})


def forward_rows(model: Model, times: Any, t0: float | None) -> tuple[np.ndarray, Covariates]:
    """Return the schedule of a simulation, and its covariates."""
    if model.covariates and not hasattr(times, "columns"):
        raise DataError(
            f'Model "{model.name}" needs the covariate "{model.covariates[0]}". In place of the times, give a '
            "TimeSeries or DataFrame that holds it."
        )
    timeline = from_t0(model, as_timeline(times), t0)
    start = timeline.times[0] - model.lead_time if timeline.t0 is None else timeline.t0
    covariates = covariates_in(model, timeline, needed=model.covariates)
    return schedule(model, timeline.times, start, covariates), covariates


def _about_ended_records(model: Model, paths: Paths, covariates: Covariates) -> Iterator[str]:
    """An empty cell says that there is no survey, but a record that is too short may be an oversight."""
    for name, variables in survey_covariates(model).items():
        times = paths.times[np.isnan(paths.covariates[name])]
        if variables and len(times) and not isinstance(covariates.get(name), np.ndarray):
            yield (
                f'The covariate "{name}" has no value at {counted(len(times), "time")}, of which the first is '
                f'{times[0]:.10g}, so "{variables[0]}" is NaN there. Covariates are never extrapolated.'
            )


def as_design(times: Any) -> Panel | None:
    """The units to simulate, or None if `times` are those of one series."""
    if isinstance(times, Mapping) and times:
        return Panel({unit: as_timeline(each) for unit, each in times.items()})
    return times if isinstance(times, Panel) else None


@dataclass(frozen=True)
class Drawn:
    """The values that each path already has, from a posterior. It draws the rest from their priors, given these.

    `scores` are the normal scores of a panel's `shared` values, and `units` hold the known units' own values.
    """

    shared: Known
    scores: Known = field(default_factory=dict)
    units: Mapping[str, Known] = field(default_factory=dict)


@dataclass(frozen=True)
class Simulation:
    """How many paths to draw, from which start, and with what."""

    paths: int
    t0: float | None
    check_step: bool
    streams: Streams
    threads: int

    def of(self, model: Model, times: Any, drawn: Drawn | None = None) -> Paths | PanelPaths:
        """Simulate a series, or the units if `times` is a `Panel`. The caller warns."""
        model = with_output_lags(model)
        if isinstance(times, Panel):
            return self._of_panel(covering_data(model, times, self.t0), times, drawn)
        model = covering_data(model, as_timeline(times), self.t0) if model._timed else model
        model = with_visits(model, visits_in(model, as_timeline(times))) if model.covariates else model
        rows, covariates = forward_rows(model, times, self.t0)
        check_size(model, self.paths, len(rows))
        free = prior_values(model.priors, self._scores(model), drawn.shared if drawn else {})
        result = self._paths(model, free, rows, covariates)
        return replace(result, warnings=(*result.warnings, *self._about_halving(model, times, free if drawn else None)))

    def _scores(self, model: Model) -> np.ndarray:
        return self.streams.rng.standard_normal((len(model.priors), self.paths)).T

    def _paths(self, model: Model, free: np.ndarray, rows: np.ndarray, covariates: Covariates) -> Paths:
        result = as_result(draw_paths(model, free, rows, self.streams, self.threads), model, rows, covariates)
        timing = about_timing(model, rows, free) if self.check_step else ()
        doubts = *about_accumulators(model, rows), *_about_ended_records(model, result, covariates)
        return replace(result, warnings=(*doubts, *result.warnings, *timing))

    def _about_halving(self, model: Model, times: Any, free: np.ndarray | None) -> tuple[str, ...]:
        def rows_of(each: Model) -> np.ndarray:
            return forward_rows(each, times, self.t0)[0]

        return (
            tuple(about_halving(model, rows_of(model), rows_of, self.paths, self.threads, free))
            if self.check_step
            else ()
        )

    def _of_panel(self, model: Model, design: Panel, drawn: Drawn | None) -> PanelPaths:
        hierarchy, units = hierarchy_on(model, design, every_level=drawn is None), {}
        check_size(model, self.paths, row_count(design))
        drawn, scores, unit_model = drawn or Drawn({}), self._scores(model), hierarchy.unit_model
        visits = (visits_in(unit_model, series) for series in design.units.values())
        unit_model = with_visits(unit_model, functools.reduce(operator.or_, visits, Visits()))
        for place, name in enumerate(model.priors):
            scores[:, place] = drawn.scores.get(name, scores[:, place])
        shared = Shared(scores, prior_values(model.priors, scores, drawn.shared))
        longest, halving = max(design, key=lambda name: np.ptp(design[name].times)), []
        for place, (name, series) in enumerate(design.units.items()):
            with naming(name):
                schedule_and_covariates = forward_rows(unit_model, series, self.t0)
            own = self.streams.rng.standard_normal((self.paths, 1, hierarchy.dimension))
            known = {key: each[:, np.newaxis] for key, each in drawn.units.get(name, {}).items()}
            free = hierarchy.values(shared, own, place, known)[:, 0]
            units[name] = self._paths(unit_model, free, *schedule_and_covariates)
            if name == longest:
                halving.append((name, self._about_halving(unit_model, series, free)))
        doubts = about_units((name, each.warnings) for name, each in units.items()) + about_units(halving)
        return PanelPaths(units, dict(zip(model.priors, shared.values.T, strict=True)), doubts, design)
