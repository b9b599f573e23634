"""The report's figures. Each is one small panel, so that the page can arrange them to suit any width."""

from __future__ import annotations

import base64
import io
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.dynamics.paths import Paths
from smcpop.inference.comparison import Comparison
from smcpop.inference.folding import MOST_SINGLE
from smcpop.inference.prediction.side_checks import SideCheck
from smcpop.inference.results import Fit
from smcpop.likelihood.problem import bind
from smcpop.reporting.plots.canvas import detached, label, legend, new_figure, time_label
from smcpop.reporting.plots.lettering import make_legible
from smcpop.reporting.plots.parameters import pairs, posterior_over_time, prior_posterior, representative, traces
from smcpop.reporting.plots.series import bands, draw_data, evidence_over_time
from smcpop.reporting.plots.style import BLUE, GREY, INK, VERMILION, style
from smcpop.reporting.plots.vectors import draw_sources, vectors_of
from smcpop.reporting.report.explanations import column_labels
from smcpop.reporting.report.findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_DPI, _SCREEN_DPI = 150, 100
_WIDE, LOW, _SMALL = (4.6, 2.8), (4.6, 2.2), (3.0, 2.3)  # inches
_MOST_PAIRED = MOST_SERIES = 8
Draw = Callable[[], Any]  # returns the axes that it drew on
Plan = tuple[str, str, str, Draw]  # a figure's group, subject, caption and drawing


@dataclass(frozen=True)
class Picture:
    """`group` is its place on the page, and the start of its file's name."""

    group: str
    file: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def size(self) -> list[int]:
        """The width and height on a screen."""
        return [pixels * _SCREEN_DPI // _DPI for pixels in struct.unpack(">II", self.png[16:24])]


def png_of(draw: Draw) -> tuple[bytes, str]:
    """Also return the key to any letters that stand for names."""
    import matplotlib.style

    buffer = io.BytesIO()
    with matplotlib.style.context("default"), style(), detached():
        key = make_legible(figure := np.ravel(draw())[0].figure)
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None, "Comment": key or None})
    return buffer.getvalue(), key


def picture_of(group: str, file: str, caption: str, draw: Draw) -> Picture:
    png, key = png_of(draw)
    return Picture(group, file, f"{caption}. {key}." if key else caption, png)


def _panel(size: tuple[float, float] = _WIDE) -> Axes:
    return new_figure(*size).subplots()


def _label(ax: Axes, fit: Fit, name: str) -> None:
    label(ax, time_label(fit.data, fit.model.time_unit), name, {**fit.model.labels, **column_labels(fit)})


def _series(fit: Fit, column: str) -> Axes:
    ax, seen = _panel(LOW), ~np.isnan(fit.data[column])
    ax.plot(fit.data.times[seen], fit.data[column][seen], color=GREY, linewidth=0.7)
    draw_data(ax, fit.data, [column])
    _label(ax, fit, column)
    return ax


def _paths(paths: Paths, fit: Fit, name: str, columns: list[str]) -> Axes:
    ax = bands(paths, fit.data.select(*columns) if columns else None, variable=name, ax=_panel())
    _label(ax, fit, name)
    return ax


def _predictions(scores: pd.DataFrame, fit: Fit, column: str) -> Axes:
    ax, data, own = _panel(), fit.data, scores[scores.column == column]
    width = min(7.0, max(150 / len(own), 0.5))
    interval = ax.vlines(own.time, own.q025, own.q975, color=BLUE, alpha=0.35, linewidth=width)
    (median,) = ax.plot(own.time, own["median"], "_", color=BLUE, markersize=width + 1)
    entries = {**draw_data(ax, data, [column]), "median": median, "95%": interval}
    if len(missed := own[own.missed]):
        (entries["missed"],) = ax.plot(missed.time, missed.observed, "o", color=VERMILION, fillstyle="none", ms=10)
    _label(ax, fit, column)
    legend(ax, entries, above=True)
    return ax


def _side_data(check: SideCheck) -> Axes:
    from matplotlib.ticker import MaxNLocator

    assert check.observed is not None and check.bands is not None
    ax, places, (low, median, high) = _panel(), np.arange(len(check.observed)) + 1, check.bands
    width = min(7.0, max(150 / len(places), 0.5))
    interval = ax.vlines(places, low, high, color=BLUE, alpha=0.35, linewidth=width)
    (centre,) = ax.plot(places, median, "_", color=BLUE, markersize=width + 1)
    (points,) = ax.plot(places, check.observed, "o", color=INK, markersize=min(4.5, width + 1), markeredgewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, *(("row of the m-array", "animals found") if check.of_releases else ("place in the set", "value")))
    legend(ax, {"data": points, "median": centre, "95%": interval}, above=True)
    return ax


