"""Plots of a whole vector in one panel, such as a yearly rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.errors import SmcpopError, unknown
from smcpop.inference.folding import Folded, fold
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit, Posterior
from smcpop.reporting.plots.canvas import label, legend, notice, panels, ribbon, time_label, time_ticks
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.scales import Scale
from smcpop.reporting.plots.style import BLUE, GREY, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_PLACES = 60
_MOST_UNITS = 100  # lines in one panel


def _name_axes(ax: Axes, fit: Posterior, vector: Folded) -> None:
    across = "element"
    if isinstance(fit, Fit) and vector.times is not None:
        series = next(iter(fit.data.units.values())) if isinstance(fit.data, Panel) else fit.data
        across = time_label(series, fit.model.time_unit)
    time_ticks(ax, vector.places)
    label(ax, across, vector.name, fit.model.labels if isinstance(fit, Fit) else {})


def draw_vector(ax: Axes, fit: Posterior, vector: Folded, draws: np.ndarray, color: str) -> dict[str, Any]:
    """Draw each element's median and central 50% and 95%, joined if they have times. Return the legend's entries."""
    low, lower, median, upper, high = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf")
    few = len(vector.elements) <= _FEW_PLACES
    if vector.times is None:
        outer = ax.vlines(vector.places, low, high, color=color, linewidth=0.8, alpha=0.5)
        inner = ax.vlines(vector.places, lower, upper, color=color, linewidth=2.2 if few else 1)
        (points,) = ax.plot(vector.places, median, "o", color=color, markersize=4 if few else 2, markeredgewidth=0)
        entries = {"median": points, "50%": inner, "95%": outer}
    else:
        entries = ribbon(ax, vector.places, draws, color)
        entries["median"].set(marker="o" if few else "", markersize=3, linewidth=1.6 if few else 1)
    if low.min() > 0 and high.max() > 20 * np.median(median):
        Scale(np.empty(0), log=True).apply(ax, "y", limits=False)
    _name_axes(ax, fit, vector)
    return entries


def draw_vector_prior(ax: Axes, vector: Folded, draws: np.ndarray) -> dict[str, Any]:
    """Draw the prior's central 95% if the posterior then still fills a good part of the axis, or else say so."""
    ends, (bottom, top) = np.quantile(draws, [0.025, 0.975], axis=0, method="inverted_cdf"), ax.get_ylim()
    if not max(ends.max(), top) - min(ends.min(), bottom) < 3 * (top - bottom):
        ax.margins(y=0.15)
        ax.text(1, 1, "prior off the scale", transform=ax.transAxes, ha="right", va="top", color=VERMILION, size=8)
        return {}
    return {"prior": ax.plot(vector.places, ends.T, "--", color=VERMILION, linewidth=1)[0]}


Source = tuple[Folded, Mapping[str, np.ndarray]]


def vectors_of(fit: Fit) -> dict[str, tuple[Source | None, Source | None]]:
    """Each vector with its draws: those that a panel's units share or a series has, and those of each unit."""
    by_unit = {**fit.unit_draws, **fit.unit_derived} if isinstance(fit, PanelFit) else {}
    shared, own = (
        {each.name: (each, draws) for each in fold(fit.model, draws)[1]} for draws in (fit._quantities, by_unit)
    )
    return {name: (shared.get(name), own.get(name)) for name in shared | own}


def draw_sources(ax: Axes, fit: Fit, shared: Source | None, by_unit: Source | None, color: str = BLUE) -> Axes:
    """Draw one entry of `vectors_of`."""
    entries: dict[str, Any] = {}
    if shared is not None:
        entries |= draw_vector(ax, fit, shared[0], shared[0].stacked(shared[1]), color)
    if by_unit is not None:
        vector, draws = by_unit
        some = {each: draws[each][:, :_MOST_UNITS] for each in vector.free}
        medians = np.median(vector.stacked(some), axis=0)
        alpha = float(np.clip(2.5 / np.sqrt(len(medians)), 0.2, 0.9))
        lines = ax.plot(vector.places, medians.T, color=color if shared is None else GREY, linewidth=0.8, alpha=alpha)
        entries["units' medians" if len(fit.data) <= _MOST_UNITS else f"first {_MOST_UNITS} units"] = lines[0]
        _name_axes(ax, fit, vector)
    legend(ax, entries, above=True)
    return ax


@plot
def by_time(fit: Fit, *, parameters: Sequence[str] | None = None, color: str = BLUE, axes: Any = None) -> np.ndarray:
    """Plot each `ByTime` parameter over time, with its median and central 50% and 95%. Return the axes, one for each.

    Derived vectors that have times are drawn too. Where a panel's units differ, a line shows each unit's medians.

    Parameters
    ----------
    fit
        From any sampler.
    parameters
        Which to show, by names without a time, such as "survival". By default all.
    color
        The bands'.
    axes
        At least as many axes as parameters. By default a new figure's.
    """
    if not isinstance(fit, Fit):
        raise SmcpopError(f'This plot takes one fit, not a {type(fit).__name__}. Of a comparison, pass result["name"].')
    found = {name: pair for name, pair in vectors_of(fit).items() if any(each and each[0].times for each in pair)}
    names = list(found if parameters is None else [parameters] if isinstance(parameters, str) else parameters)
    for name in names:
        if name not in found:
            raise SmcpopError(unknown("quantity with times", name, found))
    if not names:
        return notice(axes, "No free parameter has a value for each time.")
    made = panels(len(names), axes, size=(4.6, 2.6), across=2)
    for ax, name in zip(made, names, strict=True):
        draw_sources(ax, fit, *found[name], color)
    return made
