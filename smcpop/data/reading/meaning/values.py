"""From a column of cells to numbers, with the decimal mark that the table shows."""

from __future__ import annotations

import math

from smcpop.data.options import MARK_NAMES
from smcpop.data.reading.advice import Cure, Unsettled
from smcpop.data.reading.cells import is_missing
from smcpop.data.reading.numerals import has_mark, is_ambiguous, is_number, read_number
from smcpop.data.reading.table import Column, Table


def decimal_mark(table: Table, column: Column, given: str | None) -> str:
    """Return the mark that the user gave, the column shows, or the other columns agree on. Refuse if it is open."""
    if mark := given or column.mark:
        return mark
    doubtful = [row for row, cell in enumerate(column.cells) if is_ambiguous(cell)]
    if not doubtful:
        return "."
    others = {other.mark for other in table.columns if other.kind == "numbers" and other.mark}
    if len(others) == 1:
        return others.pop()
    if not others and _points_are_decimal(table, column):
        return "."
    cell = column.cells[doubtful[0]]
    choices = {
        f"{read_number(cell, mark):g}": Cure({"decimal": name}, f"the decimal mark is a {name}")
        for mark, name in MARK_NAMES.items()
    }
    raise ambiguous(table, column, doubtful[0], choices)


def ambiguous(table: Table, column: Column, row: int, choices: dict[str, Cure]) -> Unsettled:
    """Return the refusal of a cell that has several readings, each with its option."""
    parts: list[str | Cure] = [str(table.cell_error(column, row, "is ambiguous."))]
    for reading, cure in choices.items():
        parts += [f" {'It is' if len(parts) == 1 else 'and'} {reading} with ", cure]
    return Unsettled(*parts, ". Pass one of them.")


def _points_are_decimal(table: Table, column: Column) -> bool:
    """Take 1.234 at face value, except among semicolons or beside whole numbers, where it may well be a count."""
    numbers = [cell for cell in column.cells if is_number(cell)]
    if table.separator == ";" or any("," in str(cell) for cell in numbers):
        return False
    return table.separator == "," or all(map(has_mark, numbers))


def read_values(table: Table, column: Column, mark: str, cure: str) -> list[float]:
    """Return a column's numbers, with NaN where one is missing. `cure` ends the message about a bad cell."""
    values = []
    for row, cell in enumerate(column.cells):
        number = math.nan if is_missing(cell) else read_number(cell, mark)
        if number is None:
            if is_number(cell):
                complaint = f"is not a number with a decimal {MARK_NAMES[mark]}. Use one decimal mark throughout."
            elif str(cell).startswith("="):
                complaint = "is a formula with no saved result. Open the file in a spreadsheet and save it again."
            else:
                complaint = f"is not a number. {cure}"
            raise table.cell_error(column, row, complaint)
        values.append(number)
    return values
