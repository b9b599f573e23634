"""The figures of a fit to a panel. Files are numbered, so that no unit's name enters a path."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from smcpop.data.panel import Panel
from smcpop.inference.comparison import Comparison
from smcpop.inference.folding import fold
from smcpop.inference.panel.results import PanelFit
from smcpop.language.panel_model import traits_read
from smcpop.reporting.plots.canvas import label, new_figure, time_label, time_ticks
from smcpop.reporting.plots.panels import unit_bands, unit_intervals, unit_shares
from smcpop.reporting.plots.style import BLUE
from smcpop.reporting.report.figures import LOW, MOST_SERIES, Picture, Plan, parameter_plan, picture_of, side_plan
from smcpop.reporting.report.panel_findings import PanelFindings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHEET = 2, 3  # rows and columns of units in one picture, which then stays legible on a phone
_OPEN_SHEETS = 6  # for each variable. The rest are folded away
_MOST_TRAITS, _MOST_VARYING, _MOST_VARIABLES = 4, 12, 3


def _all_series(fit: PanelFit, column: str) -> Axes:
    ax, units = new_figure(*LOW).subplots(), [each for each in fit.data.units.values() if column in each]
    for series in units:
        seen = ~np.isnan(series[column])
        look = {"alpha": float(np.clip(2.5 / np.sqrt(len(units)), 0.08, 0.9)), "marker": "." if seen.sum() == 1 else ""}
        ax.plot(series.times[seen], series[column][seen], color=BLUE, linewidth=0.8, **look)  # type: ignore[arg-type]
    time_ticks(ax, np.concatenate([each.times for each in units]))
    label(ax, time_label(units[0], fit.model.time_unit), column, fit.model.labels)
    return ax


def _sheet(found: PanelFindings, variable: str, units: list[str]) -> np.ndarray:
    assert found.smoothed is not None
    rows = -(-len(units) // _SHEET[1])
    figure, height = new_figure(4.6, 1.35 * rows), 1.35 * rows
    figure.set_layout_engine("none")  # fixed margins, since there may be dozens of sheets
    cells = figure.add_gridspec(
        rows, _SHEET[1], left=0.095, right=0.975, bottom=0.22 / height, top=1 - 0.22 / height, wspace=0.42, hspace=0.5
    )
    axes = [figure.add_subplot(cells[place]) for place in range(len(units))]
    return unit_bands(found.smoothed, found.fit.data, variable=variable, units=units, axes=axes)


def columns_of(panel: Panel) -> list[str]:
    return list(dict.fromkeys(column for series in panel.units.values() for column in series.columns))


def _traits(fit: PanelFit) -> Sequence[str | None]:
    """Those that differ between units, with the ones that the model reads first. Or None alone."""
    read = traits_read(fit.model)
    varying = [trait for trait, values in fit.data._traits.items() if len(set(values)) > 1]
    return sorted(varying, key=lambda trait: trait not in read)[:_MOST_TRAITS] or (None,)


def panel_plan(found: PanelFindings, with_data: bool) -> Iterator[Plan]:
    fit, size = found.fit, _SHEET[0] * _SHEET[1]
    for column in columns_of(fit.data)[:MOST_SERIES] if with_data else ():
        yield "data", column, f"The values of {column}, a line for each unit", partial(_all_series, fit, column)
    drawn = {} if found.smoothed is None else {unit: found.smoothed[unit].observations for unit in found.shown}
    for variable in list(dict.fromkeys(name for names in drawn.values() for name in names))[:_MOST_VARIABLES]:
        shown = [unit for unit, names in drawn.items() if variable in names]  # units may differ in their visits
        for number, first in enumerate(range(0, len(shown), size), 1):
            units, group = shown[first : first + size], "fitted" if number <= _OPEN_SHEETS else "fitted-more"
            which = f"units {first + 1} to {first + len(units)}" if len(units) > 1 else f"unit {first + 1}"
            yield group, f"{number} {variable}", f"{variable} in {which}", partial(_sheet, found, variable, units)
    for name in fold(fit.model, [*fit.unit_draws, *fit.unit_derived])[0][:_MOST_VARYING]:
        for trait in _traits(fit):
            caption = f"{name} by unit" + f" and {trait}" * (trait is not None)
            yield "units", f"{name} {trait or ''}", caption, partial(unit_intervals, fit, name, trait=trait)
    yield from side_plan(found)
    yield from parameter_plan(fit)


def share_pictures(result: Comparison) -> Iterator[Picture]:
    best, *rivals = (fit.model.name for fit in result._ranked())
    for number, rival in enumerate(rivals, 1):
        draw = partial(unit_shares, result, against=rival)
        yield picture_of("bayes-factors", f"figures/unit-shares-{number}.png", f"For {best} against {rival}", draw)
