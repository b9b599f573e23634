"""Plots of forecasts and scenarios: their bands after the data, and their risks over time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.errors import SmcpopError
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.panel_forecast import PanelForecast
from smcpop.inference.forecasts.scenario_results import Scenarios
from smcpop.reporting.plots.canvas import (
    LITERAL,
    label,
    legend,
    one_panel,
    panels,
    ribbon,
    short,
    time_label,
    time_ticks,
)
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.series import columns_beside, draw_data
from smcpop.reporting.plots.style import BLUE, GREY, INK, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 24  # which the colours and the dashes can tell apart
_LOOKS = [(color, dashes) for dashes in ("-", "--", ":", "-.") for color in PALETTE[:6]]
_SKEWED = 20  # times the largest median, above which the bands' top would flatten the rest on a linear axis
_FEW_TIMES = 12
_TITLE = 26  # characters over one of several panels


def _columns(found: Forecast, wanted: bool | None) -> list[str]:
    """The columns of the data to draw. By default they are those that count what the variable does, on its scale."""
    observed = found.paths.observations
    for name in observed if wanted is not False else ():
        centre = found.paths.states.get(f"expected {name}", np.nan)
        if found.variable == name or np.allclose(found[found.variable], centre, equal_nan=True):
            return columns_beside(name, found.paths, found.data)
    return columns_beside(found.variable, found.paths, found.data) if wanted else []


def _levels(found: Forecast) -> dict[str, float]:
    levels = {} if found.extinction is None else {"below": found.extinction.level}
    return levels | ({} if found.exceedance is None else {"above": found.exceedance.threshold})


def _mark_peak(ax: Axes, found: Forecast) -> dict[str, Any]:
    time, height = found.peak.time, found.peak.height
    ax.hlines(height["median"], time["q025"], time["q975"], color=INK, linewidth=0.8)
    ax.vlines(time["median"], height["q025"], height["q975"], color=INK, linewidth=0.8)
    (mark,) = ax.plot(time["median"], height["median"], "D", color=INK, markerfacecolor="white", zorder=4)
    return {"highest so far" if found.peak.beyond > 0.5 else "peak": mark}


def _draw(ax: Axes, found: Forecast, color: str, columns: list[str], peak: bool) -> dict[str, Any]:
    """Draw one forecast, and return the legend's entries."""
    times, values = found.times, found[found.variable]
    if not np.isnan(found.trend.starts).all() and times[0] > found.data.times[-1]:
        times, values = np.append(found.data.times[-1], times), np.column_stack([found.trend.starts, values])
    seen = [name for name in columns if not np.isnan(found.data[name]).all()]
    entries = {**draw_data(ax, found.data, seen), **ribbon(ax, times, values, color)}
    for side, level in _levels(found).items():
        line = ax.axhline(level, color=INK, linewidth=0.9, linestyle="--" if side == "below" else ":")
        entries[f"{side} {level:,.6g}"] = line
    return entries | (_mark_peak(ax, found) if peak else {})


