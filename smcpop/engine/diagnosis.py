"""Say why particles were lost: to NaN, or to the bound on their work."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smcpop.engine.codegen.ode import step_limit
from smcpop.engine.layout import BEGIN, COVARIATES, END, STEPS
from smcpop.engine.program import Program
from smcpop.language.distribution import Distribution, remove_noise
from smcpop.language.expression import Expr, Term, substitute, walk
from smcpop.language.lowering.requirements import faults
from smcpop.language.model import Model

_MOST_SHOWN = 30  # values in a message
OVERFLOW = "a number in the observation model is too large to hold"
_FRACTIONS = (
    ". A skeleton's states, like any with continuous noise, are not whole numbers. Fit a model of whole numbers "
    "itself, with smc2 or mle, or observe it through a Poisson or negative binomial distribution with the same mean"
)


def show(values: Mapping[str, float]) -> str:
    """Spell out named values."""
    shown = [f"{name}={value:.6g}" for name, value in values.items()]
    return ", ".join(shown[:_MOST_SHOWN] + ["..."] * (len(shown) > _MOST_SHOWN)) or "no parameters"


def explain_nan(
    program: Program, free: np.ndarray, row: np.ndarray, state: np.ndarray, before: np.ndarray | None = None
) -> str:
    """Name the time, state, datum and parameters at which a particle's weight or observation became NaN.

    The state `before` the row, if it is known, may show what was impossible in the row's first step.
    """
    model = program.model
    parameters = dict(zip(model.parameters, program.thetas(free[np.newaxis])[0], strict=True))
    states = dict(zip(model.states, state, strict=True))
    start = f'Model "{model.name}" made NaN at time {row[END]:g}, with {show(parameters)}'
    count, moved = len(model._scheduled), not np.isnan(state).any()
    observed = list(zip(program.observed, row[COVARIATES + 2 * count :], strict=False))
    known: dict[tuple[str, str], Term] = {("parameter", name): value for name, value in parameters.items()}
    if not moved:
        if before is not None and (fault := _impossible_step(model, row, before, known)):
            return f"{start}. {fault}"
        return f"{start}. The state became {show(states)} {_about_the_process(model, row, known)}."
    for role, values in [
        ("time", {"t": row[END]}),
        ("state", states),
        ("covariate", dict(zip(model._scheduled, row[COVARIATES + count :], strict=False))),
        ("observed", {**dict.fromkeys(model.observed, np.nan), **dict(observed)}),
    ]:
        known.update({(role, name): np.float64(value) for name, value in values.items()})
    with np.errstate(all="ignore"):
        parts = substitute(walk(remove_noise(model._equations.observation_arguments)), known)
    if any(not isinstance(part, Expr) and np.isinf(part) for part in parts):
        start += f". There {OVERFLOW}"
    if certain := faults(model._equations.observation_arguments, known)[0]:
        return f"{start}. At the state {show(states)}, {certain[0]}."
    for name, value in observed or [(name, np.nan) for name in model.observed]:
        declared = model._equations.observations[name]
        met = declared.with_args(*map(float, substitute(remove_noise(declared.args), known)))
        broken = [rule for holds, rule in met._rules(*met._values) if not holds]
        if broken or met.log_density(value) == np.inf:
            datum = f'"{name}"' if np.isnan(value) else f'"{name}" = {value:g}'
            fault = broken[0] if broken else "its density there is infinite"
            if "whole number" in fault and any(each % 1 for each in states.values()):
                fault += _FRACTIONS
            return f"{start}. At the state {show(states)}, {datum} has the distribution {met!r}, but {fault}."
    return f"{start}. At the state {show(states)}, the observation model gives no valid density."


def _impossible_step(
    model: Model, row: np.ndarray, before: np.ndarray, parameters: Mapping[tuple[str, str], Term]
) -> str:
    """Name a reaction's negative rate, or a draw whose arguments are impossible whatever the other draws are."""
    if row[BEGIN] == row[END] or np.isnan(before).any():
        return ""
    dynamics, states = model._equations.dynamics, dict(zip(model.states, before, strict=True))
    known = {**parameters, ("time", "t"): row[BEGIN], ("step", "dt"): (row[END] - row[BEGIN]) / max(row[STEPS], 1)}
    known |= {("state", name): value for name, value in states.items()}
    known |= {("covariate", name): value for name, value in zip(model._scheduled, row[COVARIATES:], strict=False)}
    known, at = {key: np.float64(value) for key, value in known.items()}, f"At time {row[BEGIN]:g} and the state"
    with np.errstate(all="ignore"):
        for met in walk(substitute(dynamics.terms, known)):
            rules = met._rules(*met._values) if isinstance(met, Distribution) and met._constant else []
            if broken := [rule for holds, rule in rules if not holds]:
                return f"{at} {show(states)}, the process draws from {met!r}, but {broken[0]}."
        for number, reaction in enumerate(dynamics.reactions, 1):
            [rate] = substitute([reaction.rate], known)
            if reaction.start is None and reaction.until is None and not isinstance(rate, Expr) and rate < 0:
                return f"{at} {show(states)}, the rate of reaction {number} is negative: {rate:.6g}."
    return ""


def _about_the_process(model: Model, row: np.ndarray, parameters: Mapping[tuple[str, str], Term]) -> str:
    equations = model._equations
    where = "in the initial state" if row[BEGIN] == row[END] else f"on the way from time {row[BEGIN]:g}"
    certain, possible = faults([*equations.initial.values(), *equations.dynamics.terms], parameters)
    if certain:
        return f"{where}, because {certain[0]}"
    cause = (
        "a reaction's rate that is negative or NaN"
        if equations.dynamics.reactions
        else "the log or root of a negative number, an overflow, or a distribution's impossible argument"
    )
    if equations.dynamics.kind == "sde" or equations.dynamics.limit is not None:
        cause += " (an Euler step can carry a state below zero: write smc.maximum(x.N, 0), or use the log scale)"
    return f"{where}. Look for {cause}" + (f". It may be that {', or that '.join(possible)}" if possible else "")


def work_bound(model: Model) -> str:
    """Say what abandons a path of this model, and what to do about it."""
    dynamics = model._equations.dynamics
    if dynamics.kind == "exact":
        return (
            f"took more than {dynamics.max_events:,} events between two rows and were abandoned. Raise the bound "
            "with model.with_leap(None, max_events=...), or use the tau leap, model.with_leap(0.01)"
        )
    if dynamics.kind == "ode":
        return (
            f"took more than {step_limit(dynamics):,} solver steps between two rows and were abandoned. They explode, "
            "or stick at a threshold that pushes back from both sides (smooth it with smc.expit), or need more times "
            "in between"
        )
    return "grew past 1e100 and were abandoned"
