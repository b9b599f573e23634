"""Declarations that would run, and mean something other than they seem to say."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping

from smcpop.errors import ModelError, warn
from smcpop.language.calculus import derivative, equals
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.expression import Symbol, Term, symbols, walk
from smcpop.language.vectors import as_array


def shared_draws(parameters: Mapping[str, Term], equations: Equations) -> list[str]:
    """Warn of a distribution that looks like one random quantity in two places, and is drawn apart in each."""
    parts = {
        "initial": list(equations.initial.values()),
        "the process": equations.dynamics.terms,
        "observe": equations.observation_arguments,
    }
    draws = {
        part: {id(node): node for node in walk(terms) if isinstance(node, Distribution)}
        for part, terms in parts.items()
    }
    doubts = [
        f"One {node.op} object is used in both {first} and {second}, which draw from it independently. If it is one "
        "random quantity, keep it in a state. If not, write the distribution out in each place."
        for first, second in itertools.combinations(draws, 2)
        for key, node in draws[first].items()
        if key in draws[second]
    ]
    return doubts + [
        f'The prior of "{name}" is also used in {part}, where it is a new draw and not the parameter. Write '
        f'p["{name}"] for the parameter, or write the distribution out again for a new draw.'
        for name, prior in parameters.items()
        for part, found in draws.items()
        if id(prior) in found
    ]


def warn_of_repeats(what: str, named: Mapping[str, Term]) -> None:
    """Warn of `[smc.Poisson(5)] * 3`, which is one draw, although the same list gives a parameter three priors."""
    for name, value in named.items():
        parts = list(as_array(value).flat)
        if len(parts) > 1 and isinstance(parts[0], Distribution) and all(part is parts[0] for part in parts):
            warn(
                [
                    f'{what} gives every element of "{name}" the same {parts[0].op} object, which is one draw, so they '
                    "will be equal. For independent draws give it a vector, as in smc.Poisson([5, 5, 5]). If one draw "
                    "is meant, multiply it by np.ones."
                ]
            )


def refuse_instants(terms: Iterable[Term]) -> None:
    """Refuse a rate in continuous time that acts only at an instant, as with `t == 5`."""
    for node in walk(terms):
        if node.op == "equal" and symbols([node], "time"):
            slope = derivative(node.args[0] - node.args[1], Symbol("time", "t"))
            if not equals(slope, 0) and all(part.op != "where" for part in walk([slope])):
                raise ModelError(
                    "A condition such as t == 5 holds only for an instant, in which a rate changes nothing. Give the "
                    "event a length, as in (t >= 5) & (t < 5.01), and a rate to match."
                )
