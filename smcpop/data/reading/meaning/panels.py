"""From a table to the units of a panel.

A long table has a row for each unit and time. A wide one has a row for each unit, with the times across it, or a
column for each unit. The time, the order of dates and the decimal marks are settled once, for the whole table.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from smcpop.data.options import PanelOptions, as_names
from smcpop.data.reading import headers
from smcpop.data.reading.advice import Cure, Unsettled
from smcpop.data.reading.cells import Cell, as_name, is_missing, quote
from smcpop.data.reading.dates import is_date
from smcpop.data.reading.meaning import assembly, choice, units
from smcpop.data.reading.meaning.across import times_across
from smcpop.data.reading.meaning.time_column import refuse_disorder
from smcpop.data.reading.meaning.timeline import Timeline, read_t0, read_times
from smcpop.data.reading.meaning.values import decimal_mark, read_values
from smcpop.data.reading.numerals import is_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.rounding import rounded
from smcpop.data.series import TimeSeries
from smcpop.data.text import counted, listing, look_up
from smcpop.data.units import Trait, bare
from smcpop.errors import DataError

BY_COLUMN = "columns"  # as `unit`, where no column has that name
_VALUES = "count"  # the name of a wide table's values


@dataclass(frozen=True)
class Units:
    """What a `Panel` is made from."""

    series: dict[str, TimeSeries]
    notes: list[str]
    traits: dict[str, dict[str, Trait]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Read:
    """Each unit's times and values, on the clock of `timeline`."""

    timeline: Timeline
    rows: dict[str, tuple[list[float], dict[str, list[float]]]]
    notes: list[str]


def assemble_units(table: Table, options: PanelOptions, prefer: Sequence[str], notes: Sequence[str] = ()) -> Units:
    """Build the units that `options` ask for. The arguments are those of `assemble`."""
    table, kept = assembly.chosen_rows(table, options)
    if not options.unit or (options.unit == (BY_COLUMN,) and not look_up(BY_COLUMN, table.names)):
        if options.unit or not times_across(table, options):
            found = _by_column(table, options)
            return Units(_series(table, found, options, {}), [*notes, *kept, *found.notes, *_remarks(found, options)])
        options = replace(options, unit=_label_of_rows(table, options))
    keys = units.unit_columns(table, options)
    table = units.with_units(table, keys)
    if options.time is not None and not any(
        look_up(part, table.names, by_position=True) for part in [str(options.time), *str(options.time).split("+")]
    ):
        if not times_across(table, untimed := replace(options, time=None)):
            table.find(str(options.time))  # which lists the columns
        options = untimed  # the name is only what the headers count
    traits = {
        name if look_up(name, table.names) else table.find(name).name: table.find(name)
        for name in as_names(options.traits)
    }
    is_column = isinstance(options.t0, str) and not (is_number(options.t0) or is_date(options.t0))
    start = table.find(str(options.t0)) if is_column else None
    aside, parts = [*keys, *traits.values(), start], str(options.time).split("+")
    named = [table.columns[place] for part in parts for place in look_up(part, table.names, by_position=True)]
    if any(len(parts) == 1 and column in keys for column in named):
        raise table.error(f"{column_names(named)} cannot hold both the units and the times.")
    named += map(table.find, as_names(options.columns)) if not times_across(table, options) else ()
    rest = units.hidden(table, lambda column: column in aside and column not in named)
    where = {name: value for name, value in (options.where or {}).items() if table.find(str(name)) in rest.columns}
    inner = replace(options, where=where)
    found = (
        _across(rest, inner, prefer, *across) if (across := times_across(rest, inner)) else _long(rest, inner, prefer)
    )
    starts = {} if start is None else units.read_trait(table, start, options.decimal, "The time of the initial state")
    values = {name: units.read_trait(table, column, options.decimal) for name, column in traits.items()}
    about = f"{counted(len(found.rows), 'unit')} from {column_names(keys)}: {listing(list(map(quote, found.rows)), 4)}."
    levels = [f"The trait {quote(name)} is {_levels(each)}." for name, each in values.items()]
    notes = [*notes, *kept, about, *found.notes, *levels, *_remarks(found, options)]
    return Units(_series(table, found, options, starts), notes, values)


