"""From a column of cells to numbers, with the decimal mark that the table shows."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from smcpop.data.options import MARK_NAMES, Options, missing_codes
from smcpop.data.reading.advice import Offer
from smcpop.data.reading.cells import as_text, is_missing
from smcpop.data.reading.numerals import has_mark, is_ambiguous, is_number, read_number
from smcpop.data.reading.table import Column, Table

Offers = Callable[[int], list[Offer]]  # for a bad cell in a row
# A number with a qualifier: 50+, c.200, ~30, >100, 10-20, 12?, (12), 3 pairs.
_QUALIFIER = r"[~<>≥≤≈(\[=]+|(?:c|ca|circa|about|approx|est|min|max)\.?"
_IN_WORDS = r"x|\+|present|absent|nil|nd|few|some|several|many|lots|rare|abundant"
_ROUGH_COUNT = re.compile(rf"(?:{_QUALIFIER})? ?\d[^:]*|{_IN_WORDS}", re.I)


def may_be_counts(column: Column) -> bool:
    """Say whether a column of text holds numbers too, or rough counts such as 50+ and "many"."""
    if column.kind != "text" or (column.says("other") and not column.says("counts")):
        return False
    rough = [text for text in map(as_text, column.sample) if _ROUGH_COUNT.fullmatch(text)]
    is_tick = set(map(str.casefold, rough)) == {"x"}  # as in a column that says which rows were checked
    return any(map(is_number, column.sample)) or (2 * len(rough) > len(column.sample) and not is_tick)


def has_values(column: Column) -> bool:
    return column.kind in ("numbers", "dates") or may_be_counts(column)


def decimal_mark(table: Table, column: Column, given: str | None) -> str:
    """Return the mark that the user gave, the column shows, or the other columns agree on. Refuse if it is open."""
    if mark := given or column.mark:
        return mark
    if (doubtful := next(filter(is_ambiguous, dict.fromkeys(column.cells)), None)) is None:
        return "."
    others = {other.mark for other in table.columns if other.kind == "numbers" and other.mark}
    if len(others) == 1:
        return others.pop()
    if not others and _points_are_decimal(table, column):
        return "."
    offers = [(f"It is {read_number(doubtful, mark):g} with", [{"decimal": name}]) for mark, name in MARK_NAMES.items()]
    raise table.cell_error(column, column.cells.index(doubtful), "is ambiguous.", *offers)


def _points_are_decimal(table: Table, column: Column) -> bool:
    """Take 1.234 at face value, except among semicolons or beside whole numbers, where it may well be a count."""
    numbers = list(filter(is_number, set(column.cells)))
    if table.separator == ";" or any("," in str(cell) for cell in numbers):
        return False
    return table.separator == "," or all(map(has_mark, numbers))


def read_values(
    table: Table, column: Column, options: Options, cure: str = "", offers: Offers = lambda _: []
) -> list[float]:
    """Return a column's numbers, with NaN where one is missing. `cure` ends the message about a bad cell."""
    mark, numbers = decimal_mark(table, column, options.decimal), {}
    codes = {read_number(code, ".") for code in missing_codes(options, column.name)}
    for cell in dict.fromkeys(column.cells):
        number = math.nan if is_missing(cell) else read_number(cell, mark)
        if number is None:
            if is_number(cell):
                complaint = f"is not a number with a decimal {MARK_NAMES[mark]}. Use one decimal mark throughout."
            elif str(cell).startswith("="):
                complaint = "is a formula with no saved result. Open the file in a spreadsheet and save it again."
            else:
                complaint = f"is not a number. {cure}"
            row = column.cells.index(cell)
            raise table.cell_error(column, row, complaint, *offers(row))
        numbers[cell] = math.nan if number in codes else number
    return [numbers[cell] for cell in column.cells]
