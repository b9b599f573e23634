"""Every kind of process as one step x' = F(x, e), with e its basic draws. That form needs no transition density."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.engine.lookahead.innovations import INNOVATIONS, Smooth, clip
from smcpop.engine.lookahead.nodes import switch_times
from smcpop.language.distribution import Draw, expand_draws
from smcpop.language.expression import Expr, Symbol, Term, apply, rewrite, substitute, symbols, walk
from smcpop.language.functions import exp, floor, maximum, minimum, sqrt, where
from smcpop.language.leap import leap_update
from smcpop.language.model import Model
from smcpop.language.processes import Reaction

TIME, LENGTH = Symbol("time", "t"), Symbol("step", "dt")
_T0, _BEGIN, _END, _INDEX, _RESET = (Symbol("node", name) for name in ("t0", "begin", "end", "index", "reset"))
_LONGEST = Symbol("node", "longest")  # leap, which is an input so that another length compiles nothing
CELL_BEGIN = TIME - _T0


def unknown(index: int) -> Symbol:
    """The path's w for one of a step's draws."""
    return Symbol("w", str(index))


@dataclass(frozen=True, eq=False)
class Step:
    """`results` are the next states, as formulas of basic draws. `draws` are those that are steered, in order."""

    results: list[Term]
    draws: list[Draw]
    leaping: bool = False

    def smoothed(self) -> tuple[list[Term], list[Smooth]]:
        """Return the results as differentiable functions of the states and the unknowns, and each draw's part."""
        places, parts = {id(draw): index for index, draw in enumerate(self.draws)}, {}

        def rule(node: Expr, args: list[Term]) -> Term | None:
            if isinstance(node, Draw):
                place = places.get(id(node))
                parts[place] = INNOVATIONS[node.op].smooth(0.0 if place is None else unknown(place), *args)
                return parts[place].value
            if (
                node.op == "where"
                and isinstance(args[2], float)
                and math.isnan(args[2])
                and symbols(args[:1], "state", "w")
            ):
                return args[1]  # the path's counts are not whole numbers
            if node.op == "floor" and symbols(args, "state", "w"):
                return args[0] - 0.5
            if self.leaping and node.op == "greater_equal" and args[0] is node.args[0] and _is_state(args[0]):
                return args[0] > 0  # a reaction goes on while a fraction of an individual is left
            return None

        return rewrite(self.results, rule), [parts[index] for index in range(len(self.draws))]


def _is_state(term: Term) -> bool:
    return isinstance(term, Symbol) and term.op == "state"


def _step(results: Iterable[Term], leaping: bool = False) -> Step:
    """A leap's binomial draws only share out a stock that has run short, so they are left unsteered."""
    terms = expand_draws(results)
    draws = [node for node in walk(terms) if isinstance(node, Draw) and not (leaping and node.op == "draw_binomial")]
    return Step(terms, draws, leaping)


def initial_step(model: Model) -> Step:
    return _step(model._equations.initial.values())


def after_reset(model: Model) -> list[Term]:
    """The states as a step finds them: an accumulator is 0 at the start of a row."""
    accumulators, states = model._equations.accumulators, [Symbol("state", name) for name in model.states]
    return [where(_RESET > 0, 0.0, state) if state.name in accumulators else state for state in states]


def process_step(model: Model) -> Step:
    """One step of a map, an Euler step or a leap. For an exact jump process, what the plan takes a cell to be."""
    dynamics, states = model._equations.dynamics, {name: Symbol("state", name) for name in model.states}
    update = dict(dynamics.update)
    if dynamics.kind == "sde":
        for name in states:
            update[name] = states[name] + update[name] * LENGTH
            if name in dynamics.noise:
                update[name] += dynamics.noise[name] * sqrt(LENGTH) * Draw("draw_normal")
    elif dynamics.kind == "leap":
        update = _leap(model)
    elif dynamics.kind == "exact":
        return _cell(model)
    before = {("state", name): term for name, term in zip(states, after_reset(model), strict=True)}
    return _step(substitute([update.get(name, states[name]) for name in states], before), dynamics.kind == "leap")


def runs_at(reaction: Reaction, now: Term) -> Term:
    started = True if reaction.start is None else now >= reaction.start
    return started if reaction.until is None else apply("logical_and", started, now < reaction.until)


def _leap(model: Model) -> dict[str, Term]:
    """The leap with this node's index in its row. Switches cut a row into stretches, and spare nodes have length 0."""
    dynamics, begin, end = model._equations.dynamics, _BEGIN - _T0, _END - _T0
    times, now, length, middle, passed = switch_times(model), begin, 0.0, begin, 0.0
    start = begin
    for _ in range(len(times) + 1):
        horizon = functools.reduce(
            lambda soonest, time: where((time > now) & (time < soonest), time, soonest), times, end
        )
        leaps = where(now < end, maximum(-floor(1e-9 - (horizon - now) / _LONGEST), 1.0), 0.0)
        here, size = (passed <= _INDEX) & (passed + leaps > _INDEX), (horizon - now) / leaps
        start, length = where(here, now, start), where(here, size, length)
        middle = where(here, now + (_INDEX - passed + 0.5) * size, middle)
        now, passed = horizon, passed + leaps
    taken, length = length > 0, where(length > 0, length, _LONGEST)
    active = [apply("logical_and", taken, runs_at(reaction, start)) for reaction in dynamics.reactions]
    update = leap_update(dynamics.reactions, LENGTH, active)
    inputs = {("time", "t"): _T0 + middle, ("step", "dt"): length}
    for name in model._equations.interpolated:
        first, last = Symbol("covariate", name), Symbol("final", name)
        inputs["covariate", name] = first + (last - first) * (middle - begin) / (end - begin)
    return dict(zip(update, substitute(update.values(), inputs), strict=True))


def _cell(model: Model) -> Step:
    """Poisson counts of the events, with the rates that the tilted rate equations have halfway through the cell."""
    reactions, names, before = model._equations.dynamics.reactions, model.states, after_reset(model)
    durations = []
    for reaction in reactions:
        first = CELL_BEGIN if reaction.start is None else maximum(CELL_BEGIN, reaction.start)
        last = CELL_BEGIN + LENGTH if reaction.until is None else minimum(CELL_BEGIN + LENGTH, reaction.until)
        durations.append(clip(last - first, 0.0, np.inf))

    def means(states: Sequence[Term]) -> list[Term]:
        at = {("state", name): state for name, state in zip(names, states, strict=True)}
        return [rate * time for rate, time in zip(substitute((r.rate for r in reactions), at), durations, strict=True)]

    def after(counts: Sequence[Term]) -> list[Term]:
        pairs = list(zip(reactions, counts, strict=True))
        changes = [
            [reaction.change[name] * count for reaction, count in pairs if name in reaction.change] for name in names
        ]
        return [sum(change, state) for change, state in zip(changes, before, strict=True)]

    halfway = after([0.5 * mean * exp(unknown(index)) for index, mean in enumerate(means(before))])
    draws = [Draw("draw_poisson", mean) for mean in means(halfway)]
    return Step(after(draws), draws)
