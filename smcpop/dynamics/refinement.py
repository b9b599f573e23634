"""Add times between a schedule's rows, so that a peak between two counts is seen."""

from __future__ import annotations

import math

import numpy as np

from smcpop.engine.layout import BEGIN, END, STEPS
from smcpop.engine.schedule import with_stops
from smcpop.language.model import Model

POINTS, PIECES = 400, 8  # the most that a schedule usually gains, and the most in one of the data's gaps


def refined(
    model: Model, rows: np.ndarray, gap: float, first: int = 0, most: int = POINTS
) -> tuple[np.ndarray, np.ndarray]:
    """Return a finer schedule of the same process, and the places of `rows` in it. Those before `first` stay whole.

    The spacing follows the data's usual `gap`, so that a long interval is watched as closely as many short ones. It
    widens where the schedule would gain more than `most` rows.
    """
    dynamics, lengths = model._equations.dynamics, rows[:, END] - rows[:, BEGIN]
    spacing = max(dynamics.dt if dynamics.kind == "map" else gap / PIECES, lengths[first:].sum() / most)
    pieces = [max(math.floor(length / spacing + 1e-3), 1) for length in lengths]
    cuts = [_cuts(model, row, count) for row, count in zip(rows[first:], pieces[first:], strict=True)]
    return with_stops(model, rows, np.concatenate([[], *cuts]))


def _cuts(model: Model, row: np.ndarray, pieces: int) -> np.ndarray:
    """A process that moves in steps is cut only between them, since shorter steps would make it another model."""
    dynamics, begin, end = model._equations.dynamics, row[BEGIN], row[END]
    if dynamics.kind in ("map", "euler"):
        steps = int(row[STEPS])
    elif dynamics.kind in ("sde", "leap"):
        steps = math.ceil((end - begin) / dynamics.dt - 1e-9)
    else:
        steps = pieces if end > begin else 0
    whole = np.unique(np.arange(pieces) * steps // pieces)[1:]
    return begin + (end - begin) * whole / max(steps, 1)
