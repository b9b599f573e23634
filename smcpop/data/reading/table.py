"""Named columns of cells: what a file and a DataFrame have in common."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeVar

from smcpop.data.reading.advice import Offer, Unsettled
from smcpop.data.reading.cells import Cell, is_missing, quote
from smcpop.data.reading.dates import is_date
from smcpop.data.reading.headers import Meaning, says
from smcpop.data.reading.numerals import evident_mark, is_number
from smcpop.data.text import listing, look_up
from smcpop.errors import unknown

_SAMPLE_CELLS = 1_000  # enough to tell what most cells of a long column are

Item = TypeVar("Item")
Role = Literal["data", "row names", "index", "header"]
"""Row names are the time only as a last resort. A DataFrame's index is the time unless a column is named as one."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table."""

    name: str
    cells: Sequence[Cell]
    role: Role = "data"
    parts: tuple[Column, ...] = ()  # of dates that were joined from several columns
    origins: Sequence[Column] = ()  # if it was stacked from several columns: the one that each cell came from

    def take(self, rows: Sequence[int]) -> Column:
        """Return the column of the cells at these positions."""
        return replace(self, cells=taken(self.cells, rows), origins=taken(self.origins, rows))

    def says(self, *meanings: Meaning) -> bool:
        return says(self.name, *meanings)

    @cached_property
    def sample(self) -> list[Cell]:
        """The filled cells, or an even sample of them."""
        blanks = set(filter(is_missing, set(self.cells)))
        filled = [cell for cell in self.cells if cell not in blanks]
        return filled[:: 1 + len(filled) // _SAMPLE_CELLS]

    @cached_property
    def varies(self) -> bool:
        return sum(not is_missing(cell) for cell in set(self.cells)) > 1

    @property
    def is_unnamed(self) -> bool:
        return bool(re.fullmatch(r"(?:column |V)\d+", self.name))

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
    """A source's columns, with what messages need to point at a row."""

    source: str
    columns: list[Column]
    row_numbers: Sequence[int]
    separator: str | None = None
    is_frame: bool = False
    units: Sequence[str] = ()  # of a panel: the unit of each row

    def at(self, rows: Sequence[int]) -> Table:
        """Return the table that points at these rows, for columns that were taken likewise. Its own stay whole."""
        return replace(self, row_numbers=taken(self.row_numbers, rows), units=taken(self.units, rows))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, name: str) -> Column:
        """Return the one column that a name, or a position counted from 1, stands for."""
        if not (found := look_up(name, self.names, by_position=True)):
            may_be_garbled = self.separator and not name.isascii() and not "".join(self.names).isascii()
            cures = [{"encoding": f"cp{number}"} for number in (1250, 1251, 1257, 1254, 850) if may_be_garbled]
            raise self.ask(unknown("column", name, self.names), ("The names are garbled without", cures))
        if len(found) > 1:
            places = listing([str(place + 1) for place in found])
            raise self.ask(f"columns {places} are all named {quote(name)}. Rename them, or give a position.")
        return self.columns[found[0]]

    def label(self, column: Column) -> str:
        """Return what an option should call a column: its name if that is enough, or else its position."""
        is_enough = len(look_up(column.name, self.names)) == 1 and not set(column.name) & set("=+")
        return column.name if is_enough else str(self.columns.index(column) + 1)

    def ask(self, message: str, *offers: Offer) -> Unsettled:
        """Return a refusal of the whole table."""
        return Unsettled(f"{self.source}: {message}", *offers)

    def cell_error(self, column: Column, row: int, complaint: str, *offers: Offer) -> Unsettled:
        """Return a refusal of the cell at position `row` of a column."""
        name = quote((column.origins[row] if column.origins else column).name)
        if column.role == "header":
            return self.ask(f"the header {name} {complaint}", *offers)
        cell = f"row {self.row_numbers[row]}: {quote(column.cells[row])} in column {name}"
        return Unsettled(f"{self.source}{self.unit_of(row)}, {cell} {complaint}", *offers)

    def unit_of(self, row: int) -> str:
        return f", unit {quote(self.units[row])}" if self.units and self.units[row] else ""


def column_names(columns: Iterable[Column]) -> str:
    """List columns in a message."""
    return listing([quote(column.name) for column in columns])


def taken(items: Sequence[Item], rows: Sequence[int]) -> list[Item]:
    """Return the items at these positions, if there are any items."""
    return [items[row] for row in rows] if items else []


def grouped(keys: Iterable[Item]) -> dict[Item, list[int]]:
    """Return the positions of each key, in the order in which the keys first appear."""
    rows: dict[Item, list[int]] = {}
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    return rows
