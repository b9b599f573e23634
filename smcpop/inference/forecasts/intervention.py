"""A scenario as formulas of one model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from smcpop.errors import ModelError, unknown
from smcpop.inference.forecasts.scenario import Scenario
from smcpop.language.continuous import Normal
from smcpop.language.distribution import Draw, expand_draws
from smcpop.language.expression import Expr, Symbol, Term, as_number, substitute, symbols, walk
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.lowering.timed import as_wholes, time_label, whole_name
from smcpop.language.model import Model, declared_states
from smcpop.language.tracing import Namespace, Tracer, call
from smcpop.language.vectors import fitted, is_array
from smcpop.language.visits import declared_name


@dataclass(frozen=True)
class Intervention:
    """The `changes` of parameters, the `action` on states, and the `rule` for covariates, all in basic draws.

    A rule is decided from time to time. What it then fixes is `held`, as further parameters of `model`, in which each
    path can have its own value of any parameter. The rule's formulas read those, and any planned covariates.
    """

    model: Model
    changes: Mapping[str, Term]
    action: Mapping[str, Term]
    rule: Mapping[str, Term]
    held: Mapping[str, Term]

    @property
    def terms(self) -> list[Term]:
        """All that a forecast evaluates."""
        equations = self.model._equations
        own = [*self.action.values(), *self.held.values()]
        return [*equations.dynamics.terms, *equations.observation_arguments, *equations.output_terms, *own]

    @property
    def planned(self) -> set[str]:
        """The covariates whose planned values the rule reads."""
        return {each.name for each in symbols([*self.rule.values(), *self.held.values()], "covariate")}


def intervention(scenario: Scenario, model: Model, shared: Collection[str]) -> Intervention:
    """`shared` are the parameters of a panel that its units' `model` may lack."""
    changes = _changes(scenario.parameters, model, list(dict.fromkeys([*model._parameters, *shared])))
    rule, held = _split(_rule(scenario.covariates, model), model)
    ruled = {("covariate", name): term for name, term in rule.items()}
    action, equations = _action(scenario.action, model), model._equations
    if ruled:
        action = dict(zip(action, substitute(action.values(), ruled), strict=True))
        observed = substitute(equations.observations.values(), ruled)
        equations = replace(
            equations.with_output_terms(substitute(equations.output_terms, ruled)),
            dynamics=equations.dynamics.rewritten(lambda terms: substitute(terms, ruled)),
            observations=dict(zip(equations.observations, observed, strict=True)),
        )
    if ruled or changes:
        loosened = {name: Normal(0, 1) for name in [*model.fixed, *held]}
        model = model._with(_equations=equations, _parameters={**model._parameters, **loosened})
    return Intervention(model, changes, action, rule, held)


def _rule(function: Any, model: Model) -> dict[str, Term]:
    if not callable(function):
        return {}
    found = _of_state("covariates", function, model, '{"catch": 0.1 * x.B}')
    own = {name: [each for each in model.covariates if name in (each, declared_name(model, each))] for name in found}
    for name in found:
        if not own[name]:
            raise ModelError(unknown("covariate", name, model.covariates))
    return _checked("the rule for covariates", {each: term for name, term in found.items() for each in own[name]})


def _split(rule: Mapping[str, Term], model: Model) -> tuple[dict[str, Term], dict[str, Term]]:
    """Hold all of a rule but the planned covariates, which in continuous time may change before it is next applied."""
    moving = () if model._equations.dynamics.kind == "map" else model.covariates
    formulas, held, live = {}, dict[str, Term](), dict[int, Term]()

    def standing_for(term: Term, name: str) -> Term:
        if id(term) in live:
            return live[id(term)]
        held[name] = as_number(term)
        return Symbol("parameter", name)

    for name, term in rule.items():
        for node in walk([term]):
            if isinstance(node, Symbol) and node.op == "covariate" and node.name in moving:
                live[id(node)] = node
            elif not isinstance(node, Draw) and any(id(each) in live for each in node.args):
                parts = [standing_for(a, f"{name}#{len(held)}") if isinstance(a, Expr) else a for a in node.args]
                live[id(node)] = node.with_args(*parts)
        formulas[name] = standing_for(term, name)
    return formulas, held


def _of_state(what: str, function: Callable[..., Any], model: Model, example: str) -> Mapping[str, Any]:
    tracer = Tracer(model._parameters, model._timed, model.covariates, declared_states(model))
    return _by_name(what, tracer.of_state(what, function), example)


def _by_name(what: str, found: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(found, Mapping) or not all(isinstance(name, str) for name in found):
        raise ModelError(f"{what} must give a dictionary by name, such as {example}, not {found!r}.")
    return found


def _checked(what: str, terms: Mapping[str, Any]) -> dict[str, Term]:
    numbers = [as_number(term, f'In {what}, "{name}"') for name, term in terms.items()]
    if holds_lag(numbers) or symbols(numbers, "step"):
        raise ModelError(f"There can be no lag and no gamma noise in {what}. Keep an earlier value as a state.")
    return dict(zip(terms, expand_draws(numbers), strict=True))


def _action(function: Any, model: Model) -> dict[str, Term]:
    if function is None:
        return {}
    states = declared_states(model)
    terms = fitted("action", _of_state("action", function, model, '{"N": x.N + 3}'), states, spread=True)
    for name in terms:
        if name not in states:
            raise ModelError(f"In action: {unknown('state', name, states)}")
        if name in model._equations.accumulators:
            raise ModelError(f'"{name}" is an accumulator, which starts again from 0 just after an action.')
    return _checked("the action", terms)


def _changes(given: Any, model: Model, names: list[str]) -> dict[str, Term]:
    """By scalar parameter, or by the name of a `ByTime` one, which in a formula stands for the value at each time."""
    if given is None:
        return {}
    wholes = {name: Symbol("parameter", name) for name in model._timed}
    if callable(given):
        p = Namespace("parameter", [Symbol("parameter", name) for name in names], wholes)
        given = call("parameters(p)", given, p)
    found = _by_name("parameters", given, '{"f": 1.2 * p.f}')
    if listed := [name for name in found if name in wholes and is_array(found[name])]:
        raise ModelError(
            f'"{listed[0]}" is a ByTime parameter. Give it one formula, which holds at every time to come.'
        )
    terms = {name: found[name] for name in found if name in wholes}
    terms |= fitted("parameters", {k: v for k, v in found.items() if k not in wholes}, names, spread=True)
    for name in terms:
        if name in model.covariates:
            raise ModelError(f'"{name}" is a covariate, not a parameter. Set it with covariates=.')
        if name not in names and whole_name(name) in wholes:
            last = time_label(model._timed[whole_name(name)].times[-1])
            raise ModelError(f'There is no "{name}". This forecast has values of "{whole_name(name)}" up to {last}.')
        if name not in wholes and name not in names:
            raise ModelError(f"In parameters: {unknown('parameter', name, as_wholes(names, model._timed))}")
    return _checked("the parameters", terms)
