"""Tell from a model's formulas whether a step in time would pass over a switch or a pulse.

A solver samples the slopes at a few points, so its error estimate is blind to what happens between them. The
formulas here look at the whole step instead.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

from smcpop.engine.discretisation.enclosures import Bounds, compared, enclose
from smcpop.language.calculus import equals
from smcpop.language.expression import CONDITIONS, Expr, Symbol, Term, apply, substitute, symbols, walk
from smcpop.language.functions import exp, floor, log, maximum, minimum

Key = tuple[str, str]
TIME: Key = ("time", "t")

_KINKS = {"minimum", "maximum", "absolute"}
_STRAIGHT = {"add", "subtract", "negative", "floor", "where", *_KINKS, *CONDITIONS}  # between their own switches
_SAME = 1e-13  # a relative change in a state's condition that may be rounding alone, and is not worth locating
_MOST_ANGLE = 3.0  # less than half a turn, so that no wave fits between a step's samples
_MOST_HIDDEN = 3.0  # how many times larger a term may be inside a step than at both its ends
_MOST_EXPONENT, _EXPONENT_RATIO = 4.0, 3.0  # an exponent may move by the first, plus the second times its own size
_SATURATED = 40.0  # beyond this exponent, 1 + exp(u) is 1 or exp(u) to rounding error
_GENTLE_POWER = 4  # a polynomial up to this degree makes no pulse by itself
_UNDERFLOW = 1e-300


def clocks(slopes: Mapping[str, Term]) -> set[Key]:
    """The time, and the states that follow from it without feedback: constants, ages and sums of degree-days."""
    inputs = {("state", name): _keys(slope) for name, slope in slopes.items()}
    found = {TIME}
    while more := {key for key, used in inputs.items() if used <= found} - found:
        found |= more
    return found


def _keys(term: Term) -> set[Key]:
    return {(each.op, each.name) for each in symbols([term], "state", "time")}


def hazards(terms: Sequence[Term], timed: set[Key], ends: Mapping[Key, tuple[Term, Term]]) -> tuple[Term, Term]:
    """Return two conditions on a step: that `terms` switch across it, and that they may hide something inside it.

    `ends` holds the time and each moving state at the step's start and finish, and `timed` names those that act as
    clocks. A condition that can never hold is the plain `False`.
    """
    step = _Step(terms, ends)
    switches, suspicions = [], []
    tested = {id(each) for each in walk(node for node in step.nodes if node.op in CONDITIONS or node.op == "floor")}
    for node in step.nodes:
        inputs = step.inputs[id(node)]
        forced = inputs <= timed
        if (test := _switch_of(node)) is not None and (forced or id(node) in tested):
            switches.append(step.flips(test, exactly=inputs == {TIME}))
            if (forced or TIME in inputs) and not step.straight(test):
                suspicions.append(step.undecided(test))
        elif forced or (TIME in inputs and node.op in ("exp", "sin", "cos")):
            suspicions += step.pulses(node)
    return _any(switches), _any(suspicions)


def _any(conditions: Iterable[Term]) -> Term:
    return functools.reduce(functools.partial(apply, "logical_or"), conditions, False)


def _switch_of(node: Expr) -> Term | None:
    """The inequality or the rounding whose change makes `node` jump or bend."""
    if node.op == "floor" or node.op.startswith(("less", "greater")):
        return node
    if node.op in _KINKS:
        return apply("less", node.args[0], 0.0 if node.op == "absolute" else node.args[1])
    return None


class _Step:
    """The values of formulas at the two ends of a step, and bounds on them in between."""

    def __init__(self, terms: Sequence[Term], ends: Mapping[Key, tuple[Term, Term]]) -> None:
        self._bounds = enclose(terms, {key: (minimum(*pair), maximum(*pair)) for key, pair in ends.items()})
        self.nodes = [node for node in walk(terms) if id(node) in self._bounds]
        first, last = (substitute(self.nodes, {key: pair[end] for key, pair in ends.items()}) for end in (0, 1))
        self._ends = {id(node): pair for node, *pair in zip(self.nodes, first, last, strict=True)}
        self.inputs: dict[int, set[Key]] = {}
        for node in self.nodes:
            own = {(node.op, node.name)} if isinstance(node, Symbol) else set()
            self.inputs[id(node)] = own.union(*(self.inputs.get(id(arg), ()) for arg in node.args))

    def _moves(self, term: Term) -> bool:
        return id(term) in self._bounds

    def _range(self, term: Term) -> Bounds:
        return self._bounds.get(id(term), (term, term))

    def flips(self, test: Expr, exactly: bool) -> Term:
        before, after = zip(*(self._ends.get(id(arg), (arg, arg)) for arg in test.args), strict=True)
        flipped = apply(test.op, *before) != apply(test.op, *after)
        if exactly:
            return flipped
        moved = [abs(b - a) > _SAME * abs(a) for a, b in zip(before, after, strict=True) if a is not b]
        return flipped & _any(moved)

    def straight(self, test: Expr) -> bool:
        """Whether the two ends tell all, because the test is linear in the time."""
        return all(
            isinstance(node, Symbol)
            or node.op in _STRAIGHT
            or (node.op == "multiply" and not all(map(self._moves, node.args)))
            or (node.op == "divide" and not self._moves(node.args[1]))
            for node in walk([test])
            if self._moves(node)
        )

    def undecided(self, test: Expr) -> Term:
        if test.op == "floor":
            low, high = self._range(test.args[0])
            return floor(low) < floor(high)
        must, may = compared(test.op, *map(self._range, test.args))
        return may & ~must

    def pulses(self, node: Expr) -> list[Term]:
        """The ways in which a smooth operation can make a feature narrower than the step."""
        if node.op in ("sin", "cos"):
            low, high = self._range(node.args[0])
            return [high - low > _MOST_ANGLE]
        if node.op in ("exp", "expm1"):
            low, high = self._range(node.args[0])
            peak = high > maximum(*self._ends[id(node.args[0])]) + math.log(_MOST_HIDDEN)
            return [peak & (exp(high) > _UNDERFLOW), _steep(low, high)]
        if node.op == "power" and not any(equals(node.args[1], degree) for degree in range(_GENTLE_POWER + 1)):
            low, high = self._range(node)
            return [self._peaks(node), _steep(log(_least_size(low, high)), log(maximum(-low, high)))]
        if node.op in ("multiply", "divide") and self._moves(node.args[1]):
            return [self._peaks(node)] if node.op == "divide" or self._moves(node.args[0]) else []
        return []

    def _peaks(self, node: Expr) -> Term:
        (low, high), (first, last) = self._range(node), self._ends[id(node)]
        return maximum(-low, high) > _MOST_HIDDEN * maximum(abs(first), abs(last)) + _UNDERFLOW


def _least_size(low: Term, high: Term) -> Term:
    return maximum(maximum(low, -high), 0.0)


def _steep(low: Term, high: Term) -> Term:
    """Whether an exponent moves so far that a sigmoid of it could rise, and another fall, between two samples."""
    low, high = maximum(low, -_SATURATED), minimum(high, _SATURATED)
    return high - low > _MOST_EXPONENT + _EXPONENT_RATIO * _least_size(low, high)
