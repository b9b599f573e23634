"""Which unit of a panel each row belongs to, and what the table says of each unit."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from smcpop.data.options import PanelOptions, as_names
from smcpop.data.reading.cells import Cell, as_name, as_text, is_missing, quote
from smcpop.data.reading.meaning.values import decimal_mark, read_values
from smcpop.data.reading.table import Column, Table
from smcpop.data.text import look_up, normalise
from smcpop.data.units import Trait, bare, check_unit_count

Rows = Mapping[str, Sequence[int]]  # the positions of each unit's rows
_SUMMARIES = {"total", "totals", "grandtotal", "subtotal", "sum", "mean", "average"}
_TRUTHS = {"true": 1.0, "false": 0.0}


def is_summary(name: str) -> bool:
    """Whether a row or column sums up the units, and would count them twice."""
    return normalise(name) in _SUMMARIES


def _is_absent(cell: Cell) -> bool:
    return is_missing(cell) and cell != "None"  # which is the usual name of a control


def _composed(cell: Cell) -> str:
    """An accent may be stored with its letter or after it, which no one can see."""
    return unicodedata.normalize("NFC", as_text(cell))


def unit_columns(table: Table, options: PanelOptions) -> list[Column]:
    """The columns that name the units together."""
    names = as_names(options.unit)
    if len(names) == 1 and not look_up(names[0], table.names):
        names = tuple(names[0].split("+"))
    return [table.find(name) for name in names]


def with_units(table: Table, keys: Sequence[Column]) -> Table:
    """Return the table with each row's unit, which its errors then name."""
    labels = list(zip(*(map(_composed, column.cells) for column in keys), strict=True))
    check_unit_count(len(set(labels)))
    names, seen = dict[tuple[str, ...], str](), dict[str, int]()
    for row, label in enumerate(labels):
        if label in names:
            continue
        for column in keys:
            if _is_absent(column.cells[row]) or not as_name(column.cells[row]):
                cure = "Fill the cell in." if column.cells[row] == "" else "It means a missing value: name the unit."
                raise table.cell_error(column, row, f"leaves open which unit the row belongs to. {cure}")
            if is_summary(as_name(column.cells[row])):
                raise table.cell_error(column, row, "seems to sum up other units. Delete the row, or rename the unit.")
        names[label] = "-".join(map(as_name, label))
        if (first := seen.setdefault(bare(names[label]), row)) != row:
            one, other = (quote("-".join(labels[each])) for each in (first, row))
            raise table.error(
                f"the units {one} in row {table.row_numbers[first]} and {other} in row {table.row_numbers[row]} differ "
                "only in case or spacing. If they are one unit, write them alike; if not, rename one."
            )
    return replace(table, units=[names[label] for label in labels])


def rows_by_unit(table: Table) -> dict[str, list[int]]:
    """In the order in which the units first appear."""
    rows: dict[str, list[int]] = {}
    for row, unit in enumerate(table.units):
        rows.setdefault(unit, []).append(row)
    return rows


def read_trait(table: Table, column: Column, decimal: str | None, what: str = "A trait") -> dict[str, Trait]:
    """Return each unit's value of a column that must not change within a unit."""
    for row, cell in enumerate(column.cells):
        if _is_absent(cell):
            raise table.cell_error(column, row, f"is missing. {what} must be filled in on every row of its unit.")
    values = _trait_values(table, column, decimal)
    firsts, spellings = dict[str, int](), dict[str, int]()
    for row, (unit, value) in enumerate(zip(table.units, values, strict=True)):
        if values[other := spellings.setdefault(bare(str(value)), row)] != value:
            where = f"in row {table.row_numbers[other]} (unit {quote(table.units[other])})"
            fault = f"differs only in case or spacing from {quote(column.cells[other])} {where}. Write them alike."
            raise table.cell_error(column, row, fault)
        if values[first := firsts.setdefault(unit, row)] != value:
            raise table.cell_error(
                column,
                row,
                f"differs from {quote(column.cells[first])} in row {table.row_numbers[first]}. {what} cannot change "
                "within a unit. What changes with time is a covariate.",
            )
    return {unit: values[row] for unit, row in firsts.items()}


def _trait_values(table: Table, column: Column, decimal: str | None) -> Sequence[Trait]:
    if column.kind == "numbers" and "None" not in column.cells:
        cure = "A trait is either a number or a word, in every unit."
        return read_values(table, column, decimal_mark(table, column, decimal), cure)
    words = [as_name(_composed(cell)) for cell in column.cells]
    return [_TRUTHS[word.casefold()] for word in words] if {*map(str.casefold, words)} <= _TRUTHS.keys() else words


def hidden(table: Table, is_hidden: Callable[[Column], bool]) -> Table:
    """Blank some columns, so that no guess takes them for times or values. The others keep their positions."""
    blank = [""] * len(table.row_numbers)
    columns = [
        Column(f"column {place}", blank) if is_hidden(column) else column
        for place, column in enumerate(table.columns, 1)
    ]
    return replace(table, columns=columns)
