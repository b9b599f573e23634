"""The covariates that a scenario sets, each as a series that begins at the last observation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.data.accepting import accept_covariates
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError, SmcpopError, unknown
from smcpop.language.columns import match_covariates
from smcpop.language.expression import Term, symbols
from smcpop.language.model import Model


def managed_covariates(
    given: Any, rule: Mapping[str, Term], models: Sequence[Model], data: TimeSeries, times: np.ndarray
) -> dict[str, TimeSeries]:
    """`data` end at the last observation, and `times` are the forecast's. Each model must have each covariate.

    A schedule needs some value for a covariate that a `rule` sets. The planned ones matter only if it reads them.
    """
    knots = np.union1d(data.times[-1:], times)
    if callable(given):
        read = {each.name for each in symbols(rule.values(), "covariate")}
        return {name: TimeSeries(knots, {name: np.zeros(len(knots))}) for name in rule if name not in read}
    if given is None:
        return {}
    if hasattr(given, "columns"):
        columns = accept_covariates(given, data)
        matches = [match_covariates(model, list(columns), needed=False) for model in models]
        found = {name: columns[column] for each in matches for name, column in each.items()}
        if not found:
            raise DataError(
                f"The table holds no covariate. {unknown('covariate', next(iter(columns), ''), models[0].covariates)}"
            )
    elif isinstance(given, Mapping):
        found = {name: _series(name, values, models, knots, len(times)) for name, values in given.items()}
    else:
        raise SmcpopError(f"covariates must be a rule, a table, or a dictionary of values by name, not {given!r}.")
    for model in models:
        if lacking := [name for name in found if name not in model.covariates]:
            whose = f'In model "{model.name}": ' * (len(models) > 1)
            raise DataError(whose + unknown("covariate", lacking[0], model.covariates))
    return found


def _series(name: str, values: Any, models: Sequence[Model], knots: np.ndarray, count: int) -> TimeSeries:
    """A value for each of `count` times is one for each step up to them, unless no process reads the covariate."""
    if not np.ndim(values):
        values = [values] * len(knots)
    elif len(values := list(values)) == count < len(knots):
        read = {each.name for model in models for each in symbols(model._equations.dynamics.terms, "covariate")}
        values = [*values, values[-1]] if name in read else [values[0], *values]
    if len(values) != len(knots):
        raise DataError(f'The covariate "{name}" has {len(values):,} values for {count:,} times.')
    return TimeSeries(knots, {name: values})
