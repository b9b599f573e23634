"""Named columns of cells: what a file and a DataFrame have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from smcpop.data.reading.advice import Cure, Unsettled
from smcpop.data.reading.cells import Cell, is_missing, quote
from smcpop.data.reading.dates import is_date
from smcpop.data.reading.numerals import evident_mark, is_number
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError, unknown

_SAMPLE_CELLS = 1_000  # enough to tell what most cells of a long column are

Role = Literal["data", "row names", "index"]
"""Row names are the time only as a last resort. A DataFrame's index is the time unless a column is named as one."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table."""

    name: str
    cells: Sequence[Cell]
    role: Role = "data"
    parts: tuple[Column, ...] = ()  # of dates that were joined from several columns

    @cached_property
    def sample(self) -> list[Cell]:
        """The filled cells, or an even sample of them."""
        filled = [cell for cell in self.cells if not is_missing(cell)]
        return filled[:: 1 + len(filled) // _SAMPLE_CELLS]

    @cached_property
    def varies(self) -> bool:
        return sum(not is_missing(cell) for cell in set(self.cells)) > 1

    @property
    def is_unnamed(self) -> bool:
        return self.name.removeprefix("column ").removeprefix("V").isdecimal()

    @cached_property
    def kind(self) -> Literal["empty", "numbers", "dates", "text"]:
        """What most cells are. One bad cell does not turn numbers into text."""
        if not (sample := self.sample):
            return "empty"
        if 2 * sum(map(is_number, sample)) >= len(sample):
            return "numbers"
        return "dates" if 2 * sum(map(is_date, sample)) >= len(sample) else "text"

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if the column's own cells show it."""
        return evident_mark(self.cells)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, with what messages need to point into their source."""

    source: str
    columns: list[Column]
    row_numbers: Sequence[int]
    separator: str | None = None
    is_frame: bool = False
    is_turned: bool = False  # then its rows are the source's columns
    units: Sequence[str] = ()  # of a panel: the unit of each row

    def take(self, rows: Sequence[int]) -> Table:
        """Return the table of the rows at these positions."""
        columns = [replace(column, cells=[column.cells[row] for row in rows]) for column in self.columns]
        units = [self.units[row] for row in rows] if self.units else ()
        return replace(self, columns=columns, row_numbers=[self.row_numbers[row] for row in rows], units=units)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, name: str) -> Column:
        """Return the one column that a name, or a position counted from 1, stands for."""
        if not (found := look_up(name, self.names, by_position=True)):
            may_be_garbled = self.separator and not name.isascii() and not "".join(self.names).isascii()
            cure = " If these are garbled, give the file's encoding, as in --encoding cp1250." if may_be_garbled else ""
            raise self.error(unknown("column", name, self.names) + cure)
        if len(found) > 1:
            places = listing([str(place + 1) for place in found])
            raise self.error(f"columns {places} are all named {quote(name)}. Rename them, or give a position.")
        return self.columns[found[0]]

    def label(self, column: Column) -> str:
        """Return what an option should call a column: its name if that is enough, or else its position."""
        is_enough = len(look_up(column.name, self.names)) == 1 and not set(column.name) & set("=+")
        return column.name if is_enough else str(self.columns.index(column) + 1)

    def ask(self, message: str, *parts: str | Cure | Sequence[Cure]) -> Unsettled:
        """Return a refusal of the whole table that options can settle."""
        return Unsettled(f"{self.source}: {message}", *parts)

    def error(self, message: str) -> DataError:
        """Return an error about the whole table."""
        return DataError(f"{self.source}: {message}")

    def cell_error(self, column: Column, row: int, complaint: str) -> DataError:
        """Return an error about the cell at position `row` of a column."""
        line, other = ("column", "row") if self.is_turned else ("row", "column")
        cell = f"{quote(column.cells[row])} in {other} {quote(column.name)}"
        unit = f", unit {quote(self.units[row])}" if self.units else ""
        return DataError(f"{self.source}{unit}, {line} {self.row_numbers[row]}: {cell} {complaint}")


def column_names(columns: Sequence[Column]) -> str:
    """List columns in a message."""
    return listing([quote(column.name) for column in columns])
