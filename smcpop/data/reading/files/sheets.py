"""Choosing among the sheets of a workbook or the objects of an R file, and keeping their rows within the limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from smcpop.data.reading import limits
from smcpop.data.reading.advice import Cure, Unsettled
from smcpop.data.reading.cells import Grid, Row, quote
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError, unknown


class Sheet(NamedTuple):
    """A sheet, whose rows are read only if they are wanted."""

    title: str
    rows: Callable[[], Iterator[Row]]
    visible: bool = True


def read_sheet(sheets: Sequence[Sheet], wanted: str | int | None, source: str, kind: str, noun: str = "sheet") -> Grid:
    """Return the rows of the sheet asked for, or of the only one that has numbers."""
    if not sheets:
        raise DataError(f"{source} holds no table.")
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        found = [place for place, sheet in enumerate(sheets) if len(sheets) > 1 and _has_numbers(sheet)] or [0]
    elif len(found := look_up(str(wanted), titles, by_position=True)) != 1:
        raise DataError(f"{source}: {unknown(noun, wanted, titles)}")
    if len(found) > 1:
        raise Unsettled(
            f"{source} has numbers in the {noun}s {listing([quote(titles[place]) for place in found])}.",
            ("Choose one, as in", [Cure({"sheet": titles[place]}) for place in found[:4]]),
        )
    sheet = sheets[found[0]]
    rows = limits.filled_rows(map(_tidied, sheet.rows()), source)
    return Grid(rows, f"{kind}, {noun} {quote(sheet.title)}" if sheet.title else kind)


def _has_numbers(sheet: Sheet) -> bool:
    """Say whether two rows have numbers. A sheet of remarks may well have one."""
    numbered = (row for row in sheet.rows() if any(map(is_number, row.cells)))
    return sheet.visible and len(list(islice(numbered, 2))) == 2


def _tidied(row: Row) -> Row:
    cells = row.cells[: row.width]
    if cells and isinstance(cells[0], str) and cells[0].startswith("# "):
        return Row(row.number, [cells[0][2:], *cells[1:]], comment=True)
    return Row(row.number, cells)
