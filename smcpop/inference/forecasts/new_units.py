"""A unit of which nothing has been observed: its parameters, and the times of its forecast."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.accepting import accept_covariates
from smcpop.data.panel import Panel
from smcpop.data.series import TimeSeries
from smcpop.engine.streams import Streams
from smcpop.errors import DataError, SmcpopError, unknown
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import unit_fit
from smcpop.inference.prediction.horizon import as_times, given_covariates, regular_times
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import NEW_UNIT
from smcpop.language.columns import observed_columns
from smcpop.language.covariate_columns import covariate_columns
from smcpop.language.expression import symbols
from smcpop.language.hierarchy import Hierarchy
from smcpop.language.lowering.traits import ROLES, trait_and_level
from smcpop.language.panel_model import parts_of
from smcpop.likelihood.problem import Problem, bind

NAME = "a new unit"


def _checked_traits(panel: Panel, given: Any) -> dict[str, float | str]:
    if given is not True and not isinstance(given, Mapping):
        raise SmcpopError(f'new_unit is True, or the unit\'s traits, such as {{"water": "high"}}, not {given!r}.')
    traits: dict[str, float | str] = {}
    for trait, value in {} if given is True else given.items():
        if trait not in panel._traits:
            raise DataError(f"For the new unit: {unknown('trait', trait, panel._traits)}")
        levels = dict.fromkeys(panel._traits[trait])
        if isinstance(next(iter(levels)), str):
            if value not in levels:
                raise DataError(f"For the new unit: {unknown(f'level of {trait}', value, map(str, levels))}")
        elif not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
            raise DataError(f'The trait "{trait}" of the new unit must be a finite number, not {value!r}.')
        traits[trait] = value if isinstance(value, str) else float(value)
    return traits


def _trait_inputs(fit: PanelFit, traits: Mapping[str, float | str]) -> dict[tuple[str, str], np.ndarray]:
    inputs = {}
    for symbol in symbols([each.term for each in parts_of(fit.model)[1].values()], *ROLES):
        trait, level = trait_and_level(symbol)
        if trait not in traits:
            raise DataError(
                f'Model "{fit.model.name}" reads the trait "{trait}", so a new unit needs it, as in '
                f"new_unit={{{trait!r}: {fit.data._traits[trait][0]!r}}} (--trait {trait}=VALUE)."
            )
        inputs[symbol.op, symbol.name] = np.array([traits[trait] if level is None else traits[trait] == level], float)
    return inputs


def new_unit_origin(fit: PanelFit, traits: Any, seed: int) -> Origin:
    """Draw a further unit's parameters for each draw of the shared ones. Its data are the longest unit's, emptied."""
    assert fit._scores is not None
    hierarchy = Hierarchy(fit.model, _trait_inputs(fit, _checked_traits(fit.data, traits)))
    own = Streams(seed, NEW_UNIT).rng.standard_normal((fit._size, 1, hierarchy.dimension))
    drawn = {name: each[:, 0] for name, each in hierarchy.varying_values(hierarchy.shared(fit._scores), own, 0).items()}
    like = unit_fit(fit, max(fit.data, key=lambda unit: len(fit.data[unit])))
    data, units = like.data, list(fit.data.units.values())
    observed = bind(like.model, data, may_be_empty=True).observed

    def is_common(name: str) -> bool:
        """A covariate that differs between the units says nothing of a new one."""
        if name in data.covariates:
            return all(each.covariates.get(name) == data.covariates[name] for each in units)
        return all(name in each and each.select(name) == data.select(name) for each in units)

    same_start = len({each.t0 for each in units}) == 1
    columns = {name: np.full(len(data), np.nan) for name in observed}
    columns |= {name: data[name] for name in data.columns if name not in observed and is_common(name)}
    covariates = {name: each for name, each in data.covariates.items() if is_common(name)}
    blank = replace(data, columns=columns, covariates=covariates, name=NAME, t0=data.t0 if same_start else None)
    draws = {name: drawn.get(name, each) for name, each in like.draws.items()}
    return Origin(replace(like, data=blank, draws=draws), fit, hierarchy.traits, drawn, is_new=True)


def unobserved_problem(origin: Origin, times: Any, ahead: Any, covariates: Any) -> Problem:
    """Bind a unit without observations to the forecast's times, which by default are those of its empty rows."""
    data, model = origin.fit.data, origin.fit.model
    if times is not None and ahead is not None:
        raise SmcpopError("Give the forecast's times or how far ahead it goes, not both.")
    observed = list(observed_columns(model, data))
    if isinstance(times, TimeSeries):
        times, covariates = as_times(times, data), times
    if times is not None or ahead is not None:
        wanted = regular_times(data, model, ahead) if times is None else as_times(times, data)
        recorded = [name for name in data.columns if name not in observed]
        held = accept_covariates(data.select(*recorded), data) if recorded else {}
        blank = {name: np.full(len(wanted), np.nan) for name in observed}
        data = replace(data, times=wanted, columns=blank, covariates={**data.covariates, **held})
    if covariates is not None:
        if not hasattr(covariates, "columns"):
            # One value for all times also holds from t0, where a list must have a value of its own.
            t0 = data.times[0] - model.lead_time if data.t0 is None else data.t0
            is_constant = isinstance(covariates, Mapping) and not any(map(np.ndim, covariates.values()))
            at = np.union1d(data.times, [t0]) if is_constant else data.times
            covariates = TimeSeries(at, given_covariates(covariates, list(model.covariates), len(at)))
        given = accept_covariates(covariates, data)
        old, new = (covariate_columns(model, names) for names in ([*data.columns, *data.covariates], list(given)))
        replaced = {*given, *(column for name in new if new[name] for column in old[name].values())}
        data = replace(
            data,
            columns={name: each for name, each in data.columns.items() if name not in replaced},
            covariates={name: each for name, each in data.covariates.items() if name not in replaced} | given,
        )
    problem = bind(origin.model_until(data.times[-1]), data, may_be_empty=True)
    if problem.data.times[-1] == problem.data.t0:
        raise DataError(
            "It has no observations, so its forecast starts at t0 and needs a later time. Give times or ahead."
        )
    return problem
