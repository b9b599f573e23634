"""Choosing among the sheets of a workbook or the objects of an R file, and keeping their rows within the limits."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from smcpop.data.reading import limits
from smcpop.data.reading.advice import Unsettled
from smcpop.data.reading.cells import Grid, Row, quote
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError, unknown


class Sheet(NamedTuple):
    """A sheet, whose `rows` are read only if wanted. They add its merged ranges, as left, top, right and bottom."""

    title: str
    rows: Callable[[list[tuple[int, int, int, int]]], Iterator[Row]]
    visible: bool = True


def read_sheet(sheets: Sequence[Sheet], wanted: str | int | None, source: str, kind: str, noun: str = "sheet") -> Grid:
    """Return the rows of the sheet asked for, or of the only one that has numbers."""
    if not sheets:
        raise DataError(f"{source} holds no table of rows and columns.")
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        found = [at for at, sheet in enumerate(sheets) if len(sheets) > 1 and sheet.visible and _has_numbers(sheet)]
    elif len(found := look_up(str(wanted), titles, by_position=True)) != 1:
        fault = unknown(noun, wanted, titles) if any(titles) else f"it has one table, and no {noun}s to choose from."
        raise DataError(f"{source}: {fault}")
    if len(found) > 1:
        raise Unsettled(
            f"{source} has numbers in the {noun}s {listing([quote(titles[place]) for place in found])}.",
            ("Choose one, as in", [{"sheet": titles[place]} for place in found[:4]]),
        )
    sheet, merged = sheets[found[0] if found else 0], list[tuple[int, int, int, int]]()
    rows = limits.filled_rows(sheet.rows(merged), source)
    numbers = [row.number for row in rows]
    for left, top, right, bottom in merged:  # empty the cells that are hidden, unless they repeat the one that shows
        covered = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        shown = [cell for row in covered[:1] if row.number == top for cell in row.cells[left - 1 : left]]
        for row in covered:
            row.cells[left - 1 : right] = [cell if cell in shown else "" for cell in row.cells[left - 1 : right]]
    note = f"{kind}, {noun} {quote(sheet.title)}" if sheet.title else kind
    return Grid([_tidied(row) for row in rows if row.width], note)


def _has_numbers(sheet: Sheet) -> bool:
    """Say whether two rows have numbers. A sheet of remarks may well have one."""
    try:
        return len([*islice((row for row in sheet.rows([]) if any(map(is_number, row.cells))), 2)]) == 2
    except DataError:  # it has too many
        return True


def _tidied(row: Row) -> Row:
    first, *rest = row.cells[: row.width]
    is_comment = isinstance(first, str) and first.startswith("# ")
    return Row(row.number, [str(first)[2:] if is_comment else first, *rest], is_comment)
