"""A scenario as formulas of one model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from smcpop.errors import ModelError, unknown
from smcpop.inference.prediction.scenario import Scenario
from smcpop.language.continuous import Normal
from smcpop.language.distribution import expand_draws
from smcpop.language.expression import Symbol, Term, as_number, substitute, symbols
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.lowering.timed import as_wholes
from smcpop.language.model import Model, declared_states
from smcpop.language.tracing import Namespace, Tracer, call
from smcpop.language.vectors import fitted, is_array


@dataclass(frozen=True)
class Intervention:
    """The `changes` of parameters, the `action` on states, and the `rule` for covariates, all in basic draws.

    In `model`, each path can have its own value of any parameter, and a ruled covariate is one more of those.
    """

    model: Model
    changes: Mapping[str, Term]
    action: Mapping[str, Term]
    rule: Mapping[str, Term]

    @property
    def terms(self) -> list[Term]:
        """All that a forecast evaluates."""
        equations = self.model._equations
        own = [*self.action.values(), *self.rule.values()]
        return [*equations.dynamics.terms, *equations.observation_arguments, *equations.output_terms, *own]


def traced_rule(scenario: Scenario, model: Model) -> dict[str, Term]:
    """The formula of each covariate that a rule sets."""
    if not callable(scenario.covariates):
        return {}
    found = _of_state("covariates", scenario.covariates, model, '{"catch": 0.1 * x.B}')
    for name in found:
        if name not in model.covariates:
            raise ModelError(unknown("covariate", name, model.covariates))
    return _checked("The rule for covariates", found)


def intervention(scenario: Scenario, model: Model) -> Intervention:
    rule, changes = traced_rule(scenario, model), _changes(scenario.parameters, model)
    ruled = {("covariate", name): Symbol("parameter", name) for name in rule}
    action = _action(scenario.action, model)
    action = dict(zip(action, substitute(action.values(), ruled), strict=True))
    equations = model._equations
    if ruled:
        observations = dict(
            zip(equations.observations, substitute(equations.observations.values(), ruled), strict=True)
        )
        equations = replace(
            equations.with_output_terms(substitute(equations.output_terms, ruled)),
            dynamics=equations.dynamics.rewritten(lambda terms: substitute(terms, ruled)),
            observations=observations,
        )
    if ruled or changes:
        loosened = {name: Normal(0, 1) for name in [*model._parameters, *rule] if name not in model.priors}
        model = model._with(_equations=equations, _parameters={**model._parameters, **loosened})
    return Intervention(model, changes, action, rule)


def _of_state(what: str, function: Callable[..., Any], model: Model, example: str) -> Mapping[str, Any]:
    tracer = Tracer(model._parameters, model._timed, model.covariates, declared_states(model))
    return _by_name(what, tracer.of_state(what, function), example)


def _by_name(what: str, found: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(found, Mapping) or not all(isinstance(name, str) for name in found):
        raise ModelError(f"{what} must give a dictionary by name, such as {example}, not {found!r}.")
    return found


def _checked(what: str, terms: Mapping[str, Any]) -> dict[str, Term]:
    numbers = [as_number(term, f'{what}\'s "{name}"') for name, term in terms.items()]
    if holds_lag(numbers) or symbols(numbers, "step"):
        raise ModelError(f"{what} can hold no lag and no gamma noise. Keep an earlier value as a state of the model.")
    return dict(zip(terms, expand_draws(numbers), strict=True))


def _action(function: Any, model: Model) -> dict[str, Term]:
    if function is None:
        return {}
    states = declared_states(model)
    terms = fitted("action", _of_state("action", function, model, '{"N": x.N + 3}'), states, spread=True)
    for name in terms:
        if name not in states:
            raise ModelError(f"In action: {unknown('state', name, states)}")
    return _checked("The action", terms)


def _changes(given: Any, model: Model) -> dict[str, Term]:
    """By scalar parameter, or by the name of a `ByTime` one, which in a formula stands for the value at each time."""
    if given is None:
        return {}
    wholes = {name: Symbol("parameter", name) for name in model._timed}
    if callable(given):
        p = Namespace("parameter", [Symbol("parameter", name) for name in model._parameters], wholes)
        given = call("parameters(p)", given, p)
    found = _by_name("parameters", given, '{"f": 1.2 * p.f}')
    if listed := [name for name in found if name in wholes and is_array(found[name])]:
        raise ModelError(
            f'"{listed[0]}" is a ByTime parameter. Give it one formula, which holds at every time to come.'
        )
    terms = {name: found[name] for name in found if name in wholes}
    terms |= fitted("parameters", {k: v for k, v in found.items() if k not in wholes}, model._parameters, spread=True)
    for name in terms:
        if name in model.covariates:
            raise ModelError(f'"{name}" is a covariate, not a parameter. Set it with covariates=.')
        if name not in wholes and name not in model._parameters:
            raise ModelError(f"In parameters: {unknown('parameter', name, as_wholes(model._parameters, model._timed))}")
    return _checked("The parameters", terms)
