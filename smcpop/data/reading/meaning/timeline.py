"""From a column of numbers or dates to the times of a series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import takewhile
from typing import Any

from smcpop.data.elapsed import TIME_UNITS, elapsed, show_date
from smcpop.data.options import DATE_ORDERS, Options
from smcpop.data.reading import dates
from smcpop.data.reading.cells import quote
from smcpop.data.reading.headers import names_date
from smcpop.data.reading.meaning.values import decimal_mark, read_values
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table
from smcpop.data.text import normalise

_BAD_TIME = "Times must be all numbers, or all dates with a year, such as 2021-04-03."
_NO_YEAR = (
    "is not a date with a full year. A spreadsheet saves dates to CSV as it shows them: "
    "format the column like 2021-04-03, or save it as xlsx."
)
_LONGEST_WITHOUT_CENTURY = timedelta(days=60 * 365)  # a longer span more likely has a year in the wrong century


@dataclass(frozen=True)
class Timeline:
    """The time of each row, and how the times were read."""

    times: list[float]
    note: str
    origin: datetime | None = None
    date_orders: tuple[str, ...] = tuple(DATE_ORDERS)


def read_times(table: Table, column: Column, options: Options) -> Timeline:
    """Read a column with no missing cell. The earliest date is time 0, so later rows change no earlier time."""
    if years := dates.split_years(column.cells):
        span = f"{min(years):.0f} to {max(years):.0f}"
        return Timeline(years, f"Times from {quote(column.name)} (seasons, by their first year): {span}.")
    if dates.lacks_year(column.cells[0]):
        raise table.cell_error(column, 0, _NO_YEAR)
    if column.kind == "dates":
        readings = _date_readings(table, column, options.date_order)
        order, moments = next(iter(readings.items()))
        is_open = any(dates.read_date(column.cells[0], other) != moments[0] for other in DATE_ORDERS)
        spelling = f"dates, {DATE_ORDERS[order]}" if is_open else "dates"
        return replace(_since_first(table, column, moments, spelling, options.time_unit), date_orders=tuple(readings))
    numbers = read_values(table, column, decimal_mark(table, column, options.decimal), _BAD_TIME)
    promised = names_date(column.name)
    if packed := dates.packed_dates(numbers, months=promised or "month" in normalise(column.name)):
        return _since_first(table, column, packed, "dates without separators", options.time_unit)
    if promised and (serial := dates.serial_dates(numbers)):
        return _since_first(table, column, serial, "spreadsheet day numbers", options.time_unit)
    unused = " They are numbers, not dates, so the time unit changes nothing." if options.time_unit else ""
    return Timeline(numbers, f"Times from {quote(column.name)}: {min(numbers):.12g} to {max(numbers):.12g}.{unused}")


def read_t0(table: Table, timeline: Timeline, t0: float | str | date | None) -> float | date | None:
    """Read a `t0` that was typed: a number, or a date in the order of the table's own."""
    if not isinstance(t0, str):
        return t0
    if (number := read_number(t0.strip(), ".")) is not None and "," not in t0:
        return number
    readings = {dates.read_date(t0.strip(), order) for order in timeline.date_orders} - {None}
    if len(readings) != 1:
        raise table.error(f"t0 must be a number or a date written like 2021-04-03, not {quote(t0)}.")
    return readings.pop()


def _since_first(table: Table, column: Column, moments: list[datetime], spelling: str, unit: str | None) -> Timeline:
    if unit is None:
        raise table.error(
            f"column {quote(column.name)} holds {spelling.partition(',')[0]}. Say which unit the model's rates are in "
            f"({', '.join(TIME_UNITS)}), as in {table.option('time_unit', 'week')}."
        )
    origin = min(moments)
    times = [elapsed(origin, moment, unit) for moment in moments]
    note = (
        f"Times from {quote(column.name)} ({spelling}), in {unit}s: "
        f"{show_date(origin)} is 0 and {show_date(max(moments))} is {max(times):.6g}."
    )
    return Timeline(times, note, origin)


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
    _refuse_rivals(table, column, readings)
    moments = next(iter(readings.values()))
    if _span(moments) > _LONGEST_WITHOUT_CENTURY and dates.has_short_year(
        column.cells[row := moments.index(max(moments))]
    ):
        raise table.cell_error(column, row, "could be in either century. Write the years with four digits.")
    return readings


def _span(moments: list[datetime]) -> timedelta:
    return max(moments) - min(moments)


def _refuse_rivals(table: Table, column: Column, readings: dict[str, list[datetime]]) -> None:
    for row, rivals in enumerate(zip(*readings.values(), strict=True)):
        if len(set(rivals)) > 1:
            choices = [
                f"{moment.day} {moment:%B %Y} with {table.option('date_order', order)}"
                for order, moment in zip(readings, rivals, strict=True)
            ]
            raise table.cell_error(column, row, f"is ambiguous. It is {' and '.join(choices)}. Pass one of them.")
