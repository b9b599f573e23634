"""Formulas in their cheapest form, with each distinct part held once.

Unlike a filter's kernels, these need not round as the user's formula does: they only guide a sampler or an optimiser.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable

from smcpop.language.calculus import equals
from smcpop.language.expression import Expr, Symbol, Term, apply, rewrite

_COMMUTING = ("add", "multiply")


def _is(term: Term, op: str) -> bool:
    return isinstance(term, Expr) and term.op == op


class Simplifier:
    """Equal parts of all the formulas that pass through one simplifier are the same object."""

    def __init__(self) -> None:
        self._known: dict[object, Expr] = {}

    def __call__(self, roots: Iterable[Term]) -> list[Term]:
        return rewrite(roots, self.rule)

    def rule(self, node: Expr, args: list[Term]) -> Term:
        if isinstance(node, Symbol):
            return self._known.setdefault((node.op, node.name), node)
        return self.build(node.op, *args)

    def build(self, op: str, *args: Term) -> Term:
        """The operation on arguments that are simplified already."""
        if not any(isinstance(arg, Expr) for arg in args):
            return float(apply(op, *args))
        if (shorter := self._shorter(op, *args)) is not None:
            return shorter
        keys = [id(arg) if isinstance(arg, Expr) else float(arg).hex() for arg in args]
        key = (op, *(sorted(keys, key=str) if op in _COMMUTING else keys))
        if key not in self._known:
            self._known[key] = Expr(op, *(arg if isinstance(arg, Expr) else float(arg) for arg in args))
        return self._known[key]

    def _shorter(self, op: str, a: Term, b: Term = None, c: Term = None) -> Term | None:
        build = self.build
        if op in _COMMUTING and not isinstance(a, Expr):
            return build(op, b, a)
        if op in ("add", "subtract") and (equals(b, 0) or _is(b, "negative")):
            return a if equals(b, 0) else build("add" if op == "subtract" else "subtract", a, b.args[0])
        if op == "subtract" and equals(a, 0):
            return build("negative", b)
        if op == "multiply" and not isinstance(b, Expr) and b in (0, 1, -1):
            return 0.0 if b == 0 else a if b == 1 else build("negative", a)
        if op == "divide" and not equals(a, 1):  # a reciprocal is slow, and can often be shared
            return build("multiply", a, build(op, 1.0, b))
        if (op, getattr(a, "op", "")) in (("negative", "negative"), ("log", "exp")):
            return a.args[0]
        if op == "power" and not isinstance(b, Expr) and abs(b) in (0.5, 1, 2, 3, 4):
            times = functools.partial(build, "multiply")
            size = build("sqrt", a) if abs(b) == 0.5 else functools.reduce(times, [a] * int(abs(b)))
            return size if b > 0 else build("divide", 1.0, size)
        if op == "where" and (not isinstance(a, Expr) or b is c or (not isinstance(b, Expr) and equals(c, b))):
            return b if isinstance(a, Expr) or a else c
        if op in ("logical_and", "logical_or") and not (isinstance(a, Expr) and isinstance(b, Expr)):
            known, other = (b, a) if isinstance(a, Expr) else (a, b)
            return other if bool(known) == (op == "logical_and") else float(bool(known))
        return None
