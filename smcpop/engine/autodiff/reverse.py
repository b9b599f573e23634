"""The reverse sweep over a formula graph, as formulas (Griewank and Walther 2008).

A node's *adjoint* is the derivative of the final total by that node. Steps count as flat, and a kink takes the slope
of one side, as in `language.calculus`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from smcpop.engine.autodiff.simplifying import Simplifier
from smcpop.language.calculus import PARTIALS, equals
from smcpop.language.expression import CONDITIONS, Expr, Symbol, Term, walk

_FLAT = CONDITIONS | {"floor", "trigamma", "spline_slope"}  # the last two are met only within other derivatives


def _shares(node: Expr, adjoint: Term, moving: Sequence[bool], simple: Simplifier) -> Iterator[tuple[Expr, Term]]:
    """What the node's adjoint adds to that of each `moving` argument."""
    build, args = simple.build, node.args
    if node.op in ("where", "minimum", "maximum"):
        first = args[0] if node.op == "where" else build("less" if node.op == "minimum" else "greater", *args)
        taken = build("where", first, adjoint, 0.0), build("where", first, 0.0, adjoint)
        yield from ((arg, each) for arg, each, moves in zip(args[-2:], taken, moving[-2:], strict=True) if moves)
        return
    for place in (place for place, moves in enumerate(moving) if moves):
        yield args[place], _scaled(adjoint, _partial(node, place, simple), simple)


def _partial(node: Expr, place: int, simple: Simplifier) -> Term:
    """The rule is applied to stand-ins, so that simplifying it need not walk the whole graph below the node."""
    if node.op == "spline":
        return simple.build("spline_slope", *node.args)
    stand_ins = [Symbol("argument", "") if isinstance(arg, Expr) else arg for arg in node.args]
    outline = Expr(node.op, *stand_ins)
    meanings = {id(each): meant for each, meant in zip([outline, *stand_ins], [node, *node.args], strict=True)}
    slope = PARTIALS[node.op][place](outline, *stand_ins)
    for part in walk([slope]):
        if id(part) not in meanings:
            meanings[id(part)] = simple.build(part.op, *(meanings.get(id(arg), arg) for arg in part.args))
    return meanings.get(id(slope), slope)


def _scaled(adjoint: Term, slope: Term, simple: Simplifier) -> Term:
    """A branch that was not taken has an adjoint of 0, which must stay 0 where its slope is infinite or NaN."""
    if isinstance(slope, Expr) and slope.op == "negative":
        return simple.build("negative", _scaled(adjoint, slope.args[0], simple))
    guarded = isinstance(adjoint, Expr) and (isinstance(slope, Expr) or not math.isfinite(slope))
    return simple.build("scale" if guarded else "multiply", adjoint, slope)


def pull_back(
    seeds: Sequence[tuple[Term, Term]], is_variable: Callable[[Symbol], bool], simple: Simplifier
) -> list[tuple[Symbol, Term]]:
    """From pairs of a simplified formula and its adjoint, return the variables under them with their adjoints."""
    nodes, varying = walk(term for term, _ in seeds), set[int]()
    for node in nodes:
        moves = node.op not in _FLAT and any(id(arg) in varying for arg in node.args)
        if is_variable(node) if isinstance(node, Symbol) else moves:
            varying.add(id(node))
    adjoints: dict[int, Term] = {}

    def add(node: Term, share: Term) -> None:
        if id(node) in varying and not equals(share, 0):
            adjoints[id(node)] = simple.build("add", adjoints[id(node)], share) if id(node) in adjoints else share

    for term, adjoint in seeds:
        add(term, adjoint)
    for node in reversed(nodes):
        if id(node) in adjoints and not isinstance(node, Symbol):
            for arg, share in _shares(node, adjoints[id(node)], [id(arg) in varying for arg in node.args], simple):
                add(arg, share)
    return [(node, adjoints[id(node)]) for node in reversed(nodes) if isinstance(node, Symbol) and id(node) in adjoints]
