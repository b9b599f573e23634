"""The times, models and schedules of one series' or unit's forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.engine.layout import T0
from smcpop.engine.schedule import about_accumulators, schedule
from smcpop.inference.forecasts.intervention import Intervention
from smcpop.inference.forecasts.new_units import unobserved_problem
from smcpop.inference.forecasts.pace import Pace
from smcpop.inference.prediction.by_unit import is_unobserved
from smcpop.inference.prediction.horizon import (
    about_covariates,
    future,
    future_covariates,
    future_rows,
    planned_covariates,
    until_last_observation,
    usual_gap,
)
from smcpop.inference.prediction.idle_covariates import about_idle_covariates
from smcpop.inference.prediction.later_values import Origin
from smcpop.language.covariate_columns import covariate_columns, covariates_in, visits_in
from smcpop.language.model import Model
from smcpop.language.visits import covariates_of, declared_name, visits_of, with_visits
from smcpop.likelihood.problem import Problem, bind


@dataclass(frozen=True)
class Layout:
    """Each model's problem, and the model with all the values that it needs up to the last of the forecast's times.

    `data` end where the forecast starts. Without observations there is no `timeline`, as the problems have its rows.
    `given` are the covariates to come, also past the forecast's end.
    """

    problems: Sequence[Problem]
    models: Sequence[Model]
    data: TimeSeries
    timeline: TimeSeries | None
    warnings: tuple[str, ...] = ()
    given: TimeSeries | None = None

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
            given = data if covariates is not None or isinstance(times, TimeSeries) else None
            return Layout(problems, [each.model for each in problems], start, None, (), given)
        planned = planned_covariates(wholes, problems[0].data.times[-1])
        timeline = future(problems, *when, planned, rhythm)
        models = [
            _with_future_visits(each.model_until(timeline.times[-1]), problem, timeline)
            for each, problem in zip(origins, problems, strict=True)
        ]
        is_cut = ahead is not None and not timeline.covariates and _is_table(times, covariates, planned)
        given = future(problems, times, None, covariates, planned, rhythm) if is_cut else timeline
        return Layout(problems, models, problems[0].data, timeline, warnings, given)

    @property
    def onward(self) -> list[Problem]:
        """The problems as the future names them, for their columns and models alone."""
        return [
            replace(
                each,
                model=model,
                observed={c: v if model._visits else declared_name(each.model, v) for c, v in each.observed.items()},
            )
            for each, model in zip(self.problems, self.models, strict=True)
        ]

    @property
    def times(self) -> np.ndarray:
        return (self.problems[0].data if self.timeline is None else self.timeline).times

    def rows(self, index: int, plan: Intervention, managed: Mapping[str, TimeSeries]) -> np.ndarray:
        """The schedule of one model as a scenario has changed it, with the covariates that it has `managed`."""
        problem, model = self.problems[index], plan.model
        if self.timeline is not None:
            return future_rows(problem, model, self.timeline, managed, covariates_of(plan.terms) | plan.planned)
        return schedule(model, self.times, problem.rows[0, T0], {**covariates_in(model, problem.data), **managed})

    def doubts(self, rows: np.ndarray, managed: Mapping[str, TimeSeries]) -> tuple[str, ...]:
        """Reasons to doubt the first model's schedule."""
        at_once = [name for name, each in managed.items() if each.times[0] <= self.data.times[-1]]
        held = () if self.timeline is None else about_covariates(self.problems, self.timeline, at_once)
        counting = about_accumulators(self.models[0], rows, usual_gap(self.problems[0]))
        return (*self.warnings, *held, *counting)

    def about_idle_values(self, plans: Sequence[Intervention], managed: Mapping[str, TimeSeries]) -> tuple[str, ...]:
        """Warn of covariates that come too late to matter. What a scenario itself reads may matter to it."""
        given = dict(managed)
        for problem, model in zip(self.problems, self.models, strict=True) if self.given is not None else ():
            assert self.given is not None
            given |= future_covariates(problem, model, self.given, managed)
        own = {name for plan in plans for name in (*plan.rule, *plan.planned, *covariates_of(plan.action.values()))}
        given = {name: each for name, each in given.items() if name not in own}
        return tuple(about_idle_covariates(self.models, given, self.data.times[-1], self.times[-1]))


def _is_table(times: Any, covariates: Any, planned: TimeSeries | None) -> bool:
    first = next((each for each in (times, covariates) if each is not None), planned)
    return isinstance(first, TimeSeries)


def _with_future_visits(model: Model, past: Problem, timeline: TimeSeries) -> Model:
    """The future has the data's visits if it has covariates for each. Otherwise it has one visit at each time."""
    visits, given = visits_of(past.model), covariate_columns(model, [*timeline.columns, *timeline.covariates])
    goes_on = {name: each for name, each in past.data.covariates.items() if each.times[-1] > past.data.times[-1]}
    source = (
        timeline
        if any(given[name] for name in visits.covariates)
        else replace(past.data.select(*past.observed), covariates=goes_on)
    )
    return with_visits(model, visits) if visits_in(model, source, visits.made).covariates else model
