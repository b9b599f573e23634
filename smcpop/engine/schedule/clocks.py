"""The clocks of a model's `ByTime` parameters: step covariates that say which of the values holds."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from smcpop.engine.layout import BEGIN, COVARIATES, END
from smcpop.engine.schedule.covariates import Curve
from smcpop.errors import DataError
from smcpop.language.expression import Term, walk
from smcpop.language.lowering.timed import time_label, whole_name
from smcpop.language.model import Model


def clocks(model: Model) -> dict[str, Curve]:
    """Each clock counts its times from 0. It is -1 before the first, and their number once the last has run out."""
    found = {}
    for each in model._timed.values():
        knots = np.array([each.times[0] - each.spacing, *each.times, each.end])
        found[each.clock] = Curve(knots, np.arange(-1.0, len(knots) - 1), linear=False)
    return found


def read_by(terms: Iterable[Term]) -> list[str]:
    """The parameters whose present values the terms hold."""
    return list(dict.fromkeys(whole_name(node.args[1].name) for node in walk(terms) if node.op == "element"))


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
            if len(beyond := rows[(readings < 0) | (readings >= len(timed.times)), when]):
                first, last, time = map(time_label, (timed.times[0], timed.times[-1], beyond[0]))
                cure = (
                    f"Start its times at {time}" + (", or set a later t0." if when == BEGIN else ".")
                    if beyond[0] < timed.times[0]
                    else f"The last value holds until {time_label(timed.end)}. Give ByTime times that cover the data, "
                    f"which end at {time_label(pieces[-1, END])}."
                )
                raise DataError(
                    f'Model "{model.name}": the times of the ByTime parameter "{name}", {first} to {last}, do not '
                    f"cover time {time}, at which {reader} needs its value. {cure}"
                )
    for timed in model._timed.values():
        column = COVARIATES + names.index(timed.clock)
        pieces[:, [column, column + len(names)]] = pieces[:, [column, column + len(names)]].clip(
            0, len(timed.times) - 1
        )
