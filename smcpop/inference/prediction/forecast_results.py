"""What `forecast` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.elapsed import show_date
from smcpop.data.panel import unit_name
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted
from smcpop.dynamics.paths import Paths
from smcpop.errors import SmcpopError, unknown
from smcpop.inference.display import BAND_LEVELS, as_html, as_text, finite_or_none
from smcpop.inference.prediction.horizon import date_at, show_time

if TYPE_CHECKING:
    import pandas as pd


def _quantiles(values: np.ndarray) -> dict[str, float]:
    kept = values[~np.isnan(values)]
    found = np.quantile(kept if len(kept) else [np.nan], list(BAND_LEVELS.values()), method="inverted_cdf")
    return dict(zip(BAND_LEVELS, found.tolist(), strict=True))


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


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
        return _quantiles(self.times)

    @property
    def height(self) -> dict[str, float]:
        """The same for its height."""
        return _quantiles(self.heights)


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
    by_time, at_time
        For each of the forecast's times: the chance at some time up to it, and the chance at that very time.
    """

    threshold: float
    probability: float
    se: float
    already: float
    by_time: np.ndarray = field(repr=False)
    at_time: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """Paths that continue the data. `forecast["N"]` is a variable, with a row for each path.

    Attributes
    ----------
    paths
        The observed variables, and the states that all models share. Among the states, "expected count" is the
        observed variable "count" without its observation error.
    variable, meaning
        What `bands`, `peak` and `exceedance` describe: its name, and in words.
    peak, exceedance
        A `Peak`, and an `Exceedance` if there was a threshold.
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

        rows = [_quantiles(each) for each in self[self.variable if variable is None else variable].T]
        table = pd.DataFrame(rows, index=pd.Index(self.times, name="time"))
        if self.dates is not None:
            table.insert(0, "date", self.dates)
        return table

    def summary(self) -> pd.DataFrame:
        """Return the bands and, with a threshold, the chances of being `above` it and of having `passed` it."""
        chances = self.exceedance
        return self.bands() if chances is None else self.bands().assign(above=chances.at_time, passed=chances.by_time)

    @property
    def conclusion(self) -> str:
        """The peak and the threshold, in plain sentences."""
        peak, time, height, end = self.peak, self.peak.time, self.peak.height, self._when(self.times[-1])
        when = {key: self._when(time[key]) + " or later" * (peak.beyond > 1 - at) for key, at in BAND_LEVELS.items()}
        sentences = [
            f"The highest value from {self._when(self.data.times[0])} to {end} is about {_amount(height['median'])} "
            f"(95% interval {_amount(height['q025'])} to {_amount(height['q975'])}).",
            f"The peak is at about {when['median']} (95% interval {when['q025']} to {when['q975']}).",
            f"The chance that it is already past is {_percent(peak.past)}, and that it lies at or beyond the end of "
            f"the forecast, {_percent(peak.beyond)}.",
        ]
        if (chances := self.exceedance) is not None:
            sentences.append(
                f"The chance of a value above {chances.threshold:,.10g} after the last observation and by {end} is "
                f"{_percent(chances.probability)} (Monte Carlo error {chances.se:.1%}); the chance that there has "
                f"already been one is {_percent(chances.already)}."
            )
        return " ".join(sentences)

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
        rows = [_quantiles(each) for each in self[name].T]
        return {key: [row[key] for row in rows] for key in BAND_LEVELS}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop forecast --json` prints it. A number that is not finite is None."""
        peak, chances = self.peak, self.exceedance
        dates = self._dated(list(peak.time.values()))
        return finite_or_none(
            {
                "models": dict(self.models),
                "variable": self.variable,
                "meaning": self.meaning,
                "times": self.times.tolist(),
                "dates": self._dated(self.times),
                "bands": self._columns(self.variable),
                "observations": {name: self._columns(name) for name in self.paths.observations},
                "peak": {
                    "time": peak.time,
                    "date": dates and dict(zip(BAND_LEVELS, dates, strict=True)),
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
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}", max_rows=40)
        return as_text(f"{self._headline()}\n{self.conclusion}", self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(f"{self._headline()} {self.conclusion}", self.warnings, self.summary())


@dataclass(frozen=True, eq=False, repr=False)
class PanelForecast:
    """The forecasts of a panel's units. `forecast["north"]` is one unit's `Forecast`.

    Attributes
    ----------
    units
        Each unit's `Forecast`, by name. Each has parameter draws of its own, so their paths should not be added up.
        In a model with a `ByTime` parameter, however, the paths of one number have the same shared values.
    warnings, seed
        Reasons for doubt, the fits' included; and the seed.
    """

    units: Mapping[str, Forecast]
    warnings: tuple[str, ...]
    seed: int

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __getitem__(self, unit: Any) -> Forecast:
        if unit_name(unit) not in self.units:
            raise SmcpopError(unknown("unit", unit_name(unit), self.units))
        return self.units[unit_name(unit)]

    def summary(self) -> pd.DataFrame:
        """Return each unit's `Forecast.summary`, indexed by unit and time."""
        import pandas as pd

        return pd.concat({unit: each.summary() for unit, each in self.units.items()}, names=["unit"])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop forecast --json` prints it."""
        units = {unit: each.to_dict() for unit, each in self.units.items()}
        return {"units": units, "seed": self.seed, "warnings": list(self.warnings)}

    def _headline(self) -> str:
        return f"Forecast of {next(iter(self.units.values())).meaning}, in {counted(len(self), 'unit')}."

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}", max_rows=40)
        return as_text(self._headline(), self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self.summary())
