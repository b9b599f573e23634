"""One tau leap of a jump process, as ordinary formulas of Poisson and binomial draws."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

from smcpop.language.discrete import Binomial, Poisson
from smcpop.language.expression import Symbol, Term, apply
from smcpop.language.functions import floor, maximum, minimum, where
from smcpop.language.processes import Reaction


def _needs(reaction: Reaction) -> dict[str, int]:
    return {name: -size for name, size in reaction.change.items() if size < 0}


def allowed_rates(reactions: Sequence[Reaction], active: Sequence[Term] | None = None) -> list[Term]:
    """Return each reaction's rate, or 0 where it lacks what one event consumes or its `active` condition is false."""
    rates = []
    for number, reaction in enumerate(reactions):
        tests = [Symbol("state", name) >= size for name, size in _needs(reaction).items()]
        tests += [] if active is None else [active[number]]
        rates.append(where(functools.reduce(functools.partial(apply, "logical_and"), tests, True), reaction.rate, 0.0))
    return rates


def leap_update(reactions: Sequence[Reaction], length: Term, active: Sequence[Term] | None = None) -> dict[str, Term]:
    """Return each state that the reactions change, after one leap of the given `length` (Gillespie 2001).

    Reaction j fires K_j ~ Poisson(rate_j length) times, or not at all if it lacks what one event consumes, or if the
    condition `active[j]` is false. A state's stock is its count, plus its gains in this leap from the reactions that
    consume nothing. If the K_j together would take more than the stock, they are set aside, and the stock is shared out
    multinomially in proportion to the rates at which the reactions consume it. So the order of the reactions does
    not matter, and no count falls below zero.
    """
    needs, rates = list(map(_needs, reactions)), allowed_rates(reactions, active)
    wanted: list[Term] = [Poisson(rate * length) for rate in rates]
    gains = {number: wanted[number] for number, consumed in enumerate(needs) if not consumed}
    shares: list[list[Term]] = [[] for _ in reactions]
    caps: list[list[Term]] = [[] for _ in reactions]
    for name in dict.fromkeys(name for consumed in needs for name in consumed):
        stock = maximum(_after(name, reactions, gains), 0.0)
        sizes = {number: consumed[name] for number, consumed in enumerate(needs) if name in consumed}
        if len(sizes) == 1:
            ((number, size),) = sizes.items()
            caps[number].append(_events(stock, size))
            continue
        short = _total([_times(size, wanted[number]) for number, size in sizes.items()]) > stock
        parts = _share_out(where(short, floor(stock), 0.0), [_times(size, rates[k]) for k, size in sizes.items()])
        for (number, size), part in zip(sizes.items(), parts, strict=True):
            shares[number].append(where(short, _events(part, size), wanted[number]))
    counts = {k: functools.reduce(minimum, [*(shares[k] or [wanted[k]]), *caps[k]]) for k in range(len(reactions))}
    changed = dict.fromkeys(name for each in reactions for name, size in each.change.items() if size)
    return {name: _after(name, reactions, counts) for name in changed}


def _share_out(stock: Term, weights: Sequence[Term]) -> list[Term]:
    """A multinomial draw, as one binomial after another."""
    parts = []
    for index, weight in enumerate(weights[:-1]):
        parts.append(Binomial(stock, where(weight > 0, minimum(weight / _total(weights[index:]), 1.0), 0.0)))
        stock = stock - parts[-1]
    return [*parts, stock]


def _after(name: str, reactions: Sequence[Reaction], counts: Mapping[int, Term]) -> Term:
    changes = [_times(size, count) for k, count in counts.items() if (size := reactions[k].change.get(name))]
    return _total([Symbol("state", name), *changes])


def _total(terms: Sequence[Term]) -> Term:
    return sum(terms[1:], terms[0])


def _times(size: int, count: Term) -> Term:
    return count if size == 1 else size * count


def _events(stock: Term, size: int) -> Term:
    return stock if size == 1 else floor(stock / size)
