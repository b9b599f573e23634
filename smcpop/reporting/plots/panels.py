"""Plots of a panel's units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.data.text import show_number
from smcpop.data.units import Trait
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.errors import SmcpopError, unknown
from smcpop.inference.comparison import Comparison
from smcpop.inference.panel.results import PanelFit
from smcpop.reporting.plots.canvas import LITERAL, label, legend, new_figure, panels, ribbon, short, time_label
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.scales import Scale, is_skewed
from smcpop.reporting.plots.series import columns_beside, draw_data
from smcpop.reporting.plots.style import BLUE, GREY, PALETTE, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 60  # beyond which a grid is too small to read, and slow to lay out
_MOST_LABELLED = 40  # units, for each to have its name on the axis
_MOST_LEVELS = 6  # of a trait, for each to have a colour
_NAME_LENGTH = 20  # characters over a small panel, or beside a row
_ROW_HEIGHT = 0.17  # inches


@plot
def unit_bands(
    paths: PanelPaths,
    data: Panel | None = None,
    *,
    variable: str | None = None,
    units: Sequence[Any] | None = None,
    color: str = BLUE,
    axes: Any = None,
) -> np.ndarray:
    """Plot `bands` for each unit in a small panel of its own, and return the axes, one for each unit.

    `paths` come from `smooth`, `simulate` or `predictive_check` on a panel. `units` chooses up to 60 of them, and is
    by default all. The other options are those of `bands`.
    """
    if not isinstance(paths, PanelPaths):
        raise SmcpopError(
            f"unit_bands takes PanelPaths, not a {type(paths).__name__}. For a fit, pass smc.smooth(fit)."
        )
    chosen = list(paths if units is None else paths._design.subset(*units))
    if len(chosen) > _MOST_PANELS:
        raise SmcpopError(f"One figure holds up to {_MOST_PANELS} units, not {len(chosen):,}. Choose some with units=.")
    made = panels(len(chosen), axes, size=(1.75, 1.45), across=min(math.ceil(math.sqrt(2 * len(chosen))), 6))
    variable = next(iter(paths[chosen[0]].observations)) if variable is None else variable
    for ax, unit in zip(made, chosen, strict=True):
        ribbon(ax, paths[unit].times, paths[unit][variable], color)
        if data is not None:
            draw_data(ax, data[unit], columns_beside(variable, paths[unit], data[unit]), 0.75)
        ax.set_title(short(unit, _NAME_LENGTH), fontsize=8, pad=3, **LITERAL)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=7.5, length=2, pad=2)
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_size(7)
    if axes is None:
        first, figure = paths[chosen[0]], made[0].figure
        words = f": {short(first.labels[variable])}" if variable in first.labels else ""
        figure.supxlabel(short(time_label(paths._design[chosen[0]], first.time_unit)), fontsize="medium", **LITERAL)
        figure.supylabel(short(variable) + words, fontsize="medium", **LITERAL)
    return made


def rows_size(units: int) -> tuple[float, float]:
    """The inches that a plot with a row for each unit needs."""
    return 4.6, 1.3 + _ROW_HEIGHT * (units if units <= _MOST_LABELLED else _MOST_LABELLED / 2)


def _rows(ax: Axes, names: Sequence[str], sorted_by: str) -> np.ndarray:
    """Give each unit a row, from the top. Many units have no names, which would overlap."""
    places, named = np.arange(len(names)), len(names) <= _MOST_LABELLED
    ax.set_yticks(places if named else [])
    ax.set_yticklabels([short(name, _NAME_LENGTH) for name in names] if named else [], fontsize=8, **LITERAL)
    ax.tick_params("y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(len(names) * 1.01 - 0.4, -0.6 - 0.01 * len(names))
    if not named:
        ax.set_ylabel(f"{len(names):,} units, in order of {sorted_by}", fontsize="small", **LITERAL)
    return places


def _intervals(ax: Axes, places: np.ndarray, quantiles: np.ndarray, color: str, few: bool) -> Any:
    low, lower, median, upper, high = quantiles
    ax.hlines(places, low, high, color=color, linewidth=1 if few else 0.6, alpha=1 if few else 0.45)
    ax.hlines(places, lower, upper, color=color, linewidth=2.6 if few else 0.8)
    return ax.plot(median, places, "o", color=color, markersize=5 if few else 1.8, markeredgewidth=0)[0]


def _trait_of(fit: PanelFit, trait: str | None) -> Sequence[Trait]:
    if trait is not None and trait not in fit.data._traits:
        raise SmcpopError(unknown("trait", trait, fit.data._traits))
    return [""] * len(fit.data) if trait is None else fit.data._traits[trait]


@plot
def unit_intervals(
    fit: PanelFit, parameter: str | None = None, *, trait: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each unit's median and central 50% and 95% of a parameter that varies, and return the axes.

    By default it is the first such parameter. With a `trait`, the units are grouped and coloured by its levels, or
    set against its values if it has many numbers. More than 40 units are shown without their names.
    """
    if not isinstance(fit, PanelFit) or not fit.unit_draws:
        raise SmcpopError("unit_intervals takes a fit to a panel, of a model in which some parameter varies by unit.")
    varying: Mapping[str, np.ndarray] = {**fit.unit_draws, **fit.unit_derived}
    if (name := next(iter(varying)) if parameter is None else parameter) not in varying:
        raise SmcpopError(unknown("varying parameter", name, varying))
    quantiles = np.quantile(varying[name], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    values, few = _trait_of(fit, trait), len(fit.data) <= _MOST_LABELLED
    levels: list[Any] = sorted(set(values)) if isinstance(values[0], float) else list(dict.fromkeys(values))
    is_scatter = len(levels) > _MOST_LEVELS and isinstance(values[0], float)
    ax = new_figure(*rows_size(12 if is_scatter else len(fit.data))).subplots() if ax is None else ax
    if is_scatter:
        ax.vlines(np.array(values), quantiles[0], quantiles[-1], color=BLUE, linewidth=0.8, alpha=0.5)
        ax.plot(values, quantiles[2], "o", color=BLUE, markersize=4.5 if few else 2.5, markeredgewidth=0)
        label(ax, trait, name, fit.model.labels)
    else:
        groups = np.array([levels.index(value) for value in values])
        order, entries, units = np.lexsort((quantiles[2], groups)), {}, list(fit.data)
        places = _rows(ax, [units[each] for each in order], "the median" if trait is None else short(trait, 15))
        for group, level in enumerate(levels):
            own, color = groups[order] == group, PALETTE[group % (_MOST_LEVELS if len(levels) <= _MOST_LEVELS else 2)]
            shown = level if isinstance(level, str) else show_number(level)
            entries[short(shown, 14)] = _intervals(ax, places[own], quantiles[:, order[own]], color, few)
        if trait is not None and len(levels) <= _MOST_LEVELS:
            legend(ax, entries, above=True, across=3, marker_scale=1 if few else 2.5)
        label(ax, name, words=fit.model.labels)
    Scale(np.empty(0), log=quantiles.min() > 0 and is_skewed(quantiles.ravel())).apply(
        ax, "y" if is_scatter else "x", limits=False
    )
    return ax


@plot
def unit_shares(result: Comparison, *, against: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each unit's share of the log Bayes factor for the best model, and return the axes.

    The factor is `against` the model of that name, and by default against the next best.
    """
    if not isinstance(result, Comparison):
        raise SmcpopError(f"unit_shares takes a comparison on a panel, not a {type(result).__name__}.")
    best, second, *_ = (fit.model.name for fit in result._ranked())
    rival, table = second if against is None else result[against].model.name, result.unit_shares()
    shares = (table[best] - table[rival]).sort_values(ascending=False, kind="stable")
    ax = new_figure(*rows_size(len(shares))).subplots() if ax is None else ax
    places, height = _rows(ax, list(shares.index), "their shares"), 0.7 if len(shares) <= _MOST_LABELLED else 1
    entries = {}
    for name, color, own in [(best, BLUE, shares.to_numpy() >= 0), (rival, VERMILION, shares.to_numpy() < 0)]:
        if own.any():
            entries[f"for {short(name, 16)}"] = ax.barh(places[own], shares[own], height, color=color, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    label(ax, "share of the log Bayes factor")
    legend(ax, entries, above=True)
    return ax
