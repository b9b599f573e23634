"""Jump processes: Gillespie's direct method and the tau leap."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from smcpop.engine.codegen.extremes import recorded_now
from smcpop.engine.codegen.segments import segments, shared_segments, window_conditions, windows
from smcpop.engine.codegen.writer import Writer
from smcpop.language.distribution import Draw
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Symbol, Term, symbols
from smcpop.language.functions import where
from smcpop.language.leap import allowed_rates, leap_update
from smcpop.language.processes import Reaction

_DRAW_AHEAD = "next_wait, next_choice = draw_event(rng)"
_MOST_REACTIONS = 60  # that are written out, at about a dozen terms each


def _needs(code: Writer, reaction: Reaction) -> list[tuple[str, float]]:
    return [(code.states[name], float(-size)) for name, size in reaction.change.items() if size < 0]


def _write_allowed_rates(code: Writer, dynamics: Dynamics) -> None:
    """Set `rate0`, `rate1`, ...: zero where a reaction is off or has nothing left to consume."""
    rates = code.terms(reaction.rate for reaction in dynamics.reactions)
    for number, (reaction, on) in enumerate(zip(dynamics.reactions, windows(dynamics), strict=True)):
        allowed = " & ".join([on, *(f"({state} >= {size})" for state, size in _needs(code, reaction))])
        code.line(f"rate{number} = only({allowed}, {rates[number]})")


def _write_look(code: Writer, elapsed: str) -> None:
    """Keep the extremes of the watched formula, at a time that is counted from t0."""
    if code.watched is not None:
        with code.block(None, code.states):
            code.define("time", "t", "seen", f"row[T0] + {elapsed}")
            code.assign_states(recorded_now(code.watched))


def _write_arrivals(code: Writer, dynamics: Dynamics, scope: Callable[[], AbstractContextManager[None]]) -> str | None:
    """Where only reactions of constant rate run, draw each one's count at once. Return the other branch's heading."""
    constant = [
        number
        for number, reaction in enumerate(dynamics.reactions)
        if not symbols([reaction.rate], "state", "time", "step") and not _needs(code, reaction)
    ]
    others = [number for number in range(len(dynamics.reactions)) if number not in constant]
    always = any(dynamics.reactions[k].start is None and dynamics.reactions[k].until is None for k in others)
    if not constant or always:
        return None
    on = windows(dynamics)
    with code.block(f"if not any_lane({' | '.join(on[number] for number in others) or 'first_lanes(0)'}):"), scope():
        code.define("step", "span", "span", "horizon - now")
        active, moved = window_conditions(code, dynamics), dict[str, Term]()
        for number in constant:
            reaction = dynamics.reactions[number]
            count = Draw("draw_poisson", where(active[number], reaction.rate * Symbol("step", "span"), 0.0))
            for name, size in reaction.change.items():
                moved[name] = moved.get(name, Symbol("state", name)) + size * count
        code.assign_states(moved)
        _write_look(code, "horizon")
    return "else:"


def drawn_value(values: list[str]) -> str:
    """The value that belongs to the move that each lane drew, as `past1`, `past2`, ... say."""
    chosen = values[0]
    for move in range(1, len(values)):
        if values[move] != values[move - 1]:
            chosen = f"where(past{move}, {values[move]}, {chosen})"
    return chosen


def _write_firing(code: Writer, reactions: Sequence[Reaction]) -> None:
    """`past1`, `past2`, ... are the lanes where that reaction or a later one fires."""
    code.line(*(f"past{number} = choice * total >= below{number}" for number in range(1, len(reactions))))
    for name, state in code.states.items():
        sizes = [float(reaction.change.get(name, 0)) for reaction in reactions]
        if any(sizes):
            code.line(f"{state} += only(running, {drawn_value(list(map(repr, sizes)))})")


def _write_event(code: Writer, dynamics: Dynamics) -> None:
    reactions = dynamics.reactions
    _write_allowed_rates(code, dynamics)
    code.line("total = rate0")
    for number in range(1, len(reactions)):
        code.line(f"below{number} = total", f"total += rate{number}")
    lowest = functools.reduce("lesser({}, {})".format, (f"rate{number}" for number in range(len(reactions))))
    # The total may be minus zero, which must not turn the clock back.
    code.line(f"clock += spoiled({lowest} < 0.0, wait) / absolute(total)", "running = clock < horizon")
    _write_firing(code, reactions)


def _is_large(code: Writer, dynamics: Dynamics) -> bool:
    return code.in_memory or len(dynamics.reactions) > _MOST_REACTIONS


def _write_event_as_formulas(code: Writer, dynamics: Dynamics) -> None:
    """Do as `_write_event` does, in a form that a table of instructions can hold."""
    for name in (names := ("wait", "choice", "clock", "horizon")):
        code.define("event", name, name)
    wait, choice, clock, horizon = (Symbol("event", name) for name in names)
    rates = allowed_rates(dynamics.reactions, window_conditions(code, dynamics))
    *below, total = itertools.accumulate(rates)
    negative = functools.reduce(operator.or_, (rate < 0 for rate in rates))
    later, target = clock + where(negative, math.nan, wait) / abs(total), choice * total
    past = [later < horizon, *((later < horizon) & (target >= each) for each in below)]
    moved: dict[str, Term] = {}
    for reaction, reached, passed in zip(dynamics.reactions, past, [*past[1:], None], strict=True):
        fires = reached if passed is None else reached & ~passed
        for name, size in reaction.change.items():
            moved[name] = moved.get(name, Symbol("state", name)) + where(fires, float(size), 0.0)
    code.line(f"clock = {code.assign_states(moved, [later])[0]}")


def _write_batch(code: Writer, dynamics: Dynamics) -> None:
    """Take `steps` steps. Each draws for the next, so that the processor has work while it waits for the rates.

    `clock` says all about a lane. It only grows, so one past `horizon` stays there, and a bad rate makes it NaN.
    """
    with code.block("for step in range(steps):", code.states):
        code.line("wait, choice = next_wait, next_choice", _DRAW_AHEAD)
        (_write_event_as_formulas if _is_large(code, dynamics) else _write_event)(code, dynamics)
        _write_look(code, "where(clock < horizon, clock, horizon)")
    code.line("tally[WORK] += steps")


def _write_lock_step(code: Writer, dynamics: Dynamics) -> None:
    """Each group of `WIDTH` particles waits for its slowest."""
    with segments(code, dynamics), code.block(_write_arrivals(code, dynamics, code.block)):
        code.line(
            "clock = where(running, now, inf)", f"allowance = {dynamics.max_events + 1}", *[_DRAW_AHEAD] * code.paired
        )
        with code.block("while any_lane(clock < horizon) and allowance > 0 and not stopped(stop):"):
            code.line("steps = min(BATCH, allowance)", "allowance -= steps")
            _write_batch(code, dynamics)
        code.line("lost |= clock < horizon", "broken |= clock != clock")


def _write_refilled(code: Writer, dynamics: Dynamics) -> None:
    """A lane whose particle has finished takes the next one."""
    count = len(code.states)
    rows = {"clock": "CLOCK"} | {state: f"SLOT_STATES + {j} * WIDTH" for j, state in enumerate(code.states.values())}
    particles, bound = f"x, out, stride, {count}", float(dynamics.max_events + 1)
    code.outside_loops(f"slots = stack_table(SLOT_STATES + {count} * WIDTH)")
    code.line(f"clear_slots(slots, {count})")
    with shared_segments(code, dynamics), code.block(_write_arrivals(code, dynamics, code.particles)):
        code.line("free, waiting = 2**WIDTH - 1, 0")
        with code.block("while not stopped(stop):"):
            code.line(f"waiting = take_next(slots, free, first_lane(now), {bound}, {particles}, waiting, n)")
            code.line("if not any_lane(load(slots, PLACE) >= 0.0): break", "steps = spend_batch(slots)")
            code.line(*(f"{variable} = load(slots, {row})" for variable, row in rows.items()))
            _write_batch(code, dynamics)
            code.line(*(f"store(slots, {row}, {variable})" for variable, row in rows.items()))
            code.line("free = finished_lanes(slots, first_lane(horizon))")
            code.line(f"put_back(slots, free, first_lane(horizon), {particles}, tally)")


def write_gillespie(code: Writer, dynamics: Dynamics) -> None:
    """Gillespie's direct method. Lanes can be refilled where the states are few and the parameters shared."""
    code.line(*[_DRAW_AHEAD] * (not code.paired))
    (_write_lock_step if code.own_parameters or code.in_memory else _write_refilled)(code, dynamics)


def write_tau_leap(code: Writer, dynamics: Dynamics) -> None:
    """Equal leaps between switches, each as `leap_update` says, with `t` at its middle."""
    with segments(code, dynamics), code.block(_write_arrivals(code, dynamics, code.block)):
        code.line("leaps = maximum(-floor(1e-9 - (horizon - now) / (end - begin) * row[STEPS]), 1.0)")
        code.define("step", "dt", "length", "(horizon - now) / leaps")
        with code.block("for leap in range(int(max_lanes(leaps))):", code.states):
            code.line("if stopped(stop): return", "running &= leaps > leap")
            code.define("time", "t", "t", "row[T0] + now + (leap + 0.5) * length")
            active = window_conditions(code, dynamics, among="running")
            if moved := leap_update(dynamics.reactions, Symbol("step", "dt"), active):
                code.assign_states(moved)
            _write_look(code, "where(running, now + (leap + 1.0) * length, horizon)")
            code.line("total = lanes(0.0)")
            code.each_state(lambda _, state: f"total += {state}")
            code.line("broken |= running & (total != total)")
            code.line("lost |= running & (total >= 1e100)", "running &= total < 1e100")
