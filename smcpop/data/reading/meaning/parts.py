"""Dates whose parts are in columns of their own, such as a year, a month and a day, or a date and a clock."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from smcpop.data.reading import dates
from smcpop.data.reading.cells import Cell, as_text, is_missing, quote
from smcpop.data.reading.headers import calendar_part
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import words_of

Parts = Mapping[str, Column]
NO_CENTURY = "could be in either century. Write the years with four digits."

# From the most exact to the least. "day and month" is a date that lacks its year.
_FORMS: list[tuple[str, ...]] = [("year", "month", "day")]
_FORMS += [("year", part) for part in ("day and month", "day of year", "week", "month", "quarter")]
_RANGES = {"month": 12, "day": 31, "day of year": 366, "week": 53, "quarter": 4, "hour": 24}
_YEARS = {*range(100), *range(1000, 9999)}
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)? ?(?:[ap]m)?", re.IGNORECASE)


def _part_of(column: Column, qualifiers: Collection[str]) -> str | None:
    if not (sample := column.sample):
        return None
    named = calendar_part(column.name, qualifiers)
    if column.kind == "dates":
        return "date"
    if column.kind == "numbers":
        return ("day and month" if dates.are_dotted_days(sample) else None) if named == "date" else named
    if named in ("quarter", "month"):
        return named
    if 2 * sum(dates.month_number(cell) is not None for cell in sample) > len(sample):
        return "month" if len(set(sample)) > 1 else None
    if all(_CLOCK.fullmatch(str(cell)) for cell in sample):
        return "clock"
    return "day and month" if named and all(map(dates.lacks_year, sample)) else None


def _found_parts(columns: Collection[Column]) -> dict[str, Column]:
    words = [words_of(column.name) for column in columns]
    year, month = (next((each for each in words if part in each), set()) for part in ("year", "month"))
    parts = {_part_of(each, year & month - {"year", "month"}): each for each in reversed([*columns])}  # "start year"
    letters = {column.name.casefold(): column for column in columns}
    initials = {part: letters[part[0]] for part in _FORMS[0]} if {"y", "m", "d"} <= set(letters) else {}
    return initials | {part: column for part, column in parts.items() if part}


def _are_distinct(*columns: Column) -> bool:
    rows = [row for row in zip(*(column.cells for column in columns), strict=True) if not is_missing(row[0])]
    return len(set(rows)) == len(rows)


def guess_joined(table: Table, columns: Collection[Column]) -> Column | None:
    """Return dates joined from `columns`, if they have a date's parts and no one part is the time by itself."""
    parts = _found_parts(columns)
    clock = [part for part in ("clock", "hour") if part in parts and parts[part].varies][:1]
    if day := parts.get("date"):
        # One date throughout leaves the hours as the time, and rows that still share a time are of several plots.
        is_needed = clock and not _are_distinct(day) and (day.varies or clock == ["clock"])
        return _join(table, parts, ("date", *clock)) if is_needed and _are_distinct(day, parts[clock[0]]) else None
    if {"day", "month"} <= set(parts) and max(read_number(c, ".") or 0 for c in parts["day"].sample) > _RANGES["day"]:
        parts.setdefault("day of year", parts.pop("day"))
    form = next((each for each in _FORMS if set(each) <= set(parts)), ())
    used = [parts[part] for part in form or ("month", "day") if part in parts]
    running = [each for each in columns if each.kind == "numbers" and each.varies]
    timed = {each for each in running if each.says("time") or each.name == "t"}
    if timed and not set(running) & set(used):
        return None  # the parts only label the rows of a column that counts the time
    if form and _needs_joining(parts, form):
        return _join(table, parts, (*form, *clock) if "day" in form[-1] else form)
    if "year" not in parts and len(used) == 2 and all(each.varies for each in used) and timed <= set(used):
        raise table.ask(f"{column_names(used)} make dates without a year. Add a column of years.")
    return None


def _needs_joining(parts: Parts, form: tuple[str, ...]) -> bool:
    year, *finer = (parts[part] for part in form)
    varying = [column for column in finer if column.varies]
    if not varying or all(re.fullmatch(r"\d|", as_text(cell)) for cell in year.cells):  # years of a study
        return False
    is_words = any(column.kind != "numbers" for column in varying) or form[-1] == "day and month"
    if not year.varies:
        return len(varying) > 1 or is_words
    if len(finer) > 1 or is_words:
        return len(finer) > 1 or not _are_distinct(year)
    numbers = [number for cell in finer[0].cells if (number := read_number(cell, ".")) is not None]
    return numbers != sorted(set(numbers)) and max(numbers) <= _RANGES[form[-1]]  # or else they run on from the start


