"""Which rows of a table are the series, which column is its time, and which are its values."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

from smcpop.data.options import Options, as_names
from smcpop.data.reading.cells import Cell, as_cell, as_name, is_missing, quote
from smcpop.data.reading.headers import names_remarks, names_time, names_year
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up, normalise
from smcpop.errors import unknown

# A French time and a German day, but also English temperatures and labels.
_DOUBTFUL_TIMES = ("temps", "tag")
_MOST_IN_A_YEAR = 367  # the end of a leap year's last day


def choose_rows(table: Table, name: str, wanted: Any) -> Table:
    """Keep the rows whose column `name` holds `wanted`, exactly or else in another spelling."""
    column, target = table.find(name), as_cell(wanted)
    if "" in column.cells:
        complaint = "leaves open which series the row belongs to. Fill the cell in."
        raise table.cell_error(column, column.cells.index(""), complaint)
    for spelling in (as_name, _loosely):
        if rows := [row for row, cell in enumerate(column.cells) if spelling(cell) == spelling(target)]:
            return table.take(rows)
    raise table.error(unknown(column.name, as_name(target), dict.fromkeys(map(as_name, column.cells))))


def _loosely(cell: Cell) -> float | str:
    number = read_number(cell, ".")
    return normalise(as_name(cell)) if number is None else number


def choose_columns(table: Table, options: Options, prefer: Sequence[str]) -> tuple[Column, dict[str, Column]]:
    """Return the time, and the values: those named, else the preferred ones if all are there, else all numbers."""
    selectors = [table.find(name) for name in as_names(options.where)]
    names = as_names(options.columns) or (prefer if all(look_up(name, table.names) for name in prefer) else ())
    asked = {name: table.find(name) for name in names}
    time = _guess_time(table, selectors, asked.values()) if options.time is None else table.find(str(options.time))
    return time, asked or _numeric_columns(table, [time, *selectors])


def _guess_time(table: Table, selectors: list[Column], values: Collection[Column]) -> Column:
    """Return the column of times, or refuse if more than one could be it."""
    free = [column for column in table.columns if column not in [*selectors, *values] and column.kind != "empty"]
    usable = [column for column in free if column.kind != "text"]
    data = [column for column in usable if column.role == "data"]
    for candidates in (
        [column for column in data if names_time(column.name)],
        [column for column in usable if names_time(column.name)],
        [column for column in data if column.name == "t" or normalise(column.name) in _DOUBTFUL_TIMES],
        [column for column in usable if column.role == "index"],
        [column for column in usable if column.kind == "dates"],
        [column for column in data if column.name == "T" and column is usable[0]],
        [column for column in free if names_time(column.name)],  # reading it will say what is wrong with it
    ):
        varying = [column for column in candidates if len(set(column.cells)) > 1] or candidates
        if len(varying) > 1:
            cure = table.option("time", varying[0].name)
            if any(names_year(column.name) for column in varying):
                cure += ", or join the parts of a date in one column, as in 2021-04-03"
            raise table.error(f"the time could be any of {column_names(varying)}. Choose one, as in {cure}.")
        if varying:
            return varying[0]
    return _time_by_position(table, selectors, usable)


def _time_by_position(table: Table, selectors: list[Column], usable: list[Column]) -> Column:
    present = [column for column in table.columns if column.kind != "empty" and column not in selectors]
    numeric = [column for column in present if column.kind == "numbers"]
    data = [column for column in numeric if column.role == "data"]
    pair = data if len(data) > 1 else sorted(numeric, key=lambda column: column.role == "data")
    if len(pair) == 2 and not any(names_time(column.name) for column in pair):
        # Beside other columns, or as the second of two, a column must also look like a time.
        first = next((column for column in pair if column in usable), None)
        if first and ((len(present) == 2 and first is pair[0]) or _increases(first)):
            return first
    if len(numeric) < 2:
        found = f"only {column_names(numeric)} holds numbers" if numeric else "no column holds numbers"
        raise table.error(f"a series needs a column of times and a column of values, but {found}.")
    cure = table.option("time", (usable or numeric)[0].name)
    if len(numeric) > len(table.row_numbers):
        cure += ". If the times run across the table, transpose it: each time needs a row"
    raise table.error(f"cannot tell which of {column_names(numeric)} is the time. Name it, as in {cure}.")


def _increases(column: Column) -> bool:
    numbers = [read_number(cell, column.mark or ".") for cell in column.cells]
    return all(earlier <= later for earlier, later in pairwise(number for number in numbers if number is not None))


def _numeric_columns(table: Table, taken: Collection[Column]) -> dict[str, Column]:
    """Return every column of numbers that is not taken, a row label or another way to tell the time."""
    free = [column for column in table.columns if column not in taken and column.role == "data"]
    numeric = [column for column in free if column.kind == "numbers"]
    chosen = [column for column in numeric if not (names_time(column.name) or names_remarks(column.name))] or numeric
    if chosen:
        return {column.name: table.find(column.name) for column in chosen}
    for column in free:
        for row, cell in enumerate(column.cells):
            if not is_missing(cell) and read_number(cell, column.mark or ".") is None:
                raise table.cell_error(column, row, "is not a number, and no other column has values.")
    raise table.error(f"there are no values beside the times in {column_names(list(taken)[:1])}.")


def refuse_mixed_years(table: Table, time: Column, times: list[float]) -> None:
    """Refuse a time, such as a month or a week, that starts again each year. Sorting by it would shuffle the years."""
    if max(times) > _MOST_IN_A_YEAR:
        return
    for column in table.columns:
        if column is time or not names_year(column.name):
            continue
        pairs = zip(times, (read_number(cell, ".") for cell in column.cells), strict=True)
        years = [year for _, year in sorted((moment, year) for moment, year in pairs if year and year > 1000)]
        if years != sorted(years):
            cure = table.option("where", f"{column.name}={years[0]:g}")
            raise table.error(
                f"the times in {quote(time.name)} start again in each {quote(column.name)}. "
                f"Join them in one column of dates, such as 2021-04-03, or choose one year, as in {cure}."
            )


def repeat_cure(table: Table, times: list[float], taken: Collection[Column]) -> str:
    """Say how to be rid of repeated times, naming the column that tells the series apart if there is one."""
    splitters = [
        column
        for column in table.columns
        if column not in taken
        and len(set(column.cells)) <= len(times) / 2 + (column.kind == "text")
        and len(set(zip(times, column.cells, strict=True))) == len(times)
    ]
    if not splitters:
        cure = table.option("where", "COLUMN=VALUE")
        return f"Give one row for each time. If there are several series, such as plots, choose one with {cure}."
    column = min(splitters, key=lambda each: (len(set(each.cells)), each.kind != "text"))
    cure = table.option("where", f"{column.name}={as_name(column.cells[0])}")
    return f"Column {quote(column.name)} seems to tell {len(set(column.cells))} series apart. Choose one, as in {cure}."
