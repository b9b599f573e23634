"""A model's transition and observation densities, derived from its declaration."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.engine.schedule.clocks import clock_readings
from smcpop.engine.skeleton import with_needed_values
from smcpop.errors import ModelError, SmcpopError, unknown
from smcpop.language.distribution import is_random
from smcpop.language.expression import Symbol, Term, apply, symbols
from smcpop.language.functions import where
from smcpop.language.model import Model, as_model
from smcpop.likelihood.densities.inversion import has_constant_coefficients, one_step, solve_for_draws

Named = Mapping[str, Any]


def transition_density(
    model: Model,
    new: Named,
    old: Named,
    values: Mapping[str, float] | None = None,
    *,
    t: Any = 0.0,
    dt: float | None = None,
    covariates: Named | None = None,
) -> Any:
    """Return the log density of one step of the process, from the states `old` to the states `new`.

    A map has one if each state is a draw, or an invertible function of one draw. It is the density of the states as
    declared, Jacobian included, or their probability if the draws are whole numbers. A diffusion has that of its
    Euler-Maruyama step. Other models are refused with the reason.

    Parameters
    ----------
    model
        A `Model`.
    new, old
        Every state by name. Arrays broadcast against each other.
    values
        A value for each parameter of the process that has a prior.
    t, covariates
        The time and the covariates at the start of the step.
    dt
        The length of a diffusion's step: at most the model's own, unless its coefficients are constant.

    Examples
    --------
    >>> import smcpop as smc
    >>> ricker = smc.models.get("ricker")
    >>> round(float(smc.transition_density(ricker, {"N": 1.0}, {"N": 1.0}, {"r": smc.exp(1), "sigma": 1})), 4)
    -0.9189
    """
    model = as_model(model)
    lacks = f'Model "{model.name}" has no transition density that can be written down'
    total: Term = 0.0
    for solved in solve_for_draws(one_step(model._equations.dynamics, lacks), "next", lacks):
        density = solved.draw.log_density(solved.value)
        reached = (solved.value == solved.value) & (density != -np.inf)
        total = where(total == -np.inf, total, total + where(reached, density + solved.log_jacobian, -np.inf))
    states = {**_inputs("state", old, model.states, "old"), **_inputs("next", new, model.states, "new")}
    result = _evaluate(model, total, {**states, ("step", "dt"): _step_length(model, dt)}, values, t, covariates)
    for given in states.values():
        result = np.where(np.isnan(given), np.nan, result)
    return result[()]


def observation_density(
    model: Model,
    observed: Named,
    states: Named,
    values: Mapping[str, float] | None = None,
    *,
    t: Any = 0.0,
    covariates: Named | None = None,
) -> Any:
    """Return the log density (or log probability) of observations, given the states.

    Parameters
    ----------
    model
        A `Model`.
    observed, states
        Values by name. Arrays broadcast against each other. An observation that is NaN or left out counts as missing.
    values
        A value for each parameter of the observation model that has a prior.
    t, covariates
        The time of the observation, and the covariates then.

    Examples
    --------
    >>> import smcpop as smc
    >>> float(smc.observation_density(smc.models.get("ricker"), {"count": 0}, {"N": 0.5}, {"phi": 10}))
    -5.0
    """
    model = as_model(model)
    seen = _inputs("value", observed, model.observed, "observed", complete=False)
    total: Term = 0.0
    for key in seen:
        value, distribution = Symbol(*key), model._equations.observations[key[1]]
        if is_random(distribution.args):
            raise ModelError(
                f'Model "{model.name}" has no observation density that can be written down: the distribution of '
                f'"{key[1]}" has a random draw among its arguments. Make that draw a state.'
            )
        total = apply("add", total, where(value == value, distribution.log_density(value), 0.0))
    given = _inputs("state", states, model.states, "states", complete=False)
    others = {("observed", name): seen.get(("value", name), np.nan) for name in model._equations.conditioned_on}
    return _evaluate(model, total, {**seen, **given, **others}, values, t, covariates)[()]


def _step_length(model: Model, dt: float | None) -> float:
    dynamics = model._equations.dynamics
    if dt is None:
        return dynamics.dt
    if not isinstance(dt, numbers.Real) or not 0 < dt < math.inf:
        raise SmcpopError(f"dt must be a positive number, not {dt!r}.")
    if dynamics.kind == "map" and not math.isclose(dt, dynamics.dt):
        raise SmcpopError(f'Model "{model.name}" has a density only for its own step of {dynamics.dt:g}, not {dt:g}.')
    if dt > dynamics.dt * (1 + 1e-9) and (dynamics.kind == "euler" or not has_constant_coefficients(dynamics)):
        raise SmcpopError(
            f'Model "{model.name}" takes Euler steps of at most {dynamics.dt:g}, and has a density only for one '
            f"of them, not for dt = {dt:g}. Use a shorter dt, or declare the Diffusion with a longer one."
        )
    return float(dt)


def _inputs(
    role: str, given: Any, names: Iterable[str], argument: str, complete: bool = True
) -> dict[tuple[str, str], Any]:
    if not hasattr(given, "keys"):
        raise SmcpopError(f"{argument} must be a dictionary by name ({', '.join(names)}), not {given!r}.")
    arrays = {}
    for name, value in dict(given).items():
        if name not in names:
            raise SmcpopError(f"In {argument}: {unknown('name', name, names)}")
        arrays[role, name] = _array(value, f'"{name}" in {argument}')
    if complete and (missing := [name for name in names if (role, name) not in arrays]):
        raise SmcpopError(f"{argument} needs a value for {', '.join(missing)}.")
    return arrays


def _array(value: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise SmcpopError(f"{what} must be a number or an array of numbers, not {value!r}.") from None


def _evaluate(
    model: Model, term: Term, inputs: dict[tuple[str, str], Any], values: Any, t: Any, covariates: Named | None
) -> np.ndarray:
    fixed = with_needed_values(model, values, [term]).fixed
    held = _inputs("covariate", {} if covariates is None else covariates, model.covariates, "covariates", False)
    inputs = {**inputs, **held, ("time", "t"): _array(t, "t"), **clock_readings(model, [term], _array(t, "t"))}
    inputs.update({("parameter", name): np.float64(value) for name, value in fixed.items()})
    for symbol in symbols([term]):
        if (symbol.op, symbol.name) not in inputs:
            raise SmcpopError(f'The density needs a value for the {symbol.op} "{symbol.name}".')
    try:
        shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(each)}" for (_, name), each in inputs.items() if np.ndim(each))
        raise SmcpopError(f"The arrays' shapes do not broadcast against each other: {shapes}.") from None
    return np.broadcast_to(Formulas([term])(inputs)[0], shape).copy()