def named_joined(table: Table, name: str) -> Column:
    """Return dates joined from the columns in a name such as "Year+Month+Day"."""
    columns = [table.find(each) for each in re.split(r"\s*[+,]\s*", name)]
    parts = _found_parts(columns)
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    within_day = [part for part in ("clock", "hour") if part in parts][:1]
    for form in [("date",), *_FORMS]:
        if {*form, *within_day} == set(parts) and len(parts) == len(columns):
            return _join(table, parts, (*form, *within_day))
    if len(columns) == 3:
        return _join(table, dict(zip(_FORMS[0], columns, strict=True)), _FORMS[0])
    cure = "Give a year, a month and a day, in that order, or columns that are named as a year and a part of it."
    raise table.ask(f"cannot join {column_names(columns)} into dates. {cure}")


def _join(table: Table, parts: Parts, form: tuple[str, ...]) -> Column:
    used = {part: parts[part] for part in form}
    return Column("+".join(map(table.label, used.values())), dates_from(table, used), parts=tuple(used.values()))


def dates_from(table: Table, parts: Parts) -> list[Cell]:
    """Return the date that these parts give each row."""
    cells = [_date(table, parts, row) for row in range(len(table.row_numbers))]
    moments = [cell for cell in cells if isinstance(cell, datetime)]
    is_short = moments and any(len(as_text(cell)) < 3 for cell in parts["year"].sample)
    if is_short and max(moments) - min(moments) > dates.LONGEST_WITHOUT_CENTURY:
        raise table.cell_error(parts["year"], cells.index(max(moments)), NO_CENTURY)
    weeks = {moment.isocalendar()[:2] for moment in moments if "week" in parts}
    for year in (year for year, week in weeks if week == 52 and (year, 53) not in weeks and (year + 1, 1) in weeks):
        if datetime(year, 12, 28).isocalendar().week == 53:  # and whoever counts 52 in every year means no gap
            fault = f"in {quote(parts['week'].name)}, week 1 follows week 52, but the calendar gives {year} a week 53."
            raise table.ask(f"{fault} Add a row for that week with empty counts, or give the dates.")
    return cells


def _date(table: Table, parts: Parts, row: int) -> Cell:
    cells = {part: column.cells[row] for part, column in parts.items()}
    if all(map(is_missing, cells.values())):
        return ""
    for part in (part for part, cell in cells.items() if is_missing(cell)):
        raise table.cell_error(parts[part], row, "leaves the date incomplete. Fill it in, even if it repeats.")
    numbers = {part: _whole(table, parts[part], row, part) for part in cells if part in (*_RANGES, "year")}
    clock = f" {cells['clock']}" if "clock" in cells else f" {numbers['hour']}:00" if "hour" in cells else ""
    if "date" in cells:
        return as_text(cells["date"]) + clock
    if "day and month" in cells:
        return dates.with_year(cells["day and month"], numbers["year"]) + clock
    year, month = numbers["year"], 3 * numbers["quarter"] - 2 if "quarter" in numbers else numbers.get("month", 1)
    with suppress(ValueError):
        day = datetime(year, month, numbers.get("day", 1)) + timedelta(days=numbers.get("day of year", 1) - 1)
        if day.year == year:
            day = datetime.fromisocalendar(year, numbers["week"], 1) if "week" in numbers else day
            return as_text(day) + clock if clock else day
    *_, whole, last = (part for part in parts if part not in ("clock", "hour"))
    raise table.cell_error(parts[last], row, f"is no {last} of that {whole}.")


def _whole(table: Table, column: Column, row: int, part: str) -> int:
    cell = column.cells[row]
    number = (part == "month" and dates.month_number(cell)) or read_number(as_text(cell).lstrip("QqWw"), ".")
    if part == "year" and (number in _YEARS):
        return dates.full_year(f"{number:02.0f}")
    if part != "year" and number is not None and number % 1 == 0 and (part != "hour") <= number <= _RANGES[part]:
        return int(number)
    raise table.cell_error(column, row, f"is no {part} of the calendar.")
