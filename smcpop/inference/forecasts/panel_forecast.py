"""What `forecast` returns for the units of a panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smcpop.data.panel import unit_name
from smcpop.data.text import counted
from smcpop.dynamics.totals import unit_weights
from smcpop.errors import SmcpopError, unknown, warn
from smcpop.inference.display import as_html, as_text, plain_times, show_table
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.total_forecast import total_forecast
from smcpop.inference.forecasts.tracks import Levels, Trace

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PanelForecast:
    """The forecasts of a panel's units. `forecast["north"]` is one unit's `Forecast`.

    Attributes
    ----------
    units
        Each unit's `Forecast`, by name. The paths of one number have the same model and the same draw of the shared
        parameters, so they can be added up.
    warnings, seed
        Reasons for doubt, the fits' included; and the seed.
    """

    units: Mapping[str, Forecast]
    warnings: tuple[str, ...]
    seed: int
    _traces: Mapping[str, Sequence[Trace]]
    _traits: Mapping[str, Mapping[str, Any]]

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __getitem__(self, unit: Any) -> Forecast:
        if unit_name(unit) not in self.units:
            raise SmcpopError(unknown("unit", unit_name(unit), self.units))
        return self.units[unit_name(unit)]

    def total(
        self,
        units: Any = None,
        *,
        where: Mapping[str, Any] | None = None,
        weights: Any = None,
        below: float | None = None,
        threshold: float | None = None,
    ) -> Forecast:
        """Return the forecast of the units' sum, at the times that they have in common.

        Parameters
        ----------
        units, where, weights
            As in `PanelPaths.total`: a list of units; those with a trait, such as ``{"water": "high"}``; and a weight
            for each unit, or the name of a trait that holds one.
        below, threshold
            Levels of the sum. By default they are those that the units' forecasts were given.
        """
        result = self._total(units, where, weights, below, threshold)
        warn(each for each in result.warnings if each not in self.warnings)
        return result

    def _total(
        self, units: Any = None, where: Any = None, weights: Any = None, below: Any = None, threshold: Any = None
    ) -> Forecast:
        chosen, first = (
            unit_weights(list(self.units), self._traits, units, where, weights),
            next(iter(self.units.values())),
        )
        if threshold is None and first.exceedance is not None:
            threshold = first.exceedance.threshold
        if below is None and first.extinction is not None:
            below = first.extinction.level
        return total_forecast(self.units, self._traces, chosen, Levels.checked(threshold, below), self.warnings)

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
        return as_text(self._headline(), self.warnings, show_table(self.summary()))

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, plain_times(self.summary()))
