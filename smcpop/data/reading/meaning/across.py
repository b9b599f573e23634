"""Tables whose times run across the columns, with a row for each series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from smcpop.data.options import Options, as_names
from smcpop.data.reading import dates, headers
from smcpop.data.reading.cells import Cell, as_name, is_missing, quote
from smcpop.data.reading.meaning.choice import ask_for_series
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table
from smcpop.data.text import counted, look_up

_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d+(?:[.,]\d+)?)")
_BARE_PREFIXES = ("", "y", "d", "w")  # these number replicates too, so they are times only beside a column of labels
_R_PREFIX = re.compile(r"^X(?=\d)")  # R puts it before a name that starts with a digit, and points for hyphens


def _time_of(name: str) -> tuple[str, Cell] | None:
    """Return what a header such as 2001, X2001, "week 3" or 2021-04-03 counts, and the time that it gives."""
    bare = _R_PREFIX.sub("", name)
    if dates.is_date(bare) or dates.split_years([bare]):
        return "date", bare
    if bare != name and dates.split_years([season := bare.replace(".", "/")]):
        return "date", season
    if not (found := _NUMBERED.fullmatch(name)):
        return ("date", bare) if dates.lacks_year(bare) else None
    if read_number(found[2], ".") in dates.YEARS:
        return f"year {found[1]}", found[2]
    if headers.names_time(found[1]) or found[1].casefold() in ("t", *_BARE_PREFIXES):
        return found[1], found[2]
    return ("date", bare) if dates.lacks_year(bare) else None


def times_across(table: Table, options: Options) -> tuple[str, dict[Column, Cell]] | None:
    """Return what the times count and each column's time, if the headers are times and no column is."""
    kinds: dict[str, dict[Column, Cell]] = {}
    for column in table.columns:
        if column.role == "data" and (found := _time_of(column.name)):
            kinds.setdefault(found[0], {})[column] = found[1]
    kind, times = max(kinds.items(), key=lambda item: len(item[1]), default=("", {}))
    keys = [column for column in table.columns if column not in times]
    is_labelled = bool(table.units) or any(column.kind == "text" for column in keys)
    if len(times) < 2 or (kind.casefold() in _BARE_PREFIXES and not is_labelled) or (options.number_rows and kind):
        return None
    if options.time is not None:
        named = look_up(str(options.time), [column.name for column in keys])
        if not named or keys[named[0]].kind != "text":
            return None
    for column in keys:  # with times down the rows, the headers name series
        is_named = headers.mentions_time(column.name) and not headers.names_key(column.name)
        is_index = column.role == "index" and not headers.names_key(column.name)
        is_time = column.varies and column.kind != "text" and (is_named or is_index or column.kind == "dates")
        is_main = headers.names_time(column.name) or len(times) <= len(table.row_numbers) or column is table.columns[0]
        if is_time and is_main:  # and not a detail such as "first year"
            return None
    if any(look_up(name, [column.name for column in times]) for name in as_names(options.columns)):
        return None
    return "year" if kind.startswith("year ") else kind if headers.names_time(kind) else "time", times


def turned(table: Table, options: Options, prefer: Sequence[str]) -> tuple[Table, str] | None:
    """Return the table with a row for each time, and a note, if its headers are times and none of its columns is."""
    if not (across := times_across(table, options)):
        return None
    unit, times = across
    if monthly := _months_by_years(table, unit, times):
        return monthly, "The months run down the table and the years across it."
    names = _series_names(table, times, as_names(options.columns) or prefer)
    filled = [place for place, column in enumerate(times) if not all(map(is_missing, column.cells))]
    if not filled:
        raise table.error(f"row {table.row_numbers[0]} has no values. Choose another.")
    kept = list(times)[filled[0] : filled[-1] + 1]
    has_own_times = any(map(headers.names_time, names))  # then the headers only number the visits
    columns = [] if has_own_times else [Column(unit, [times[column] for column in kept])]
    columns += [Column(name, [column.cells[row] for column in kept]) for row, name in enumerate(names)]
    places = [table.columns.index(column) + 1 for column in kept]
    note = f"The times run across the table, from {quote(kept[0].name)} to {quote(kept[-1].name)}."
    if len(kept) < len(times):
        note += f" Left out {counted(len(times) - len(kept), 'time')} before the first value or after the last."
    return replace(table, columns=columns, row_numbers=places, is_turned=True), note


def _months_by_years(table: Table, unit: str, times: dict[Column, Cell]) -> Table | None:
    """Return one monthly series from a row for each month and a column for each year."""
    months = [dates.month_number(cell) for cell in table.columns[0].cells]
    if unit != "year" or len(months) < 2 or None in months or len(set(months)) < len(months):
        return None
    cells = [(column, row) for column in times for row in range(len(months))]
    filled = [place for place, (column, row) in enumerate(cells) if not is_missing(column.cells[row])]
    cells = cells[filled[0] : filled[-1] + 1] if filled else cells
    columns = [
        Column("month", [f"{times[column]}-{months[row]:02}" for column, row in cells]),
        Column("count", [column.cells[row] for column, row in cells]),
    ]
    return replace(table, columns=columns, row_numbers=[table.row_numbers[row] for _, row in cells])


def _series_names(table: Table, times: dict[Column, Cell], wanted: Sequence[str]) -> list[str]:
    """Name each row. Several rows are read together only as the variables of one series, such as hare and lynx."""
    rows = len(table.row_numbers)
    for column in table.columns:
        labels = list(map(as_name, column.cells))
        if column not in times and column.kind == "text" and len(set(labels)) == rows:
            is_corner = headers.names_time(column.name) and column is table.columns[0]
            if (
                is_corner
                or any(map(headers.names_time, labels))
                or (wanted and all(look_up(name, labels) for name in wanted))
            ):
                return labels
    if rows == 1:
        return ["count"]
    fault = f"{table.source}: the times run across the table, and it has {rows:,} rows."
    raise ask_for_series(table, fault, [0] * rows, times) or table.error(
        f"the times run across the table, and nothing tells its {rows:,} rows apart. Add a column that names each."
    )