def _levels(values: Mapping[str, Trait]) -> str:
    return listing(
        [quote(each) if isinstance(each, str) else as_name(each) for each in dict.fromkeys(values.values())], 5
    )


def _series(table: Table, found: _Read, options: PanelOptions, starts: Mapping[str, Trait]) -> dict[str, TimeSeries]:
    origin, made = found.timeline.origin, {}
    calendar: dict[str, Any] = {"origin": origin, "time_unit": options.time_unit if origin else None}
    for unit, (times, values) in found.rows.items():
        t0 = read_t0(table, found.timeline, starts.get(unit, options.t0))
        try:
            series = TimeSeries(times, values, t0, name=table.source, **calendar)
            made[unit] = series if options.round_times is None else rounded(series, options.round_times)
        except DataError as error:
            raise DataError(f"Unit {quote(unit)}: {error}") from None
    return made


def _remarks(found: _Read, options: PanelOptions) -> list[str]:
    notes, pooled = [], dict[str, list[float]]()
    for _, values in found.rows.values():
        for name, numbers in values.items():
            pooled.setdefault(name, []).extend(numbers)
    if any(times != sorted(times) for times, _ in found.rows.values()):
        notes.append("The rows were out of order, and each unit's have been sorted by time.")
    if empty := [quote(unit) for unit, (_, values) in found.rows.items() if all(map(_is_empty, values.values()))]:
        notes.append(f"Kept {counted(len(empty), 'unit')} without any value: {listing(empty)}.")
    if options.round_times is not None:
        notes.append(f"Rounded each unit's times to whole steps of {options.round_times:g}.")
    return [*notes, *assembly.code_notes(pooled)]


def _is_empty(numbers: Sequence[float]) -> bool:
    return all(map(math.isnan, numbers))


def _check_times(
    table: Table, time: Column, timeline: Timeline, options: PanelOptions, values: Sequence[Column]
) -> None:
    """Judge one unit's times as those of a series are judged."""
    if timeline.origin is None:
        choice.refuse_mixed_years(table, time, timeline.times)
    choice.refuse_repeats(table, time, timeline.times, values if options.columns else ())
    if options.time is None:
        refuse_disorder(table, time, timeline.times, are_dates=timeline.origin is not None)


def _long(table: Table, options: PanelOptions, prefer: Sequence[str]) -> _Read:
    everyone = units.rows_by_unit(table)
    table, time, columns, notes = assembly.timed_columns(table, options, prefer)
    rows, timeline = units.rows_by_unit(table), read_times(table, time, options)
    if not options.columns and list(columns) == list(prefer):
        columns |= assembly.companions(table, options, columns, [time, *time.parts])
    elif not options.columns:  # such as the numbers of blocks
        labels = [name for name, each in columns.items() if headers.names_key(each.name) and _is_fixed(each, rows)]
        columns = {name: each for name, each in columns.items() if name not in labels} or columns
    times, has_years = {}, any(headers.calendar_part(name) == "year" for name in table.names)
    for unit, own in rows.items():
        times[unit] = [float(n + 1) if options.number_rows else timeline.times[row] for n, row in enumerate(own)]
        if len(set(times[unit])) == len(own) and times[unit] == sorted(times[unit]) and not has_years:
            continue  # no check can fail, and to cut the table is slow
        part = replace(table.take(own), source=f"{table.source}, unit {quote(unit)}", units=())
        twin = dict(zip(table.columns, part.columns, strict=True))
        clock = twin.get(time) or replace(
            time, cells=[time.cells[row] for row in own], parts=tuple(twin.get(each, each) for each in time.parts)
        )
        _check_times(
            part, clock, replace(timeline, times=times[unit]), options, [twin[each] for each in columns.values()]
        )
    marks = {column: decimal_mark(table, column, options.decimal) for column in columns.values()}
    values = assembly.read_columns(table, columns, marks, options, prefer)
    found = {
        unit: (times[unit], {name: [each[row] for row in rows[unit]] for name, each in values.items()})
        if unit in rows
        else ([max(timeline.times)], {name: [math.nan] for name in values})  # its only row had not even a time
        for unit in everyone
    }
    notes += [timeline.note, assembly.values_note(columns, marks)]
    notes += assembly.unused_notes(table, [time, *time.parts, *columns.values()])
    return _Read(timeline, found, notes)


