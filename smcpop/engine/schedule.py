"""The table that kernels step through: one row for each time, with its interval, covariates and observations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from smcpop.data.rounding import rounding_advice
from smcpop.errors import DataError, unknown
from smcpop.language.model import Model

MAX_STEPS = 1_000_000


def schedule(
    model: Model,
    times: np.ndarray,
    t0: float,
    covariates: Mapping[str, np.ndarray],
    observations: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Return the rows, laid out as `smcpop.engine.layout` says. `covariates` hold a value for each time."""
    begin = np.concatenate([[t0], times[:-1]])
    _check_intervals(model, begin, times)
    values = [_covariate(model, name, covariates, times, t0) for name in model.covariates]
    held = [np.concatenate([each[:1], each[:-1]]) for each in values]
    return np.ascontiguousarray(np.column_stack([np.full(len(times), t0), begin, times, *held, *values, *observations]))


def _covariate(model: Model, name: str, given: Mapping[str, np.ndarray], times: np.ndarray, t0: float) -> np.ndarray:
    if name not in given:
        raise DataError(f'Model "{model.name}" needs the covariate "{name}". {unknown("column", name, given)}')
    if t0 < times[0]:
        raise DataError(
            f'The covariate "{name}" starts at time {times[0]:g}, but the model starts at t0 = {t0:g}, and '
            "covariates are never extrapolated. Add a row at t0 with the covariate's value and no observation."
        )
    if len(gaps := times[np.isnan(given[name])]):
        raise DataError(f'The covariate "{name}" is missing at time {gaps[0]:g}. It needs a value in every row.')
    return given[name]


def _check_intervals(model: Model, begin: np.ndarray, end: np.ndarray) -> None:
    dynamics = model._equations.dynamics
    if dynamics.kind not in ("map", "sde", "leap"):
        return
    steps = (end - begin) / dynamics.dt
    if steps.max() > MAX_STEPS:
        row = int(steps.argmax())
        raise DataError(
            f'From time {begin[row]:.10g} to {end[row]:.10g}, model "{model.name}" would take {steps[row]:.3g} steps '
            f"of {dynamics.dt:g}, above the limit of {MAX_STEPS:,}. Check the unit of time, and t0."
        )
    uneven = (np.abs(steps - np.round(steps)) > 1e-4) | ((steps > 0) & (steps < 0.5))
    if dynamics.kind == "map" and uneven.any():
        row = int(uneven.argmax())
        raise DataError(
            f'Model "{model.name}" moves in steps of {dynamics.dt:g}, but from time {begin[row]:.10g} to '
            f"{end[row]:.10g} is {steps[row]:.6g} steps. Use times that are whole steps apart, or a model in "
            f"continuous time.{rounding_advice(end, dynamics.dt)}"
        )
