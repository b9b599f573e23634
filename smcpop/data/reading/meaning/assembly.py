"""From a table to a time series, with notes that echo every decision."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from smcpop.data.options import MARK_NAMES, Options, as_names
from smcpop.data.reading import headers
from smcpop.data.reading.advice import Cure, Unsettled, typed
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.meaning import choice
from smcpop.data.reading.meaning.across import turned
from smcpop.data.reading.meaning.time_column import refuse_disorder
from smcpop.data.reading.meaning.timeline import read_t0, read_times
from smcpop.data.reading.meaning.values import decimal_mark, read_values
from smcpop.data.reading.numerals import has_mark
from smcpop.data.reading.table import Column, Table
from smcpop.data.rounding import rounded
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, listing
from smcpop.data.variables import columns_for, looks_like_counts, replicates_of
from smcpop.errors import DataError

_MISSING_VALUE_CODES = {-99.0, -999.0, -9999.0}
LEAVE_EMPTY = "Leave the cell empty if it was not observed."


def assemble(table: Table, options: Options, prefer: Sequence[str], notes: Sequence[str] = ()) -> TimeSeries:
    """Build the series that `options` ask for. `notes` say how the table itself was found."""
    table, kept = chosen_rows(table, options)
    notes = [*notes, *kept]
    if across := turned(table, options, prefer):
        table, note = across
        options = replace(options, where=None, time=None if options.time is None else 1)
        notes.append(note)
    table, time, columns, skipped = timed_columns(table, options, prefer)
    notes += skipped
    timeline = read_times(table, time, options)
    if timeline.origin is None:
        choice.refuse_mixed_years(table, time, timeline.times)
    choice.refuse_repeats(table, time, timeline.times, columns.values() if options.columns else ())
    if options.time is None:
        refuse_disorder(table, time, timeline.times, are_dates=timeline.origin is not None)
    used = [time, *time.parts, *map(table.find, as_names(options.where))]
    if not options.columns and list(columns) == list(prefer):
        columns |= companions(table, options, columns, used)
    marks = {column: decimal_mark(table, column, options.decimal) for column in columns.values()}
    values = read_columns(table, columns, marks, options, prefer)
    notes += [timeline.note, values_note(columns, marks)]
    notes += unused_notes(table, taken := [time, *time.parts, *columns.values()])
    notes += _mixture_notes(table, taken, options)
    if timeline.times != sorted(timeline.times):
        notes.append("The rows were out of order, and have been sorted by time.")
    notes += code_notes(values)
    t0, origin = read_t0(table, timeline, options.t0), timeline.origin
    unit = options.time_unit if origin else None
    series = TimeSeries(
        timeline.times, values, t0, name=table.source, notes=tuple(notes), origin=origin, time_unit=unit
    )
    return series if options.round_times is None else rounded(series, options.round_times)


def chosen_rows(table: Table, options: Options) -> tuple[Table, list[str]]:
    """Return the rows that `where` asks for, and notes."""
    notes = []
    for name, wanted in (options.where or {}).items():
        before = len(table.row_numbers)
        table = choice.choose_rows(table, str(name), wanted)
        notes.append(f"Kept {len(table.row_numbers):,} of {counted(before, 'row')}, where {name} is {wanted}.")
    return table, notes


def timed_columns(
    table: Table, options: Options, prefer: Sequence[str]
) -> tuple[Table, Column, dict[str, Column], list[str]]:
    """Return the table without its blank rows, its time, its values, and notes."""
    time, columns = choice.choose_columns(table, options, prefer)
    if not (blank := _blank_rows(table, time, columns.values())):
        return table, time, columns, []
    note = f"Skipped rows with no time and no value: {listing([str(table.row_numbers[row]) for row in blank])}."
    table = table.take(sorted(set(range(len(time.cells))) - set(blank)))
    return table, *choice.choose_columns(table, options, prefer), [note]


def code_notes(values: dict[str, list[float]]) -> Iterator[str]:
    """Point out numbers that often stand for a missing value."""
    for name, numbers in values.items():
        if codes := _MISSING_VALUE_CODES.intersection(numbers):
            yield f"{min(codes):g} in {quote(name)} was read as a number. If it means missing, write NA."


def check_usable(series: TimeSeries, prefer: Sequence[str]) -> None:
    """Refuse a series that a model of one variable would refuse, so that advice can name the column too."""
    if len(prefer) == 1 and len(series.columns) > 1 and not columns_for(prefer[0], series.columns):
        name = min(series.columns, key=lambda each: (not headers.names_counts(each), headers.names_other(each)))
        raise Unsettled("Several columns could be the counts.", Cure({"columns": [name]}, f"{quote(name)} is wanted"))


def companions(table: Table, options: Options, columns: dict[str, Column], used: list[Column]) -> dict[str, Column]:
    """Return the replicates of the preferred columns and, of a DataFrame, other counts, which `bind` will warn of."""
    others = [each for each in table.columns if each not in [*used, *columns.values()] and each.role == "data"]
    numbered = {found for name in columns for found in replicates_of(name, [column.name for column in others])}
    found = {column.name: column for column in others if column.name in numbered and column.kind != "empty"}
    for column in others if table.is_frame else ():
        with suppress(DataError):
            values = read_values(table, column, decimal_mark(table, column, options.decimal), "")
            if looks_like_counts(column.name, values) and not headers.names_time(column.name):
                found[column.name] = column
    return found


def read_columns(
    table: Table, columns: dict[str, Column], marks: dict[Column, str], options: Options, prefer: Sequence[str]
) -> dict[str, list[float]]:
    values, faults = {}, {}
    for name, column in columns.items():
        try:
            values[name] = read_values(table, column, marks[column], LEAVE_EMPTY)
        except DataError as error:
            faults[name] = error
    if not faults:
        return values
    fault = next(iter(faults.values()))
    sound = [columns[name] for name in values]
    may_be_wanted = any(headers.names_counts(name) or name in prefer for name in faults)
    if options.columns or may_be_wanted or all(headers.names_other(column.name) for column in sound):
        raise fault
    raise Unsettled(f"{fault} Or leave the column out, as in ", choice.columns_cure(table, sound, prefer), ".")


def _blank_rows(table: Table, time: Column, columns: Collection[Column]) -> list[int]:
    """Return the rows with neither time nor value. A value with no time is an error."""
    blank = [row for row, cell in enumerate(time.cells) if is_missing(cell)]
    for row in blank:
        if len(blank) == len(time.cells) or not all(is_missing(column.cells[row]) for column in columns):
            raise table.cell_error(time, row, "leaves the row without a time. Fill it in, or delete the row.")
    return blank


def values_note(columns: dict[str, Column], marks: dict[Column, str]) -> str:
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


def unused_notes(table: Table, used: list[Column]) -> Iterator[str]:
    unused = [column for column in table.columns if column not in used]
    described = [
        f"{quote(column.name)} ({column.kind if column.role == 'data' else column.role})"
        for column in unused
        if column.kind != "empty" or not column.is_unnamed
    ]
    if described:
        yield f"Not used: {listing(described, most=20)}."


def _mixture_notes(table: Table, used: list[Column], options: Options) -> Iterator[str]:
    for column in table.columns:
        if column not in used and headers.names_series(column.name) and column.varies:
            cure = typed({"where": {table.label(column): as_name(next(filter(None, column.cells)))}}, options)
            yield f"Rows that differ in {quote(column.name)} were read as one series. To keep them apart, use {cure}."
