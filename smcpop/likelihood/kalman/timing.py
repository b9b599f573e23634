"""The steps that the Kalman filter takes between rows, which are those of the particle filters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smcpop.engine.instructions import STEP_NUMBER, Key
from smcpop.engine.layout import BEGIN, COVARIATES, END, RESET, STEPS as ROW_STEPS
from smcpop.engine.schedule import unfolded
from smcpop.engine.vector.kalman_layout import PLACE, REFRESHES, STEPS, VALUES
from smcpop.language.distribution import Draw
from smcpop.language.equations import Equations
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.functions import sqrt, where
from smcpop.language.model import Model
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI
from smcpop.likelihood.kalman.forms import NotLinear
from smcpop.likelihood.problem import Problem

_LENGTH = Symbol("step", "dt")
_RESET = Symbol("step", "reset")


def one_step(equations: Equations) -> dict[str, Term]:
    """Return the states after one step, in which the symbol for time stands for the beginning of the row."""
    dynamics = equations.dynamics
    if dynamics.reactions:
        raise NotLinear("its process is made of reactions")
    if dynamics.kind == "ode":
        raise NotLinear("its differential equations have no noise, and are solved with steps that depend on the state")
    moved = dict(dynamics.update)
    if dynamics.kind == "sde":
        moved = {name: Symbol("state", name) + drift * _LENGTH for name, drift in moved.items()}
        for name, noise in dynamics.noise.items():
            moved[name] += noise * sqrt(_LENGTH) * Draw("draw_normal")
    now = {("time", "t"): Symbol("time", "t") + STEP_NUMBER * _LENGTH}
    kept = where((STEP_NUMBER == 0) & (_RESET > 0), 0.0, 1.0)
    now |= {("state", name): kept * Symbol("state", name) for name in equations.accumulators}
    return dict(zip(moved, substitute(moved.values(), now), strict=True))


def columns_at(model: Model, observed: Sequence[str], end: bool) -> dict[Key, int]:
    """Where a row of the `kalman_schedule` holds each symbol's value, at its beginning or its `end`."""
    length = VALUES + 2 * len(observed)
    own, count = length + 1, len(model._scheduled)
    columns = {("covariate", name): own + COVARIATES + end * count + at for at, name in enumerate(model._scheduled)}
    columns |= {("observed", name): own + COVARIATES + 2 * count + at for at, name in enumerate(observed)}
    return {
        **columns,
        ("step", "reset"): own + RESET,
        ("time", "t"): own + (END if end else BEGIN),
        ("step", "dt"): length,
    }


def kalman_schedule(problem: Problem, refreshes: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that `smcpop.engine.vector.kalman_layout` describes, and where each row of the data begins."""
    model = problem.model
    rows, places = unfolded(model, problem.rows)
    dynamics, spans = model._equations.dynamics, rows[:, END] - rows[:, BEGIN]
    head = np.zeros((len(rows), VALUES + 2 * len(problem.observed) + 1))
    if dynamics.kind == "map":
        head[:, STEPS], head[:, -1] = np.floor(spans / dynamics.dt + 0.5), dynamics.dt
    elif dynamics.kind == "euler":
        head[:, STEPS], head[:, -1] = rows[:, ROW_STEPS], spans / np.maximum(rows[:, ROW_STEPS], 1)
    else:
        steps = np.maximum(1, np.ceil(spans / dynamics.dt - 1e-9)) if symbols(dynamics.terms, "state", "time") else 1
        head[:, STEPS], head[:, -1] = steps * (spans > 0), spans / steps
    head[:, PLACE] = -1
    head[places, PLACE], head[places, REFRESHES] = np.arange(len(places)), refreshes
    for at, column in enumerate(problem.observed):
        family: Term = problem.distribution_of(column)
        values = rows[:, COVARIATES + 2 * len(model._scheduled) + at]
        head[:, VALUES + 2 * at] = family._link(values)
        head[:, VALUES + 2 * at + 1] = family._log_slope(values) - LOG_ROOT_TWO_PI
    return np.hstack([head, rows]), np.concatenate([[0], places + 1])
