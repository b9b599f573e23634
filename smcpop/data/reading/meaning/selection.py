"""The rows and cells that the user has chosen, left out or called missing."""

from __future__ import annotations

import re
from dataclasses import replace

from smcpop.data.options import Options, as_list, as_names, missing_codes
from smcpop.data.reading.cells import Cell, as_cell, as_name, is_missing
from smcpop.data.reading.numerals import is_number, read_number
from smcpop.data.reading.table import Column, Table, taken
from smcpop.data.text import counted, look_up, normalise
from smcpop.errors import unknown

NO_SERIES = "leaves open which series the row belongs to. Fill the cell in."


def selected(table: Table, options: Options) -> tuple[Table, list[str]]:
    """Return the rows that `exclude` and `where` leave, and notes. Words that are codes for missing become NA."""
    excluded = [each for each in as_names(options.exclude) if is_row_choice(table, each) and is_present(table, each)]
    rules = [(*each.split("=", 1), False) for each in excluded]
    notes, cells = [], zip(*(column.cells for column in table.columns), strict=True)
    if (options.where or getattr(options, "unit", None)) and not options.number_rows:  # such a row belongs to no unit
        table = _rows_of(table, [row for row, own in enumerate(cells) if not all(map(is_missing, own))] or [0])
    for name, wanted, keeps in [*rules, *((name, wanted, True) for name, wanted in (options.where or {}).items())]:
        column = table.find(str(name))
        if keeps and "" in column.cells:
            raise table.cell_error(column, column.cells.index(""), NO_SERIES)
        distinct = list(dict.fromkeys(column.cells))
        found = {cell for each in as_list(wanted) for cell in _spellings(table, column, distinct, as_cell(each))}
        rule = f"{name} is {'not ' * (not keeps)}{' or '.join(as_names(wanted))}"
        if not (rows := [row for row, cell in enumerate(column.cells) if (cell in found) == keeps]):
            raise table.ask(f"there is no row where {rule}.")
        notes.append(f"Kept {len(rows):,} of {counted(len(column.cells), 'row')}, where {rule}.")
        table = _rows_of(table, rows)
    return replace(table, columns=[_without_codes(each, options) for each in table.columns]), notes


def _rows_of(table: Table, rows: list[int]) -> Table:
    is_whole = len(rows) == len(table.row_numbers)
    return table if is_whole else replace(table.at(rows), columns=[each.take(rows) for each in table.columns])


def is_row_choice(table: Table, excluded: str) -> bool:
    """Say whether an entry of `exclude` is COLUMN=VALUE, and not the name of a column."""
    return "=" in excluded and not look_up(excluded, table.names)


def is_present(table: Table, excluded: str) -> bool:
    """Say whether a table has what is to be left out. An update's may lack what the first one had."""
    name, *values = excluded.split("=", 1) if is_row_choice(table, excluded) else [excluded]
    columns = taken(table.columns, look_up(name, table.names, by_position=True))
    return any(all(_loosely(value) in map(_loosely, set(each.cells)) for value in values) for each in columns)


def _spellings(table: Table, column: Column, cells: list[Cell], wanted: Cell) -> list[Cell]:
    """Return the cells that are `wanted`, exactly or else in another spelling."""
    for spelling in (as_name, _loosely):
        if found := [cell for cell in cells if spelling(cell) == spelling(wanted)]:
            return found
    raise table.ask(unknown(column.name, as_name(wanted), dict.fromkeys(map(as_name, cells))))


def _loosely(cell: Cell) -> float | str:
    return normalise(as_name(cell)) if (number := read_number(cell, ".")) is None else number


def _without_codes(column: Column, options: Options) -> Column:
    if not (codes := {code.casefold() for code in missing_codes(options, column.name) if not is_number(code)}):
        return column
    others = [str(cell) for cell in set(column.sample) if str(cell).casefold() not in codes]
    if others and not any(re.match(r"\W*\d", cell) for cell in others):  # names, of which one may be plot X
        return column
    return replace(column, cells=["NA" if str(cell).casefold() in codes else cell for cell in column.cells])
