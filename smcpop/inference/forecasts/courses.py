"""A scenario laid out in each model, and the variable that can be forecast with its covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.engine.layout import COVARIATES
from smcpop.errors import DataError
from smcpop.inference.forecasts.continuation import Course
from smcpop.inference.forecasts.intervention import Intervention, intervention
from smcpop.inference.forecasts.layout import Layout
from smcpop.inference.forecasts.managed_covariates import about_unused_columns, managed_covariates
from smcpop.inference.forecasts.pace import Pace
from smcpop.inference.forecasts.scenario import Scenario, naming_scenario
from smcpop.inference.forecasts.tracks import Levels
from smcpop.inference.forecasts.variables import (
    Variable,
    choose_variable,
    shared_names,
)
from smcpop.inference.prediction.horizon import usual_gap
from smcpop.inference.prediction.later_values import Origin
from smcpop.language.visits import covariates_of


@dataclass(frozen=True)
class Managed:
    """A scenario in each model, with its schedule there, and reasons to doubt those."""

    plans: Sequence[Intervention]
    rows: Sequence[np.ndarray]
    doubts: tuple[str, ...]

    def lacking(self, layout: Layout, variables: Sequence[Variable]) -> list[str]:
        """The covariates that are missing at some time, and that the variable or the scenario reads."""
        found = []
        for plan, rows, problem, variable in zip(self.plans, self.rows, layout.onward, variables, strict=True):
            model = plan.model
            read = covariates_of([*variable.reads(model, problem.observed), *plan.action.values()]) | plan.planned
            values = zip(model.covariates, rows[:, COVARIATES + len(model._scheduled) :].T, strict=False)
            found += [name for name, each in values if name in read and np.isnan(each).any()]
        return found

    def courses(
        self, layout: Layout, variables: Sequence[Variable], levels: Levels, pace: Pace | None, keeps_traces: bool
    ) -> list[Course]:
        until = pace.now if pace and keeps_traces else None
        return [
            Course(problem, rows, plan, variable, levels, pace.gap if pace else usual_gap(problem), until)
            for problem, rows, plan, variable in zip(layout.onward, self.rows, self.plans, variables, strict=True)
        ]


def under_scenario(name: str | None, origins: Sequence[Origin], layout: Layout, scenario: Scenario) -> Managed:
    """Every model is checked, however improbable."""
    plans = []
    for origin, model in zip(origins, layout.models, strict=True):
        with naming_scenario(name, model.name if len(layout.models) > 1 else None):
            plans.append(intervention(scenario, model, origin.panel.model._parameters if origin.panel else ()))
    with naming_scenario(name):
        managed = managed_covariates(scenario.covariates, plans[0], layout.models, layout.data, layout.times)
        rows = [layout.rows(index, plan, managed) for index, plan in enumerate(plans)]
    unused = about_unused_columns(scenario.covariates, layout.models)
    return Managed(plans, rows, (*layout.doubts(rows[0], managed), *layout.about_idle_values(plans, managed), *unused))


def known_variables(layout: Layout, managed: Mapping[str | None, Managed], asked: str | None) -> list[Variable]:
    """By default the expected count, or else the first state if that lacks a covariate of the surveys to come."""
    variables = choose_variable(layout.onward, asked)
    states = [name for name in shared_names(layout.onward) if name in layout.models[0].states]
    if asked is None and states and any(each.lacking(layout, variables) for each in managed.values()):
        variables = choose_variable(layout.onward, states[0])
    for name, each in managed.items():
        with naming_scenario(name):
            for covariate in each.lacking(layout, variables):
                cure = f' A state, such as variable="{states[0]}", needs none.' if states else ""
                raise DataError(
                    f'A forecast of "{variables[0].name}" needs future values of "{covariate}" at all its times, '
                    f"because covariates are never extrapolated. Give a table of them, or covariates={{{covariate!r}: "
                    f"[...]}}.{'' if variables[0].kind == 'state' else cure}"
                )
    return variables
