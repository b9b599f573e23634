"""Jump processes: Gillespie's direct method and the tau leap."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from smcpop.engine.codegen.segments import segments, shared_segments
from smcpop.engine.codegen.writer import Writer
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Symbol, symbols
from smcpop.language.leap import leap_update
from smcpop.language.processes import Reaction

_DRAW_AHEAD = "next_wait, next_choice = draw_event(rng)"


def _needs(code: Writer, reaction: Reaction) -> list[tuple[str, float]]:
    return [(code.states[name], float(-size)) for name, size in reaction.change.items() if size < 0]


def _write_allowed_rates(code: Writer, reactions: Sequence[Reaction]) -> None:
    for number, (reaction, rate) in enumerate(zip(reactions, code.terms(r.rate for r in reactions), strict=True)):
        allowed = " & ".join([f"on{number}", *(f"({state} >= {size})" for state, size in _needs(code, reaction))])
        code.line(f"rate{number} = only({allowed}, {rate})")


def write_rates(code: Writer, reactions: Sequence[Reaction]) -> None:
    """Set `rate0`, `rate1`, ...: zero where a reaction is off or has nothing left to consume."""
    _write_allowed_rates(code, reactions)
    code.line(f"sound = {' & '.join(f'(rate{number} >= 0.0)' for number in range(len(reactions)))}")
    code.line("broken |= running & ~sound")


def _apply(code: Writer, reaction: Reaction, count: str) -> None:
    code.line(*(f"{code.states[name]} += {float(size)} * {count}" for name, size in reaction.change.items()))


def _write_arrivals(code: Writer, dynamics: Dynamics, scope: Callable[[], AbstractContextManager[None]]) -> str | None:
    """Where only reactions of constant rate run, draw each one's count at once. Return the other branch's heading."""
    constant = [
        number
        for number, reaction in enumerate(dynamics.reactions)
        if not symbols([reaction.rate], "state", "time", "step") and not _needs(code, reaction)
    ]
    others = [number for number in range(len(dynamics.reactions)) if number not in constant]
    if not constant or any(dynamics.reactions[k].start is None and dynamics.reactions[k].until is None for k in others):
        return None
    with code.block(f"if not any_lane({' | '.join(f'on{number}' for number in others) or 'first_lanes(0)'}):"), scope():
        for number in constant:
            reaction = dynamics.reactions[number]
            mean = f"where(on{number}, {code.terms([reaction.rate])[0]} * (horizon - now), 0.0)"
            code.line(f"count = draw_poisson(rng, {mean})")
            _apply(code, reaction, "count")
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


def _write_batch(code: Writer, reactions: Sequence[Reaction]) -> None:
    """Take `steps` steps. Each draws for the next, so that the processor has work while it waits for the rates.

    `clock` says all about a lane. It only grows, so one past `horizon` stays there, and a bad rate makes it NaN.
    """
    with code.block("for step in range(steps):", code.states):
        code.line("wait, choice = next_wait, next_choice", _DRAW_AHEAD)
        _write_allowed_rates(code, reactions)
        code.line("total = rate0")
        for number in range(1, len(reactions)):
            code.line(f"below{number} = total", f"total += rate{number}")
        lowest = functools.reduce("lesser({}, {})".format, (f"rate{number}" for number in range(len(reactions))))
        # The total may be minus zero, which must not turn the clock back.
        code.line(f"clock += spoiled({lowest} < 0.0, wait) / absolute(total)", "running = clock < horizon")
        _write_firing(code, reactions)
    code.line("tally[WORK] += steps")


def _write_lock_step(code: Writer, dynamics: Dynamics) -> None:
    """Each group of `WIDTH` particles waits for its slowest."""
    with segments(code, dynamics), code.block(_write_arrivals(code, dynamics, code.block)):
        code.line("clock = where(running, now, inf)", f"allowance = {dynamics.max_events + 1}")
        with code.block("while any_lane(clock < horizon) and allowance > 0 and not stopped(stop):"):
            code.line("steps = min(BATCH, allowance)", "allowance -= steps")
            _write_batch(code, dynamics.reactions)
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
            _write_batch(code, dynamics.reactions)
            code.line(*(f"store(slots, {row}, {variable})" for variable, row in rows.items()))
            code.line("free = finished_lanes(slots, first_lane(horizon))")
            code.line(f"put_back(slots, free, first_lane(horizon), {particles}, tally)")


def write_gillespie(code: Writer, dynamics: Dynamics) -> None:
    """Gillespie's direct method. Lanes can be refilled where all particles share their parameters."""
    code.line(_DRAW_AHEAD)
    (_write_lock_step if code.own_parameters else _write_refilled)(code, dynamics)


def write_tau_leap(code: Writer, dynamics: Dynamics) -> None:
    """Equal leaps between switches, each as `leap_update` says, with `t` at its middle."""
    active = [Symbol("step", f"active{number}") for number in range(len(dynamics.reactions))]
    moved = leap_update(dynamics.reactions, Symbol("step", "dt"), [each > 0 for each in active])
    with segments(code, dynamics), code.block(_write_arrivals(code, dynamics, code.block)):
        code.line("leaps = maximum(-floor(1e-9 - (horizon - now) / (end - begin) * row[STEPS]), 1.0)")
        code.define("step", "dt", "length", "(horizon - now) / leaps")
        with code.block("for leap in range(int(max_lanes(leaps))):", code.states):
            code.line("if stopped(stop): return", "running &= leaps > leap")
            code.define("time", "t", "t", "row[T0] + now + (leap + 0.5) * length")
            for number, each in enumerate(active):
                code.define("step", each.name, each.name, f"only(running & on{number}, 1.0)")
            if moved:
                code.assign_states(moved)
            code.line(f"total = {' + '.join(code.states.values())}", "broken |= running & (total != total)")
            code.line("lost |= running & (total >= 1e100)", "running &= total < 1e100")
