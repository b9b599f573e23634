"""The checks on a model as a whole, once its functions are traced."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.text import listing
from smcpop.errors import ModelError, unknown
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.expression import substitute, symbols, walk
from smcpop.language.lowering.lags import lower_lags
from smcpop.language.lowering.priors import Declared, check_priors, parameters_in
from smcpop.language.lowering.requirements import faults
from smcpop.language.lowering.timed import Timetable, vectors_in
from smcpop.language.projection import refuse_growth_rate
from smcpop.language.tracing import check_state_count
from smcpop.language.vectors import MAX_OPERATIONS, element_names, shapes_of

_INTERPOLATIONS = ("step", "linear")


def checked_covariates(covariates: Any) -> dict[str, str]:
    """Return each covariate's interpolation."""
    names = (covariates,) if isinstance(covariates, str) else tuple(covariates)
    if not all(isinstance(each, str) for each in names) or len(set(names)) < len(names):
        raise ModelError(f"covariates must be the names of different columns, not {names!r}.")
    kinds = dict(covariates) if isinstance(covariates, Mapping) else dict.fromkeys(names, "step")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in _INTERPOLATIONS:
            raise ModelError(f'Covariate "{name}": {unknown("interpolation", kind, _INTERPOLATIONS)}')
    return kinds


def checked_accumulators(accumulators: Any, states: Collection[str]) -> tuple[str, ...]:
    """Return the scalar states that `accumulators` names."""
    shapes, found = shapes_of(states), []
    for name in [accumulators] if isinstance(accumulators, str) or not np.iterable(accumulators) else accumulators:
        if not isinstance(name, str) or (name not in states and name not in shapes):
            raise ModelError(f"In accumulators: {unknown('state', name, states)} (initial names the states.)")
        found += element_names(name, shapes.get(name, ()))
    return tuple(dict.fromkeys(found))


def checked_labels(labels: Any, names: Collection[str], timed: Timetable) -> dict[str, str]:
    """Return the labels of parameters, states, observed variables, covariates, derived quantities and outputs."""
    if not isinstance(labels, Mapping) or not all(isinstance(each, str) for each in [*labels, *labels.values()]):
        raise ModelError(f'labels must give words by name, as in {{"lam": "births per week"}}, not {labels!r}.')
    known = [*vectors_in(names, timed), *names]
    for name in labels:
        if name not in known:
            raise ModelError(f"In labels: {unknown('name', name, known)}")
    return dict(labels)


def finished(equations: Equations, parameters: Declared, timed: Timetable, covariates: Collection[str]) -> Equations:
    """Return the equations with their lags lowered, or refuse a declaration whose parts do not go together."""
    _check_outputs(equations)
    for where, terms in {
        "initial": equations.initial.values(),
        "the process": equations.dynamics.terms,
        "the observation model": [*equations.observation_arguments, equations.abundance],
        "side_data": equations.side_arguments,
    }.items():
        refuse_growth_rate(where, terms)
    equations = lower_lags(equations)
    check_state_count(len(equations.initial))
    if (size := len(walk(equations.terms))) > MAX_OPERATIONS:
        raise ModelError(f"The model's formulas have {size:,} operations, above the limit of {MAX_OPERATIONS:,}.")
    vectors = vectors_in(parameters, timed)
    for covariate in covariates:
        if covariate in {*parameters, *vectors, *equations.observations}:
            raise ModelError(f'"{covariate}" is a covariate, so it cannot also be a parameter or be observed.')
    for name, _ in equations.derived:
        if name in {*parameters, *vectors}:
            raise ModelError(f'"{name}" is a parameter, so it cannot also be a derived quantity.')
    outside = [*equations.initial.values(), *equations.observation_arguments, equations.abundance]
    if symbols([*outside, *equations.side_arguments], "step"):
        raise ModelError("Gamma white noise belongs to a step of the process, so it can be used only there.")
    moving = [
        each.name for each in symbols(equations.dynamics.terms, "covariate") if each.name in equations.interpolated
    ]
    if moving and equations.dynamics.kind == "exact":
        raise ModelError(
            f'The covariate "{moving[0]}" is linear, so a rate varies with t, which exact simulation would freeze '
            'between events. Use the tau leap, smc.Jumps(reactions, leap=0.01), or make the covariate "step".'
        )
    check_values(equations, parameters)
    return equations


def _check_outputs(equations: Equations) -> None:
    outputs = dict(equations.outputs)
    for kind, names in {"a state": equations.initial, "an observed variable": equations.observations}.items():
        if clash := sorted({*outputs, *shapes_of(outputs)} & {*names, *shapes_of(names)}, key=lambda n: (len(n), n)):
            raise ModelError(f'"{clash[0]}" is {kind}, so it cannot also be an output. Give the output another name.')
    refuse_growth_rate("a lag", [node for node in walk(outputs.values()) if node.op == "lag"])


def check_values(equations: Equations, parameters: Declared) -> None:
    """Refuse priors, and fixed values, at which the model is not defined."""
    refuse_growth_rate("a prior", parameters.values())
    check_priors(parameters)
    fixed = {name: value for name, value in parameters.items() if not isinstance(value, Distribution)}
    known = {("parameter", name): np.float64(value) for name, value in fixed.items()}
    certain, _ = faults(equations.all_terms, known)
    for met in substitute([distribution for distribution, _ in equations.side_data], known):
        rules = met._rules(*met._values) if met._constant else []
        certain += [f"side data have the distribution {met!r}, but {rule}" for holds, rule in rules if not holds]
    if certain:
        shown = listing([f"{name}={value:g}" for name, value in fixed.items()], most=30)
        raise ModelError(f"With {shown}, {certain[0]}.")


def without_unused(old: Equations, new: Equations, parameters: Declared, timed: Timetable) -> dict[str, Any]:
    """Drop the parameters that only `old` needed, itself or through priors, and the quantities derived from them.

    What an output reads stays. A parameter with times stays or goes whole. The result holds a model's changed
    attributes.
    """
    parents = {name: parameters_in([value]) for name, value in parameters.items()}
    for name, each in timed.items():
        parents[name] = {*each.names(name), *parameters_in([each.later])}
        parents |= {element: parents[element] | {name} for element in each.names(name)}

    def ancestry(found: set[str]) -> set[str]:
        names = set[str]()
        while found:
            names |= found
            found = {parent for name in found for parent in parents.get(name, ())} - names
        return names

    needed = ancestry(parameters_in([*new.terms, new.abundance, *new.side_arguments, *new.output_terms]))
    dropped = ancestry(parameters_in(old.terms)) - needed
    dropped -= ancestry(parents.keys() - dropped)
    derived = tuple((name, term) for name, term in new.derived if not parameters_in([term]) & dropped)
    return {
        "_equations": replace(new, derived=derived),
        "_parameters": {name: value for name, value in parameters.items() if name not in dropped},
        "_timed": {name: each for name, each in timed.items() if name not in dropped},
    }
