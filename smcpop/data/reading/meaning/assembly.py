"""From a table to a time series, with notes that echo every decision."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from smcpop.data.options import MARK_NAMES, Options
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.meaning.choice import choose_columns, choose_rows, refuse_mixed_years, repeat_cure
from smcpop.data.reading.meaning.timeline import read_t0, read_times
from smcpop.data.reading.meaning.values import decimal_mark, read_values
from smcpop.data.reading.numerals import has_mark
from smcpop.data.reading.table import Column, Table
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, listing, normalise
from smcpop.errors import DataError

_PLACES = {"plot", "site", "station", "location", "field", "transect", "treatment", "replicate", "species"}
_MISSING_VALUE_CODES = {-99.0, -999.0, -9999.0}


def assemble(table: Table, options: Options, prefer: Sequence[str], notes: Sequence[str] = ()) -> TimeSeries:
    """Build the series that `options` ask for. `notes` say how the table itself was found."""
    notes = list(notes)
    for name, wanted in (options.where or {}).items():
        before = len(table.row_numbers)
        table = choose_rows(table, str(name), wanted)
        notes.append(f"Kept {len(table.row_numbers):,} of {counted(before, 'row')}, where {name} is {wanted}.")
    time, columns = choose_columns(table, options, prefer)
    if blank := _blank_rows(table, time, columns.values()):
        notes.append(f"Skipped rows with no time and no value: {listing([str(table.row_numbers[r]) for r in blank])}.")
        table = table.take(sorted(set(range(len(time.cells))) - set(blank)))
        time, columns = choose_columns(table, options, prefer)
    timeline = read_times(table, time, options)
    if timeline.origin is None:
        refuse_mixed_years(table, time, timeline.times)
    _refuse_repeats(table, time, timeline.times, columns.values() if options.columns else ())
    marks = {column: decimal_mark(table, column, options.decimal) for column in columns.values()}
    cure = "Leave the cell empty if it was not observed."
    values = {name: read_values(table, column, marks[column], cure) for name, column in columns.items()}
    notes += [timeline.note, _values_note(columns, marks), *_unused_notes(table, [time, *columns.values()])]
    if timeline.times != sorted(timeline.times):
        notes.append("The rows were out of order, and have been sorted by time.")
    for name, numbers in values.items():
        if codes := _MISSING_VALUE_CODES.intersection(numbers):
            notes.append(f"{min(codes):g} in {quote(name)} was read as a number. If it means missing, write NA.")
    t0, origin = read_t0(table, timeline, options.t0), timeline.origin
    unit = options.time_unit if origin else None
    return TimeSeries(timeline.times, values, t0, name=table.source, notes=tuple(notes), origin=origin, time_unit=unit)


def _blank_rows(table: Table, time: Column, columns: Collection[Column]) -> list[int]:
    """Return the rows with neither time nor value. A value with no time is an error."""
    blank = [row for row, cell in enumerate(time.cells) if is_missing(cell)]
    for row in blank:
        if len(blank) == len(time.cells) or not all(is_missing(column.cells[row]) for column in columns):
            raise table.cell_error(time, row, "leaves the row without a time. Fill it in, or delete the row.")
    return blank


def _refuse_repeats(table: Table, time: Column, times: list[float], values: Collection[Column]) -> None:
    first_rows: dict[float, int] = {}
    for row, value in enumerate(times):
        if (first := first_rows.setdefault(value, row)) != row:
            raise DataError(
                f"{table.source}, rows {table.row_numbers[first]} and {table.row_numbers[row]}: the time "
                f"{quote(time.cells[row])} in column {quote(time.name)} is repeated. "
                + repeat_cure(table, times, [time, *values])
            )


def _values_note(columns: dict[str, Column], marks: dict[Column, str]) -> str:
    described = []
    for name, column in columns.items():
        missing = [str(cell) for cell in column.cells if is_missing(cell)]
        spellings = listing([quote(cell) if cell else "empty" for cell in dict.fromkeys(missing)])
        details = [f"{len(missing):,} missing: {spellings}" if missing else "none missing"]
        if any(has_mark(cell) and not is_missing(cell) for cell in column.cells):
            details.insert(0, f"decimal {MARK_NAMES[marks[column]]}")
        renamed = "" if name == column.name else f" as {quote(name)}"
        described.append(f"{quote(column.name)}{renamed} ({'; '.join(details)})")
    return f"{counted(len(column.cells), 'row')} of {listing(described, most=20)}."


def _unused_notes(table: Table, used: list[Column]) -> Iterator[str]:
    unused = [column for column in table.columns if column not in used]
    described = [
        f"{quote(column.name)} ({column.kind if column.role == 'data' else column.role})"
        for column in unused
        if column.kind != "empty" or not column.name.startswith("column ")
    ]
    if described:
        yield f"Not used: {listing(described, most=20)}."
    for column in unused:
        if normalise(column.name) in _PLACES and len(set(column.cells) - {""}) > 1:
            cure = table.option("where", f"{column.name}={as_name(next(filter(None, column.cells)))}")
            yield f"Rows that differ in {quote(column.name)} were read as one series. To keep them apart, use {cure}."