def _is_fixed(column: Column, rows: units.Rows) -> bool:
    return all(len({column.cells[row] for row in own}) == 1 for own in rows.values())


def _joint_mark(table: Table, columns: Sequence[Column], given: str | None) -> dict[Column, str]:
    """The columns of a wide table hold one kind of value, so what one shows of the decimal mark holds for all."""
    shown = next(filter(None, (column.mark for column in columns)), None)
    return {column: decimal_mark(table, column, given or shown) for column in columns}


def _wide_values(table: Table, columns: Sequence[Column], options: PanelOptions) -> list[list[float]]:
    marks = _joint_mark(table, columns, options.decimal)
    return [read_values(table, column, marks[column], assembly.LEAVE_EMPTY) for column in columns]


def _trimmed(times: list[float], values: dict[str, list[float]]) -> tuple[list[float], dict[str, list[float]]]:
    """A wide table has cells for every time, so a unit runs from its first value to its last."""
    filled = [time for row, time in enumerate(times) if not _is_empty([each[row] for each in values.values()])] or times
    first, last = min(filled), max(filled)
    kept = [row for row, time in enumerate(times) if first <= time <= last]
    return [times[row] for row in kept], {name: [each[row] for row in kept] for name, each in values.items()}


def _label_of_rows(table: Table, options: PanelOptions) -> str:
    """The one column that can name the rows of a wide table."""
    times = (times_across(table, options) or ("", {}))[1]
    free = [each for each in table.columns if each not in times and len(set(each.cells)) == len(each.cells)]
    labels = [each for each in free if headers.names_key(each.name) or each.kind == "text"]
    if len(labels) == 1:
        return table.label(labels[0])
    if not (others := labels or free or [each for each in table.columns if each not in times]):
        raise table.error("the times run across the table, and no column names its rows. Add one.")
    raise _unit_question(table, "the times run across the table", others)


def _across(table: Table, options: PanelOptions, prefer: Sequence[str], word: str, heads: dict[Column, Cell]) -> _Read:
    time = Column(word, list(heads.values()))
    places = [table.columns.index(column) + 1 for column in heads]
    header = replace(table, columns=[time], row_numbers=places, is_turned=True, units=())
    timeline = read_times(header, time, options)
    _check_times(header, time, timeline, options, ())
    rows, cells = units.rows_by_unit(table), _wide_values(table, list(heads), options)
    names, label = _row_variables(table, rows, heads, as_names(options.columns) or prefer, bool(options.columns))
    variables, found = list(dict.fromkeys(filter(None, names))), {}
    for unit, own in rows.items():
        values = {name: [math.nan] * len(heads) for name in variables}
        values |= {names[row]: [each[row] for each in cells] for row in own if names[row]}
        found[unit] = _trimmed(timeline.times, values)
    first, *_, last = heads
    notes = [f"The times run across the table, from {quote(first.name)} to {quote(last.name)}.", timeline.note]
    return _Read(timeline, found, [*notes, *assembly.unused_notes(table, [*heads, *label])])


