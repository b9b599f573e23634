"""Cells and rows as a file gives them, before anything is known of their meaning."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from smcpop.data.elapsed import as_moment, show_date

Cell = str | float | datetime
"""Text files hold only text. Workbooks and DataFrames also hold numbers and dates. An empty cell is ""."""

# "nil", "none" and "nd" are left out on purpose: in a field book they may mean a count of zero.
_MISSING = {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "missing", "\\n"}
_MISSING |= {".", "?", "-", "--", "---", "–", "—"}
_MISSING |= {"#nv", "#n/b", "#n/d"}  # #N/A in German, Dutch, and Spanish, Italian or Portuguese spreadsheets
_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000\ufeff"
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Row(NamedTuple):
    """The cells of one row, and its number as an editor or spreadsheet shows it."""

    number: int
    cells: list[Cell]
    comment: bool = False

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        return next((len(self.cells) - back for back, cell in enumerate(reversed(self.cells)) if cell != ""), 0)


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty, and how they were found."""

    rows: list[Row]
    note: str
    separator: str | None = None
    quoted: bool = False


def as_cell(value: Any) -> Cell:
    """Turn any value of a file or DataFrame into a cell."""
    if isinstance(value, str):
        return value.strip(_PADDING)
    if value is None:
        return ""
    if isinstance(value, float | Real | Decimal) and not isinstance(value, bool):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, datetime):  # it keeps its zone, whose meaning depends on the rest of its column
        return datetime.combine(value.date(), value.timetz())
    return as_moment(value) if isinstance(value, date) else str(value)


def is_missing(cell: Cell) -> bool:
    """Say whether a cell is empty or a spelling of NA."""
    return isinstance(cell, str) and (cell.casefold() in _MISSING or cell == "None")


def as_text(cell: Cell) -> str:
    """Write a cell as a spreadsheet would show it."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return show_date(cell) if isinstance(cell, datetime) else cell


def as_name(cell: Cell) -> str:
    """Write a cell on one line, without the control characters that a terminal would obey."""
    return " ".join(_CONTROL.sub(" ", as_text(cell)).split())


def quote(cell: Cell) -> str:
    """Quote a cell in a message."""
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], as_text(cell)[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
