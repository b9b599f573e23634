"""The forecasts of one series or unit under several scenarios, which share all that they can."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.dynamics.paths import Paths, check_size
from smcpop.engine.layout import BEGIN, COVARIATES, END, T0
from smcpop.engine.streams import Streams
from smcpop.inference.forecasts.changed_values import changed_values
from smcpop.inference.forecasts.continuation import Continuation, Course, continuation
from smcpop.inference.forecasts.courses import known_variables, under_scenario
from smcpop.inference.forecasts.forecast_parts import parts_from
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.layout import Layout
from smcpop.inference.forecasts.lineage import Lineage
from smcpop.inference.forecasts.managed_covariates import about_first_steps
from smcpop.inference.forecasts.pace import Pace
from smcpop.inference.forecasts.path_errors import ModelPaths, PathErrors
from smcpop.inference.forecasts.present import Present, present, settled
from smcpop.inference.forecasts.scenario import Scenario, naming_scenario
from smcpop.inference.forecasts.tracks import Levels, Trace, Tracks
from smcpop.inference.forecasts.variables import (
    Variable,
    about_effort,
    agreed,
    columns_of,
    shared_labels,
    shared_names,
)
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import FORECAST, FUTURE, SHARED_MODELS
from smcpop.language.lowering.priors import parameters_in
from smcpop.language.model import Model
from smcpop.montecarlo.weights import resample

Plans = Mapping[str | None, Scenario]  # a plain forecast is the empty scenario, without a name


@dataclass(frozen=True)
class Request:
    """The arguments of `forecast` and `scenarios`, and the models' probabilities."""

    shares: np.ndarray
    plans: Plans
    times: Any
    ahead: float | None
    levels: Levels
    variable: str | None
    covariates: Any
    peak: bool | None
    paths: int
    threads: int
    pace: Pace | None = None
    keeps_traces: bool = False


@dataclass(frozen=True)
class Outlook:
    """A forecast, and for a total each model's `Trace`."""

    forecast: Forecast
    traces: Sequence[Trace]


@dataclass(frozen=True)
class _Start:
    """The paths of the model at `index` at the last observation, with their `values` of all its parameters."""

    index: int
    origin: Origin
    model: Model
    present: Present
    values: dict[str, np.ndarray]

    def under(self, course: Course, common: int) -> tuple[dict[str, np.ndarray], list[str]]:
        """The values under a scenario, and a warning for each change that can have no effect."""
        if not (changes := course.plan.changes):
            return self.values, []
        lineage = Lineage.of(self.origin, course.rows[-1, END], self.values, self.present.draws, common)
        rng = Streams(common, FUTURE + 2 * self.index + 1).rng
        new, causes = changed_values(self.model, changes, lineage, course.rows[0, BEGIN], rng)
        initial = self.model._equations.initial.values() if self.present.states is None else ()
        read = parameters_in([*course.plan.terms, *initial])
        felt = set().union(*(each for name, each in causes.items() if name in read))
        return {name: new.get(name, each) for name, each in self.values.items()}, [
            f'Changing "{name}" has no effect, because nothing after the last observation depends on it.'
            for name in changes
            if name not in felt
        ]


def _starts(
    origins: Sequence[Origin], layout: Layout, variables: Sequence[Variable], request: Request, seed: int, common: int
) -> list[_Start]:
    """Share the paths among the models. One that is too improbable for a single path has no start."""
    streams, starts = Streams(seed, FORECAST), []
    with np.errstate(divide="ignore"):
        sizes = np.bincount(resample(np.log(request.shares), request.paths, Streams(common, SHARED_MODELS).rng))
    for index in map(int, np.flatnonzero(sizes)):
        origin, model, size = origins[index], layout.models[index], int(sizes[index])
        check_size(model, size, len(layout.times))
        past = None if layout.timeline is None else layout.problems[index]
        now = present(origin, past, variables[index], size, common, streams, request.threads)
        free = origin.values_until(layout.times[-1], now.draws, common, streams.rng)
        now = settled(now, variables[index], layout.problems[index], model, free)
        values = {name: np.broadcast_to(value, size) for name, value in model.fixed.items()}
        starts.append(_Start(index, origin, model, now, values | dict(zip(model.priors, free.T.copy(), strict=True))))
    return starts


