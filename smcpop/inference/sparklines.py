"""A vector's posterior as one row of a table, with a plot the size of a word."""

from __future__ import annotations

import html
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.inference.folding import Folded

# The second is for a stream that cannot encode the first. An odd number of levels keeps a flat line on one of them.
_BLOCKS, _PLAIN = "▁▂▃▄▅▆▇", "_.-*^"
_MOST_CHARACTERS = 48
_WIDTH, _HEIGHT = 240, 44  # pixels


@dataclass(frozen=True, eq=False)
class Sparkline:
    """`bands` has the 2.5%, 50% and 97.5% points of each place as rows, and `cells` the figures by their headings."""

    name: str
    places: np.ndarray
    bands: np.ndarray
    cells: Mapping[str, str]

    def _heights(self) -> np.ndarray:
        """The bands from 0 to 1. The scale spans the intervals, so that differences within the noise look small."""
        finite = self.bands[np.isfinite(self.bands)]
        if not finite.size or finite.min() == finite.max():
            return np.where(np.isfinite(self.bands), 0.5, np.nan)
        return np.clip((self.bands - finite.min()) / (finite.max() - finite.min()), 0, 1)

    def as_text(self) -> str:
        """The medians, of which neighbours are averaged if there are many."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        marks = _BLOCKS if _BLOCKS.encode(encoding, "replace").decode(encoding) == _BLOCKS else _PLAIN
        parts = np.array_split(self._heights()[1], min(len(self.places), _MOST_CHARACTERS))
        levels = np.minimum([part.mean() * len(marks) for part in parts], len(marks) - 1)
        return "".join(" " if np.isnan(level) else marks[int(level)] for level in levels)

    def as_svg(self) -> str:
        """The medians within their 95% intervals."""
        heights = self._heights()
        known = ~np.isnan(heights).any(axis=0)
        across = ((self.places - self.places[0]) / np.ptp(self.places) * _WIDTH)[known]
        low, median, high = (
            [f"{x:.1f},{1 + (1 - y) * (_HEIGHT - 2):.1f}" for x, y in zip(across, row[known], strict=True)]
            for row in heights
        )
        return (
            f'<svg width="{_WIDTH}" height="{_HEIGHT}" role="img" aria-label="{html.escape(self.name)}">'
            f'<polygon points="{" ".join(low + high[::-1])}" fill="#0072B2" opacity="0.25"/>'
            f'<polyline points="{" ".join(median)}" fill="none" stroke="#0072B2" stroke-width="1.5"/></svg>'
        )


def sparkline(name: str, vector: Folded, draws: np.ndarray, diagnostics: Mapping[str, Any] | None = None) -> Sparkline:
    """Sum up `draws`, which have a column for each element. Of chains, give the worst element's diagnostics."""
    with np.errstate(over="ignore", invalid="ignore"):
        bands, sds = np.quantile(draws, [0.025, 0.5, 0.975], axis=0), draws.std(axis=0, ddof=1)
    labels, order = vector.labels, np.argsort(bands[1])[: max(int((~np.isnan(bands[1])).sum()), 1)]
    cells = {
        "over": f"{labels[0]} to {labels[-1]}",
        "lowest median": f"{bands[1, order[0]]:.4g} at {labels[order[0]]}",
        "highest median": f"{bands[1, order[-1]]:.4g} at {labels[order[-1]]}",
        "typical sd": f"{np.median(sds[[each not in vector.fixed for each in vector.elements]]):.3g}",
    }
    for key, worst in (("r_hat", np.max), ("ess", np.min)):
        if diagnostics and key in diagnostics:
            known = [diagnostics[key][each] for each in vector.elements if each in diagnostics[key]]
            cells[f"worst {key}"] = f"{worst(known):.4g}" if known else "-"
    return Sparkline(name, vector.places, bands, cells)


def sparklines_as_text(lines: Sequence[Sparkline], heading: str = "", indent: str = "") -> str:
    """A table for a terminal."""
    rows = [[heading, *lines[0].cells, "medians"], *([e.name, *e.cells.values(), e.as_text()] for e in lines)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]] for row in rows)
    return "\n".join(indent + "  ".join(each) for each in cells)


def sparklines_as_html(lines: Sequence[Sparkline]) -> str:
    """A table for a notebook."""
    head = "".join(f"<th>{each}</th>" for each in ["", "median and 95%", *lines[0].cells])
    body = "".join(
        f"<tr><th>{html.escape(each.name)}</th><td>{each.as_svg()}</td>"
        f"{''.join(f'<td>{html.escape(cell)}</td>' for cell in each.cells.values())}</tr>"
        for each in lines
    )
    return f'<table border="0" class="dataframe"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
