"""Stochastic differential equations, by the Euler-Maruyama method."""

from __future__ import annotations

from smcpop.engine.codegen.extremes import recorded_over_step
from smcpop.engine.codegen.writer import Writer
from smcpop.language.distribution import Draw
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Symbol, symbols
from smcpop.language.functions import sqrt


def write_euler_maruyama(code: Writer, dynamics: Dynamics) -> None:
    varying = symbols(dynamics.terms, "state", "time")
    steps = "max(1, int(row[STEPS]))" if varying else "1"
    code.line("span = row[END] - row[BEGIN]", "if span == 0.0: return", f"steps = {steps}")
    code.define("step", "dt", "dt", "lanes(span / steps)")
    dt, moved = Symbol("step", "dt"), {}
    for name, drift in dynamics.update.items():
        moved[name] = Symbol("state", name) + drift * dt
        if name in dynamics.noise:
            moved[name] += dynamics.noise[name] * sqrt(dt) * Draw("draw_normal")
    if code.watched is not None:
        moved |= recorded_over_step(code.watched, moved, dt, diffuses=True)
    with code.block("for step in range(steps):", shared=True):
        code.line("if stopped(stop): return")
        code.define("time", "t", "t", "row[BEGIN] + step * dt")
        with code.particles():
            code.assign_states(moved)