def outlooks(origins: Sequence[Origin], request: Request, seed: int, common: int) -> dict[str | None, Outlook]:
    """`seed` is the series' or the unit's own, and `common` is the same for all the units of a panel."""
    layout = Layout.of(origins, request.times, request.ahead, request.covariates, request.pace)
    managed = {name: under_scenario(name, origins, layout, plan) for name, plan in request.plans.items()}
    variables = known_variables(layout, managed, request.variable)
    starts = _starts(origins, layout, variables, request, seed, common)
    errors = PathErrors([ModelPaths.of(each.origin.fit, each.present.groups) for each in starts])
    shares = {each.fit.model.name: float(share) for each, share in zip(origins, request.shares, strict=True)}
    path_models = np.concatenate([np.full(len(each.present.draws), each.index) for each in starts])
    found, variable = {}, variables[0]
    for name, scenario in managed.items():
        own, doubts = (
            scenario.courses(layout, variables, request.levels, request.pace, request.keeps_traces),
            scenario.doubts,
        )
        parts, parameters, more = _continued(name, own, starts, seed, common, request.threads)
        paths = _pooled(own, parts, parameters if len(origins) == 1 else {})
        doubts += about_first_steps(own[0].plan.model, own[0].rows[0], request.plans[name], request.plans.values())
        onward = replace(layout.onward[0], model=own[0].plan.model, rows=own[0].rows)
        doubts += tuple(about_effort(variable, layout.problems[0], onward) if layout.timeline else ())
        doubts += (*more, *_about_losses(values := paths[variable.name]))
        tracks = Tracks.joined([each.tracks for each in parts.values()])
        forecast = Forecast(
            paths=replace(paths, warnings=doubts),
            variable=variable.name,
            meaning=variable.meaning(paths.labels),
            models=shares,
            path_models=path_models,
            data=layout.data,
            warnings=doubts,
            seed=common,
            _errors=errors,
            _peak_wanted=request.peak,
            **parts_from(tracks, values, paths.times, layout.data.times[-1], request.levels, errors),
        )
        found[name] = Outlook(forecast, [each.trace for each in parts.values() if each.trace])
    return found


def _continued(
    name: str | None, courses: Sequence[Course], starts: Sequence[_Start], seed: int, common: int, threads: int
) -> tuple[dict[int, Continuation], dict[str, np.ndarray], list[str]]:
    """One scenario's paths by model, the last model's free or changed parameters, and the reasons for doubt."""
    parts, doubts = {}, []
    for start in starts:
        course, whose = courses[start.index], start.model.name if len(courses) > 1 else None
        with naming_scenario(name, whose):
            values, idle = start.under(course, common)
            luck = Streams(seed, FUTURE + 2 * start.index)
            parts[start.index] = part = continuation(course, start.present, values, luck, threads)
        doubts += [f"{whose}: {each}" if whose else each for each in (*start.present.warnings, *idle, *part.warnings)]
    shown = {key: each for key, each in values.items() if key in start.model._priors or each is not start.values[key]}
    return parts, shown, doubts


def _pooled(
    courses: Sequence[Course], parts: Mapping[int, Continuation], parameters: Mapping[str, np.ndarray]
) -> Paths:
    problems, first = [each.problem for each in courses], courses[0]

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]

    states = {
        name: joined([part.states[name] for part in parts.values()])
        for name in [*shared_names(problems), *first.plan.rule]
    }
    observations = {}
    for name, column in columns_of(problems[0]).items():
        own = [(part, problems[index].observed[column]) for index, part in parts.items()]
        observations[name] = joined([part.observations[key] for part, key in own])
        states[f"expected {name}"] = joined([part.expected[key] for part, key in own])
    covariates = {
        name: each.rows[:, COVARIATES + len(each.plan.model._scheduled) + place]
        for each in courses
        for place, name in enumerate(each.plan.model.covariates)
        if name not in each.plan.rule
    }
    unit = problems[0].data.time_unit or agreed(each.model.time_unit for each in problems)
    arrays = states, observations, parameters, covariates
    return Paths(
        first.rows[:, END].copy(), float(first.rows[0, T0]), *arrays, labels=shared_labels(problems), time_unit=unit
    )


def _about_losses(values: np.ndarray) -> tuple[str, ...]:
    if not (lost := np.isnan(values[:, -1]).mean()):
        return ()
    return (
        f"{lost:.2%} of the paths were lost before the last time, most likely by growing without bound. The bands "
        "leave them out, and a chance of passing a level may be too low by as much.",
    )
