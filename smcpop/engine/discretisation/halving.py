"""Which processes are approximated in steps, and the same model with shorter ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcpop.engine.layout import BEGIN, END
from smcpop.engine.schedule import MAX_STEPS, unfolded
from smcpop.language.equations import ONE_STEP, Dynamics
from smcpop.language.expression import symbols
from smcpop.language.model import Model

_SHORTER = 0.75  # whole numbers of steps must fit between rows, so half the longest step may give more than half


def is_approximate(dynamics: Dynamics) -> bool:
    """Whether steps of `dt` stand in for continuous time. The steps of a map are the model itself."""
    if dynamics.kind == "sde":
        return bool(symbols(dynamics.terms, "state", "time"))
    return dynamics.kind == "leap" or (dynamics.kind == "euler" and dynamics.dt < ONE_STEP)


def has_own_steps(dynamics: Dynamics) -> bool:
    """Whether the user wrote the steps, with `Euler`."""
    return dynamics.kind == "euler" and dynamics.limit is None


def step_counts(model: Model, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the beginning, the step's length and the number of steps, for each piece of `rows` that takes time."""
    pieces = unfolded(model, rows)[0]
    begins, spans = pieces[:, BEGIN], pieces[:, END] - pieces[:, BEGIN]
    counts = np.maximum(np.ceil(spans / model._equations.dynamics.dt - 1e-9), 1).astype(int)
    return begins[spans > 0], (spans / counts)[spans > 0], counts[spans > 0]


def halved(model: Model, rows: np.ndarray) -> Model | None:
    """Return the model with half the step that it takes through `rows`, or None if there is none to halve."""
    dynamics = model._equations.dynamics
    if not is_approximate(dynamics) or not len(lengths := step_counts(model, rows)[1]):
        return None
    dt = dynamics.dt / 2
    while dt > _SHORTER * lengths.max():  # the rows are closer together than the step
        dt /= 2
    if (rows[:, END] - rows[:, BEGIN]).max() > MAX_STEPS * dt:
        return None
    return model._with(_equations=replace(model._equations, dynamics=replace(dynamics, dt=dt)))


def name_of_step(dynamics: Dynamics) -> str:
    return "leap" if dynamics.kind == "leap" else "Euler step"


def shorter_step(dynamics: Dynamics, length: float) -> str:
    """The advice to take steps of `length`."""
    call = f"with_leap({length:.2g})" if dynamics.kind == "leap" else f"with_solver(dt={length:.2g})"
    advice = f"Use a shorter one, as with model.{call}."
    if not has_own_steps(dynamics):
        return advice
    if not symbols(dynamics.terms, "step"):
        return "The step function never uses dt. Multiply each rate by it, or use smc.Map for discrete time."
    return f"{advice} If that does not help, check that each rate is multiplied by dt, and each SD by its square root."
