"""A group of formulas that holds in many rows, with its first and second derivatives, as instructions."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from smcpop.engine.autodiff.assembly import Memory, Place, assemble
from smcpop.engine.autodiff.simplifying import Simplifier
from smcpop.language.calculus import derivatives, equals
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute, symbols, walk
from smcpop.language.functions import where

Key = tuple[Any, ...]
Square = tuple[Term, Term]


@dataclass(frozen=True, eq=False)
class Factor:
    """A part of minus the log of an integrand, its `cost`, and `results` that later factors may read.

    Where the cost is not convex, Newton's method takes its Hessian to be the sum of `weight ∇term ∇term'` over the
    `squares`, as Gauss-Newton does. `log_volume` is added to the log of the integral but does not move the peak.
    `guesses` start the unknowns that have no start yet. Each may read those before it.
    """

    results: Sequence[Term] = ()
    cost: Term = 0.0
    squares: Sequence[Square] | None = None
    log_volume: Term = 0.0
    guesses: Mapping[Key, Term] = field(default_factory=dict)

    def keys(self) -> list[Key]:
        """The role and name of each symbol."""
        terms = [*self.results, self.cost, self.log_volume, *self.guesses.values()]
        return list(dict.fromkeys([*self.guesses, *keys_in(terms)]))


def keys_in(terms: Iterable[Term]) -> list[Key]:
    return list(dict.fromkeys((each.op, each.name) for each in symbols(terms)))


class Routine(NamedTuple):
    """A range of instructions. A row gives it a cell for each of `columns` and a number for each of `data`."""

    begin: int
    end: int
    columns: list[Key]
    data: list[Key]


class Expansion(NamedTuple):
    """A factor's routines by their job, and the unknowns that each result and each second derivative holds."""

    routines: dict[str, Routine]
    parents: list[list[Key]]
    pairs: list[tuple[Key, Key]]
    kept: dict[str, list[Key]]


def _regrouped(terms: Sequence[Term], moving: Collection[Key]) -> list[Term]:
    """Gather the constant terms of each sum, so that a linear predictor is not added up again at every iteration."""
    live, rests = set[int](), dict[int, tuple[Term, Term]]()

    def rule(node: Expr, args: list[Term]) -> Term | None:
        places = [k for k, arg in enumerate(node.args) if id(arg) in live]
        if places or (isinstance(node, Symbol) and (node.op, node.name) in moving):
            live.add(id(node))
        if node.op != "add" or len(places) != 1:
            return None
        part, constant = args[places[0]], args[1 - places[0]]
        if id(node.args[places[0]]) in rests:
            part, earlier = rests[id(node.args[places[0]])]
            constant = earlier + constant
        rests[id(node)] = part, constant
        return part + constant

    return rewrite(terms, rule)


class Library:
    """The instructions that several graphs share. A factor is differentiated once for all the units of a panel."""

    def __init__(self) -> None:
        self.memory, self.code = Memory(), list[list[int]]()
        self.known: dict[Any, Any] = {}

    def routine(
        self, written: Mapping[Key, Term], added: Mapping[Key, Term] = {}, data: Collection[Key] = ()
    ) -> Routine:
        """Write formulas to their columns' cells, and add others to the cells after their columns'."""
        terms = Simplifier()([*written.values(), *added.values()])
        read = keys_in(terms)
        numbers = [key for key in read if key in data]
        columns = list(dict.fromkeys([*written, *added, *(key for key in read if key not in data)]))
        places = {key: Place("read", k) for k, key in enumerate(columns)}
        places |= {key: Place("datum", k) for k, key in enumerate(numbers)}
        targets = [Place("write", places[key].number) for key in written]
        targets += [Place("accumulate", places[key].number) for key in added]
        begin, outputs = len(self.code), list(zip(terms, targets, strict=True))
        self.code += assemble(outputs, lambda each: places[each.op, each.name], self.memory)
        return Routine(begin, len(self.code), columns, numbers)

    def expansion(
        self, factor: Factor, moving: Sequence[Key], uniform: Sequence[Key], data: Sequence[Key]
    ) -> Expansion:
        """`moving` symbols depend on the unknowns, `uniform` ones are the same in all rows, and `data` are numbers."""
        if (key := (factor, tuple(moving), tuple(uniform), tuple(data))) not in self.known:
            with np.errstate(all="ignore"):
                self.known[key] = self._expand(factor, moving, uniform, data)
        return self.known[key]

    def _expand(self, factor: Factor, moving: Sequence[Key], uniform: Sequence[Key], data: Sequence[Key]) -> Expansion:
        simple, count = Simplifier(), len(factor.results)
        terms = [*factor.results, factor.cost, *(term for _, term in factor.squares or ())]
        terms = simple(_regrouped(terms, moving))
        slopes = {key: simple(derivatives(terms, Symbol(*key))) for key in moving}
        parents = [[key for key in moving if not equals(slopes[key][k], 0)] for k in range(count)]
        # A result's own curvature counts as many times as the whole cost rises with that result.
        multipliers = [*(Symbol("multiplier", str(k)) for k in range(count)), 1.0]
        gradient = simple([_dot(multipliers, slopes[key]) for key in moving])
        exact: dict[Key, Term] = {}
        for place, key in enumerate(moving):
            row = zip(moving[place:], simple(derivatives(gradient[place:], Symbol(*key))), strict=True)
            exact |= {("pair", key, other): bend for other, bend in row if not equals(bend, 0)}
        convex = _convex(factor, moving, {key: each[count + 1 :] for key, each in slopes.items()}, exact)

        results = {("result", k): term for k, term in enumerate(terms[:count])}
        values = results | {("slope", k, key): slopes[key][k] for k in range(count) for key in parents[k]}
        sums = {key: slopes[key][count] for key in moving} | {("cost",): terms[count], ("volume",): factor.log_volume}
        sums = {key: term for key, term in sums.items() if not equals(term, 0)}
        jobs: dict[str, tuple[Mapping[Key, Term], Mapping[Key, Term]]] = {
            "forward": (values, sums if count else sums | exact),
            "curvature": ({}, exact if count else {}),
            "convex": ({}, convex),
            "guess": (_guessed(factor, results), {}),
        }
        if not moving:
            jobs |= {"constant": (results, {}), "forward": ({}, sums), "guess": ({}, {})}
        flat, kept = _hoisted(
            simple([t for job in jobs.values() for part in job for t in part.values()]), moving, uniform
        )
        found = iter(flat)
        routines = {
            job: self.routine({key: next(found) for key in written}, {key: next(found) for key in added}, data)
            for job, (written, added) in jobs.items()
        }
        routines |= {job: self.routine(parts, data=data) for job, parts in kept.items()}
        pairs = [(first, second) for _, first, second in {**exact, **convex}]
        return Expansion(routines, parents, pairs, {job: list(parts) for job, parts in kept.items()})


def _dot(left: Iterable[Term], right: Iterable[Term]) -> Term:
    return sum((a * b for a, b in zip(left, right, strict=False) if not (equals(a, 0) or equals(b, 0))), 0.0)


def _convex(
    factor: Factor, moving: Sequence[Key], slopes: Mapping[Key, Sequence[Term]], exact: Mapping[Key, Term]
) -> dict[Key, Term]:
    """A Hessian that is never negative. Without squares, it is a diagonal that outweighs each row of the true one."""
    found: dict[Key, Term] = {}
    for place, key in enumerate(moving):
        if factor.squares is not None:
            weighted = [_dot([weight], [slope]) for (weight, _), slope in zip(factor.squares, slopes[key], strict=True)]
            found |= {("pair", key, other): _dot(weighted, slopes[other]) for other in moving[place:]}
        elif not factor.results:
            found["pair", key, key] = sum((abs(bend) for pair, bend in exact.items() if key in pair), 0.0)
    return {pair: term for pair, term in found.items() if not equals(term, 0)}


def _guessed(factor: Factor, results: Mapping[Key, Term]) -> dict[Key, Term]:
    starts: dict[Any, Term] = {}
    for key, guess in factor.guesses.items():
        own = Symbol(*key)
        starts[key] = where(abs(own) < np.inf, own, substitute([guess], starts)[0])
    return starts | dict(zip(results, substitute(results.values(), starts), strict=True))


def _hoisted(
    terms: Sequence[Term], moving: Collection[Key], uniform: Collection[Key]
) -> tuple[list[Term], dict[str, dict[Key, Term]]]:
    """Take out what no unknown changes, to be computed "once" or "by row" before Newton's method begins."""
    jobs, levels = ("once", "by row"), dict[int, int]()
    for node in walk(terms):
        if isinstance(node, Symbol):
            key = node.op, node.name
            levels[id(node)] = 2 if key in moving or node.op == "multiplier" else 0 if key in uniform else 1
        else:
            levels[id(node)] = max(levels.get(id(arg), 0) for arg in node.args)
    kept: dict[str, dict[Key, Term]] = {job: {} for job in jobs}
    names: dict[int, Symbol] = {}

    def taken(old: Term, new: Term) -> Term:
        if not isinstance(old, Expr) or isinstance(old, Symbol) or levels[id(old)] == 2:
            return new
        symbol = names.setdefault(id(old), Symbol("kept", str(len(names))))
        kept[jobs[levels[id(old)]]]["kept", symbol.name] = old
        return symbol

    def rule(node: Expr, args: list[Term]) -> Term:
        return Expr(node.op, *map(taken, node.args, args)) if levels[id(node)] == 2 and args else node

    return list(map(taken, terms, rewrite(terms, rule))), kept
