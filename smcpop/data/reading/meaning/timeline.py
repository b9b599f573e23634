"""From a column of numbers or dates to the times of a series."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise, takewhile
from statistics import median_low
from typing import Any

from smcpop.data.elapsed import TIME_UNITS, elapsed, show_date
from smcpop.data.options import DATE_ORDERS, Options
from smcpop.data.reading import dates
from smcpop.data.reading.cells import is_missing, quote
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning import packed
from smcpop.data.reading.meaning.parts import NO_CENTURY
from smcpop.data.reading.meaning.values import read_values
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, grouped

_BAD_TIME = "Times must be all numbers, or all dates with a year, such as 2021-04-03."
_NO_YEAR = (
    "is not a date with a full year. Add a column of years, or write the dates like 2021-04-03. A spreadsheet saves "
    "dates to CSV as it shows them: if it has the years, change the column's format, or save it as xlsx."
)
_UNIT_FROM = {"year": 300, "month": 26, "week": 5, "day": 0}  # the usual gap, in days, for which each unit is suggested


@dataclass(frozen=True)
class Timeline:
    """The time of each row, and how the times were read."""

    times: list[float]
    note: str
    origin: datetime | None = None
    date_orders: tuple[str, ...] = tuple(DATE_ORDERS)


def read_times(table: Table, column: Column, options: Options) -> Timeline:
    """Read a column with no missing cell. The earliest date is time 0, so later rows change no earlier time."""
    table, distinct = _distinct(table, column)
    timeline = _read_distinct(table, packed.with_periods_read(table, distinct), options)
    times = dict(zip(distinct.cells, timeline.times, strict=True))
    return replace(timeline, times=[times[cell] for cell in column.cells])


def days_of_year(table: Table, column: Column, options: Options, times: Sequence[float]) -> list[float]:
    """Read the dates of visits as a covariate. Day 1 is 1 January of the row's time, or else of the earliest year."""
    table, distinct = _distinct(table, column)
    moments, *_ = _date_readings(table, distinct, options.date_order).values()
    days, first = dict(zip(distinct.cells, map(datetime.toordinal, moments), strict=True)), min(moments).year
    starts = (date(int(time) if time in dates.YEARS else first, 1, 1).toordinal() for time in times)
    return [days.get(cell, math.nan) - start + 1 for cell, start in zip(column.cells, starts, strict=True)]


def _distinct(table: Table, column: Column) -> tuple[Table, Column]:
    firsts = [rows[0] for cell, rows in grouped(column.cells).items() if not is_missing(cell)]
    return table.at(firsts), column.take(firsts)


def _read_distinct(table: Table, column: Column, options: Options) -> Timeline:
    name = "the headers" if column.role == "header" else quote(column.name)
    if years := dates.split_years(column.cells):
        return Timeline(years, f"Times from {name} (seasons, by their first year): {min(years):g} to {max(years):g}.")
    if dates.lacks_year(column.cells[0]) or dates.month_number(column.cells[0]):
        raise table.cell_error(column, 0, _NO_YEAR)
    if column.kind == "dates":
        return _read_dates(table, replace(column, cells=dates.on_local_clock(column.cells)), options, name, "dates")
    sums = [{"exclude": [f"{column.name}={cell}"]} for cell in column.sample[-1:] if says(str(cell), "sum")]
    numbers = read_values(
        table, column, replace(options, missing=None), _BAD_TIME, lambda _: [("For a sum, use", sums)]
    )
    if days := packed.unpacked(table, column, numbers):
        return _read_dates(table, replace(column, cells=days), options, name, "dates written as numbers")
    if packed.lacks_years(column, numbers, guessed=options.time is None):
        raise table.cell_error(column, 0, _NO_YEAR)
    if options.time is None and packed.is_clock(column, numbers):
        fault = "seems to be a time of day, in hours and minutes. Give dates with the times, or minutes from the start."
        raise table.cell_error(column, 0, fault)
    unused = " They are numbers, not dates, so the time unit changes nothing." if options.time_unit else ""
    return Timeline(numbers, f"Times from {name}: {min(numbers):.12g} to {max(numbers):.12g}.{unused}")


