"""All that a sampler moves, as one list: the shared parameters, and then the draws of each unit of a panel."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.autodiff.tape import Block, Key, Tape
from smcpop.language.continuous import _Gaussian
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, rewrite, walk
from smcpop.language.hierarchy import Hierarchy
from smcpop.language.lowering.priors import parents_first
from smcpop.language.panel_model import parts_of
from smcpop.likelihood.gaussian.priors import (
    COORDINATE,
    INFORMATION,
    PULL,
    Prior,
    can_be_centred,
    dependent,
    independent,
    quantile,
)


def obstacle(hierarchy: Hierarchy) -> str | None:
    """Say why the priors cannot be differentiated, if they cannot."""
    for name, variation in parts_of(hierarchy.model)[1].items():
        if variation.kind == "pooled" and not variation.term._constant:
            return f'"{name}" is pooled, and its prior depends on other parameters'
    for name, prior in _declared(Tape(0), hierarchy, [0])[0].items():
        if not prior._constant and not can_be_centred(prior):
            shown = f'the prior of "{name}"' if name in hierarchy.model.priors else "a draw in by_unit"
            return f"{shown} depends on other parameters, and has no smooth distribution function"
    return None


def _declared(
    tape: Tape, hierarchy: Hierarchy, units: Sequence[int]
) -> tuple[dict[str, Distribution], dict[str, Term]]:
    """Each coordinate's prior, and the formula of each unit's varying parameters. No user's name has a space."""
    priors = {name: getattr(prior, "conditional", prior) for name, prior in hierarchy.model.priors.items()}
    values: dict[str, Term] = {}
    for unit in units:
        own = [Symbol("parameter", f"{place} of {unit}") for place in range(hierarchy.dimension)]
        drawn, varying = hierarchy.formulas(unit, own, functools.partial(quantile, tape))
        for symbol, prior in zip(own, drawn, strict=True):
            priors[symbol.name] = prior.with_args(*map(float, prior.args)) if prior._constant else prior
        values |= {f"{name} of {unit}": value for name, value in varying.items()}
    return priors, values


def _outline(term: Term) -> tuple[object, Term, list[Key], list[float]]:
    """A key that formulas of one form share, and that form, whose symbols stand for the parents and numbers given."""
    parents, numbers = list[Key](), list[float]()

    def abstracted(arg: Term) -> Term:
        if isinstance(arg, Expr) or not math.isfinite(arg):
            return arg
        numbers.append(arg)
        return Symbol("number", str(len(numbers) - 1))

    def rule(node: Expr, args: list[Term]) -> Term:
        if isinstance(node, Symbol):
            parents.append((node.op, node.name))
            return Symbol("parent", str(len(parents) - 1))
        return node.with_args(*([abstracted(args[0]), args[1]] if node.op == "spline" else map(abstracted, args)))

    nodes = walk([form := abstracted(rewrite([term], rule)[0])])
    places = {id(node): place for place, node in enumerate(nodes)}
    key = [(node.op, *(places[id(arg)] if isinstance(arg, Expr) else repr(arg) for arg in node.args)) for node in nodes]
    return (getattr(form, "_form", None), *key), form, parents, numbers


@dataclass(frozen=True)
class Unknowns:
    """`effects` are the places of the `priors` that depend on others. The rest are slots on a tape.

    `settings` has a row for the effects' a and one for their b, and `traced` one for each of their `Effects`.
    """

    priors: Mapping[str, Distribution]
    effects: np.ndarray
    values: Mapping[str, int]
    settings: np.ndarray
    traced: np.ndarray

    def free(self, hierarchy: Hierarchy, units: Sequence[int]) -> dict[str, Any]:
        """The slots of the units' free parameters: one for each unit, where they vary."""
        varying = {name: [self.values[f"{name} of {unit}"] for unit in units] for name in hierarchy.varying}
        return {name: self.values[name] for name in hierarchy.model.priors} | varying


def record_unknowns(tape: Tape, hierarchy: Hierarchy, units: Sequence[int], traced: bool) -> Unknowns:
    """Add the log prior to the tape's second total, in as many turns as there are `values`.

    Formulas of one form share a block, whose rows come in an order in which parents are first.
    """
    priors, formulas = _declared(tape, hierarchy, units)
    turns = {name: turn for turn, name in enumerate(parents_first(priors | formulas))}
    columns = {name: column for column, name in enumerate(name for name in priors if not priors[name]._constant)}
    values = dict(zip(turns, tape.slots(len(turns)).tolist(), strict=True))
    slots = {("parameter", name): slot for name, slot in values.items()}
    slots |= {("score", name): slot for name, slot in zip(priors, tape.inputs.tolist(), strict=True)}
    effects = np.flatnonzero([name in columns for name in priors])
    found = Unknowns(priors, effects, values, tape.slots(2, len(columns)), tape.slots(4 * traced, len(columns)))
    forms: dict[object, list[tuple[str, Term, list[Key], list[float]]]] = {}
    for name, term in (priors | formulas).items():
        tabulated = name in priors and name not in columns and not isinstance(term, _Gaussian)
        key, form, parents, numbers = (term, term, [], []) if tabulated else _outline(term)
        forms.setdefault((name in columns, key), []).append((name, form, parents, numbers))
    for members in forms.values():
        names, (form, *_), all_parents, all_numbers = zip(*members, strict=True)
        made = (
            Prior(form, 0.0)
            if names[0] in formulas
            else dependent(form)
            if names[0] in columns
            else independent(tape, form)
        )
        own = [columns[name] for name in names if name in columns]
        variables = {
            ("parent", str(at)): [slots[key] for key in keys] for at, keys in enumerate(zip(*all_parents, strict=True))
        }
        variables[COORDINATE.op, COORDINATE.name] = [slots.get(("score", name), 0) for name in names]
        results = [
            (made.value, [values[name] for name in names]),
            *zip(made.effect, found.traced[:, own], strict=False),
        ]
        data = {("number", str(at)): each for at, each in enumerate(zip(*all_numbers, strict=True))}
        settings = {
            (each.op, each.name): row[own] for each, row in zip((INFORMATION, PULL), found.settings, strict=True)
        }
        tape.add(
            Block(
                np.array([turns[name] for name in names]), results, [0.0, made.log_density], variables, data, settings
            )
        )
    return found
