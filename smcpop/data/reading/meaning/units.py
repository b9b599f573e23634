"""Which unit of a panel each row belongs to, and what the table says of each unit."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from smcpop.data.options import Options
from smcpop.data.reading.cells import Cell, as_name, as_text, is_missing, quote
from smcpop.data.reading.meaning.values import read_values
from smcpop.data.reading.table import Column, Table, grouped
from smcpop.data.units import Trait, bare, check_unit_count

_TRUTHS = {"true": 1.0, "false": 0.0}


def _is_absent(cell: Cell) -> bool:
    return not as_name(cell) or (is_missing(cell) and cell != "None")  # which is the usual name of a control


def _composed(cell: Cell) -> str:
    """An accent may be stored with its letter or after it, which no one can see."""
    return unicodedata.normalize("NFC", as_text(cell))


def labels_of(table: Table, keys: Sequence[Column], noun: str) -> list[str]:
    """Return the name that these columns give each row. Refuse one that is absent, or is another's but for its case."""
    labels = list(zip(*(map(_composed, column.cells) for column in keys), strict=True))
    firsts, seen = {label: rows[0] for label, rows in grouped(labels).items()}, dict[str, int]()
    names = {label: "-".join(map(as_name, label)) for label in firsts}
    for label, row in firsts.items():
        for column in (column for column in keys if _is_absent(column.cells[row])):
            cure = "Fill the cell in." if column.cells[row] == "" else f"It means a missing value: name the {noun}."
            raise table.cell_error(column, row, f"leaves open which {noun} the row belongs to. {cure}")
        if (first := seen.setdefault(bare(names[label]), row)) != row:
            one, other = (f"{quote('-'.join(labels[each]))} in row {table.row_numbers[each]}" for each in (first, row))
            cure = f"If they are one {noun}, write them alike; if not, rename one."
            raise table.ask(f"the {noun}s {one} and {other} differ only in case or spacing. {cure}")
    return [names[label] for label in labels]


def with_units(table: Table, keys: Sequence[Column]) -> Table:
    """Return the table with each row's unit, which its errors then name."""
    check_unit_count(len(set(zip(*(column.cells for column in keys), strict=True))))
    return replace(table, units=labels_of(table, keys, "unit"))


def read_trait(table: Table, column: Column, options: Options, what: str = "A trait") -> dict[str, Trait]:
    """Return each unit's value of a column that must not change within a unit."""
    values = _trait_values(table, column, options)
    firsts, spellings = dict[str, int](), dict[str, int]()
    for row, (unit, value) in enumerate(zip(table.units, values, strict=True)):
        if _is_absent(column.cells[row]) or (isinstance(value, float) and math.isnan(value)):
            raise table.cell_error(column, row, f"is missing. {what} must be filled in on every row of its unit.")
        if values[other := spellings.setdefault(bare(str(value)), row)] != value:
            where = f"in row {table.row_numbers[other]} (unit {quote(table.units[other])})"
            fault = f"differs only in case or spacing from {quote(column.cells[other])} {where}. Write them alike."
            raise table.cell_error(column, row, fault)
        if values[first := firsts.setdefault(unit, row)] != value:
            fault = f"differs from {quote(column.cells[first])} in row {table.row_numbers[first]}."
            rule = f"{what} cannot change within a unit. What changes with time is a covariate."
            raise table.cell_error(column, row, f"{fault} {rule}")
    return {unit: values[row] for unit, row in firsts.items()}


def _trait_values(table: Table, column: Column, options: Options) -> Sequence[Trait]:
    if column.kind == "numbers" and "None" not in column.cells:
        return read_values(table, column, options, "A trait is either a number or a word, in every unit.")
    words = [as_name(_composed(cell)) for cell in column.cells]
    return [_TRUTHS[word.casefold()] for word in words] if {*map(str.casefold, words)} <= _TRUTHS.keys() else words
