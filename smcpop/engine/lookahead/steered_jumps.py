"""Gillespie's method with tilted rates, through one cell of the plan.

Tilts are constant between events. So the log ratio of a path's density under the model to that under the tilted
rates is exactly the integral of (tilted total rate - true total rate), less the log tilt of each event.
"""

from __future__ import annotations

from smcpop.engine.codegen.jumps import drawn_value
from smcpop.engine.lookahead import records as at
from smcpop.engine.lookahead.nodes import switch_times
from smcpop.engine.lookahead.observations import dot
from smcpop.engine.lookahead.steps import CELL_BEGIN, LENGTH, after_reset, runs_at
from smcpop.engine.lookahead.writing import RecordWriter
from smcpop.language.expression import Symbol, Term, as_number, substitute
from smcpop.language.functions import exp, where
from smcpop.language.model import Model

_BATCH = 24  # events whose tilts can be multiplied without overflow
_NOW, _SINCE = Symbol("clock", "now"), Symbol("clock", "since")


def _shifts(code: RecordWriter, model: Model) -> list[Term]:
    """Each reaction's shift is linear in the particle's distance from the path, which crosses the cell in a line."""
    count, reactions = len(model.states), range(len(model._equations.dynamics.reactions))
    earlier = {("state", name): code.entry(at.X, index, "previous") for index, name in enumerate(model.states)}
    travels = [code.entry(at.F, index) - start for index, start in enumerate(substitute(after_reset(model), earlier))]
    ends, states = [code.entry(at.X, index) for index in range(count)], [Symbol("state", name) for name in model.states]
    # A particle's tilts date from its last event, so they are computed for a little later.
    lag, shifts = 1 / (sum(code.entry(at.CURVATURE, j) for j in reactions) + 2), []
    for j in reactions:
        gains = [code.entry(at.GAIN, j * count + index) for index in range(count)]
        travel = dot(gains, travels)
        level = code.entry(at.OFFSET, j) - dot(gains, ends) + travel * (1 - lag)
        shifts.append((level - travel / LENGTH * (_NOW - CELL_BEGIN)) + dot(gains, states))
    return shifts


def write_cell(code: RecordWriter, model: Model) -> None:
    dynamics, count = model._equations.dynamics, len(model.states)
    reactions, rates = dynamics.reactions, list[Term]()
    for reaction in reactions:
        allowed = Symbol("clock", f"on{len(rates)}") > 0
        for name, size in reaction.change.items():
            allowed = allowed & (Symbol("state", name) >= -size) if size < 0 else allowed
        rates.append(where(allowed, reaction.rate, 0.0))
    groups = [
        [CELL_BEGIN, CELL_BEGIN + LENGTH, *switch_times(model)],
        after_reset(model),
        [as_number(runs_at(reaction, _SINCE)) for reaction in reactions],
        [*rates, *(exp(code.entry(at.W, j)) for j in range(len(reactions))), *_shifts(code, model)],
    ]
    prepared = iter(code.prepared(term for group in groups for term in group))
    times, reset, running, event = ([next(prepared) for _ in group] for group in groups)
    begin, end, *switches = code.terms(times)
    with code.particles():
        code.assign_states(dict(zip(model.states, reset, strict=True)))
        code.line(f"log_ratio, fired = load(x, {count} * stride + i), load(x, {count + 1} * stride + i)")
        code.line(
            "alive, broken = first_lanes(n - i) & (log_ratio > -inf), first_lanes(0)", f"since, steps = {begin}, 0"
        )
        code.line(*(f"broken |= {time} != {time}" for time in switches))
        with code.block(f"while any_lane(since < {end}):"):
            code.define("clock", "since", "since")
            code.line(f"horizon = {end}", "now, running = since, alive & ~broken")
            code.line(
                *(f"horizon = where(({time} > since) & ({time} < horizon), {time}, horizon)" for time in switches)
            )
            for number, on in enumerate(code.terms(running)):
                code.define("clock", f"on{number}", f"on{number}", on)
            with code.block("while any_lane(running):"):
                code.line("if stopped(stop): return", "product = lanes(1.0)")
                with code.block(f"for _ in range({_BATCH}):", code.states):
                    code.define("clock", "now", "now")
                    _write_event(code, model, code.terms(event))
                    code.line("steps += 1", "if not any_lane(running): break")
                code.line("log_ratio += minus_log(product)", f"lost = running & (fired > {float(dynamics.max_events)})")
                code.line("tally[ABANDONED] += count_lanes(lost)", "log_ratio = where(lost, -inf, log_ratio)")
                code.line("running &= ~lost", "alive &= ~lost")
            code.line("since = horizon")
        code.line(*(f"{state} = where(broken, nan, {state})" for state in code.states.values()))
        code.line(f"store(x, {count} * stride + i, log_ratio)", f"store(x, {count + 1} * stride + i, fired)")
        code.line("tally[WORK] += 2 * steps")  # a tilted event takes twice as long as a plain one


def _write_event(code: RecordWriter, model: Model, terms: list[str]) -> None:
    """Draw each running lane's next event, or stop the lane at `horizon`."""
    reactions = model._equations.dynamics.reactions
    numbers = range(len(reactions))
    rates, planned, shifts = (terms[part * len(reactions) :][: len(reactions)] for part in range(3))
    for j in numbers:
        code.line(f"tilt{j} = {planned[j]} * tilt_factor({shifts[j]})")
        code.line(f"upto{j} = multiply_add({rates[j]}, tilt{j}, {f'upto{j - 1}' if j else 0.0})")
    code.line(f"sound = {' & '.join(f'({rate} >= 0.0)' for rate in rates)}", "broken |= running & ~sound")
    code.line(
        "delay, choice = draw_event(rng)", f"total = upto{numbers[-1]}", "wait, left = delay / total, horizon - now"
    )
    code.line("running &= sound & (total > 0.0)", "fires = running & (delay < total * left)")
    code.line(f"log_ratio += only(running & (wait > 0.0), (total - ({' + '.join(rates)})) * where(fires, wait, left))")
    code.line(*(f"past{j} = choice * total >= upto{j - 1}" for j in numbers[1:]))
    code.line(f"product = where(fires, product * {drawn_value([f'tilt{j}' for j in numbers])}, product)")
    for name, state in code.states.items():
        if any(sizes := [float(reaction.change.get(name, 0)) for reaction in reactions]):
            code.line(f"{state} = where(fires, {state} + {drawn_value(list(map(repr, sizes)))}, {state})")
    code.line("fired += only(fires, 1.0)", "now += wait", "running = fires")