def side_plan(found: Findings) -> Iterator[Plan]:
    drawn = [each for each in found.side_checks if each.observed is not None and len(each.observed) > 1]
    for each in drawn[:MOST_SERIES]:
        yield "side", each.name.removeprefix("side "), f"Predictions of {each.name}", partial(_side_data, each)


def _of_parameter(plot: Callable[..., Any], fit: Fit, name: str) -> Any:
    return plot(fit, parameters=[name], axes=_panel(_SMALL))


def _evidence(result: Comparison) -> Axes:
    return evidence_over_time(result, favouring=result._ranked()[0].model.name, ax=_panel())


def series_plan(found: Findings, with_data: bool) -> Iterator[Plan]:
    fit, observed = found.fit, bind(found.fit.model, found.fit.data).observed
    for column in list(fit.data.columns)[:MOST_SERIES] if with_data else ():
        yield "data", column, f"The values of {column}", partial(_series, fit, column)
    for name in dict.fromkeys(observed.values()):
        columns = [column for column, variable in observed.items() if variable == name]
        if found.smoothed is not None:
            yield "fitted", name, f"Observed {name}, fitted", partial(_paths, found.smoothed, fit, name, columns)
        if found.check is not None:
            yield "check", name, f"Fresh series of {name}", partial(_paths, found.check.paths, fit, name, columns)
    if (states := found.states) is not None:
        for name in states.states:
            yield "state", name, f"State {name}", partial(_paths, states, fit, name, [])
    if found.scores is not None:
        for column in dict.fromkeys(found.scores.column):
            yield "score", column, f"Predictions of {column}", partial(_predictions, found.scores, fit, column)
    yield from side_plan(found)
    yield from parameter_plan(fit)


def _of_vector(fit: Fit, sources: Any) -> Axes:
    return draw_sources(_panel(), fit, *sources)


def parameter_plan(fit: Fit) -> Iterator[Plan]:
    single, vectors = fit._folded()
    single = [name for name in single if name in fit.draws][:MOST_SINGLE]
    for name in single:
        yield "posterior", name, f"Posterior of {name}", partial(_of_parameter, prior_posterior, fit, name)
    for name, sources in list(vectors_of(fit).items())[:MOST_SINGLE]:
        caption = f"{name} by {'time' if any(each and each[0].times for each in sources) else 'element'}"
        yield "vector", name, caption, partial(_of_vector, fit, sources)
    names = [*single, *(representative(fit, each) for each in vectors[:MOST_SINGLE] if each.free[0] in fit.draws)]
    for name in names:
        if fit.history is not None:
            yield "learning", name, f"{name} over time", partial(_of_parameter, posterior_over_time, fit, name)
        if "r_hat" in fit.diagnostics:
            yield "trace", name, f"Chains of {name}", partial(_of_parameter, traces, fit, name)
    if len(paired := names[:_MOST_PAIRED]) > 1:
        which = "the parameters" if len(paired) == len(fit.draws) else f"the first {len(paired)} parameters"
        which = f"{len(paired)} of the parameters" if vectors else which
        yield "pairs", "", f"Draws of {which}, in pairs", partial(pairs, fit, parameters=paired)


def pictures_of(found: Findings, prefix: str, plan: Iterable[Plan]) -> list[Picture]:
    """Draw a fit's figures. A file's name keeps only a name's plain letters and digits, and is unique in any case."""
    pictures: list[Picture] = []
    for group, subject, caption, draw in plan:
        stem = "-".join([f"{prefix}figures/{group}", *re.findall("[a-z0-9]+", subject.lower()[:30])])
        while any(each.file == f"{stem}.png" for each in pictures):
            stem += f"-{len(pictures)}"
        with found.attempt(f'the figure "{caption}"'):
            pictures.append(picture_of(group, f"{stem}.png", caption, draw))
    return pictures


def bayes_factor_picture(result: Comparison) -> Picture:
    caption = f"Log Bayes factors for {result._ranked()[0].model.name}, given the data up to each time"
    return picture_of("bayes-factors", "figures/bayes-factors.png", caption, partial(_evidence, result))
