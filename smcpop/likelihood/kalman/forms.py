"""Read a formula as an affine function of states and normal noises, or as a multiple of the exponential of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.kalman import Affine
from smcpop.language.calculus import equals
from smcpop.language.continuous import LogNormal, Normal
from smcpop.language.distribution import Distribution, Draw
from smcpop.language.expression import Expr, Symbol, Term, apply, walk
from smcpop.language.functions import log, where


class NotLinear(Exception):
    """Why a model has no Kalman filter, as a clause that can follow "because"."""


@dataclass(frozen=True, eq=False)
class Exponential:
    """factor × exp(exponent)."""

    factor: Term
    exponent: Affine


Form = Any
"""An `Affine`, an `Exponential`, or a term that is not random."""


def is_known(form: Form) -> bool:
    return not isinstance(form, Affine | Exponential)


def _plus(a: Term, b: Term) -> Term:
    return b if equals(a, 0) else a if equals(b, 0) else a + b


def _times(a: Term, b: Term) -> Term:
    return b if equals(a, 1) else a if equals(b, 1) else a * b


def _log(factor: Term) -> Term:
    return factor.args[0] if isinstance(factor, Expr) and factor.op == "exp" else log(factor)


def _combined(a: Affine, b: Affine, combine: Callable[[Term, Term], Term]) -> Affine:
    slopes = {key: combine(a.slopes.get(key, 0.0), b.slopes.get(key, 0.0)) for key in {**a.slopes, **b.slopes}}
    return Affine(combine(a.constant, b.constant), slopes)


def _sum(a: Affine, b: Affine) -> Affine:
    slopes = {**a.slopes, **{key: _plus(a.slopes.get(key, 0.0), slope) for key, slope in b.slopes.items()}}
    return Affine(_plus(a.constant, b.constant), slopes)


def _scaled(form: Form, by: Term) -> Form:
    if isinstance(form, Exponential):
        return Exponential(_times(form.factor, by), form.exponent)
    if is_known(form):
        return _times(form, by)
    constant = 0.0 if equals(form.constant, 0) else _times(form.constant, by)
    return Affine(constant, {key: _times(slope, by) for key, slope in form.slopes.items()})


def _same(a: Affine, b: Affine) -> bool:
    if a.slopes.keys() != b.slopes.keys():
        return False
    pairs = [(a.constant, b.constant), *((slope, b.slopes[key]) for key, slope in a.slopes.items())]
    return all(one is other if isinstance(other, Expr) else equals(one, other) for one, other in pairs)


def affine(form: Form) -> Affine:
    if isinstance(form, Exponential):
        raise NotLinear
    return form if isinstance(form, Affine) else Affine(form)


def exponential(form: Form) -> Exponential:
    if isinstance(form, Affine):
        raise NotLinear
    return form if isinstance(form, Exponential) else Exponential(form, Affine())


def logarithm(form: Form) -> Affine:
    form = exponential(form)
    return _sum(Affine(_log(form.factor)), form.exponent)


def _add(a: Form, b: Form) -> Form:
    if isinstance(a, Exponential) and isinstance(b, Exponential) and _same(a.exponent, b.exponent):
        return Exponential(a.factor + b.factor, a.exponent)  # as in N + r N
    return _sum(affine(a), affine(b))


def _multiply(a: Form, b: Form) -> Form:
    if is_known(a) or is_known(b):
        return _scaled(b, a) if is_known(a) else _scaled(a, b)
    a, b = exponential(a), exponential(b)
    return Exponential(_times(a.factor, b.factor), _sum(a.exponent, b.exponent))


def _power(base: Form, power: Form) -> Form:
    if not is_known(power):
        if not is_known(base):
            raise NotLinear
        return Exponential(1.0, _scaled(affine(power), _log(base)))
    if is_known(base) or equals(power, 1):
        return apply("power", base, power) if is_known(base) else base
    base = exponential(base)
    if isinstance(power, Expr) and is_positive(base.factor):  # factor ** power alone could overflow
        return Exponential(1.0, _scaled(logarithm(base), power))
    return Exponential(apply("power", base.factor, power), _scaled(base.exponent, power))


def _divide(a: Form, b: Form) -> Form:
    if is_known(b):
        return _scaled(a, apply("divide", 1.0, b))
    return _multiply(a, _power(b, -1.0))


def _where(condition: Form, a: Form, b: Form) -> Form:
    if not is_known(condition):
        raise NotLinear

    def choose(one: Term, other: Term) -> Term:
        return where(condition, one, other)

    if isinstance(a, Exponential) or isinstance(b, Exponential):
        a, b = exponential(a), exponential(b)
        return Exponential(choose(a.factor, b.factor), _combined(a.exponent, b.exponent, choose))
    return _combined(affine(a), affine(b), choose)


_RULES: dict[str, Callable[..., Form]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _scaled(b, -1.0)),
    "negative": lambda a: _scaled(a, -1.0),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "sqrt": lambda a: _power(a, 0.5),
    "exp": lambda a: Exponential(1.0, affine(a)),
    "log": logarithm,
    "absolute": lambda a: Exponential(abs(exponential(a).factor), a.exponent),
    "where": _where,
}


class Positive(Symbol):
    """A parameter whose prior keeps it from being negative."""

    __slots__ = ()


def is_positive(term: Term) -> bool:
    """Whether the form of `term` shows that it is never negative."""
    found: dict[int, bool] = {}

    def sure(each: Term) -> bool:
        return found[id(each)] if isinstance(each, Expr) else bool(each >= 0)

    for node in walk([term]):
        needed = {"power": node.args[:1], "where": node.args[1:], "element": node.args[1:]}.get(node.op, node.args)
        keeps_sign = node.op in ("add", "multiply", "divide", "power", "where", "element") and all(map(sure, needed))
        found[id(node)] = keeps_sign or isinstance(node, Positive) or node.op in ("exp", "sqrt", "absolute")
    return sure(term)


def checked_normal(mean: Form, sd: Form) -> Affine:
    """Return the mean of a normal distribution, made NaN where its standard deviation is impossible."""
    if not is_known(sd):
        raise NotLinear("has a standard deviation that depends on a random state or a draw")
    found = affine(mean)
    return Affine(where(sd >= 0, found.constant, np.nan), found.slopes)


class Reader:
    """Reads formulas that are evaluated together, and so share their draws. Noises are numbered from `inputs` on."""

    def __init__(self, states: Mapping[str, Form], inputs: int) -> None:
        self._states, self.inputs = states, inputs
        self._forms: dict[int, tuple[Expr, Form]] = {}  # with the node, so that no other can take its id

    def read(self, terms: Iterable[Term]) -> list[Form]:
        roots = list(terms)
        for node in walk(roots):
            if id(node) not in self._forms:
                self._forms[id(node)] = node, self._node(node, [self._form(arg) for arg in node.args])
        return [self._form(root) for root in roots]

    def _form(self, term: Term) -> Form:
        return self._forms[id(term)][1] if isinstance(term, Expr) else term

    def _noise(self, sd: Term) -> Affine:
        self.inputs += 1
        return Affine(0.0, {self.inputs - 1: sd})

    def _node(self, node: Expr, args: list[Form]) -> Form:
        if isinstance(node, Symbol):
            return self._states.get(node.name, node) if node.op == "state" else node
        if isinstance(node, Normal | LogNormal):
            drawn = _sum(checked_normal(*args), self._noise(args[1]))
            return drawn if isinstance(node, Normal) else Exponential(1.0, drawn)
        if node.op == "draw_normal":
            return self._noise(1.0)
        if isinstance(node, Distribution | Draw):
            raise NotLinear(f"has a {node.op} draw, which is neither normal nor log-normal")
        if all(map(is_known, args)):
            return node
        if node.op not in _RULES:
            raise NotLinear
        return _RULES[node.op](*args)
