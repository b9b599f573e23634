"""Which of a model's states count individuals, as far as its formulas show."""

from __future__ import annotations

from collections.abc import Collection

from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.expression import Expr, Symbol, Term, walk

_KEEP_WHOLE = {"add", "subtract", "multiply", "negative", "absolute", "minimum", "maximum", "where"}


def _kinds(terms: list[Term], whole: Collection[str], counts: Collection[str]) -> list[tuple[bool, bool]]:
    """For each term, whether it is a whole number, and whether it is made from a count."""
    found: dict[int, tuple[bool, bool]] = {}

    def of(term: Term) -> tuple[bool, bool]:
        return found[id(term)] if isinstance(term, Expr) else (term % 1 == 0, False)

    for node in walk(terms):
        if isinstance(node, Symbol):
            found[id(node)] = (node.op == "state" and node.name in whole, node.op == "state" and node.name in counts)
        elif node.op in _KEEP_WHOLE:
            parts = [of(each) for each in node.args[node.op == "where" :]]
            found[id(node)] = all(each[0] for each in parts), any(each[1] for each in parts)
        else:
            found[id(node)] = (node.op == "floor" or (isinstance(node, Distribution) and node.discrete),) * 2
    return [of(each) for each in terms]


def counted_states(equations: Equations) -> set[str]:
    """The states that reactions lower, or that every step makes from whole-number draws and from other such states."""
    dynamics = equations.dynamics
    if dynamics.kind in ("exact", "leap"):
        return {name for each in dynamics.reactions for name, size in each.change.items() if size < 0}
    if dynamics.kind not in ("map", "euler"):
        return set()
    names, terms = list(dynamics.update), list(dynamics.update.values())
    whole, counts = set(names), set[str]()
    while True:
        kinds = dict(zip(names, _kinds(terms, whole, counts), strict=True))
        found = {name for name in names if kinds[name][0]}, {name for name in names if kinds[name][1]}
        if found == (whole, counts):
            return whole & counts
        whole, counts = found
