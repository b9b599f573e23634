"""A model of a panel, some of whose parameters vary by unit. `Model.by_unit` makes one."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from smcpop.errors import ModelError, unknown
from smcpop.language.continuous import Uniform
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Symbol, Term, as_number, symbols, walk
from smcpop.language.lowering.declaration import declare
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.lowering.priors import is_dependent, parameters_in
from smcpop.language.lowering.timed import at_time, vectors_in, whole_name
from smcpop.language.lowering.traits import ROLES, Traits, trait_and_level
from smcpop.language.model import Model, Observe, Parameters
from smcpop.language.projection import refuse_growth_rate
from smcpop.language.tracing import Namespace, call, symbol_vector
from smcpop.language.vectors import fitted, is_array, shapes_of

KINDS = ("shared", "pooled", "separate")


@dataclass(frozen=True, eq=False)
class Variation:
    """How a parameter varies. `term` is the prior that each unit keeps, or for the `kind` "formula" the formula.

    In a formula, the parameter's own name stands for its shared value, and any other for the unit's value.
    """

    kind: str
    term: Term


def spread_name(name: str, timed: Collection[str] = ()) -> str:
    """The name of a pooled parameter's spread, such as `lam_spread` or `s_spread[0]`. One of `timed` has only one."""
    if whole_name(name) in timed:
        return f"{whole_name(name)}_spread"
    stem, bracket, index = name.partition("[")
    return f"{stem}_spread{bracket}{index}"


class PanelModel(Model):
    """Its `parameters` and `priors` are those that the units share.

    `_whole` is the same model with every parameter shared. It also holds those that `by_unit` brought, `_added`.
    """

    _whole: Model
    _added: tuple[str, ...]
    _variations: Mapping[str, Variation]

    def _on(self, whole: Model) -> Model:
        return assembled(whole, self._variations, self._added)

    def _with(self, **changes: Any) -> Model:
        return self._on(self._whole._with(**changes))

    @property
    def labels(self) -> dict[str, str]:
        return self._whole.labels

    def with_parameters(self, changes: Parameters | None = None, /, **more: Any) -> Model:
        """A pooled parameter's new value is its shared one. Any other that gets a value has it in every unit."""
        whole, variations = self._whole.with_parameters(changes, **more), dict(self._variations)
        for name in set(map(whole_name, variations)) & self._timed.keys():
            if whole._by_time[name] != self._by_time[name]:
                raise ModelError(f'"{name}" varies by unit, so its times cannot change. Change them before by_unit.')
        for name, value in self._whole._declared(changes, more)[0].items():
            if name not in variations:
                continue
            if variations[name].kind != "formula" and isinstance(value, Distribution):
                variations[name] = replace(variations[name], term=value)
            elif name not in self._parameters:
                del variations[name]
        return assembled(whole, variations, self._added)

    def with_observation(self, observe: str | Observe, parameters: Parameters | None = None) -> Model:
        return self._on(self._whole.with_observation(observe, parameters))

    def with_leap(self, leap: float | None, **options: Any) -> Model:
        return self._on(self._whole.with_leap(leap, **options))

    def with_solver(self, **options: Any) -> Model:
        return self._on(self._whole.with_solver(**options))

    def skeleton(self) -> Model:
        return self._on(self._whole.skeleton())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in {"_whole": None, **vars(self)}.items() if name != "_priors"}

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} ({each.kind})" for name, each in self._variations.items())
        return f"{super().__repr__()[:-1]}; by unit: {listed}>"


def parts_of(model: Model) -> tuple[Model, Mapping[str, Variation], tuple[str, ...]]:
    """The arguments of `assembled` that give any model."""
    return (model._whole, model._variations, model._added) if isinstance(model, PanelModel) else (model, {}, ())


def traits_read(model: Model) -> list[str]:
    """The traits that a model's formulas read."""
    terms = [each.term for each in parts_of(model)[1].values()]
    return list(dict.fromkeys(trait_and_level(symbol)[0] for symbol in symbols(terms, *ROLES)))


def by_unit(model: Model, varying: Any, parameters: Parameters | None) -> Model:
    """Do the work of `Model.by_unit`."""
    if not isinstance(varying, Mapping):
        raise ModelError(f'by_unit takes a dictionary by parameter, such as {{"lam": "pooled"}}, not {varying!r}.')
    whole, earlier, added = parts_of(model)
    known, timed, variations = whole._parameters, whole._timed, dict(earlier)
    vectors = vectors_in(known, timed)
    formulas, spreads = {}, {}
    for name, how in varying.items():
        if name not in known and name not in vectors:
            raise ModelError(f"In by_unit: {unknown('parameter', name, known)}")
        if callable(how):
            formulas[name] = how
            continue
        if not isinstance(how, str) or how not in KINDS:
            raise ModelError(
                f'In by_unit, "{name}" must be "pooled", "separate", "shared" or a function such as '
                f"lambda p, unit: smc.Normal(p.m, 2), not {how!r}."
            )
        parts = vectors.get(name, [name])
        if name in timed and how != "shared":  # a walk may start at a fixed value, which stays so in every unit
            parts = [each for each in parts if isinstance(known[each], Distribution)] or parts
        for each in parts:
            variations.pop(each, None)
            if how == "shared":
                continue
            if not isinstance(known[each], Distribution):
                raise ModelError(f'"{each}" is fixed, so it cannot be {how}. Give it a prior, with with_parameters.')
            variations[each] = Variation(how, known[each])
            if how == "pooled" and spread_name(each, timed) not in added:
                spreads[spread_name(each, timed)] = Uniform(0, 1)
    given, more = declare({} if parameters is None else parameters, [*known, *spreads], timed)
    if brought := sorted(more.keys() - timed.keys()):
        raise ModelError(f'by_unit cannot bring the ByTime parameter "{brought[0]}". Declare it in the model itself.')
    new = {**spreads, **given}
    taken = {*known, *vectors, *whole.covariates, *dict(whole._equations.derived)} - {*added, *shapes_of(added)}
    if clash := [name for name in [*new, *shapes_of(new)] if name in taken]:
        raise ModelError(f'by_unit brings a parameter "{clash[0]}", but model "{model.name}" already has that name.')
    whole = whole._with(_parameters={**known, **new}).with_parameters(new)
    for name, function in formulas.items():
        for each, term in _traced(name, function, whole).items():
            if holds_lag([term := as_number(term, f'The formula of "{each}" in by_unit')]):
                raise ModelError(f'The formula of "{each}" in by_unit cannot hold a lag.')
            refuse_growth_rate(f'the formula of "{each}" in by_unit', [term])
            variations[each] = Variation("formula", term)
    result = assembled(whole, variations, tuple(dict.fromkeys([*added, *new])))
    if unused := [name for name in given if name not in parts_of(result)[0]._parameters]:
        raise ModelError(f'In by_unit, no formula uses the parameter "{unused[0]}". Use it, or leave it out.')
    return result


