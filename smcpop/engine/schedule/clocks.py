"""The clocks of a model's `ByTime` parameters: step covariates that say which of the values holds."""

from __future__ import annotations

import numpy as np

from smcpop.engine.layout import BEGIN, COVARIATES, END
from smcpop.engine.schedule.covariates import Curve
from smcpop.errors import DataError
from smcpop.language.expression import Term
from smcpop.language.lowering.timed import read_by, time_label
from smcpop.language.model import Model


def clocks(model: Model) -> dict[str, Curve]:
    """Each clock counts its times from 0. It is -1 before the first, and their number once the last has run out."""
    found = {}
    for each in model._timed.values():
        knots = np.array([each.times[0] - each.spacing, *each.times, each.end])
        found[each.clock] = Curve(knots, np.arange(-1.0, len(knots) - 1), linear=False)
    return found


def clock_readings(model: Model, terms: list[Term], times: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """The clocks that `terms` hold, at any `times`, without a schedule."""
    curves, found = clocks(model), {}
    for name in read_by(terms):
        timed = model._timed[name]
        found["covariate", timed.clock] = readings = curves[timed.clock](times)
        if len(beyond := times[(readings < 0) | (readings >= len(timed.times))]):
            raise DataError(f"{_uncovered(model, name, beyond[0])}.")
    return found


def _uncovered(model: Model, name: str, time: float) -> str:
    first, *_, last = map(time_label, model._timed[name].times)
    return (
        f'Model "{model.name}": the times of the ByTime parameter "{name}", {first} to {last}, do not cover time '
        f"{time_label(time)}"
    )


def settle_clocks(model: Model, pieces: np.ndarray, places: np.ndarray, from_t0: bool) -> None:
    """Refuse times at which a formula would read a value that does not exist. Keep every clock within its values.

    `places` are the pieces that end at a row of the data.
    """
    if not model._timed:
        return
    equations, names = model._equations, model._scheduled
    readers = [
        ("the initial state", equations.initial.values() if from_t0 else (), pieces[:1], BEGIN),
        ("the process", equations.dynamics.terms, pieces[pieces[:, END] > pieces[:, BEGIN]], BEGIN),
        ("observe", equations.observation_arguments, pieces[places], END),
    ]
    for reader, terms, rows, when in readers:
        for name in read_by(terms):
            timed = model._timed[name]
            readings = rows[:, COVARIATES + names.index(timed.clock) + len(names) * (when == END)]
            beyond = rows[(readings < 0) | (readings >= len(timed.times)), when]
            if reader == "the process" and equations.dynamics.kind == "euler":  # whose steps may be halved
                beyond = np.append(beyond, [timed.end] * bool(pieces[-1, END] > timed.end + 1e-7 * timed.spacing))
            if len(beyond):
                cure = (
                    f"Start its times at {time_label(beyond[0])}" + (", or set a later t0." if when == BEGIN else ".")
                    if beyond[0] < timed.times[0]
                    else f"The last value holds until {time_label(timed.end)}. Give ByTime times that cover the data, "
                    f"which end at {time_label(pieces[-1, END])}."
                )
                raise DataError(f"{_uncovered(model, name, beyond[0])}, at which {reader} needs its value. {cure}")
    for timed in model._timed.values():
        column = COVARIATES + names.index(timed.clock)
        pieces[:, [column, column + len(names)]] = pieces[:, [column, column + len(names)]].clip(
            0, len(timed.times) - 1
        )
