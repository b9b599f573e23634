"""From a table to a series for each unit: choose the rows, find the columns' roles, stack, read, and spread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from smcpop.data.options import Options, PanelOptions, as_names
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.headers import calendar_part
from smcpop.data.reading.meaning import doubts
from smcpop.data.reading.meaning.layouts import find_roles
from smcpop.data.reading.meaning.long_table import Long, Rows, melted, spread, with_visits_numbered
from smcpop.data.reading.meaning.notes import notes_on, uses_of
from smcpop.data.reading.meaning.repeats import refuse_repeats
from smcpop.data.reading.meaning.roles import Roles
from smcpop.data.reading.meaning.selection import is_present, selected
from smcpop.data.reading.meaning.time_column import refuse_disorder, refuse_mixed_years
from smcpop.data.reading.meaning.timeline import Timeline, days_of_year, read_t0, read_times
from smcpop.data.reading.meaning.units import read_trait
from smcpop.data.reading.meaning.values import read_values
from smcpop.data.reading.meaning.variables import mending
from smcpop.data.reading.table import Column, Table, taken
from smcpop.data.rounding import rounded
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, listing
from smcpop.data.units import Trait
from smcpop.errors import DataError

_LATE_START = (
    "Such a unit starts at its own first value, and the model's initial state applies there. If the units started "
    "together, give that time as t0."
)


@dataclass(frozen=True)
class Reading:
    """What a table holds. A series is the one unit "". `uses` has each column's name, and what became of it."""

    units: dict[str, TimeSeries]
    traits: dict[str, dict[str, Trait]]
    notes: tuple[str, ...]
    warnings: list[str]
    uses: list[tuple[str, str]]


def assemble(whole: Table, options: Options, prefer: Sequence[str], found: Sequence[str] = ()) -> Reading:
    """Read what `options` ask for. `found` has notes on how the table itself was found."""
    absent = [each for each in as_names(options.exclude) if not is_present(whole, each)]
    warnings = [f"there is no {quote(each)} to leave out." for each in absent]
    table, notes = selected(whole, options)
    roles, is_panel = find_roles(table, options, prefer), isinstance(options, PanelOptions)
    is_wide = any(head.time or head.unit for head in roles.heads.values())
    long = _without_blanks(everything := melted(roles), notes, trims=is_wide and not is_panel)
    long, timeline = _timed(roles, long, notes, warnings)
    times = np.array(timeline.times)
    values = {name: _numbers(roles, long, name, timeline.times) for name in long.values}
    if len(set(long.table.units)) > 1:
        doubts.refuse_non_units(roles, long, times, next(iter(values.values())))
    rows = spread(long, times, values, roles.wanted)
    blank = np.unique(times) if is_wide else times.max(keepdims=True)  # for a unit that had not even a time
    empty = blank, {name: np.full(len(blank), np.nan) for name in next(iter(rows.values()))[1]}
    everyone = roles.table.units if set(roles.table.units) >= set(rows) else everything.table.units
    rows = {unit: rows.get(unit, empty) for unit in dict.fromkeys(everyone)}
    kept = {unit: _trimmed(*each) for unit, each in rows.items()} if is_wide else rows
    traits = {name: read_trait(roles.table, column, options) for name, column in roles.traits.items()}
    notes = [*found, *notes, *notes_on(roles, long, values, kept)]
    units = _series(roles, timeline, kept, () if is_panel else notes)
    names = rows, long.labels, *(each.values() for each in traits.values()), *_near_misses(whole, options)
    warnings += [*doubts.about_codes(roles, long, values), *(each for own in names for each in doubts.about_names(own))]
    if options.t0 is None and (late := [quote(unit) for unit in rows if kept[unit][0][0] > rows[unit][0][0]]):
        warnings.append(f"the first cells of {listing(late, 4)} are empty. {_LATE_START}")
    uses = [(column.name, use) for column, use in uses_of(roles).items()]
    return Reading(units, traits, tuple(notes), [f"{table.source}: {each}" for each in warnings], uses)


def _near_misses(table: Table, options: Options) -> Iterator[list[str]]:
    for name, wanted in (options.where or {}).items():
        keys = set(map(doubts.alike, as_names(wanted)))
        yield [each for each in map(as_name, dict.fromkeys(table.find(str(name)).cells)) if doubts.alike(each) in keys]


