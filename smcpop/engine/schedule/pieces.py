"""Rows within a row, for covariates that change between two rows of the data.

A piece is laid out as a row without observations. The pieces of a row are folded into it, after its observations, so
that the schedule still has one row for each row of the data. A row with none folded in is its own only piece.
"""

from __future__ import annotations

import numpy as np

from smcpop.engine.layout import BEGIN, COVARIATES, END, FIRST_PIECE, PIECES, RESET, STEPS
from smcpop.engine.schedule.covariates import rounding
from smcpop.errors import DataError
from smcpop.language.expression import symbols
from smcpop.language.model import Model
from smcpop.language.visits import survey_covariates

MAX_VALUES = 50_000_000  # in a schedule: 400 MB


def _width(model: Model) -> int:
    return COVARIATES + 2 * len(model._scheduled)


def observations_in(model: Model, rows: np.ndarray) -> np.ndarray:
    """Return a view of the observed values in one row or several."""
    return rows[..., _width(model) : int(rows[..., FIRST_PIECE].max()) or None]


def unknown_observations(model: Model, row: np.ndarray) -> np.ndarray:
    """For each observed variable, whether the row lacks a covariate of its survey, so that it cannot be drawn."""
    lacking, first = set[str](), COVARIATES + len(model._scheduled)
    for name, variables in survey_covariates(model).items():
        lacking.update(variables if np.isnan(row[first + model.covariates.index(name)]) else ())
    for name, distribution in model._equations.observations.items() if lacking else ():
        lacking.update([name] if any(each.name in lacking for each in symbols([distribution], "observed")) else ())
    return np.array([name in lacking for name in model.observed])


def check_size(model: Model, rows: int, pieces: float) -> None:
    """Refuse a schedule that would not fit in memory."""
    if rows * pieces * _width(model) > MAX_VALUES:
        raise DataError(
            f'The covariates of model "{model.name}" change up to {pieces:,.0f} times between two of the {rows:,} '
            f"rows, which takes more than the limit of {MAX_VALUES:,} values. Use longer steps or fewer times."
        )


def folded(model: Model, fine: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return one row for each of `places`, with the `fine` rows that lead up to it as its pieces."""
    if len(places) == len(fine):
        return fine
    width, counts = _width(model), np.diff(places, prepend=-1)
    check_size(model, len(places), counts.max())
    firsts, rows = places - counts + 1, fine[places]
    opening = [BEGIN, RESET, *range(COVARIATES, COVARIATES + len(model._scheduled))]
    rows[:, opening] = fine[firsts][:, opening]
    rows[:, STEPS] = np.add.reduceat(fine[:, STEPS], firsts)
    rows[:, PIECES], rows[:, FIRST_PIECE] = counts, fine.shape[1]
    tails = np.zeros((len(rows), counts.max(), width))
    tails[np.arange(counts.max()) < counts[:, np.newaxis]] = fine[:, :width]
    return np.column_stack([rows, tails.reshape(len(rows), -1)])


def unfolded(model: Model, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pieces as rows, and the places among them at which `rows` end. Only those have observations."""
    first = int(rows[0, FIRST_PIECE])
    if not first:
        return rows, np.arange(len(rows))
    width, counts = _width(model), rows[:, PIECES].astype(int)
    tails, places = rows[:, first:].reshape(len(rows), -1, width), counts.cumsum() - 1
    fine = np.full((counts.sum(), first), np.nan)
    fine[:, :width] = tails[np.arange(tails.shape[1]) < counts[:, np.newaxis]]
    fine[places, width:] = rows[:, width:first]
    return fine, places


def with_stops(model: Model, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a schedule that also stops at `times`, and the places of `rows` in it.

    The new rows have no observations and reset no accumulator. A process in steps must be stopped between two.
    """
    fine, places = unfolded(model, rows)
    slack, count = rounding(fine[:, BEGIN : END + 1]), len(model._scheduled)
    owners = np.searchsorted(fine[:, END], times - slack)
    inside = fine[owners, END] > times + slack
    ends = np.concatenate([fine[:, END], times[inside]])
    order = np.argsort(ends, kind="stable")
    whole = fine[np.concatenate([np.arange(len(fine)), owners[inside]])[order]]
    parts, new = whole.copy(), np.flatnonzero(order >= len(fine))
    parts[new, END] = parts[new + 1, BEGIN] = ends[order][new]
    parts[new + 1, RESET], parts[new, _width(model) :] = 0.0, np.nan
    cut, spans = np.union1d(new, new + 1), whole[:, END] - whole[:, BEGIN]
    steps = whole[cut, STEPS] * (parts[cut, END] - parts[cut, BEGIN]) / spans[cut]
    parts[cut, STEPS] = steps if model._equations.dynamics.kind == "leap" else np.round(steps)
    smooth = model._equations.interpolated if model._equations.dynamics.kind in ("ode", "leap") else ()
    for column, name in enumerate(model._scheduled, COVARIATES):
        share = (parts[new, END] - whole[new, BEGIN]) / spans[new]
        between = whole[new, column] + (
            share * (whole[new, column + count] - whole[new, column]) if name in smooth else 0
        )
        parts[new, column + count] = parts[new + 1, column] = between
    old = np.flatnonzero(order < len(fine))
    stops = np.unique(np.concatenate([old[places], old[owners[~inside]], new]))
    return folded(model, parts, stops), np.searchsorted(stops, old[places])