def _one_scale(axes: Sequence[Axes], forecasts: Sequence[Forecast], columns: list[str], log: bool | None) -> None:
    """Give the axes the same limits. Unless told, they are logarithmic where a few paths would dwarf the rest."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    bands = np.concatenate([each.bands()[["q025", "median", "q975"]].to_numpy() for each in forecasts])
    known = np.concatenate([[*_levels(forecasts[0]).values()], *(forecasts[0].data[name] for name in columns)])
    centres, drawn = (each[np.isfinite(each)] for each in (np.append(bands[:, 1], known), np.append(bands, known)))
    if log is None:
        log = bool(len(centres) and drawn.min() >= 0 and drawn.max() > _SKEWED * centres.max() > 0)
    for ax in axes if log and (drawn > 0).any() else ():
        if drawn.min() > 0:
            ax.set_yscale("log")
        else:  # a population that has died out must stay on the plot
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.abs(drawn[drawn != 0]).min())), linscale=0.5)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if np.ptp(np.log10(drawn[drawn > 0])) > 1:
            ax.yaxis.set_minor_formatter(NullFormatter())
        ax.autoscale_view()
    across, up = (np.array(limits) for limits in zip(*((ax.get_xlim(), ax.get_ylim()) for ax in axes), strict=True))
    for ax in axes:
        ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))


def _one(found: Any, function: str) -> Forecast:
    if isinstance(found, PanelForecast):
        raise SmcpopError(
            f"This forecast is a panel's. Give one unit, as forecast[{next(iter(found))!r}], or forecast.total()."
        )
    if not isinstance(found, Forecast):
        cure = "Use scenario_bands." if isinstance(found, Scenarios) else "For a fit, pass smc.forecast(fit)."
        raise SmcpopError(f"plots.{function} takes a Forecast, not a {type(found).__name__}. {cure}")
    return found


@plot
def forecast(
    result: Forecast, *, data: bool | None = None, log: bool | None = None, color: str = BLUE, ax: Axes | None = None
) -> Axes:
    """Plot a forecast's median and central 50% and 95% after the data, and return the axes.

    Lines show the levels `below` and `threshold`. The peak is marked, with its 95% intervals, if the forecast's
    conclusion speaks of one.

    Parameters
    ----------
    result
        From `smc.forecast`. Of a panel, one unit or a total.
    data
        Whether to draw the observations. By default, if they are on the scale of the forecast's variable.
    log
        Whether the axis is logarithmic. By default it is if the bands' top is over 20 times every median.
    color, ax
        As in `bands`.
    """
    result = _one(result, "forecast")
    ax, columns = one_panel(ax), _columns(result, data)
    entries = _draw(ax, result, color, columns, result._speaks_of_peak)
    _one_scale([ax], [result], columns, log)
    label(ax, time_label(result.data, result.paths.time_unit), result.variable, result.paths.labels)
    legend(ax, entries, above=True)
    return ax


@plot
def scenario_bands(
    plans: Scenarios, *, data: bool | None = None, log: bool | None = None, axes: Any = None
) -> np.ndarray:
    """Plot each scenario's `forecast` in a panel of its own, all on one scale. Return the axes, one for each.

    Of a panel's units, it shows their total. The options are those of `forecast`.
    """
    if not isinstance(plans, Scenarios):
        raise SmcpopError(f"scenario_bands takes the result of smc.scenarios, not a {type(plans).__name__}.")
    forecasts = plans._whole.forecasts
    first, across = next(iter(forecasts.values())), 3 if len(forecasts) in (1, 2, 3, 5, 6, 9) else 4
    made = panels(len(forecasts), axes, size=(9.4 / across, 2.7), across=across)
    columns, entries = _columns(first, data), dict[str, Any]()
    for ax, (name, each), (color, _) in zip(made, forecasts.items(), itertools.cycle(_LOOKS), strict=False):
        # A peak that is past is the same in every scenario.
        peak = each._speaks_of_peak and bool(each._peak_wanted or each.peak.within > 0.5)
        entries = {**entries, **_draw(ax, each, color, columns, peak), **entries}
        ax.set_title(short(name, _TITLE), **LITERAL)
        ax.locator_params(axis="x", nbins=4)
        is_first = axes is not None or ax.get_subplotspec().is_first_col()
        label(
            ax, time_label(first.data, first.paths.time_unit), first.variable if is_first else None, first.paths.labels
        )
    _one_scale(list(made), list(forecasts.values()), columns, log)
    if axes is None:
        made[0].figure.legend(list(entries.values()), list(entries), loc="outside upper left", ncols=3 * len(made))
    return made


def risks_of(found: Forecast) -> dict[str, str]:
    """The risks that a forecast was asked for, each with the words for its event."""
    kinds = {"below": ("extinction", "falling to {:,.6g} or below"), "above": ("exceedance", "rising above {:,.6g}")}
    return {kinds[side][0]: kinds[side][1].format(level) for side, level in _levels(found).items()}


def _lines(result: Any) -> Mapping[str, Forecast]:
    if isinstance(result, Scenarios | PanelForecast):
        named = result._whole.forecasts if isinstance(result, Scenarios) else result.units
        if len(named) > MOST_LINES:
            raise SmcpopError(f"One plot of risk holds up to {MOST_LINES} lines, not {len(named):,}. Choose fewer.")
        return named
    return {"": _one(result, "risk")}


@plot
def risk(result: Forecast | PanelForecast | Scenarios, *, of: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the chance of having passed a level by each time, with a line for each scenario or unit. Return the axes.

    The shading, and the bar at the last time, reach two Monte Carlo errors to each side. They show how exactly the
    chance was computed, and shrink with more paths.

    Parameters
    ----------
    result
        From `smc.forecast` or `smc.scenarios`, with `below` or `threshold`.
    of
        "extinction", the chance of falling to `below`; or "exceedance", that of rising above `threshold`. By default
        the first that the result has.
    ax
        Where to draw. By default on a new figure.
    """
    from matplotlib.ticker import PercentFormatter

    lines = _lines(result)
    first = next(iter(lines.values()))
    if of not in (None, "extinction", "exceedance"):
        raise SmcpopError(f'of must be "extinction" or "exceedance", not {of!r}.')
    if (kind := of or next(iter(risks_of(first)), "")) not in risks_of(first):
        needed = {"extinction": "below=", "exceedance": "threshold="}.get(kind, "below= or threshold=")
        raise SmcpopError(f"A risk needs a level. Make the forecast with {needed}.")
    ax, entries, top = one_panel(ax), {}, 0.01
    for (name, each), (color, dashes) in zip(lines.items(), _LOOKS, strict=False):
        chances, marker = getattr(each, kind), "o" if len(each.times) <= _FEW_TIMES else ""
        (entries[name],) = ax.plot(each.times, chances.by_time, color=color, linestyle=dashes, marker=marker)
        low, high = (np.clip(chances.probability + side * chances.se, 0, 1) for side in (-2, 2))
        ax.vlines(each.times[-1], low, high, color=color, linewidth=1)
        edges = (np.clip(chances.by_time + side * chances.by_time_se, 0, 1) for side in (-2, 2))
        ax.fill_between(each.times, *edges, color=color, alpha=0.18, linewidth=0)
        time_ticks(ax, each.times)
        top = max(top, high)
    ax.set_ylim(-0.02 * top, 1.04 * top)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", color=GREY, alpha=0.15)
    label(ax, time_label(first.data, first.paths.time_unit))
    ax.set_ylabel(f"chance of {short(first.variable, 24)}\n{risks_of(first)[kind]}", **LITERAL)
    if "" not in entries:
        legend(
            ax, entries, above=True, across=int(np.clip(52 // (max(len(short(name)) for name in entries) + 7), 1, 4))
        )
    return ax