def _row_variables(
    table: Table, rows: units.Rows, heads: Mapping[Column, Cell], wanted: Sequence[str], are_named: bool
) -> tuple[list[str], list[Column]]:
    """Name the variable in each row, or "" if it is not wanted. A unit may have a row for hares and one for lynx."""
    for column in table.columns if wanted else ():
        labels = list(map(as_name, column.cells))
        distinct = list(dict.fromkeys(labels))
        spelt = {distinct[place]: name for name in wanted for place in look_up(name, distinct)}
        is_once = len(set(zip(table.units, map(spelt.get, labels, labels), strict=True))) == len(labels)
        if column not in heads and is_once and set(spelt.values()) == set(wanted):
            return [spelt.get(label, "") for label in labels], [column]
    for unit, (first, *others) in rows.items():
        if others:
            raise table.error(
                f"the unit {quote(unit)} has both row {table.row_numbers[first]} and row "
                f"{table.row_numbers[others[0]]}, so its times are repeated. If these are different variables, name "
                "them as the columns to read. If they are different units, name all the columns that tell them apart."
            )
    if are_named and len(wanted) > 1:
        raise table.error(f"each unit has one row of values, so it cannot hold {listing(list(map(quote, wanted)))}.")
    return [wanted[0] if are_named else _VALUES] * len(table.units), []


def _by_column(table: Table, options: PanelOptions) -> _Read:
    table, time, columns, notes = assembly.timed_columns(table, options, ())
    timeline = read_times(table, time, options)
    if len(set(timeline.times)) < len(timeline.times) and not options.unit:
        _ask_for_unit(table, time, timeline.times)
    _check_times(table, time, timeline, options, list(columns.values()))
    if options.traits:
        raise table.error(
            "each column is a unit, so there is no place for traits. Name the column of units, or add the traits "
            "with smcpop.Panel(panel.units, traits=frame)."
        )
    if not options.columns:
        columns = _unit_columns(table, time, list(columns.values()), options)
    seen: dict[str, str] = {}
    for name in columns:
        if (twin := seen.setdefault(bare(name), name)) != name:
            raise table.error(
                f"the units {quote(twin)} and {quote(name)} in the header differ only in case or spacing."
            )
    values = zip(columns, _wide_values(table, list(columns.values()), options), strict=True)
    found = {unit: _trimmed(timeline.times, {_VALUES: each}) for unit, each in values}
    notes += [f"{counted(len(found), 'unit')}, a column each: {listing(list(map(quote, found)), 20)}.", timeline.note]
    return _Read(timeline, found, [*notes, *assembly.unused_notes(table, [time, *time.parts, *columns.values()])])


def _unit_columns(table: Table, time: Column, numeric: list[Column], options: PanelOptions) -> dict[str, Column]:
    """Every column of numbers, and the empty ones, which are units without observations."""
    empty = [
        each
        for each in table.columns
        if each.role == "data" and each is not time and all(map(is_missing, each.cells))
        if not ((each.is_unnamed and not each.name.isdecimal()) or headers.names_remarks(each.name))
    ]
    chosen = [each for each in table.columns if each in numeric or each in empty]
    doubtful = [each for each in chosen if units.is_summary(each.name) or headers.names_condition(each.name)]
    if doubtful and (sound := [table.label(each) for each in chosen if each not in doubtful]):
        fault = f"{column_names(doubtful)} does not seem to be a unit. Name the units' columns, as in "
        raise table.ask(fault, Cure({"columns": sound}), ".")
    labels = [each for each in table.columns if each.kind == "text" and headers.names_key(each.name)]
    if labels and not options.unit:  # a long table whose units never share a time
        raise _unit_question(table, "no column of units was named", labels)
    return {as_name(each.name): table.find(each.name) for each in chosen}


def _unit_question(table: Table, fault: str, columns: Sequence[Column]) -> Unsettled:
    cures = [Cure({"unit": table.label(each)}, f"{quote(each.name)} names the units") for each in columns]
    return table.ask(f"{fault}. Say which column names the units, as in ", cures, ".")


def _ask_for_unit(table: Table, time: Column, times: Sequence[float]) -> None:
    free = [each for each in table.columns if each is not time and each.varies and len(set(each.cells)) < len(times)]
    apart = [each for each in free if len(set(zip(times, each.cells, strict=True))) == len(times)]
    apart.sort(key=lambda each: (not headers.names_key(each.name), len(set(each.cells))))
    fault = f"the times in {quote(time.name)} are repeated"
    if keys := [each for each in apart if headers.names_key(each.name) or each.kind == "text"]:
        raise _unit_question(table, fault, keys)
    raise table.error(f'{fault}. Say which columns name the units, as in unit="site+plot".')
