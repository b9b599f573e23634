"""Plots against time: paths over the data, and the evidence."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.accepting import accept_series
from smcpop.data.series import TimeSeries
from smcpop.data.text import look_up
from smcpop.data.variables import columns_for
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import Paths
from smcpop.errors import SmcpopError
from smcpop.inference.comparison import Comparison, fits_of
from smcpop.inference.history import History
from smcpop.inference.results import Fit
from smcpop.reporting.plots.canvas import label, legend, one_panel, ribbon, short, time_label, time_ticks
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.style import BLUE, GREY, INK, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv<>"
_FEW_ROWS = 40


def columns_beside(variable: str, paths: Paths, data: TimeSeries) -> list[str]:
    """The variable's own column or its replicates; failing that, the observations of a model that has only one."""

    def named(name: str) -> list[str]:
        visits = [each for each in paths.observations if each != name]  # which have paths of their own
        return [column for column in columns_for(name, data.columns) if not look_up(column, visits)]

    if (own := named(variable)) or len(paths.observations) > 1:
        return own
    covariates = {column for name in paths.covariates for column in named(name)}
    observed = [column for name in paths.observations for column in named(name)]
    return observed or [column for column in data.columns if column not in covariates]


def draw_data(ax: Axes, data: TimeSeries, columns: list[str], scale: float = 1) -> dict[str, Any]:
    """Draw the observations, and return the legend's entry for them."""
    size = scale * (4.5 if len(data) <= _FEW_ROWS else 3 if len(data) <= 300 else 1.5)
    lines = [
        ax.plot(data.times, data[column], marker, color=INK, markersize=size, markeredgewidth=0, zorder=3)[0]
        for column, marker in zip(columns, itertools.cycle(_MARKERS))
    ]
    time_ticks(ax, data.times)
    return {"data": lines[0]} if lines else {}


@plot
def bands(
    paths: Paths, data: Any = None, *, variable: str | None = None, color: str = BLUE, ax: Axes | None = None
) -> Axes:
    """Plot the median and the central 50% and 95% of simulated or smoothed paths, under the data. Return the axes.

    Parameters
    ----------
    paths
        From `simulate` or `smooth`, say.
    data
        The observations to draw as points, if any.
    variable
        A state, an output or an observed variable. By default the first observed one.
    color
        The bands'.
    ax
        Where to draw. By default on a new figure.

    Examples
    --------
    >>> import smcpop as smc
    >>> data, values = smc.datasets.load("sim-b"), {"lam": 1.7, "mu": 0.01, "alpha": 3, "tau": 4, "sigma2": 10}
    >>> paths = smc.simulate(smc.models.get("aphid-stops-sim"), data, values, paths=200, seed=1)
    >>> smc.plots.bands(paths, data).get_xlabel()
    'week'
    """
    if isinstance(paths, PanelPaths):
        raise SmcpopError(
            f"These paths are a panel's. Use unit_bands, or give one unit, as paths[{next(iter(paths))!r}]."
        )
    if not isinstance(paths, Paths):
        raise SmcpopError(
            f"bands takes Paths, not a {type(paths).__name__}. For a fit, pass smc.smooth(fit). For a forecast, use "
            "plots.forecast."
        )
    variable = next(iter(paths.observations or paths.states)) if variable is None else variable
    values, series = paths[variable], None if data is None else accept_series(data, prefer=list(paths.observations))
    ax = one_panel(ax)
    entries = ribbon(ax, paths.times, values, color)
    if series is not None:
        entries = {**draw_data(ax, series, columns_beside(variable, paths, series)), **entries}
    label(ax, time_label(series, paths.time_unit), variable, paths.labels)
    legend(ax, entries, above=True)
    return ax


def _history(fit: Fit) -> History:
    history = getattr(fit, "history", None)
    if history is None:
        raise SmcpopError("Only a fit by smc2 or sis, or a comparison of such, has an evidence after each observation.")
    return history


def log_factors_over_time(fit: Fit, against: Fit, times: np.ndarray) -> np.ndarray:
    """The log Bayes factor given the data up to each time. Fits of the same observations may differ in empty rows."""
    ours, theirs = (
        np.append(0.0, history.log_evidence)[np.searchsorted(history.times, times, side="right")]
        for history in map(_history, (fit, against))
    )
    return ours - theirs


@plot
def evidence_over_time(result: Fit | Comparison, *, favouring: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot a fit's log evidence of the data up to each time, or a comparison's log Bayes factors. Return the axes.

    Each factor is against the first model. With a model's name as `favouring`, each is for that model against one of
    the others. These are the sequential sampler's own estimates, which are rougher than the final one. The fits must
    be by `smc2` or `sis`.
    """
    fits = fits_of(result)
    if favouring is not None and not isinstance(result, Comparison):
        raise SmcpopError("favouring= names one model of a comparison, and this is a single fit.")
    base = result[favouring] if isinstance(result, Comparison) and favouring is not None else fits[0]
    first, *_ = map(_history, [base, *fits])
    ax, few, time = one_panel(ax), len(first.times) <= _FEW_ROWS, time_label(base.data, base.model.time_unit)
    time_ticks(ax, first.times)
    if len(fits) == 1:
        ax.plot(first.times, first.log_evidence, color=BLUE, marker="o" if few else "")
        label(ax, time, "log evidence so far")
        return ax
    level = ax.axhline(0, color=GREY, linewidth=1, linestyle="--")
    entries = {f"{short(base.model.name)} (baseline)": level} if favouring is None else {}
    looks = zip(itertools.cycle(PALETTE[:6]), itertools.cycle(_MARKERS))
    for fit, (color, marker) in zip([each for each in fits if each is not base], looks, strict=False):
        name, pair = (fit.model.name, (fit, base)) if favouring is None else (f"against {fit.model.name}", (base, fit))
        factors, every = log_factors_over_time(*pair, first.times), 1 if few else len(first.times) // 12
        (entries[name],) = ax.plot(first.times, factors, color=color, marker=marker, markevery=every)
    label(ax, time, "log Bayes factor so far")
    legend(ax, entries)
    return ax
