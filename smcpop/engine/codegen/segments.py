"""Cut the interval between two rows at the times when reactions switch."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from smcpop.engine.codegen.writer import Writer
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Expr, Symbol, Term

_INTERVAL = "begin, end = lanes(row[BEGIN] - row[T0]), lanes(row[END] - row[T0])"


def windows(dynamics: Dynamics) -> list[str]:
    """For each reaction, the variable that says where it runs. Those with the same start and end share one."""
    names: dict[tuple[object, ...], str] = {}
    ends = ((each.start, each.until) for each in dynamics.reactions)
    keys = (tuple((id(time),) if isinstance(time, Expr) else time for time in pair) for pair in ends)
    return [names.setdefault(key, f"on{len(names)}") for key in keys]


def window_conditions(code: Writer, dynamics: Dynamics, among: str = "") -> list[Term]:
    """For each reaction, a condition that formulas in this block can hold: that it runs, in the lanes `among`."""
    names = windows(dynamics)
    for name in dict.fromkeys(names):
        code.define("step", name, f"active_{name}", f"only({among and among + ' & '}{name}, 1.0)")
    return [Symbol("step", name) > 0 for name in names]


@contextlib.contextmanager
def _stretches(code: Writer, dynamics: Dynamics, switches: list[str]) -> Iterator[None]:
    with code.block("while any_lane(now < end) and not stopped(stop):"):
        code.line("running = now < end", "horizon = end")
        code.line(*(f"horizon = where(({time} > now) & ({time} < horizon), {time}, horizon)" for time in switches))
        for name, reaction in dict(zip(windows(dynamics), dynamics.reactions, strict=True)).items():
            window = [(">=", reaction.start), ("<", reaction.until)]
            tests = [f"(now {sign} {code.terms([time])[0]})" for sign, time in window if time is not None]
            code.line(f"{name} = {' & '.join(['running', *tests])}")
        yield


@contextlib.contextmanager
def segments(code: Writer, dynamics: Dynamics) -> Iterator[None]:
    """Loop over particles and, within that, over stretches of time in which the same reactions run.

    The body takes the `running` lanes from `now` to `horizon`, both counted from t0. It reads the `windows`,
    which say where each reaction runs, and may add lanes to `lost` (past the work bound) or `broken` (a rate that
    is negative or NaN).
    """
    code.line(_INTERVAL)
    with code.particles():
        switches = list(dict.fromkeys(code.terms(dynamics.switches)))
        code.line("live = first_lanes(n - i)", "lost = first_lanes(0)", "broken = first_lanes(0)")
        code.line(*(f"broken |= {switch} != {switch}" for switch in switches))
        code.line("now = where(live, begin, end)")
        with _stretches(code, dynamics, switches):
            yield
            code.line("now = where(lost | broken, end, horizon)")
        code.set_each_state(lambda _, state: f"where(broken, nan, {state})")
        code.line("store(out, i, where(lost, -inf, load(out, i)))", "tally[ABANDONED] += count_lanes(lost)")


@contextlib.contextmanager
def shared_segments(code: Writer, dynamics: Dynamics) -> Iterator[None]:
    """Loop over the stretches alone, where all particles have the same. The body takes every particle through one."""
    switches = list(dict.fromkeys(code.terms(dynamics.switches)))
    code.line(_INTERVAL, "now = begin")
    if switches:
        with code.block(f"if any_lane({' | '.join(f'({time} != {time})' for time in switches)}):"):
            with code.particles(read=False):
                code.line(*(f"{state} = lanes(nan)" for state in code.states.values()))
            code.line("return")
    with _stretches(code, dynamics, switches):
        yield
        code.line("now = horizon")
