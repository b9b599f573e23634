"""The four kernels of a model: draw the initial state, advance it, weigh it against a row, and observe it.

`advance` sets each particle's log weight in `out` (0, or minus infinity for an abandoned path), and `weigh`
adds to it. `observe` writes one row of `out` for each observed variable.
"""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Iterator, Sequence

from smcpop.engine.codegen import continuous_time, jumps, ode
from smcpop.engine.codegen.extremes import recorded_over_step
from smcpop.engine.codegen.interpreter import Memory
from smcpop.engine.codegen.writer import Names, Writer
from smcpop.engine.layout import COVARIATES
from smcpop.engine.schedule import initial_counts
from smcpop.language.equations import STEP, Dynamics, Equations
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.functions import where

_OUT = Memory("out", "stride", "i")


def initial_source(equations: Equations, names: Names, own_parameters: bool) -> str:
    code = Writer(names, own_parameters)
    with code.particles(read=False):
        code.assign_states(initial_counts(equations))
    return code.source()


def _write_map(code: Writer, dynamics: Dynamics) -> None:
    with code.block(f"for step in range(int((row[END] - row[BEGIN]) / {dynamics.dt!r} + 0.5)):", shared=True):
        code.line("if stopped(stop): return")
        code.define("time", "t", "t", f"lanes(row[BEGIN] + step * {dynamics.dt!r})")
        with code.particles():
            code.assign_states(dynamics.update)


def _write_euler(code: Writer, dynamics: Dynamics) -> None:
    moved = dict(dynamics.update)
    if code.watched is not None:
        moved |= recorded_over_step(code.watched, moved, STEP, diffuses=dynamics.limit is not None)
    code.define(STEP.op, STEP.name, "dt", "lanes((row[END] - row[BEGIN]) / row[STEPS])")
    with code.block("for step in range(int(row[STEPS])):", shared=True):
        code.line("if stopped(stop): return")
        code.define("time", "t", "t", "row[BEGIN] + step * dt")
        with code.particles():
            code.assign_states(moved)


def _interpolating(code: Writer, equations: Equations) -> Dynamics:
    """Write each linear covariate as c(t) = c(BEGIN) + slope (t - BEGIN). A process in steps has a piece for each."""
    dynamics, names = equations.dynamics, code.names.covariates
    if not equations.interpolated or dynamics.kind not in ("ode", "leap"):
        return dynamics
    code.define("piece", "begin", "piece_begin", "lanes(row[BEGIN])")
    elapsed, lines = Symbol("time", "t") - Symbol("piece", "begin"), {}
    for name in equations.interpolated:
        index = names.index(name)
        rise = f"(row[{COVARIATES + len(names) + index}] - row[{COVARIATES + index}])"
        code.define("slope", name, f"covariate_slope{index}", f"lanes({rise} / max(row[END] - row[BEGIN], 1e-300))")
        lines["covariate", name] = Symbol("covariate", name) + Symbol("slope", name) * elapsed
    return dynamics.rewritten(lambda terms: substitute(terms, lines))


@contextlib.contextmanager
def _pieces(code: Writer, dynamics: Dynamics) -> Iterator[None]:
    """Loop over the row's pieces, each of which the body takes for the row."""
    if not symbols(dynamics.terms, "covariate"):
        yield
        return
    code.line("whole_row = row")
    with code.block("for piece in range(int(whole_row[PIECES])):", shared=True):
        width = COVARIATES + 2 * len(code.names.covariates)
        code.line(f"row = shifted(whole_row, int(whole_row[FIRST_PIECE]) + piece * {width})")
        code.read_covariates(at_end=False)
        yield


def advance_source(
    equations: Equations, names: Names, own_parameters: bool, paired: bool = False, watched: Term = None
) -> str:
    """A noisy process in continuous time can keep the extremes of a formula that is `watched`."""
    code = Writer(names, own_parameters, paired=paired)
    code.watched = watched
    with code.block("for i in range(0, n, WIDTH):"):
        code.line("store(out, i, 0.0)")
    write = {
        "map": _write_map,
        "euler": _write_euler,
        "sde": continuous_time.write_euler_maruyama,
        "ode": ode.write_ode,
        "exact": jumps.write_gillespie,
        "leap": jumps.write_tau_leap,
    }
    code.reset(equations.accumulators)
    with _pieces(code, equations.dynamics):
        write[equations.dynamics.kind](code, _interpolating(code, equations))
    return code.source()


def _at_observation(names: Names, own_parameters: bool, paired: bool = False) -> Writer:
    code = Writer(names, own_parameters, at_end=True, paired=paired)
    code.define("time", "t", "t", "lanes(row[END])")
    return code


def weigh_source(equations: Equations, names: Names, own_parameters: bool, observed: Sequence[str]) -> str:
    """`observed` names the variable in each of the row's columns. A name that repeats has replicate counts."""
    code = _at_observation(names, own_parameters)
    first, columns = COVARIATES + 2 * len(names.covariates), [str(column) for column in range(len(observed))]
    code.read("value", "y", columns, f"lanes(row[{first} + {{}}])")
    for name in equations.conditioned_on:
        code.define(
            "observed", name, f"lanes(row[{first + observed.index(name)}])" if name in observed else "lanes(nan)"
        )
    total: Term = Symbol("weight", "before")
    for column, name in zip(columns, observed, strict=True):
        value = Symbol("value", column)
        total = total + where(value == value, equations.observations[name].log_density(value), 0.0)
    states = [Symbol("state", name) for name in names.states]
    sound = functools.reduce(operator.and_, (state == state for state in states))
    with code.particles(write=False):
        code.define("weight", "before", "before", "load(out, i)")
        code.store(_OUT, [where(sound, total, math.nan)])
    return code.source()


def observe_source(equations: Equations, names: Names, own_parameters: bool, paired: bool = False) -> str:
    code = _at_observation(names, own_parameters, paired)
    drawn: dict[tuple[str, str], Term] = {}
    for name, distribution in equations.observations.items():
        # Only what holds an observed value is rebuilt, so that a draw that two variables share stays one.
        (drawn["observed", name],) = substitute([distribution], drawn)
    with code.particles(write=False):
        code.store(_OUT, drawn.values())
    return code.source()
