"""Which parameters are fixed effects, to be estimated, and which are random effects, to be integrated out."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.engine.laplace.factors import Key
from smcpop.errors import ModelError, unknown
from smcpop.language.distribution import Distribution, is_random
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.lowering.priors import parameters_in, parents_first
from smcpop.language.lowering.timed import vectors_in
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of, spread_name, varying_in_order
from smcpop.likelihood.marginal.pooling import normal_scores, pooled


def in_unit(name: str, unit: str) -> str:
    """The name of a unit's own value of a parameter."""
    return f"{name}[{unit}]"


def _named(whole: Model, random: Any) -> set[str]:
    """The scalars that the argument `random` names."""
    random = [random] if isinstance(random, str) else random
    if not isinstance(random, Collection) or not all(isinstance(name, str) for name in random):
        raise ModelError(f'random must be a list of parameters\' names, such as ["e"], not {random!r}.')
    vectors, found = vectors_in(whole._parameters, whole._timed), set[str]()
    for name in random:
        if name not in vectors and name not in whole._parameters:
            raise ModelError(f"In random: {unknown('parameter', name, [*vectors, *whole._parameters])}")
        if not (free := set(vectors.get(name, [name])) - whole.fixed.keys()):
            raise ModelError(f'"{name}" is fixed, so it cannot be a random effect. Give it a prior.')
        found |= free
    return found


class Effects:
    """`shared` and `own` are formulas, with draws, of the shared random effects and of a unit's varying parameters.

    A `ByTime` value or a separate parameter is random if its prior was declared to depend on other parameters, even if
    those are now fixed. So is whatever `random` names, or has a prior that depends on a random effect. The other
    `separate` parameters have a fixed effect in each unit, which is the symbol ("own", name). `model` has the fixed
    effects for its free parameters.
    """

    def __init__(self, model: Model, units: Sequence[str] = (), random: Any = ()) -> None:
        whole, variations, _ = parts_of(model)
        named, timed = _named(whole, random), {each for name in whole._timed for each in whole._timed[name].names(name)}
        fixed = {("parameter", name): value for name, value in model.fixed.items()}

        def drawn(prior: Distribution, known: dict[Key, Term]) -> Distribution:
            return prior.with_args(*substitute(prior.args, known))  # a copy, since parameters may share one object

        self.shared: dict[str, Term] = {}
        for name in parents_first(model._parameters):
            if not isinstance(prior := model._parameters[name], Distribution):
                continue
            asked = name in named and name not in variations
            if asked or (name in timed and not prior._constant) or parameters_in([prior]) & self.shared.keys():
                self.shared[name] = drawn(prior, fixed | _as_parameters(self.shared))
        own: dict[str, Term] = {}
        self.separate, self._pooled = list[str](), dict[str, Distribution]()
        for name in varying_in_order(variations):
            kind, term = variations[name].kind, variations[name].term
            if kind == "formula":
                own[name] = term
            elif kind == "pooled":
                prior = self._pooled[name] = drawn(term, fixed)
                own[name] = pooled(name, prior, Symbol("parameter", name), Symbol("parameter", spread_name(name)))
            elif name in named or not term._constant:
                own[name] = drawn(term, {})
            else:
                own[name] = Symbol("own", name)
                self.separate.append(name)
        self.own = _in_terms_of_shared(own, fixed)
        self.scored = list(dict.fromkeys(each.name for each in symbols(self.own.values(), "score")))
        if nested := [name for name in self.scored if name in self.shared]:
            raise ModelError(f'To be a random effect and pooled too, "{nested[0]}" needs a normal or log-normal prior.')
        self.model = self._of_fixed_effects(model, whole, units)

    @property
    def random(self) -> list[str]:
        """The shared random effects, and then the parameters that are random in each unit."""
        return [*self.shared, *(name for name, term in self.own.items() if is_random([term]))]

    def _of_fixed_effects(self, model: Model, whole: Model, units: Sequence[str]) -> Model:
        if not self.shared and not self.own:
            return model
        kept = {name: value for name, value in model._parameters.items() if name not in self.shared}
        for name in self.separate:
            each = {in_unit(name, unit): parts_of(model)[1][name].term for unit in units}
            if clash := sorted(each.keys() & whole._parameters.keys()):
                raise ModelError(f'A unit\'s own value of "{name}" would have the name of the parameter "{clash[0]}".')
            kept |= each
        derived = tuple(each for each in model._equations.derived if parameters_in([each[1]]) <= kept.keys())
        return whole._with(_parameters=kept, _equations=replace(whole._equations, derived=derived), _timed={})

    def with_scores(self, values: np.ndarray) -> np.ndarray:
        """Add a column for each of `scored` to rows of the fixed effects' values."""
        if not self.scored:
            return values
        named = {**self.model.fixed, **dict(zip(self.model.priors, values.T, strict=True))}
        scores = [normal_scores(self._pooled[name], named[name] + np.zeros(len(values))) for name in self.scored]
        return np.column_stack([values, *scores])


def _as_parameters(terms: dict[str, Term]) -> dict[Key, Term]:
    return {("parameter", name): term for name, term in terms.items()}


def _in_terms_of_shared(own: dict[str, Term], fixed: dict[Key, Term]) -> dict[str, Term]:
    """In a unit's formula, another varying parameter is the unit's value. Formulas that share a draw go on doing so."""
    names, terms = list(own), list(own.values())
    read = [parameters_in([term]) - {name} for name, term in own.items()]
    for place, name in enumerate(names):
        if any(name in each for each in read):
            terms[place + 1 :] = substitute(terms[place + 1 :], {("parameter", name): terms[place]})
    return dict(zip(names, substitute(terms, fixed), strict=True))
