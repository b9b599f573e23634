"""The covariates that a scenario sets, each as a series that begins at the last observation."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.data.accepting import accept_covariates
from smcpop.data.series import TimeSeries
from smcpop.data.text import listing
from smcpop.engine.layout import COVARIATES, END
from smcpop.errors import DataError, SmcpopError, unknown
from smcpop.inference.forecasts.intervention import Intervention
from smcpop.inference.forecasts.scenario import Scenario
from smcpop.inference.prediction.horizon import covariate_names
from smcpop.language.covariate_columns import covariates_in, unused_columns
from smcpop.language.expression import symbols
from smcpop.language.model import Model
from smcpop.language.visits import declared_name


def managed_covariates(
    given: Any, plan: Intervention, models: Sequence[Model], data: TimeSeries, times: np.ndarray
) -> dict[str, TimeSeries]:
    """`data` end at the last observation, and `times` are the forecast's. Each model must have each covariate.

    A schedule needs some value for a covariate that a rule sets. The planned ones matter only if it reads them.
    """
    knots = np.union1d(data.times[-1:], times)
    if callable(given):
        return {name: TimeSeries(knots, {name: np.zeros(len(knots))}) for name in plan.rule if name not in plan.planned}
    if given is None:
        return {}
    if hasattr(given, "columns"):
        columns = accept_covariates(given, data)
        table = TimeSeries(knots, {"": knots}, covariates=columns)
        found = {
            name: each
            for model in models
            for name, each in covariates_in(model, table).items()
            if isinstance(each, TimeSeries)
        }
        if not found:
            raise DataError(
                f"The table holds no covariate. {unknown('covariate', next(iter(columns), ''), models[0].covariates)}"
            )
    elif isinstance(given, Mapping):
        visits = {
            name: [each for model in models for each in model.covariates if declared_name(model, each) == name]
            for name in given
        }
        spread = {each: values for name, values in given.items() for each in visits[name] or [name]}
        found = {name: _series(name, values, models, knots, len(times)) for name, values in spread.items()}
    else:
        raise SmcpopError(f"covariates must be a rule, a table, or a dictionary of values by name, not {given!r}.")
    for model in models:
        if lacking := [name for name in found if name not in model.covariates]:
            whose = f'In model "{model.name}": ' * (len(models) > 1)
            raise DataError(whose + unknown("covariate", lacking[0], model.covariates))
    return found


def about_unused_columns(given: Any, models: Sequence[Model]) -> tuple[str, ...]:
    """Warn of the columns of a scenario's table that set nothing, if it also leaves a covariate as it was."""
    if not isinstance(given, TimeSeries) or not (unused := unused_columns(models, list(given.columns))):
        return ()
    shown, known = listing([f'"{name}"' for name in unused]), listing(covariate_names(models))
    return (f"The scenario's table has {shown}, which no model reads. The covariates are {known}.",)


def _series(name: str, values: Any, models: Sequence[Model], knots: np.ndarray, count: int) -> TimeSeries:
    """A value for each of `count` times holds on the way up to it, unless the model reads it at that very time."""
    if not np.ndim(values):
        values = [values] * len(knots)
    elif len(values := list(values)) == count < len(knots):
        at_times = any(_is_read_at_times(name, model) for model in models)
        values = [values[0], *values] if at_times else [*values, values[-1]]
    if len(values) != len(knots):
        raise DataError(f'The covariate "{name}" has {len(values):,} values for {count:,} times.')
    return TimeSeries(knots, {name: values})


def _is_read_at_times(name: str, model: Model) -> bool:
    observed = {each.name for each in symbols(model._equations.observation_arguments, "covariate")}
    return name in observed or name in model._equations.interpolated


def about_first_steps(model: Model, first: np.ndarray, plan: Scenario, others: Collection[Scenario]) -> tuple[str, ...]:
    """Warn where a covariate of the whole call comes a step later than the values that other scenarios give it."""

    def listed(each: Scenario) -> set[str]:
        return set(each.covariates) if isinstance(each.covariates, Mapping) else set()

    read = {each.name for each in symbols(model._equations.dynamics.terms, "covariate")}
    at_once = set().union(*map(listed, others)) if plan.covariates is None or listed(plan) else set()
    for place, name in enumerate(model.covariates, COVARIATES):
        kept, given = first[place], first[place + len(model._scheduled)]
        if name in (at_once - listed(plan)) & read and kept != given:
            return (
                f'"{name}" keeps its last observed value, {kept:.6g}, until time {first[END]:.10g}, whereas other '
                f"scenarios change it at once. To compare like with like, give this one covariates={{{name!r}: ...}}.",
            )
    return ()