def _traced(name: str, function: Any, whole: Model) -> dict[str, Term]:
    """Each element's formula. For a parameter with times, `p` holds the values of one time, and each draws anew."""
    what, timed = f'the formula of "{name}" in by_unit', whole._timed
    wholes = {
        each: Symbol("parameter", each) if name in timed else symbol_vector(timed[each].names(each)) for each in timed
    }
    p = Namespace("parameter", [Symbol("parameter", each) for each in whole._parameters], wholes)
    found = call(what, function, p, Traits())
    if name not in timed:
        return fitted(what, {name: found}, whole._parameters, spread=True)
    if is_array(found):
        raise ModelError(f'The formula of "{name}" in by_unit must give one value, which it then gives at every time.')
    return {
        each: at_time(found, time, timed, {})
        for each, time in zip(timed[name].names(name), timed[name].times, strict=True)
    }


def assembled(whole: Model, variations: Mapping[str, Variation], added: tuple[str, ...]) -> Model:
    """Return the model in which these parameters vary, without those of `added` that nothing needs any more."""
    declared, variations = (
        whole._parameters,
        {name: variations[name] for name in whole._parameters if name in variations},
    )
    needed = {name for name in declared if name not in added} | parameters_in(whole._equations.all_terms)
    needed |= parameters_in(each.later for each in whole._timed.values()) & declared.keys()
    waiting = set(needed)
    while waiting:
        needed |= (waiting := {parent for name in waiting for parent in parents_of(name, whole, variations)} - needed)
    whole = whole._with(_parameters={name: value for name, value in declared.items() if name in needed})
    if not (variations := {name: each for name, each in variations.items() if name in needed}):
        return whole
    shared = {
        name: value
        for name, value in whole._parameters.items()
        if name not in variations or variations[name].kind == "pooled" or _reads_itself(name, variations[name])
    }
    _check(whole, variations, shared)
    derived = tuple(each for each in whole._equations.derived if not parameters_in([each[1]]) - shared.keys())
    model = object.__new__(PanelModel)
    vars(model).update(vars(whole._with(_parameters=shared, _equations=replace(whole._equations, derived=derived))))
    vars(model).update(_whole=whole, _variations=variations, _added=tuple(name for name in added if name in needed))
    return model


def _reads_itself(name: str, variation: Variation) -> bool:
    return variation.kind == "formula" and name in parameters_in([variation.term])


def parents_of(name: str, whole: Model, variations: Mapping[str, Variation]) -> set[str]:
    """The parameters that this one's prior or formula reads."""
    found = parameters_in([whole._parameters[name]])
    if name not in variations:
        return found
    each = variations[name]
    return found | parameters_in([each.term]) | ({spread_name(name, whole._timed)} if each.kind == "pooled" else set())


def varying_in_order(variations: Mapping[str, Variation]) -> list[str]:
    """The varying parameters, each after those that it reads."""
    graph = {name: sorted(parameters_in([each.term]) & variations.keys() - {name}) for name, each in variations.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise ModelError(f"In by_unit, these read each other in a circle: {', '.join(error.args[1][1:])}.") from None


def draws_in(variations: Mapping[str, Variation]) -> list[Distribution]:
    """The formulas' draws, which are independent from unit to unit."""
    terms = [each.term for each in variations.values() if each.kind == "formula"]
    return [node for node in walk(terms) if isinstance(node, Distribution)]


def _check(whole: Model, variations: Mapping[str, Variation], shared: Mapping[str, Any]) -> None:
    varying_in_order(variations)
    for name, prior in shared.items():
        if parents := sorted(parameters_in([prior]) - shared.keys()):
            raise ModelError(
                f'The prior of "{name}" reads "{parents[0]}", which has no shared value. Make "{name}" separate too.'
            )
    if read := sorted(parameters_in(whole._equations.side_arguments) & variations.keys()):
        raise ModelError(f'The side data count once for the whole panel, so "{read[0]}", which they read, cannot vary.')
    for name, each in variations.items():
        if each.kind != "pooled":
            continue
        its_spread = spread_name(name, whole._timed)
        spread = whole._priors.get(its_spread, whole._parameters[its_spread])
        low, high = spread.support if isinstance(spread, Distribution) else (spread, spread)
        if low < 0 or high > 1 or its_spread in variations:
            raise ModelError(f'"{its_spread}" must be shared and lie between 0 and 1, but it is {spread!r}.')
        if name in whole.fixed and is_dependent(whole.with_parameters({name: each.term}).priors[name]):
            raise ModelError(f'To fix the pooled "{name}", also fix the parameters that its prior reads.')
