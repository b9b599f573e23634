"""What `scenarios` returns."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.text import counted
from smcpop.errors import SmcpopError, unknown, warn
from smcpop.inference.display import as_html, as_text, finite_or_none, show_chance, show_interval, show_table
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.panel_forecast import PanelForecast
from smcpop.inference.verdicts import MARGIN

if TYPE_CHECKING:
    import pandas as pd

# For each risk, the paths in which it comes true.
_RISKS: dict[str, Callable[[Forecast], np.ndarray | None]] = {
    "decline": lambda each: None if math.isnan(each.trend.decline) else each.trend.ends < each.trend.starts,
    "extinction": lambda each: None if each.extinction is None else ~np.isnan(each.extinction.times),
    "exceedance": lambda each: each._passed,
}


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Forecasts under several scenarios. `plans["name"]` is one scenario's `Forecast`.

    For several units of a panel it is a `PanelForecast`. The summary, the conclusion and the comparisons are then of
    the units' total, and `for_unit` and `total` give those of one unit or of another sum.

    Attributes
    ----------
    forecasts
        Each scenario's result, by name, in the order given.
    warnings
        Reasons for doubt, the fits' included. One that does not hold for all the scenarios names its own.
    """

    forecasts: Mapping[str, Any]

    def __len__(self) -> int:
        return len(self.forecasts)

    def __iter__(self) -> Iterator[str]:
        return iter(self.forecasts)

    def __getitem__(self, name: str) -> Forecast | Any:
        if name not in self.forecasts:
            raise SmcpopError(unknown("scenario", name, self.forecasts))
        return self.forecasts[name]

    @property
    def warnings(self) -> tuple[str, ...]:
        return _merged({name: each.warnings for name, each in self.forecasts.items()})

    @property
    def _is_panel(self) -> bool:
        return isinstance(next(iter(self.forecasts.values())), PanelForecast)

    def _refuse_series(self, method: str) -> None:
        if not self._is_panel:
            raise SmcpopError(f"{method} is for scenarios of several units of a panel.")

    def for_unit(self, unit: Any) -> Scenarios:
        """Return the scenarios of one unit of a panel."""
        self._refuse_series("for_unit")
        return Scenarios({name: each[unit] for name, each in self.forecasts.items()})

    def total(
        self,
        units: Any = None,
        *,
        where: Mapping[str, Any] | None = None,
        weights: Any = None,
        below: float | None = None,
        threshold: float | None = None,
    ) -> Scenarios:
        """Return the scenarios of a sum over a panel's units. The arguments are those of `PanelForecast.total`."""
        self._refuse_series("total")
        totals = {name: each._total(units, where, weights, below, threshold) for name, each in self.forecasts.items()}
        result = Scenarios(totals)
        warn(each for each in result.warnings if each not in self.warnings)
        return result

    @functools.cached_property
    def _whole(self) -> Scenarios:
        """What is summarised: a `Forecast` for each scenario."""
        return self.total() if self._is_panel else self

    def _higher(self, first: str, second: str) -> np.ndarray:
        return self._whole[first].trend.ends > self._whole[second].trend.ends

    def chance_higher(self, first: str, second: str) -> float:
        """Return the chance that the variable ends higher under the `first` scenario than under the `second`.

        The paths are compared one by one. A tie, as when a population dies out under both, counts for neither. The
        result is NaN if over 2.5% of either's paths were lost.
        """
        is_lost = self._whole[first]._is_lost or self._whole[second]._is_lost
        return math.nan if is_lost else float(self._higher(first, second).mean())

    def _rows(self, against: str | None = None) -> dict[str, dict[str, float]]:
        against = next(iter(self)) if against is None else against
        base, rows = self._whole[against], {}
        for name, each in self._whole.forecasts.items():
            figures = {"higher": self._higher(name, against), "lower": self._higher(against, name)}
            for risk, paths_of in _RISKS.items():
                if (own := paths_of(each)) is not None:
                    figures[risk] = own
                    if risk != "decline":
                        figures[f"{risk}_change"] = own.astype(float) - paths_of(base)
            rows[name] = {key: each.trend.end[key] for key in ("median", "q025", "q975")}
            for key in sorted(figures, key=lambda key: key in ("higher", "lower")):
                is_nil = name == against and key not in _RISKS
                rows[name][key], rows[name][f"{key}_se"] = (0.0, 0.0) if is_nil else each._errors.chance(figures[key])
            withheld = ["higher", "lower", "higher_se", "lower_se"] * (each._is_lost or base._is_lost)
            rows[name] |= dict.fromkeys(withheld + ["median", "q025", "q975"] * each._is_lost, math.nan)
        return rows

    def summary(self, against: str | None = None) -> pd.DataFrame:
        """Return a row for each scenario. It is compared, path by path, `against` another: by default, the first.

        - `median`, `q025` and `q975` are the variable's level at the last time.
        - `decline`, `extinction` and `exceedance` are the chances that `Forecast` gives, the last two if their levels
          were given. `extinction_change` and `exceedance_change` are the differences from the other scenario.
        - `higher` and `lower` are the chances of ending above and below the other scenario.

        Each chance and difference has its Monte Carlo error beside it, in a column that ends in `_se`.
        """
        import pandas as pd

        rows = self._rows(against)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"))

    @property
    def conclusion(self) -> str:
        """What each scenario leads to, and how it differs from the first, in plain sentences."""
        rows, first = self._rows(), self._whole[base := next(iter(self))]
        end, sentences = first._when(first.times[-1]), []
        risks = {}
        if first.extinction is not None:
            risks["extinction"] = f"falling to {first.extinction.level:,.10g} or below"
        if first.exceedance is not None:
            risks["exceedance"] = f"rising above {first.exceedance.threshold:,.10g}"
        risks = risks or ({"decline": "a decline"} if "decline" in rows[base] else {})
        for name, row in rows.items():
            level = "not known" if math.isnan(row["median"]) else f"about {show_interval(row)}"
            chances = [
                f"the chance of {words} is {show_chance(row[key], row[f'{key}_se'])}" for key, words in risks.items()
            ]
            sentences.append(", and ".join([f'Under "{name}" the level by {end} is {level}', *chances]) + ".")
            if name != base:
                sentences.append(_against(row, base, risks))
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop scenarios --json` prints it. A number that is not finite is None."""
        return finite_or_none(
            {
                "against": next(iter(self)),
                "summary": self._rows(),
                "conclusion": self.conclusion,
                "scenarios": {name: each.to_dict() for name, each in self.forecasts.items()},
                "warnings": self._whole.warnings,
            }
        )

    def _headline(self) -> str:
        return f"{counted(len(self), 'scenario')}. {self._whole[next(iter(self))]._headline()}"

    def _shown(self) -> pd.DataFrame:
        table = self.summary()
        return table[[name for name in table if not name.endswith(("_se", "_change"))]]

    def __repr__(self) -> str:
        return as_text(f"{self._headline()}\n{self.conclusion}", self._whole.warnings, show_table(self._shown()))

    def _repr_html_(self) -> str:
        return as_html(f"{self._headline()} {self.conclusion}", self._whole.warnings, self._shown())


def _against(row: Mapping[str, float], base: str, risks: Mapping[str, str]) -> str:
    """One scenario against the first. A difference within its Monte Carlo error is not given a direction."""
    sentences = [
        f'Too many paths were lost to say whether it ends higher than "{base}".'
        if math.isnan(row["higher"])
        else f'It ends higher than "{base}" with a chance of {show_chance(row["higher"], row["higher_se"])}, and lower '
        f"with {show_chance(row['lower'])}."
    ]
    for key, words in risks.items():
        if (change := row.get(f"{key}_change")) is None:
            continue
        se = row[f"{key}_change_se"]
        sentences.append(
            f"It {'raises' if change > 0 else 'lowers'} the chance of {words} by {100 * abs(change):.1f} percentage "
            f"points (Monte Carlo error {max(100 * se, 0.1):.1f})."
            if abs(change) > MARGIN * se
            else f"Any change in the chance of {words} is within the Monte Carlo error."
        )
    return " ".join(sentences)


def _merged(warnings: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    common = set.intersection(*map(set, warnings.values()))
    named = (each if each in common else f'Scenario "{name}": {each}' for name, own in warnings.items() for each in own)
    return tuple(dict.fromkeys(named))
