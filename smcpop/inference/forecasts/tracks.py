"""What a forecast keeps of its variable along each path: a few numbers, however closely the path was watched."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from smcpop.engine.layout import BEGIN, END
from smcpop.errors import SmcpopError
from smcpop.inference.forecasts.watching import Watch


@dataclass(frozen=True)
class Levels:
    """The levels whose passing is asked about: upwards, and downwards."""

    threshold: float | None = None
    below: float | None = None

    @staticmethod
    def checked(threshold: Any, below: Any) -> Levels:
        for name, level in {"threshold": threshold, "below": below}.items():
            is_number = isinstance(level, numbers.Real) and not isinstance(level, bool)
            if level is not None and not (is_number and math.isfinite(level)):
                raise SmcpopError(f"{name} must be a finite number, not {level!r}.")
        return Levels(*(None if level is None else float(level) for level in (threshold, below)))

    def __bool__(self) -> bool:
        return self != Levels()


@dataclass(frozen=True)
class Record:
    """Each path's value `now`, at the last observation, and its `highest` up to then, with the time of that.

    `coarse` is the highest at the data's own times.
    """

    now: np.ndarray
    highest: np.ndarray
    times: np.ndarray
    coarse: np.ndarray

    @staticmethod
    def of(values: np.ndarray, times: np.ndarray, places: np.ndarray) -> Record:
        """From `values` at `times`, among which the data's are at `places`. NaN stands for a missing value."""
        known = _known(values)
        return Record(
            values[:, -1].copy(), known.max(axis=1), times[known.argmax(axis=1)], known[:, places].max(axis=1)
        )

    @staticmethod
    def blank(now: np.ndarray, time: float) -> Record:
        """For paths that have no past."""
        never = np.full(len(now), -np.inf)
        return Record(now, never, np.full(len(now), time), never)


@dataclass(frozen=True)
class Tracks:
    """For each path, its value at the `start` and its `record` up to then, and its peak over the past and the future.

    That peak may lie `beyond` the last time. `lowest` is over the future, in which the path first `rose` above the
    threshold and `fell` to the lower level at these times, or at infinity if it never did.
    """

    start: np.ndarray
    record: np.ndarray
    peak_times: np.ndarray
    peak_heights: np.ndarray
    beyond: np.ndarray
    lowest: np.ndarray
    rose: np.ndarray
    fell: np.ndarray

    @staticmethod
    def joined(parts: Sequence[Tracks]) -> Tracks:
        return Tracks(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Tracks)))


@dataclass(frozen=True)
class Trace:
    """A unit's variable at the `past_times` up to its panel's last observation, and at its `watch`'s later `times`."""

    past_times: np.ndarray
    past: np.ndarray
    times: np.ndarray
    values: np.ndarray
    watch: Watch


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), -np.inf, values)


class Tracker:
    """Follows the variable up to the time `end`.

    A rising but noisy path is seldom highest at its very end. To count as still rising, it need only beat what came at
    least `allowance` before.
    """

    def __init__(self, past: Record, levels: Levels, end: float, allowance: float) -> None:
        self._past, self._levels, self._end, self._allowance = past, levels, end, allowance
        size = len(past.now)
        self._top, self._top_times, self._earlier = np.full(size, -np.inf), np.zeros(size), past.coarse.copy()
        self._lowest, self._rose, self._fell = np.full((3, size), np.inf)
        self._last = past.now

    def _rise(self, highs: np.ndarray, time: float) -> None:
        if self._levels.threshold is not None:
            self._rose[(highs > self._levels.threshold) & (self._rose > time)] = time

    def _fall(self, lows: np.ndarray, times: np.ndarray | float) -> None:
        np.fmin(self._lowest, lows, out=self._lowest)
        if self._levels.below is not None:
            np.minimum(self._fell, times, out=self._fell, where=lows <= self._levels.below)

    def between(self, lows: np.ndarray, highs: np.ndarray, times: np.ndarray | float, row: np.ndarray) -> None:
        """Take extremes from within a row of the schedule. Those that reached the lower level did so at `times`."""
        self._rise(highs, row[END])
        self._fall(lows, np.clip(times, np.nextafter(row[BEGIN], np.inf), row[END]))

    def point(self, values: np.ndarray, time: float, is_whole: bool = True) -> None:
        """Take the values at the next time. A count that is still accumulating is not yet whole, and so not low."""
        self._rise(values, time)
        if is_whole:
            self._fall(values, time)
        higher = values > self._top
        self._top[higher], self._top_times[higher], self._last = values[higher], time, values
        if time < self._end and time <= self._end - self._allowance:
            np.fmax(self._earlier, values, out=self._earlier)

    def tracks(self) -> Tracks:
        past, is_new = self._past, self._top > self._past.highest
        beyond = np.isnan(self._last) | (is_new & (self._last > self._earlier))
        times = np.where(beyond, self._end, np.where(is_new, self._top_times, past.times))
        heights = np.maximum(self._top, past.highest)
        return Tracks(past.now, past.highest, times, heights, beyond, self._lowest, self._rose, self._fell)
