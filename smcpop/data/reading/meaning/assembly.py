"""From a table to a series for each unit: choose the rows, find the columns' roles, stack, read, and spread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.data.options import Options, PanelOptions, as_names
from smcpop.data.reading import headers
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.meaning import doubts, time_column
from smcpop.data.reading.meaning.layouts import find_roles
from smcpop.data.reading.meaning.long_table import Long, Rows, melted, spread, with_visits_numbered
from smcpop.data.reading.meaning.notes import notes_on, uses_of
from smcpop.data.reading.meaning.repeats import refuse_repeats
from smcpop.data.reading.meaning.roles import REPEATS, Roles
from smcpop.data.reading.meaning.selection import selected
from smcpop.data.reading.meaning.timeline import Timeline, days_of_year, read_t0, read_times
from smcpop.data.reading.meaning.units import read_trait
from smcpop.data.reading.meaning.values import read_values
from smcpop.data.reading.meaning.variables import mending
from smcpop.data.reading.table import Column, Table, grouped, taken
from smcpop.data.rounding import rounded
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, listing
from smcpop.data.units import Trait
from smcpop.errors import DataError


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
    table, notes = selected(whole, options)
    roles, is_panel = find_roles(table, options, prefer), isinstance(options, PanelOptions)
    is_wide = any(head.time or head.unit for head in roles.heads.values())
    long = _without_blanks(everything := melted(roles), notes, trims=is_wide and not is_panel)
    long, timeline = _timed(roles, long, notes)
    times, values = np.array(timeline.times), {name: _numbers(roles, long, name) for name in long.values}
    doubts.refuse_sums(roles, long, times, next(iter(values.values())))
    rows = spread(long, times, values)
    blank = np.unique(times) if is_wide else times.max(keepdims=True)  # for a unit that had not even a time
    empty = blank, {name: np.full(len(blank), np.nan) for name in next(iter(rows.values()))[1]}
    everyone = roles.table.units if set(roles.table.units) >= set(rows) else everything.table.units
    rows = {unit: rows.get(unit, empty) for unit in dict.fromkeys(everyone)}
    kept = {unit: _trimmed(*each) for unit, each in rows.items()} if is_wide else rows
    traits = {name: read_trait(roles.table, column, options) for name, column in roles.traits.items()}
    notes = [*found, *notes, *notes_on(roles, long, values, kept)]
    notes += [
        f"The trait {quote(k)} is {listing([*dict.fromkeys(map(quote, v.values()))], 5)}." for k, v in traits.items()
    ]
    units = dict(_series(roles, timeline, kept, () if is_panel else tuple(notes)))
    notes += [f"Rounded each unit's times to whole steps of {options.round_times}."] * bool(options.round_times)
    warnings = list(doubts.about_codes(roles, values))
    for names in (rows, long.labels, *(each.values() for each in traits.values()), *_near_misses(whole, options)):
        warnings += doubts.about_names(names)
    if options.t0 is None and (late := [quote(unit) for unit in rows if kept[unit][0][0] > rows[unit][0][0]]):
        warnings.append(
            f"the first cells of {listing(late, 4)} are empty. Such a unit starts at its own first value, and the "
            "model's initial state applies there. If the units started together, give that time as t0."
        )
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
        notes.append(
            f"Skipped rows with no time and no value: {listing([str(long.table.row_numbers[row]) for row in blank])}."
        )
    if trims and not (filled := list(filter(is_filled, rows))):
        raise long.table.ask(f"row {long.table.row_numbers[0]} has no values.")
    if trims and (left := len(set(long.time.cells)) - len(set(long.time.cells[filled[0] : filled[-1] + 1]))):
        notes.append(f"Left out {counted(left, 'time')} before the first value or after the last.")
        rows = rows[filled[0] : filled[-1] + 1]
    return long.take([row for row in rows if long.time.cells[row] not in untimed]) if blank or trims else long


def _timed(roles: Roles, long: Long, notes: list[str]) -> tuple[Long, Timeline]:
    """Read the times and number the visits. Judge each unit's times for each variable and visit."""
    options = roles.options
    if options.number_rows:
        numbers = {
            row: n
            for own in long.strands.values()
            for n, rows in enumerate(grouped(taken(long.time.cells, own)).values(), 1)
            for row in taken(own, rows)
        }
        timeline = Timeline([float(numbers[row]) for row in range(len(numbers))], "The rows are numbered from 1.")
    else:
        timeline = read_times(long.table, long.time, options)
    long = with_visits_numbered(long, timeline.times, by_repeats=options.visit == REPEATS and not roles.visit)
    are_dates, strands = (
        timeline.origin is not None,
        [(rows, taken(timeline.times, rows)) for rows in long.strands.values()],
    )
    years = [each for each in roles.free if headers.calendar_part(each.name) == "year" and not are_dates]
    for year, (rows, own) in ((year, each) for year in years if isinstance(roles.time, Column) for each in strands):
        time_column.refuse_mixed_years(roles.table, long.time, year, own, taken(year.cells, taken(long.sources, rows)))
    refuse_repeats(roles, long, timeline.times)
    disordered, is_guess = any(own != sorted(own) for _, own in strands), "{time}" not in str(options.headers)
    for rows, own in (each for each in strands if is_guess and options.time is None and len(each[0]) > 1):
        time_column.refuse_disorder(long.table.at(rows), long.time.take(rows), own, are_dates=are_dates)
    notes += [timeline.note, *["The rows were out of order, and have been sorted by time."] * disordered]
    return long, timeline


def _numbers(roles: Roles, long: Long, name: str) -> np.ndarray:
    column = long.values[name]
    if column.kind == "dates" and len(long.values) > 1:
        return np.array(days_of_year(long.table, column, roles.options))
    is_spare = not (roles.options.columns or name in roles.wanted or column.origins or roles.labels)
    others = [each for each in roles.heads if is_spare and each.name != column.name]
    cure = "Leave the cell empty if it was not observed."
    return np.array(
        read_values(long.table, column, roles.options, cure, lambda row: mending(roles.table, column, row, others))
    )


def _trimmed(times: np.ndarray, columns: dict[str, np.ndarray]) -> Rows:
    """A wide table has cells for every time, so a unit runs from its first value to its last."""
    filled = np.flatnonzero(~np.isnan(list(columns.values())).all(axis=0))
    kept = slice(filled[0], filled[-1] + 1) if len(filled) else slice(None)
    return times[kept], {name: values[kept] for name, values in columns.items()}


def _series(
    roles: Roles, timeline: Timeline, rows: Mapping[str, Rows], notes: tuple[str, ...]
) -> Iterator[tuple[str, TimeSeries]]:
    table, options, order = (
        roles.table,
        roles.options,
        {name: place for place, name in enumerate(as_names(roles.options.columns))},
    )
    starts = read_trait(table, roles.start, options, "The time of the initial state") if roles.start else {}
    calendar: dict[str, Any] = {"origin": timeline.origin, "time_unit": options.time_unit if timeline.origin else None}
    for unit, (times, values) in rows.items():
        t0 = read_t0(table, timeline, starts.get(unit, options.t0))
        columns = {name: values[name] for name in sorted(values, key=lambda name: order.get(name, len(order)))}
        try:
            series = TimeSeries(times, columns, t0, name=table.source, notes=notes, **calendar)
            yield unit, series if options.round_times is None else rounded(series, options.round_times)
        except DataError as error:
            raise DataError(f"Unit {quote(unit)}: {error}" if unit else str(error)) from None
