"""The times, models and schedules of one series' or unit's forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.engine.layout import T0
from smcpop.engine.schedule import about_accumulators, schedule
from smcpop.inference.forecasts.new_units import unobserved_problem
from smcpop.inference.forecasts.pace import Pace
from smcpop.inference.prediction.by_unit import is_unobserved
from smcpop.inference.prediction.horizon import (
    about_covariates,
    future,
    future_rows,
    planned_covariates,
    until_last_observation,
    usual_gap,
)
from smcpop.inference.prediction.later_values import Origin
from smcpop.language.columns import covariates_in
from smcpop.language.model import Model
from smcpop.likelihood.problem import Problem, bind


@dataclass(frozen=True)
class Layout:
    """Each model's problem, and the model with all the values that it needs up to the last of the forecast's times.

    `data` end where the forecast starts. Without observations there is no `timeline`, as the problems have its rows.
    """

    problems: Sequence[Problem]
    models: Sequence[Model]
    data: TimeSeries
    timeline: TimeSeries | None
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(origins: Sequence[Origin], times: Any, ahead: Any, covariates: Any, pace: Pace | None) -> Layout:
        when = times, ahead, covariates
        wholes = [bind(each.fit.model, each.fit.data, may_be_empty=True) for each in origins if not each.is_new]
        if pace is not None and pace.carries(wholes[0]):
            problems, doubts = map(list, zip(*map(pace.until_now, wholes), strict=True))
            rhythm, warnings = (pace.gap, pace.rows), doubts[0]
        elif wholes and not is_unobserved(origins[0].fit, wholes[0].observed):
            problems, rhythm, warnings = [until_last_observation(each) for each in wholes], None, ()
        else:
            problems = [unobserved_problem(each, *when) for each in origins]
            data, blank = problems[0].data, dict.fromkeys(problems[0].observed, np.full(1, np.nan))
            start = replace(data, times=np.array([data.t0]), columns=blank)
            return Layout(problems, [each.model for each in problems], start, None)
        timeline = future(problems, *when, planned_covariates(wholes, problems[0].data.times[-1]), rhythm)
        models = [each.model_until(timeline.times[-1]) for each in origins]
        return Layout(problems, models, problems[0].data, timeline, warnings)

    @property
    def times(self) -> np.ndarray:
        return (self.problems[0].data if self.timeline is None else self.timeline).times

    def rows(self, index: int, model: Model, managed: Mapping[str, TimeSeries]) -> np.ndarray:
        """The schedule of one model as a scenario has changed it, with the covariates that it has `managed`."""
        problem = self.problems[index]
        if self.timeline is not None:
            return future_rows(problem, model, self.timeline, managed)
        return schedule(model, self.times, problem.rows[0, T0], {**covariates_in(model, problem.data), **managed})

    def doubts(self, rows: np.ndarray, managed: Mapping[str, TimeSeries]) -> tuple[str, ...]:
        """Reasons to doubt the first model's schedule."""
        at_once = [name for name, each in managed.items() if each.times[0] <= self.data.times[-1]]
        held = () if self.timeline is None else about_covariates(self.problems, self.timeline, at_once)
        return (*self.warnings, *held, *about_accumulators(self.models[0], rows, usual_gap(self.problems[0])))