def read_t0(table: Table, timeline: Timeline, t0: float | str | date | None) -> float | date | None:
    """Read a `t0` that was typed: a number, or a date in the order of the table's own."""
    if not isinstance(t0, str):
        return t0
    if (number := read_number(t0.strip(), ".")) is not None and "," not in t0:
        return number
    readings = {dates.read_date(t0.strip(), order, timeline.origin) for order in timeline.date_orders} - {None}
    if len(readings) != 1:
        raise table.ask(f"t0 must be a number or a date written like 2021-04-03, not {quote(t0)}.")
    return readings.pop()


def _read_dates(table: Table, column: Column, options: Options, name: str, spelling: str) -> Timeline:
    readings = _date_readings(table, column, options.date_order)
    order, moments = next(iter(readings.items()))
    if (unit := options.time_unit) is None:
        gaps = [(later - earlier).days for earlier, later in pairwise(sorted(set(moments)))]
        likeliest = next(name for name, days in _UNIT_FROM.items() if median_low(gaps or [0]) >= days)
        cure = {"time_unit": likeliest}
        fault = f"the times in {name} are {spelling}, so they need a time unit: that of the model's rates"
        raise table.ask(f"{fault} ({', '.join(TIME_UNITS)}).", ("Give it as in", [cure]))
    if any(dates.read_date(column.cells[0], other) != moments[0] for other in DATE_ORDERS):
        spelling += f", {DATE_ORDERS[order]}"
    origin = min(moments)
    times = [elapsed(origin, moment, unit) for moment in moments]
    span = f"{show_date(origin)} is 0 and {show_date(max(moments))} is {max(times):.6g}"
    return Timeline(times, f"Times from {name} ({spelling}), in {unit}s: {span}.", origin, tuple(readings))


def _date_readings(table: Table, column: Column, given: str | None) -> dict[str, list[datetime]]:
    """Return the dates under each order that fits every cell. Refuse unless there is one reading."""
    attempts: dict[str, list[Any]] = {
        order: list(takewhile(bool, (dates.read_date(cell, order) for cell in column.cells)))
        for order in ([given] if given else DATE_ORDERS)
    }
    readings = {order: moments for order, moments in attempts.items() if len(moments) == len(column.cells)}
    if not readings:
        order = max(attempts, key=lambda each: len(attempts[each]))
        row = len(attempts[order])
        if dates.is_date(column.cells[row]):
            reason = "as the date order says" if given else "like those above it"
            raise table.cell_error(column, row, f"is not a date with the {DATE_ORDERS[order]}, {reason}.")
        raise table.cell_error(column, row, f"is not a date. {_BAD_TIME}")
    # Nearly any 13/04/21 could also be in 2013. That is a real rival only if it puts the dates closer together.
    if "ymd" in readings and any(_span(readings["ymd"]) > _span(moments) for moments in readings.values()):
        del readings["ymd"]
    for row, rivals in enumerate(zip(*readings.values(), strict=True)):
        if len(set(rivals)) > 1:
            cures = ([{"date_order": order}] for order in readings)
            offers = zip((f"It is {each.day} {each:%B %Y} with" for each in rivals), cures, strict=True)
            raise table.cell_error(column, row, "is ambiguous.", *offers)
    moments = next(iter(readings.values()))
    row = moments.index(max(moments))
    if _span(moments) > dates.LONGEST_WITHOUT_CENTURY and dates.has_short_year(column.cells[row]):
        raise table.cell_error(column, row, NO_CENTURY)
    return readings


def _span(moments: list[datetime]) -> timedelta:
    return max(moments) - min(moments)
