"""Forecasts and scenarios as tables, for files, pages and the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.panel_forecast import PanelForecast
from smcpop.inference.forecasts.scenario_results import Scenarios

if TYPE_CHECKING:
    import pandas as pd

Outlook = Forecast | PanelForecast | Scenarios


def _ending(found: Forecast) -> dict[str, float]:
    trend = found.trend
    row = {"time": float(found.times[-1]), "start": trend.start["median"]}
    row |= {key: trend.end[key] for key in ("median", "q025", "q975")} | {
        "decline": trend.decline,
        "decline_se": trend.se,
    }
    for name, risk in {"extinction": found.extinction, "exceedance": found.exceedance}.items():
        row |= {} if risk is None else {name: risk.probability, f"{name}_se": risk.se}
    return row


def endings(found: Forecast | PanelForecast) -> pd.DataFrame:
    """One row, or one for each unit: the last time, the median at the start, the level at the end, and the chances."""
    import pandas as pd

    if isinstance(found, Forecast):
        return pd.DataFrame([_ending(found)])
    return pd.DataFrame(map(_ending, found.units.values()), pd.Index(list(found), name="unit"))


def by_unit(plans: Scenarios) -> pd.DataFrame:
    """Each unit's summary of the scenarios."""
    import pandas as pd

    units = next(iter(plans.forecasts.values()))
    return pd.concat({unit: plans.for_unit(unit).summary() for unit in units}, names=["unit"])


def tables_of(result: Outlook) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each table with the name of its file. No name of the user's is part of one."""
    import pandas as pd

    if not isinstance(result, Scenarios):
        yield "forecast.csv", result.summary()
        yield "forecast-summary.csv", endings(result)
        return
    yield "scenarios.csv", result.summary()
    whole = result._whole.forecasts
    yield "scenarios-by-time.csv", pd.concat({name: each.summary() for name, each in whole.items()}, names=["scenario"])
    if result._is_panel:
        yield "scenarios-by-unit.csv", by_unit(result)
