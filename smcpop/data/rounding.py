"""Moving times to whole steps, for a model in discrete time whose visits were a little early or late."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, show_number
from smcpop.errors import DataError

_NEAR_WHOLE = 0.25  # a first time such as 0.9 stands for 1, but 2001.4 is the season of a yearly census


def _on_steps(times: np.ndarray, t0: float | None, step: float) -> np.ndarray:
    start = times[0] if t0 is None else t0
    if t0 is None and step % 1 == 0 and abs(start - round(start)) <= _NEAR_WHOLE:
        start = round(start)
    return start + step * np.floor((times - start) / step + 0.5)


def rounded(series: TimeSeries, step: float) -> TimeSeries:
    """Move each time to the nearest whole number of steps from `t0`, or else from the first time."""
    times = _on_steps(series.times, series.t0, step)
    if len(same := np.flatnonzero(np.diff(times) == 0)):
        first, second = map(show_number, series.times[same[0] : same[0] + 2])
        raise DataError(
            f"{series.name}: times {first} and {second} both round to {show_number(times[same[0]])}. "
            "Drop one of them, or use a model with shorter steps or in continuous time."
        )
    moves = np.abs(times - series.times)
    moved = counted(int((moves > 1e-9 * step).sum()), "time")
    note = f"Rounded {moved} to whole steps of {step:g}, by at most {moves.max():.3g}."
    return replace(series, times=times, notes=(*series.notes, note))


def rounding_advice(times: np.ndarray, step: float) -> str:
    """Return a sentence that offers to round these times, or nothing if two would fall together."""
    if (np.diff(_on_steps(times, None, step)) == 0).any():
        return ""
    size = show_number(step)
    return (
        f" If the visits were only a little early or late, round them with --round-times {size} "
        f"(round_times={size} in read_series or as_series)."
    )
