"""Which states are random, and which of those can only be linear in their logarithms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

from smcpop.language.calculus import equals
from smcpop.language.distribution import Distribution, Draw
from smcpop.language.expression import Expr, Symbol, Term, walk

Assignments = Sequence[Mapping[str, Term]]
_RANDOM, _LOGGED = object(), object()


def _key(term: Term) -> Hashable:
    return term.name if isinstance(term, Symbol) and term.op == "state" else id(term)


def _reached(links: Iterable[tuple[Hashable, Hashable]], start: Hashable) -> set[Hashable]:
    following = defaultdict(list)
    for one, other in links:
        following[one].append(other)
    found, waiting = {start}, [start]
    while waiting:
        fresh = set(following[waiting.pop()]) - found
        found |= fresh
        waiting += fresh
    return found


def state_scales(assignments: Assignments, means: Sequence[Term]) -> dict[str, bool]:
    """For each state that a draw reaches, whether to take its logarithm.

    Each of `assignments` gives the states new values, and `means` are the observations'. A state has the scale of
    what is assigned or added to it, and what is multiplied by something random, raised to a power or logged must be
    an exponential. That settles the only scales that could work; `forms` then finds out whether they do.
    """
    given = [(_key(term), name) for each in assignments for name, term in each.items() if isinstance(term, Expr)]
    nodes = walk([*(term for each in assignments for term in each.values()), *means])
    flows = [(_key(arg), _key(node)) for node in nodes for arg in node.args if isinstance(arg, Expr)]
    draws = [(_RANDOM, id(node)) for node in nodes if isinstance(node, Distribution | Draw)]
    random = _reached([*given, *flows, *draws], _RANDOM)
    alike: list[tuple[Hashable, Hashable]] = [*given]
    for node in nodes:
        inputs = [_key(arg) for arg in node.args if isinstance(arg, Expr) and _key(arg) in random]
        if node.op in ("exp", "LogNormal") or (node.op == "power" and _key(node.args[1]) in inputs):
            alike.append((_LOGGED, id(node)))
        elif node.op == "log":
            alike += [(_LOGGED, each) for each in inputs]
        elif not isinstance(node, Distribution):
            alike += [(id(node), each) for each in inputs]
            if inputs and _multiplies(node, inputs):
                alike.append((_LOGGED, id(node)))
    logged = _reached([*alike, *((other, one) for one, other in alike)], _LOGGED)
    return {name: name in logged for name in assignments[0] if name in random}


def _multiplies(node: Expr, random_inputs: list[Hashable]) -> bool:
    if node.op == "multiply":
        return len(random_inputs) == 2
    if node.op == "divide":
        return _key(node.args[1]) in random_inputs
    return node.op in ("sqrt", "absolute") or (node.op == "power" and not equals(node.args[1], 1))
