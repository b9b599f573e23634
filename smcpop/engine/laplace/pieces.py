"""Large formulas that have no rows, such as side data, cut into small factors.

One factor that read a hundred random effects would have five thousand second derivatives, each a formula. Pieces of a
few inputs leave that work to the elimination, and pieces of one shape are the rows of one factor.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.engine.autodiff.simplifying import Simplifier
from smcpop.engine.laplace.factors import Factor, Key
from smcpop.engine.laplace.graph import Graph
from smcpop.language.expression import Expr, Symbol, Term, is_condition, walk

_MOST_INPUTS = 4


def _summands(term: Term) -> Iterator[Term]:
    waiting = [term]
    while waiting:
        if getattr(each := waiting.pop(), "op", "") == "add":
            waiting += each.args
        else:
            yield each


@functools.lru_cache(maxsize=1024)
def _factor(shape: tuple[tuple[Any, ...], ...], is_result: bool) -> Factor:
    """A shape lists a formula's operations, each with the places of its arguments in the list."""
    built: list[Term] = []
    for op, *args in shape:
        if op in ("input", "datum", "number"):
            built.append(args[0] if op == "number" else Symbol(op, args[0]))
        else:
            built.append(Expr(op, *(built[arg] for arg in args)))
    return Factor(built[-1:]) if is_result else Factor(cost=built[-1])


class Pieces:
    """The `results`, and a sum of `log_densities`, as factors."""

    def __init__(self, results: Sequence[Term], log_densities: Sequence[Term]) -> None:
        terms = Simplifier()([*results, *(part for each in log_densities for part in _summands(each))])
        self._results, parts = terms[: len(results)], terms[len(results) :]
        nodes, roots = walk(terms), set(map(id, self._results))
        uses = collections.Counter(id(arg) for node in nodes for arg in node.args)
        self._symbols = [node for node in nodes if isinstance(node, Symbol)]
        self._depths = dict.fromkeys(map(id, self._symbols), 0)
        self._groups: dict[tuple[int, Factor], list[tuple[int, list[int], list[float]]]] = collections.defaultdict(list)
        inputs = {id(node): {id(node)} for node in self._symbols}
        for node in (node for node in nodes if not isinstance(node, Symbol)):
            inputs[id(node)] = read = set().union(*(inputs.get(id(arg), ()) for arg in node.args))
            shared = uses[id(node)] > 1 and len(read) > 1
            if id(node) in roots or (not is_condition(node) and (shared or len(read) >= _MOST_INPUTS)):
                self._depths[id(node)], inputs[id(node)] = self._cut(node, is_result=True), {id(node)}
        for part in parts:
            self._cut(Expr("negative", part), is_result=False)

    def _cut(self, root: Expr, is_result: bool) -> int:
        """File the formula from `root` down to the earlier cuts under its shape, and return its depth."""
        leaves, numbers, shape = list[int](), list[float](), list[Any]()
        places: dict[int, int] = {}

        def visit(term: Term, exponent: bool = False) -> int:
            if isinstance(term, Expr) and id(term) in places:
                return places[id(term)]
            if exponent and not isinstance(term, Expr):
                shape.append(("number", term))
            elif not isinstance(term, Expr):
                shape.append(("datum", str(len(numbers))))
                numbers.append(term)
            elif id(term) in self._depths:
                shape.append(("input", str(len(leaves))))
                leaves.append(id(term))
            else:
                shape.append((term.op, *(visit(arg, term.op == "power" and k > 0) for k, arg in enumerate(term.args))))
            places[id(term)] = len(shape) - 1
            return len(shape) - 1

        visit(root)
        depth = 1 + max((self._depths[leaf] for leaf in leaves), default=0)
        self._groups[depth, _factor(tuple(shape), is_result)].append((id(root), leaves, numbers))
        return depth

    def add_to(self, graph: Graph, nodes: Mapping[Key, int]) -> list[int]:
        """Return the results' nodes, given the symbols'."""
        found = {id(each): nodes[each.op, each.name] for each in self._symbols}
        for (_, factor), pieces in sorted(self._groups.items(), key=lambda item: item[0][0]):
            roots, leaves, numbers = zip(*pieces, strict=True)
            read = np.array([[found[leaf] for leaf in row] for row in leaves], dtype=int).T
            columns: dict[Key, Any] = {("input", str(k)): each for k, each in enumerate(read)}
            data: dict[Key, Any] = {("datum", str(k)): each for k, each in enumerate(np.array(numbers).T)}
            results = [graph.nodes(len(pieces))] if factor.results else []
            graph.add(factor, len(pieces), columns, data, results)
            found.update(*(zip(roots, each.tolist(), strict=True) for each in results))
        return [found[id(each)] if isinstance(each, Expr) else graph.constant(each) for each in self._results]