def _without_blanks(long: Long, notes: list[str], *, trims: bool) -> Long:
    """Skip rows with neither time nor value and, if `trims`, those outside the values. A value needs its time."""

    def is_filled(row: int) -> bool:
        return not all(is_missing(column.cells[row]) for column in long.values.values())

    untimed, rows = set(filter(is_missing, set(long.time.cells))), range(len(long.sources))
    if blank := [row for row in rows if long.time.cells[row] in untimed]:
        for row in (row for row in blank if is_filled(row) or len(blank) == len(rows)):
            raise long.table.cell_error(long.time, row, "leaves the row without a time. Fill it in, or delete the row.")
        notes.append(f"Skipped {counted(len(blank), 'row')} with no time and no value.")
    if trims and not (filled := list(filter(is_filled, rows))):
        raise long.table.ask(f"row {long.table.row_numbers[0]} has no values.")
    if trims and (left := len(set(long.time.cells)) - len(set(long.time.cells[filled[0] : filled[-1] + 1]))):
        notes.append(f"Left out {counted(left, 'time')} before the first value or after the last.")
        rows = rows[filled[0] : filled[-1] + 1]
    return long.take([row for row in rows if long.time.cells[row] not in untimed]) if blank or trims else long


def _timed(roles: Roles, long: Long, notes: list[str], warnings: list[str]) -> tuple[Long, Timeline]:
    """Read the times and number the visits. Judge each unit's times for each variable and visit."""
    options, numbers = roles.options, np.zeros(len(long.sources))
    for rows in long.strands.values() if options.number_rows else ():
        order: dict[object, int] = {}
        numbers[rows] = [order.setdefault(cell, len(order) + 1) for cell in taken(long.time.cells, rows)]
    numbered = Timeline(numbers.tolist(), "The rows are numbered from 1.")
    timeline = numbered if options.number_rows else read_times(long.table, long.time, options)
    long, words = with_visits_numbered(roles, long, timeline.times)
    if words:
        named = listing([f"{quote(word)} is {number}" for number, word in enumerate(words, 1)])
        warnings.append(f"the visits were numbered alphabetically: {named}. A further table must have all these names.")
    strands = [(rows, taken(timeline.times, rows)) for rows in long.strands.values() if len(rows) > 1]
    years = [each for each in roles.free if calendar_part(each.name) == "year" and isinstance(roles.time, Column)]
    for year, (rows, own) in product(years, () if timeline.origin else strands):
        refuse_mixed_years(roles.table, long.time, year, own, taken(year.cells, taken(long.sources, rows)))
    refuse_repeats(roles, long, timeline.times)
    for rows, own in strands if options.time is None else ():
        refuse_disorder(long.table.at(rows), long.time.take(rows), own, are_dates=bool(timeline.origin))
    is_sorted = all(own == sorted(own) for _, own in strands)
    notes += [timeline.note, *([] if is_sorted else ["The rows were out of order, and have been sorted by time."])]
    return long, timeline


def _numbers(roles: Roles, long: Long, name: str, times: Sequence[float]) -> np.ndarray:
    column, cure = long.values[name], "Leave the cell empty if it was not observed."
    if column.kind == "dates" and len(long.values) > 1:
        return np.array(days_of_year(long.table, column, roles.options, times))
    is_spare = not (roles.options.columns or name in roles.wanted or column.origins or roles.labels)
    others = [each for each in roles.heads if is_spare and each.name != column.name]
    return np.array(read_values(long.table, column, roles.options, cure, partial(mending, roles.table, column, others)))


def _trimmed(times: np.ndarray, columns: dict[str, np.ndarray]) -> Rows:
    """A wide table has cells for every time, so a unit runs from its first value to its last."""
    filled = np.flatnonzero(~np.isnan(list(columns.values())).all(axis=0))
    kept = slice(filled[0], filled[-1] + 1) if len(filled) else slice(None)
    return times[kept], {name: values[kept] for name, values in columns.items()}


def _series(roles: Roles, timeline: Timeline, rows: Mapping[str, Rows], notes: Sequence[str]) -> dict[str, TimeSeries]:
    table, options, made = roles.table, roles.options, {}
    starts = read_trait(table, roles.start, options, "The time of the initial state") if roles.start else {}
    calendar: dict[str, Any] = {"origin": timeline.origin, "time_unit": options.time_unit if timeline.origin else None}
    for unit, (times, values) in rows.items():
        t0 = read_t0(table, timeline, starts.get(unit, options.t0))
        columns = {name: values[name] for name in as_names(options.columns) if name in values} | values
        try:
            series = TimeSeries(times, columns, t0, name=table.source, notes=tuple(notes), **calendar)
            made[unit] = series if options.round_times is None else rounded(series, options.round_times)
        except DataError as error:
            raise DataError(f"Unit {quote(unit)}: {error}" if unit else str(error)) from None
    return made
