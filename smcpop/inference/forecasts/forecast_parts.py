"""What a forecast says of its variable: where it is going, its peak, and its chances of passing a level."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.inference.display import BAND_LEVELS
from smcpop.inference.forecasts.path_errors import PathErrors
from smcpop.inference.forecasts.tracks import Levels, Tracks


def quantiles(values: np.ndarray) -> dict[str, float]:
    """The bands' quantiles, leaving out NaN."""
    kept = values[~np.isnan(values)]
    found = np.quantile(kept if len(kept) else [np.nan], list(BAND_LEVELS.values()), method="inverted_cdf")
    return dict(zip(BAND_LEVELS, found.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Trend:
    """Where the variable is going.

    Attributes
    ----------
    starts, ends
        Each path's value at the last observation, and at the forecast's last time.
    decline, se
        The chance that it ends lower than it started, and its Monte Carlo error. They are NaN for an observed variable
        that the data's last row lacks.
    """

    starts: np.ndarray = field(repr=False)
    ends: np.ndarray = field(repr=False)
    decline: float
    se: float

    @property
    def start(self) -> dict[str, float]:
        """The `q025`, `q25`, `median`, `q75` and `q975` of the value at the last observation."""
        return quantiles(self.starts)

    @property
    def end(self) -> dict[str, float]:
        """The same at the forecast's last time."""
        return quantiles(self.ends)


@dataclass(frozen=True, eq=False)
class Extinction:
    """The chance of a value at or below `level`, which is quasi-extinction.

    Attributes
    ----------
    level
        What `forecast` was given as `below`.
    probability, se
        The chance at some time after the data's last row and up to the forecast's last, and its Monte Carlo error.
    already
        The chance at the data's last row.
    by_time, by_time_se, at_time
        For each of the forecast's times: the chance at some time up to it, its error, and the chance at that very time.
    times, minima
        Each path's first time at or below the level, or NaN if it has none; and its lowest value.
    """

    level: float
    probability: float
    se: float
    already: float
    by_time: np.ndarray = field(repr=False)
    by_time_se: np.ndarray = field(repr=False)
    at_time: np.ndarray = field(repr=False)
    times: np.ndarray = field(repr=False)
    minima: np.ndarray = field(repr=False)

    @property
    def time(self) -> dict[str, float]:
        """The `q025`, `q25`, `median`, `q75` and `q975` of when it happens, given that it does within the forecast."""
        return quantiles(self.times)

    @property
    def minimum(self) -> dict[str, float]:
        """The same quantiles of the lowest value, over all the paths."""
        return quantiles(self.minima)


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest value from the data's first row to the forecast's last time.

    Attributes
    ----------
    times, heights
        Each path's peak. For a path that is still rising, they are lower bounds.
    past, within, beyond
        The chances, which sum to one, that the peak came by the data's last row; that it comes within the forecast;
        and that the path is at its highest yet at the forecast's last time, so that the peak may come later.
    """

    times: np.ndarray = field(repr=False)
    heights: np.ndarray = field(repr=False)
    past: float
    within: float
    beyond: float

    @property
    def time(self) -> dict[str, float]:
        """The `q025`, `q25`, `median`, `q75` and `q975` of the peak's time."""
        return quantiles(self.times)

    @property
    def height(self) -> dict[str, float]:
        """The same for its height."""
        return quantiles(self.heights)


@dataclass(frozen=True, eq=False)
class Exceedance:
    """The chance of a value above `threshold`.

    Attributes
    ----------
    threshold
        The level that `forecast` was given.
    probability, se
        The chance at some time after the data's last row and up to the forecast's last, and its Monte Carlo error.
    already
        The chance at some time up to the data's last row.
    by_time, by_time_se, at_time
        For each of the forecast's times: the chance at some time up to it, its error, and the chance at that very time.
    """

    threshold: float
    probability: float
    se: float
    already: float
    by_time: np.ndarray = field(repr=False)
    by_time_se: np.ndarray = field(repr=False)
    at_time: np.ndarray = field(repr=False)


def parts_from(
    tracks: Tracks, values: np.ndarray, times: np.ndarray, now: float, levels: Levels, errors: PathErrors
) -> dict[str, Any]:
    """A forecast's `trend`, `peak`, `exceedance` and `extinction`, from the variable's `values` at its `times`."""
    past = tracks.peak_times <= now
    shares = (float(each.mean()) for each in (past, ~past & ~tracks.beyond, tracks.beyond))
    decline = (math.nan,) * 2 if np.isnan(tracks.start).all() else errors.chance(values[:, -1] < tracks.start)
    return {
        "trend": Trend(tracks.start, values[:, -1], *decline),
        "peak": Peak(tracks.peak_times, tracks.peak_heights, *shares),
        "exceedance": None
        if levels.threshold is None
        else _exceedance(tracks, values, times, levels.threshold, errors),
        "_passed": None if levels.threshold is None else tracks.rose < np.inf,
        "extinction": None if levels.below is None else _extinction(tracks, values, times, levels.below, errors),
    }


def _exceedance(tracks: Tracks, values: np.ndarray, times: np.ndarray, level: float, errors: PathErrors) -> Exceedance:
    by_time, ses = errors.chances_by(tracks.rose, times)
    already, at_time = float((tracks.record > level).mean()), (values > level).mean(axis=0)
    return Exceedance(level, float(by_time[-1]), float(ses[-1]), already, by_time, ses, at_time)


def _extinction(tracks: Tracks, values: np.ndarray, times: np.ndarray, level: float, errors: PathErrors) -> Extinction:
    by_time, ses = errors.chances_by(tracks.fell, times)
    already = math.nan if np.isnan(tracks.start).all() else float((tracks.start <= level).mean())
    at_time = (values <= level).mean(axis=0)
    fell, lowest = (np.where(each < np.inf, each, np.nan) for each in (tracks.fell, tracks.lowest))
    return Extinction(level, float(by_time[-1]), float(ses[-1]), already, by_time, ses, at_time, fell, lowest)
