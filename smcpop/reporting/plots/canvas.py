"""What the plots share: their axes, and labels in which users' names stay text."""

from __future__ import annotations

import contextlib
import math
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.elapsed import show_date
from smcpop.data.series import TimeSeries
from smcpop.errors import SmcpopError
from smcpop.inference.display import BAND_LEVELS
from smcpop.reporting.plots.style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 40
_LINE_ACROSS, _LINE_UP = 38, 26  # characters that fit along the axes of the smallest panel
_detached = ContextVar("detached", default=False)


@contextlib.contextmanager
def detached() -> Iterator[None]:
    """Keep new figures from pyplot, so that they open no window and never show in a notebook."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def is_detached() -> bool:
    return _detached.get()


def new_figure(width: float, height: float) -> Figure:
    if _detached.get():
        from matplotlib.figure import Figure

        return Figure((width, height))
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height))


def one_panel(ax: Axes | None) -> Axes:
    return new_figure(6.4, 3.4).subplots() if ax is None else ax


def panels(count: int, axes: Any, *, size: tuple[float, float] = (2.7, 2.1), across: int = 3) -> np.ndarray:
    """Return a flat array of `count` axes: the first of those given, or a new grid."""
    if axes is not None:
        given = np.ravel(np.asarray(axes, dtype=object))
        if len(given) < count:
            raise SmcpopError(f"This plot needs {count} axes, but was given {len(given)}.")
        return given[:count]
    rows = math.ceil(count / across)
    columns = math.ceil(count / rows)
    figure = new_figure(max(size[0] * columns, 4.0), max(size[1] * rows, 2.6))
    return np.array([figure.add_subplot(rows, columns, index + 1) for index in range(count)], dtype=object)


def notice(axes: Any, text: str) -> np.ndarray:
    """Return one panel that says why there is nothing to draw."""
    only = panels(1, axes)
    only[0].text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=only[0].transAxes)
    only[0].set_axis_off()
    return only


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    line = "".join(each if each.isprintable() else "\ufffd" for each in " ".join(name.split()))
    if wide := sum(unicodedata.east_asian_width(each) in "WF" for each in line):  # each takes the room of two
        longest = max(longest * len(line) // (len(line) + wide), 3)
    end = longest * 7 // 20
    return line if len(line) <= longest else f"{line[: longest - end - 1]}…{line[-end:]}"


def label(ax: Axes, x: str | None = None, y: str | None = None, words: Mapping[str, str] | None = None) -> None:
    """Name the axes. A name that has `words`, as in `Model.labels`, is followed by them."""
    for name, axis, width in [(x, ax.xaxis, _LINE_ACROSS), (y, ax.yaxis, _LINE_UP)]:
        if name is not None and words and name in words:
            lines = textwrap.wrap(f"{short(name)}: {words[name]}", width, max_lines=3, placeholder="…")
            axis.set_label_text("\n".join(map(short, lines)), fontsize="small", **LITERAL)
        elif name is not None:
            axis.set_label_text(short(name), **LITERAL)


def time_label(data: TimeSeries | None, unit: str | None = None) -> str:
    """`unit` is the model's, for data without dates."""
    if data is None or data.origin is None:
        return unit or "time"
    return f"{data.time_unit}s since {show_date(data.origin)}"


def time_ticks(ax: Axes, times: np.ndarray) -> None:
    """Give whole times whole ticks, since years such as 2002.25 overlap."""
    from matplotlib.ticker import MaxNLocator

    if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator) and not (np.asarray(times) % 1).any():
        locator.set_params(integer=True, steps=[1, 2, 5, 10])


def legend(
    ax: Axes, entries: Mapping[str, Any], *, above: bool = False, across: int = 4, marker_scale: float = 1
) -> None:
    """Add a legend. Its texts are set afterwards, because matplotlib hides a label that starts with an underscore."""
    place: dict[str, Any] = {"loc": "best"}
    if above:
        place = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "ncols": across,
            "borderaxespad": 0,
            "columnspacing": 1.2,
        }
    made = ax.legend(list(entries.values()), ["x"] * len(entries), handlelength=1.5, markerscale=marker_scale, **place)
    for text, name in zip(made.get_texts(), entries, strict=True):
        text.set(text=short(name), **LITERAL)


def ribbon(ax: Axes, times: np.ndarray, paths: np.ndarray, color: str) -> dict[str, Any]:
    """Draw the median and the central 50% and 95% of `paths` (paths, times). Return the legend's entries."""
    quantiles = np.full((5, len(times)), np.nan)
    known = ~np.isnan(paths).all(axis=0)
    levels = list(BAND_LEVELS.values())
    quantiles[:, known] = np.nanquantile(paths[:, known], levels, axis=0, method="inverted_cdf")
    low, lower, median, upper, high = np.where(np.isfinite(quantiles), quantiles, np.nan)
    if len(times) == 1:
        outer: Any = ax.vlines(times, low, high, color=color, alpha=0.18, linewidth=12)
        inner: Any = ax.vlines(times, lower, upper, color=color, alpha=0.3, linewidth=12)
    else:
        outer = ax.fill_between(times, low, high, color=color, alpha=0.18, linewidth=0)
        inner = ax.fill_between(times, lower, upper, color=color, alpha=0.3, linewidth=0)
    (line,) = ax.plot(times, median, color=color, marker="_" if len(times) == 1 else "")
    time_ticks(ax, times)
    return {"median": line, "50%": (outer, inner), "95%": outer}
