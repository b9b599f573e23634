"""Each unit's parameter values, from the shared ones and from the unit's own standard normal scores."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from smcpop.data.panel import Panel
from smcpop.errors import ModelError
from smcpop.language.continuous import Normal, Uniform
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute
from smcpop.language.functions import logit
from smcpop.language.lowering.priors import parameters_in, prior_values, quantiles_at
from smcpop.language.lowering.traits import trait_inputs
from smcpop.language.model import Model
from smcpop.language.panel_model import draws_in, parts_of, spread_name, varying_in_order

Inputs = Mapping[tuple[str, str], Term]
Known = Mapping[str, np.ndarray]
_NONE: Known = MappingProxyType({})
_PROBES = 512  # prior draws, which show the range of a formula
_FARTHEST = 8.0  # the prior puts 1e-15 beyond this normal score


@dataclass(frozen=True)
class Shared:
    """Rows of the shared parameters' normal scores, and of their values."""

    scores: np.ndarray
    values: np.ndarray

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> Shared:
        return Shared(self.scores[rows], self.values[rows])


class Hierarchy:
    """Maps a unit's `dimension` own scores, which are standard normal whatever the shared values, to its parameters.

    Arrays of own scores are shaped (shared rows, draws, dimension). `traits` hold each unit's value of the traits'
    symbols. A model in which nothing varies has a hierarchy too, of dimension 0.
    """

    def __init__(self, model: Model, traits: Inputs) -> None:
        self.model, self.traits = model, traits
        self._whole, self._variations, self._added = parts_of(model)
        self._order, self._draws = varying_in_order(self._variations), draws_in(self._variations)
        self._drawn = [name for name, each in self._variations.items() if each.kind != "formula"]
        self.dimension, self.linear = len(self._drawn) + len(self._draws), len(self._drawn) == len(self._variations)
        self.discrete = any(each.discrete for each in self._draws)
        self._places = {name: place for place, name in enumerate(model.priors)}
        pooled = [name for name, each in self._variations.items() if each.kind == "pooled"]
        self._fixed_scores = {name: self._score_of_fixed(name) for name in pooled if name in model.fixed}

    @property
    def varying(self) -> tuple[str, ...]:
        return tuple(self._variations)

    def shared(self, scores: np.ndarray) -> Shared:
        return Shared(scores, prior_values(self.model.priors, scores))

    @functools.cached_property
    def unit_model(self) -> Model:
        """The model of one unit. A parameter that varies is free in it, and there are no side data."""
        whole = self._whole
        if not self._variations and not whole._equations.side_data:
            return whole
        declared = {**whole._parameters, **{name: self._stand_in(name) for name in self._variations}}
        needed = {name for name in declared if name not in self._added} | parameters_in(whole._equations.all_terms)
        while more := parameters_in(declared[name] for name in needed) - needed:
            needed |= more
        kept = {name: value for name, value in declared.items() if name in needed}
        return whole._with(_parameters=kept, _equations=replace(whole._equations, side_data=(), side_sets=()))

    def varying_values(
        self, shared: Shared, own: np.ndarray, unit: int | np.ndarray, known: Known = _NONE
    ) -> dict[str, np.ndarray]:
        """Each varying parameter's values, unless they are `known`.

        `unit` may also be a column, with a unit for each shared row.
        """
        inputs, scores = self._inputs(shared, unit), self._scores(shared, own)
        places = {id(draw): place for place, draw in enumerate(self._draws, len(self._drawn))}
        drawn: dict[int, np.ndarray] = {}

        def rule(node: Expr, args: list[Term]) -> Term | None:
            if id(node) in places and id(node) not in drawn:
                drawn[id(node)] = quantiles_at(node.with_args(*args), own[..., places[id(node)]])
            return inputs[node.op, node.name] if isinstance(node, Symbol) else drawn.get(id(node))

        with np.errstate(all="ignore"):
            for name in self._order:
                term = self._variations[name].term
                if name in known:
                    inputs["parameter", name] = known[name]
                elif name in scores:
                    inputs["parameter", name] = quantiles_at(substitute([term], inputs)[0], scores[name])
                else:
                    inputs["parameter", name] = np.broadcast_to(rewrite([term], rule)[0], own.shape[:2])
        return {name: inputs["parameter", name] for name in self._variations}

    def formulas(
        self, unit: int, own: Sequence[Term], quantile: Callable[[Distribution, Term], Term]
    ) -> tuple[list[Distribution], dict[str, Term]]:
        """The distribution that each own score is a score of, and each varying parameter's value.

        They are formulas of the shared parameters, of their "score" symbols, and of the `own` draws from those
        distributions. `quantile(prior, score)` is the formula of a pooled parameter's value.
        """
        inputs: dict[tuple[str, str], Term] = {key: np.float64(values[unit]) for key, values in self.traits.items()}
        inputs |= {("parameter", name): np.float64(value) for name, value in self.model.fixed.items()}
        places = {id(draw): place for place, draw in enumerate(self._draws, len(self._drawn))}
        found: dict[int, Distribution] = {}

        def rule(node: Expr, args: list[Term]) -> Term | None:
            if id(node) in places:
                found.setdefault(places[id(node)], node.with_args(*args))
                return own[places[id(node)]]
            return inputs.get((node.op, node.name)) if isinstance(node, Symbol) else None

        for name in self._order:
            [value] = rewrite([self._variations[name].term], rule)
            if name in self._drawn:
                found[place := self._drawn.index(name)], prior, value = value, value, own[self._drawn.index(name)]
            if self._variations[name].kind == "pooled":
                [spread] = substitute([Symbol("parameter", spread_name(name, self.model._timed))], inputs)
                centre = Symbol("score", name) if name in self._places else self._fixed_scores[name]
                found[place], value = Normal((1 - spread**2) ** 0.5 * centre, spread), quantile(prior, value)
            inputs["parameter", name] = value
        return [found[place] for place in range(self.dimension)], {
            name: inputs["parameter", name] for name in self._variations
        }

    def values(self, shared: Shared, own: np.ndarray, unit: int | np.ndarray, known: Known = _NONE) -> np.ndarray:
        """The values of the free parameters of `unit_model`, along a last axis."""
        names, varying = self.unit_model.priors, self.varying_values(shared, own, unit, known)
        values = np.empty((*own.shape[:2], len(names)))
        for place, name in enumerate(names):
            values[..., place] = varying[name] if name in varying else shared.values[:, self._places[name], np.newaxis]
        return values

    def coordinates(self, shared: Shared, own: np.ndarray, unit: int) -> np.ndarray:
        """The varying parameters on unbounded scales that do not depend on the hierarchy's own parameters.

        A unit's log-likelihood is about quadratic in these and in the `context`. If `linear`, they are linear in `own`.
        """
        found = self._scores(shared, own)
        if not self.linear:
            values = self.varying_values(shared, own, unit)
            with np.errstate(all="ignore"):
                found |= {name: link(values[name]) for name, link in self._links.items()}
        return np.stack([found[name] for name in self._variations], axis=-1)

    def context(self, shared: Shared) -> np.ndarray:
        """The scores of the shared parameters that a unit's likelihood reads."""
        return shared.scores[:, [self._places[name] for name in self.unit_model.priors if name not in self._variations]]

    def _inputs(self, shared: Shared, unit: int | np.ndarray) -> dict[tuple[str, str], Term]:
        inputs: dict[tuple[str, str], Term] = {key: values[unit] for key, values in self.traits.items()}
        inputs |= {("parameter", name): np.float64(value) for name, value in self.model.fixed.items()}
        return inputs | {("parameter", name): shared.values[:, [place]] for name, place in self._places.items()}

    def _scores(self, shared: Shared, own: np.ndarray) -> dict[str, np.ndarray]:
        """On its prior's normal score, a separate parameter is e, and a pooled one sqrt(1 - s²) z + s e."""
        scores = {name: own[..., place] for place, name in enumerate(self._drawn)}
        for name in self._drawn:
            if self._variations[name].kind == "pooled":
                centre = shared.scores[:, [self._places[name]]] if name in self._places else self._fixed_scores[name]
                place = self._places.get(its_spread := spread_name(name, self.model._timed))
                spread = self.model.fixed[its_spread] if place is None else shared.values[:, [place]]
                scores[name] = np.sqrt(1 - spread**2) * centre + spread * scores[name]
        return scores

    def _score_of_fixed(self, name: str) -> float:
        """The middle of the scores that give a pooled parameter's fixed value. Only a discrete prior has several."""
        from scipy.optimize import bisect
        from scipy.special import ndtr, ndtri

        prior, value = (
            self._whole.with_parameters({name: self._variations[name].term}).priors[name],
            self.model.fixed[name],
        )
        low, high = prior._from_normal(np.array([-_FARTHEST, _FARTHEST]))
        if not (low <= value <= high if prior.discrete else low < value < high):
            raise ModelError(f'"{name}" is pooled, so its value, {value:g}, must lie inside its prior, {prior!r}.')

        def edge(beyond: np.ufunc) -> float:
            def side(score: float) -> float:
                return np.sign(score) if abs(score) == _FARTHEST else beyond(prior._from_normal(score), value) - 0.5

            return bisect(side, -_FARTHEST, _FARTHEST)

        edges = np.array([edge(np.greater_equal), edge(np.greater)])
        return float(ndtri(ndtr(edges).mean()) if prior.discrete else edges.mean())

    @functools.cached_property
    def _probes(self) -> dict[str, np.ndarray]:
        """Values that each formula can take, the same every time."""
        rng, units = np.random.default_rng(0), len(next(iter(self.traits.values()), [0]))
        shared, own = self.shared(rng.standard_normal((_PROBES, len(self._places)))), (_PROBES, 1, self.dimension)
        found = self.varying_values(shared, rng.standard_normal(own), rng.integers(units, size=(_PROBES, 1)))
        probes = {name: found[name][np.isfinite(found[name])] for name in self._variations if name not in self._drawn}
        if broken := [name for name in probes if np.isnan(found[name]).any() or not len(probes[name])]:
            raise ModelError(
                f'The formula of "{broken[0]}" in by_unit is undefined at some values that the priors and traits '
                "allow. Narrow the priors, or keep a standard deviation or a rate positive, as with smc.exp."
            )
        return probes

    @functools.cached_property
    def _links(self) -> dict[str, Callable[[Term], Term]]:
        links: dict[str, Callable[[Term], Term]] = {}
        for name, values in self._probes.items():
            term = self._variations[name].term
            highest = [getattr(each, "_range", (0, 0))[1] for each in (term, self._whole._parameters[name])]
            proportion = 1 in highest and values.max() <= 1
            links[name] = (
                np.positive if values.min() <= 0 or isinstance(term, Normal) else logit if proportion else np.log
            )
        return links

    def _stand_in(self, name: str) -> Distribution:
        """A prior that tells the filters what signs and sizes a varying parameter takes. Nothing is drawn from it."""
        if name in self._drawn:
            return self._variations[name].term
        low, high = np.quantile(values := self._probes[name], [0.05, 0.95])
        low = min(low, np.nextafter(0, -1)) if values.min() < 0 else low
        return Uniform(low, high if high > low else low + 1e-6 * (abs(low) or 1))


def hierarchy_on(model: Model, panel: Panel, *, every_level: bool = True) -> Hierarchy:
    """The hierarchy of a model on the units of a panel, whose traits must be those that the model reads."""
    return Hierarchy(model, trait_inputs([each.term for each in parts_of(model)[1].values()], panel, every_level))
