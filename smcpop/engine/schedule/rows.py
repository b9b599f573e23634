"""Lay out the schedule's rows, and check their times against the model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from smcpop.data.rounding import rounding_advice
from smcpop.engine.layout import BEGIN, COVARIATES, END, PIECES, RESET, STEPS, T0
from smcpop.engine.schedule.clocks import clocks, settle_clocks
from smcpop.engine.schedule.counts import check_counts
from smcpop.engine.schedule.covariates import Covariates, Curve, curves_of, rounding
from smcpop.engine.schedule.pieces import check_size, folded
from smcpop.errors import DataError
from smcpop.language.equations import Dynamics
from smcpop.language.expression import symbols
from smcpop.language.model import Model

MAX_STEPS = 1_000_000
_STEP_ROUNDING = 1.5e-8  # a step may be this much longer than dt, as in pomp, so that rounding adds no step
_UNEVEN = 0.25  # calendar months differ by up to 11%, and a dropped row by 100%
_MUCH_LONGER = 1.5  # times the usual interval


def schedule(
    model: Model,
    times: np.ndarray,
    t0: float,
    covariates: Covariates,
    observations: Sequence[np.ndarray] = (),
    after: float | None = None,
) -> np.ndarray:
    """Return the rows, laid out as `smcpop.engine.layout` says. They start at t0, or `after` an earlier row."""
    start = t0 if after is None else after
    begin = np.concatenate([[start], times[:-1]])
    _check_intervals(model, begin, times, are_visits=not np.isnan(observations).all())
    curves = curves_of(model, covariates, times, start) | clocks(model)
    used = {each.name for each in symbols(model._equations.dynamics.terms, "covariate")}
    ends, steps, places = _pieces(model, start, times, [curves[name] for name in curves if name in used])
    begins, width = np.concatenate([[start], ends[:-1]]), COVARIATES + 2 * len(curves)
    fine = np.zeros((len(ends), width + len(observations)))
    fine[:, T0], fine[:, BEGIN], fine[:, END], fine[:, STEPS], fine[:, PIECES] = t0, begins, ends, steps, 1
    fine[places[:-1] + 1, RESET], fine[0, RESET] = 1, after is not None
    for column, each in enumerate(curves.values(), COVARIATES):
        fine[:, column], fine[:, column + len(curves)] = each(begins), each(ends)
    settle_clocks(model, fine, places, from_t0=after is None)
    fine[:, width:] = np.nan
    fine[places, width:] = np.reshape(observations, (-1, len(times))).T
    if after is None:
        check_counts(model, fine[0])
    return folded(model, fine, places)


def _step_counts(dynamics: Dynamics, spans: np.ndarray) -> np.ndarray:
    """Kernels read the step from here, so another length compiles nothing. Leaps are rounded between switches."""
    if dynamics.kind == "leap":
        return spans / dynamics.dt
    if dynamics.kind == "map":
        return np.round(spans / dynamics.dt).astype(int)
    if dynamics.kind in ("euler", "sde"):
        return np.maximum(np.ceil(spans / dynamics.dt / (1 + _STEP_ROUNDING)), spans > 0).astype(int)
    return np.zeros(len(spans), dtype=int)


def _pieces(
    model: Model, start: float, times: np.ndarray, curves: Sequence[Curve]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each piece's end and its number of steps, and the places of the pieces that end at `times`.

    In continuous time a piece ends at each of a covariate's own times. A step takes the covariates at its beginning,
    so a piece of a process in steps is a run of steps that have the same.
    """
    dynamics, slack = model._equations.dynamics, rounding(np.append(times, start))
    between = [_strictly_between(each.times, start, times, slack) for each in curves]
    in_steps = dynamics.kind in ("map", "euler")
    stepped = [not in_steps and not (dynamics.kind == "sde" and each.linear) for each in curves]
    ends = np.unique(np.concatenate([times, *itertools.compress(between, stepped)]))
    begins = np.concatenate([[start], ends[:-1]])
    steps, places = _step_counts(dynamics, ends - begins), np.searchsorted(ends, times)
    changing = [each.linear or (in_steps and len(knots)) for each, knots in zip(curves, between, strict=True)]
    if dynamics.kind == "leap" or not steps.any() or not any(changing):
        return ends, steps, places
    check_size(model, len(times), steps.sum() / len(times))
    counts = np.maximum(steps, 1)
    piece, lasts = np.repeat(np.arange(len(ends)), counts), counts.cumsum() - 1
    taken = np.arange(len(piece)) - (lasts - counts)[piece]
    reached = begins[piece] + taken * ((ends - begins) / counts)[piece]
    reached[lasts] = ends
    held = np.array([each(np.concatenate([[start], reached[:-1]])) for each in curves])
    kept = np.union1d(lasts, np.flatnonzero((held[:, 1:] != held[:, :-1]).any(axis=0)))
    return reached[kept], np.diff(kept, prepend=-1) * (steps > 0)[piece[kept]], np.searchsorted(kept, lasts[places])


