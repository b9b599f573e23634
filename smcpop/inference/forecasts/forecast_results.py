"""What `forecast` returns for a series, a unit or a total."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.elapsed import show_date
from smcpop.data.series import TimeSeries
from smcpop.dynamics.paths import Paths
from smcpop.inference.display import (
    BAND_LEVELS,
    as_html,
    as_text,
    finite_or_none,
    plain_times,
    show_amount,
    show_chance,
    show_interval,
    show_table,
)
from smcpop.inference.forecasts.forecast_parts import Exceedance, Extinction, Peak, Trend, quantiles
from smcpop.inference.forecasts.path_errors import PathErrors
from smcpop.inference.prediction.horizon import date_at, show_time

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """Paths that continue the data. `forecast["N"]` is a variable, with a row for each path.

    Attributes
    ----------
    paths
        The observed variables, and the states and outputs that all models share. Among the states, "expected count" is
        the observed variable "count" without its observation error.
    variable, meaning
        What `bands` and the next four describe: its name, and in words.
    trend, peak
        A `Trend` and a `Peak`.
    extinction, exceedance
        An `Extinction` if `below` was given, and an `Exceedance` if `threshold` was. Otherwise None.
    models, path_models
        Each model's probability by name, and for each path its model's place among them.
    data, warnings, seed
        What was fitted, up to the last observation; reasons for doubt, the fits' included; and the seed.
    """

    paths: Paths
    variable: str
    meaning: str
    peak: Peak
    exceedance: Exceedance | None
    models: Mapping[str, float]
    path_models: np.ndarray
    data: TimeSeries
    warnings: tuple[str, ...]
    seed: int
    trend: Trend
    extinction: Extinction | None
    _passed: np.ndarray | None  # for each path, whether it rose above the threshold
    _errors: PathErrors
    _peak_wanted: bool | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        return self.paths[name]

    @property
    def times(self) -> np.ndarray:
        """The forecast's times."""
        return self.paths.times

    @property
    def dates(self) -> list[datetime | None] | None:
        """The same as dates, if the data have dates."""
        return None if self.data.origin is None else [date_at(self.data, time) for time in self.times]

    def bands(self, variable: str | None = None) -> pd.DataFrame:
        """Return a row for each time: a variable's `q025`, `q25`, `median`, `q75` and `q975`, and any `date`."""
        import pandas as pd

        rows = [quantiles(each) for each in self[self.variable if variable is None else variable].T]
        table = pd.DataFrame(rows, index=pd.Index(self.times, name="time"))
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    def summary(self) -> pd.DataFrame:
        """Return the bands, and the chances that were asked for.

        With a threshold, they are of being `above` it and of having `passed` it. With `below`, they are of being at or
        `below` that level, and of `extinction` by then, with its Monte Carlo error, `extinction_se`.
        """
        table = self.bands()
        if (chances := self.exceedance) is not None:
            table = table.assign(above=chances.at_time, passed=chances.by_time)
        if (risk := self.extinction) is not None:
            table = table.assign(below=risk.at_time, extinction=risk.by_time, extinction_se=risk.by_time_se)
        return table

    @property
    def conclusion(self) -> str:
        """Where the variable is going, and the chances that were asked for, in plain sentences."""
        parts = [self._about_trend(), self._about_extinction(), self._about_threshold()]
        return " ".join(filter(None, [*parts, self._about_peak() if self._speaks_of_peak else ""]))

    @property
    def _speaks_of_peak(self) -> bool:
        """A peak lies ahead if most paths have their highest value in the forecast, and at one time most are higher
        than at both ends. A path that only wanders has its highest value somewhere too, but fails the second test."""
        if self._peak_wanted is not None or self.exceedance is not None:
            return self._peak_wanted is not False
        ends = np.maximum(self.trend.starts, self.trend.ends)[:, np.newaxis]
        return bool(self.peak.within > 0.5 and (self[self.variable] > ends).mean(axis=0).max() > 0.5)

    @property
    def _is_lost(self) -> bool:
        """Whether the paths that were lost, and that may be the highest, would fill the bands' upper tail."""
        return bool(np.isnan(self.trend.ends).mean() > 1 - BAND_LEVELS["q975"])

    def _about_trend(self) -> str:
        trend, end = self.trend, self._when(self.times[-1])
        if self._is_lost:
            return f"The level by {end} is not known, because {np.isnan(trend.ends).mean():.0%} of the paths were lost."
        level = f"By {end} the level is about {show_interval(trend.end)}"
        if math.isnan(trend.decline):
            return f"{level}."
        return (
            f"{level}, from about {show_amount(trend.start['median'])} at {self._when(self.data.times[-1])}. The "
            f"chance of a decline is {show_chance(trend.decline, trend.se)}."
        )

    def _about_extinction(self) -> str:
        if (risk := self.extinction) is None:
            return ""
        sentences = [
            f"The chance of falling to {risk.level:,.10g} or below by {self._when(self.times[-1])} is "
            f"{show_chance(risk.probability, risk.se)}."
        ]
        if risk.already >= 0.01:
            sentences.append(f"The chance that it is that low already is {show_chance(risk.already)}.")
        if risk.probability >= 0.01:
            when = {key: self._when(time) for key, time in risk.time.items()}
            sentences.append(
                f"If it happens, that is at about {when['median']} (95% interval {when['q025']} to {when['q975']})."
            )
        return " ".join([*sentences, f"The lowest value is about {show_interval(risk.minimum)}."])

    def _about_threshold(self) -> str:
        if (chances := self.exceedance) is None:
            return ""
        return (
            f"The chance of a value above {chances.threshold:,.10g} after the last observation and by "
            f"{self._when(self.times[-1])} is {show_chance(chances.probability, chances.se)}; the chance that there "
            f"has already been one is {show_chance(chances.already)}."
        )

    def _about_peak(self) -> str:
        peak, time = self.peak, self.peak.time
        when = {key: self._when(time[key]) + " or later" * (peak.beyond > 1 - at) for key, at in BAND_LEVELS.items()}
        return (
            f"The highest value from {self._when(self.data.times[0])} to {self._when(self.times[-1])} is about "
            f"{show_interval(peak.height)}. The peak is at about {when['median']} (95% interval {when['q025']} to "
            f"{when['q975']}). The chance that it is already past is {show_chance(peak.past)}, and that it lies at or "
            f"beyond the end of the forecast, {show_chance(peak.beyond)}."
        )

    def _when(self, time: float) -> str:
        moment = date_at(self.data, time)
        if moment is None:
            decimals = max(0, 2 - int(np.floor(np.log10(self.times[-1] - self.data.times[-1]))))
            return show_time(self.data, round(time, decimals), self.paths.time_unit)
        hours_matter = self.data.time_unit == "day" and self.times[-1] - self.data.times[-1] < 3
        return show_date(moment) if hours_matter else (moment + timedelta(hours=12)).date().isoformat()

    def _headline(self) -> str:
        shares = [f"{name} ({share:.0%})" for name, share in self.models.items()]
        source = f"averaged over {', '.join(shares)}" if len(shares) > 1 else f"by {next(iter(self.models))}"
        now = show_time(self.data, self.data.times[-1], self.paths.time_unit)
        return f"Forecast of {self.meaning}, after {now}, {source}."

    def _dated(self, times: Sequence[float] | np.ndarray) -> list[str] | None:
        moments = [date_at(self.data, time) for time in times]
        return [show_date(moment) for moment in moments if moment is not None] or None

    def _columns(self, name: str) -> dict[str, list[float]]:
        rows = [quantiles(each) for each in self[name].T]
        return {key: [row[key] for row in rows] for key in BAND_LEVELS}

    def _dates_of(self, times: Mapping[str, float]) -> dict[str, str] | None:
        dates = None if math.isnan(times["median"]) else self._dated(list(times.values()))
        return dict(zip(times, dates, strict=True)) if dates else None

    def _extinction_as_dict(self, risk: Extinction) -> dict[str, Any]:
        plain = {key: np.asarray(each).tolist() for key, each in vars(risk).items() if key not in ("times", "minima")}
        return {**plain, "time": risk.time, "date": self._dates_of(risk.time), "minimum": risk.minimum}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop forecast --json` prints it. A number that is not finite is None."""
        trend, peak, chances = self.trend, self.peak, self.exceedance
        return finite_or_none(
            {
                "models": dict(self.models),
                "variable": self.variable,
                "meaning": self.meaning,
                "times": self.times.tolist(),
                "dates": self._dated(self.times),
                "bands": self._columns(self.variable),
                "observations": {name: self._columns(name) for name in self.paths.observations},
                "trend": {key: getattr(trend, key) for key in ("start", "end", "decline", "se")},
                "extinction": self.extinction and self._extinction_as_dict(self.extinction),
                "peak": {
                    "time": peak.time,
                    "date": self._dates_of(peak.time),
                    "height": peak.height,
                    **{key: getattr(peak, key) for key in ("past", "within", "beyond")},
                },
                "exceedance": chances and {key: np.asarray(each).tolist() for key, each in vars(chances).items()},
                "conclusion": self.conclusion,
                "paths": len(self.paths),
                "seed": self.seed,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        return as_text(f"{self._headline()}\n{self.conclusion}", self.warnings, show_table(self.summary()))

    def _repr_html_(self) -> str:
        return as_html(f"{self._headline()} {self.conclusion}", self.warnings, plain_times(self.summary()))
