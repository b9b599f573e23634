"""The lowest and highest values that a formula takes between two rows, kept in states of their own.

A path in continuous time can pass a level and come back unseen. So the kernel looks after every event or step, and
within a step of a diffusion it draws the extremes of the Brownian bridge (Asmussen, Glynn and Pitman 1995).
"""

from __future__ import annotations

from collections.abc import Mapping

from smcpop.language.calculus import derivatives
from smcpop.language.distribution import Distribution, Draw
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute, symbols
from smcpop.language.functions import log, sqrt, where
from smcpop.language.vectors import product, total

# `#passage` is the time at which `#lowest` reached `#level`, or else the time of the last look.
RECORDS = LOWEST, HIGHEST, PASSAGE, LEVEL = ("#lowest", "#highest", "#passage", "#level")
_TIME = Symbol("time", "t")


def recorded(lows: list[Term], highs: list[Term], time: Term) -> dict[str, Term]:
    """The records after these values were seen. NaN changes none."""
    lowest, highest, passage, level = (Symbol("state", name) for name in RECORDS)
    found: dict[str, Term] = {LOWEST: lowest, HIGHEST: highest, PASSAGE: where(lowest > level, time, passage)}
    for low, high in zip(lows, highs, strict=True):
        found[LOWEST] = where(low < found[LOWEST], low, found[LOWEST])
        found[HIGHEST] = where(high > found[HIGHEST], high, found[HIGHEST])
    return found


def recorded_now(watched: Term) -> dict[str, Term]:
    """The records after a look at the present state."""
    return recorded([watched], [watched], _TIME)


def _at(watched: Term, states: Mapping[str, Term], time: Term) -> Term:
    return substitute([watched], {("time", "t"): time, **{("state", name): each for name, each in states.items()}})[0]


def recorded_over_step(watched: Term, moved: Mapping[str, Term], dt: Term, diffuses: bool) -> dict[str, Term]:
    """The records after a step to the states `moved`. If it `diffuses`, all of its draws are standard normal."""
    end = _at(watched, moved, _TIME + dt)
    low, high = _bridged(watched, moved, dt) if diffuses else (end, end)
    return recorded([end, low], [end, high], _TIME + dt)


def _bridged(watched: Term, moved: Mapping[str, Term], dt: Term) -> list[Term]:
    """The formula at the states in which its tangent is lowest and highest.

    That is exact for a rising or falling function of one Brownian motion with drift, however long the step.
    """
    states = {each.name: each for each in symbols([watched], "state")}
    shocks: list[Symbol] = []

    def named(node: Expr, _: list[Term]) -> Term | None:
        if not isinstance(node, Distribution | Draw):
            return None
        shocks.append(Symbol("shock", str(len(shocks))))
        return shocks[-1]

    linear = rewrite([moved[name] for name in states], named)
    gradient = [derivatives([watched], each)[0] for each in states.values()]
    loadings = [derivatives(linear, shock) for shock in shocks]
    slopes = [total(list(map(product, gradient, each))) for each in loadings]
    variance = total([product(slope, slope) for slope in slopes])
    if not isinstance(variance, Expr):
        return [_at(watched, moved, _TIME + dt)] * 2
    rise = total(
        [product(slope, moved[name] - state) for slope, (name, state) in zip(gradient, states.items(), strict=True)]
    )
    covariances = [total(list(map(product, slopes, each))) for each in zip(*loadings, strict=True)]
    found = []
    for sign in (-1.0, 1.0):
        extreme = (rise + sign * sqrt(rise * rise - 2 * variance * log(Draw("draw_uniform")))) / 2
        reached = {
            name: states[name] + extreme / variance * each for name, each in zip(states, covariances, strict=True)
        }
        found.append(_at(watched, reached, _TIME + dt / 2))
    return found