def _strictly_between(knots: np.ndarray, start: float, times: np.ndarray, slack: float) -> np.ndarray:
    knots = knots[(knots > start + slack) & (knots < times[-1] - slack)]
    return knots[times[np.searchsorted(times, knots - slack)] > knots + slack]


def about_accumulators(model: Model, rows: np.ndarray, usual: float | None = None) -> tuple[str, ...]:
    """Doubt rows whose accumulators count over other lengths of time than the `usual` one: by default, the rest's."""
    begin, end = rows[:, BEGIN], rows[:, END]
    spans, follows = end - begin, rows[:, RESET] > 0
    if not model._equations.accumulators or not follows.any():
        return ()
    usual = float(np.quantile(spans[follows], 0.5, method="lower")) if usual is None else usual
    what = f'The accumulator "{model._equations.accumulators[0]}" counts from one row to the next'
    doubts = []
    if len(uneven := np.flatnonzero(follows & (np.abs(spans / usual - 1) > _UNEVEN))):
        row = uneven[0]
        doubts.append(
            f"{what}, and the rows are unevenly spaced: from time {begin[row]:.10g} to {end[row]:.10g} is "
            f"{spans[row]:.6g}, where {usual:.6g} is usual. If a row was dropped, put it back with its values missing, "
            "or the next count is taken to cover both intervals."
        )
    if not follows[0] and spans[0] > _MUCH_LONGER * usual:
        doubts.append(
            f"{what}, and the first interval, from t0 = {begin[0]:.10g} to {end[0]:.10g}, is much longer than the "
            f"usual {usual:.6g}. Unless the first count covers all of it, add a row with missing values at time "
            f"{end[0] - usual:.10g}."
        )
    return tuple(doubts)


def _check_intervals(model: Model, begin: np.ndarray, end: np.ndarray, are_visits: bool) -> None:
    dynamics = model._equations.dynamics
    if dynamics.kind == "exact":
        return
    length = dynamics.max_step if dynamics.kind == "ode" else dynamics.dt
    steps = (end - begin) / length
    if steps.max() > MAX_STEPS:
        row = int(steps.argmax())
        raise DataError(
            f'From time {begin[row]:.10g} to {end[row]:.10g}, model "{model.name}" would take {steps[row]:.3g} steps '
            f"of {length:g}, above the limit of {MAX_STEPS:,}. Check the unit of time, and t0."
        )
    uneven = (np.abs(steps - np.round(steps)) > 1e-4) | ((steps > 0) & (steps < 0.5))
    if dynamics.kind == "map" and uneven.any():
        row = int(uneven.argmax())
        raise DataError(
            f'Model "{model.name}" moves in steps of {dynamics.dt:g}, but from time {begin[row]:.10g} to '
            f"{end[row]:.10g} is {steps[row]:.6g} steps. Use times that are whole steps apart, or a model in "
            f"continuous time.{rounding_advice(end, dynamics.dt) if are_visits else ''}"
        )
