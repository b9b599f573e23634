"""Interval arithmetic on formulas (Moore 1966): bounds on a formula's values while its inputs range over intervals."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping

from smcpop.language.expression import Expr, Symbol, Term, apply, walk
from smcpop.language.functions import floor, maximum, minimum, where

Bounds = tuple[Term, Term]
"""The least and the greatest value. For a condition, whether it must hold and whether it may."""

_RISING = {"add", "minimum", "maximum", "floor", "exp", "expm1", "log_ndtr", "logical_and", "logical_or"}
_RISING_FROM = {"log": 0.0, "sqrt": 0.0, "log1p": -1.0}
_TURNING_POINTS = {"absolute": 0.0, "power": 0.0, "lgamma": 1.4616321449683623}
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}


def enclose(roots: Iterable[Term], ranges: Mapping[tuple[str, str], Bounds]) -> dict[int, Bounds]:
    """Return bounds, by `id`, on each node under `roots` that depends on a symbol in `ranges`.

    The bounds are tight where each such symbol appears once, and may otherwise be too wide.
    """
    found: dict[int, Bounds] = {}
    for node in walk(roots):
        if isinstance(node, Symbol):
            if (node.op, node.name) in ranges:
                found[id(node)] = ranges[node.op, node.name]
        elif any(id(arg) in found for arg in node.args):
            found[id(node)] = _bounds(node, [found.get(id(arg), (arg, arg)) for arg in node.args])
    return found


def compared(op: str, a: Bounds, b: Bounds) -> Bounds:
    """Whether an inequality must hold, and whether it may."""
    if op.startswith("greater"):
        return apply(op, a[0], b[1]), apply(op, a[1], b[0])
    return apply(op, a[1], b[0]), apply(op, a[0], b[1])


def _bounds(node: Expr, args: list[Bounds]) -> Bounds:
    op, (low, high) = node.op, args[0]
    if op in _RISING:
        return apply(op, *(each[0] for each in args)), apply(op, *(each[1] for each in args))
    if op in _RISING_FROM:
        return apply(op, maximum(low, _RISING_FROM[op])), apply(op, high)
    if op in ("negative", "logical_not"):
        return apply(op, high), apply(op, low)
    if op == "subtract":
        return low - args[1][1], high - args[1][0]
    if op.startswith(("less", "greater")):
        return compared(op, *args)
    if op in ("equal", "not_equal"):
        (must, may), (must_too, may_too) = compared("less_equal", *args), compared("greater_equal", *args)
        return (must & must_too, may & may_too) if op == "equal" else (~(may & may_too), ~(must & must_too))
    if op == "where":
        least, greatest = (
            where(low, yes, where(high, pick(yes, no), no))
            for pick, yes, no in zip((minimum, maximum), args[1], args[2], strict=True)
        )
        return least, greatest
    return _from_extremes(op, args)


def _from_extremes(op: str, args: list[Bounds]) -> Bounds:
    """Bound an operation whose extremes lie at its arguments' ends, or at known points between them."""
    low, high = args[0]
    points = [[first] if first is last else [first, last] for first, last in args]
    if op in _TURNING_POINTS and low is not high:
        points[0].append(minimum(maximum(low, _TURNING_POINTS[op]), high))
    values = [apply(op, *corner) for corner in itertools.product(*points)]
    least, greatest = functools.reduce(minimum, values), functools.reduce(maximum, values)
    if op in _PEAKS:
        trough, peak = (
            floor((high - phase) / math.tau) > floor((low - phase) / math.tau)
            for phase in (_PEAKS[op] + math.pi, _PEAKS[op])
        )
        return where(trough, -1.0, least), where(peak, 1.0, greatest)
    if op == "divide" and len(points[1]) > 1:
        pole = (args[1][0] < 0) & (args[1][1] > 0)
        return where(pole, -math.inf, least), where(pole, math.inf, greatest)
    return least, greatest
