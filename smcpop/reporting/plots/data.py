"""A plot of the data alone, before any model."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.elapsed import moment_at
from smcpop.data.panel import Panel
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted
from smcpop.data.variables import columns_for
from smcpop.reporting.plots.canvas import LITERAL, label, legend, panels, short, time_ticks
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.style import PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VARIABLES = 12  # beyond which a page of them is too long to read
_MANY_POINTS = 500  # which are drawn small, and as an image within a vector figure


@plot
def data_plot(data: TimeSeries | Panel) -> np.ndarray:
    """Plot each variable against time, and return the axes. Replicates share them, and so do a panel's units."""
    units = data.units if isinstance(data, Panel) else {"": data}
    first = next(iter(units.values()))
    variables = _variables(first.columns) | {name: [name] for name in first.covariates}
    shown = list(variables)[:_MOST_VARIABLES]
    made = panels(len(shown), None, size=(6.4, 3.4 if len(shown) == 1 else 2.0), across=1 if len(shown) < 5 else 2)
    # A few units have a colour each. More are drawn as one line with breaks, which is quick for thousands.
    groups = {unit: [each] for unit, each in units.items()} if len(units) <= len(PALETTE) else {"": [*units.values()]}
    for ax, name in zip(made, shown, strict=True):
        entries = {}
        for (unit, group), color in zip(groups.items(), PALETTE, strict=False):
            entries[unit] = _draw(ax, [each.covariates.get(name, each) for each in group], variables[name], color)
        _time_axis(ax, first)
        label(ax, y=name)
        if ax is not made[0]:
            ax.sharex(made[0])
        elif len(entries) > 1:
            legend(ax, {short(unit, 18): line for unit, line in entries.items()}, above=True)
    title = short(data.name) + f", {counted(len(units), 'unit')}" * isinstance(data, Panel)
    title += f": the first {len(shown)} of {len(variables):,} variables" * (len(shown) < len(variables))
    made[0].figure.suptitle(title, fontsize="medium", **LITERAL)
    return made


def _variables(columns: Mapping[str, np.ndarray]) -> dict[str, list[str]]:
    """Group the columns as a model would, so that `count1` and `count2` are replicates of `count`."""
    stems: dict[str, dict[str, np.ndarray]] = {}
    for name, values in columns.items():
        stem = re.sub(r"(?i)[] _.(#-]*(?:rep(?:licate)?[ _.]?)?\d+\)?$", "", name)
        stems.setdefault(stem or name, {})[name] = values
    found: dict[str, list[str]] = {}
    for stem, alike in stems.items():
        replicates = columns_for(stem, alike) if len(alike) > 1 else []
        found |= {name: [name] for name in alike if name not in replicates}
        if replicates:
            found[f"{stem} replicates" if stem in found else stem] = replicates
    return found


def _draw(ax: Axes, group: list[TimeSeries], columns: list[str], color: str) -> Any:
    """Draw every value as a point, and a line through the mean at each time. The line breaks where none was seen."""
    gap = np.full((1 + len(columns), 1), np.nan)
    blocks = ([np.array([_clock(each), *(each[name] for name in columns)]), gap] for each in group)
    times, *values = np.hstack(list(itertools.chain.from_iterable(blocks)))
    means = np.ma.masked_invalid(values).mean(axis=0)
    many, alpha = np.size(values) > _MANY_POINTS, 1 if len(group) == 1 else 0.4
    look: dict[str, Any] = {"color": color, "alpha": alpha, "rasterized": many}
    ax.plot(times, np.transpose(values), "o", markersize=1.5 if many else 4, markeredgewidth=0, **look)
    return ax.plot(times, means, linewidth=0.5 if many else 1, **look)[0]


def _clock(series: TimeSeries) -> np.ndarray:
    from matplotlib.dates import date2num

    if series.origin is None or series.time_unit is None:
        return series.times
    return date2num([moment_at(series.origin, time, series.time_unit) for time in series.times.tolist()])


def _time_axis(ax: Axes, series: TimeSeries) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if series.origin is None:
        time_ticks(ax, series.times)
    else:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    label(ax, "time" if series.origin is None else "date")
