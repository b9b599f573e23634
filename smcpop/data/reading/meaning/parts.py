"""Dates whose parts are in columns of their own, such as a year, a month and a day, or a date and a clock."""

from __future__ import annotations

import calendar
import re
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from itertools import pairwise

from smcpop.data.reading import dates
from smcpop.data.reading.cells import Cell, as_text, is_missing, quote
from smcpop.data.reading.headers import calendar_part, names_time
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up, words_of

Parts = Mapping[str, Column]

# From the most exact to the least. "day and month" is a date that lacks its year.
_FORMS = [
    ("year", "month", "day"),
    ("year", "day and month"),
    ("year", "day of year"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
]
_RANGES = {"month": 12, "day": 31, "day of year": 366, "week": 53, "quarter": 4}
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
    parts: dict[str, Column] = {}
    # "start year" and "start month" are parts of one date.
    years, months = (
        [words_of(each.name) for each in columns if word in words_of(each.name)] for word in ("year", "month")
    )
    qualifiers = (years[0] & months[0]) - {"year", "month"} if years and months else set()
    for column in columns:
        if part := _part_of(column, qualifiers):
            parts.setdefault(part, column)
    letters = {column.name.casefold(): column for column in columns}
    if {"y", "m", "d"} <= set(letters):
        parts = {"year": letters["y"], "month": letters["m"], "day": letters["d"], **parts}
    return parts


def _are_distinct(column: Column) -> bool:
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return len(set(filled)) == len(filled)


def guess_joined(table: Table, columns: Collection[Column]) -> Column | None:
    """Return dates joined from `columns`, if they have a date's parts and no one part is the time by itself."""
    parts = _found_parts(columns)
    within_day = [part for part in ("clock", "hour") if part in parts and parts[part].varies][:1]
    if "date" in parts:
        form: tuple[str, ...] = ("date", *within_day)
        # A date that is the same in every row leaves a count of hours as the time.
        is_needed = not _are_distinct(parts["date"]) and (parts["date"].varies or within_day == ["clock"])
        return _join(table, parts, form) if within_day and is_needed and _tell_apart(parts, form) else None
    if "day" in parts and "month" in parts and _largest(parts["day"]) > _RANGES["day"]:
        parts.setdefault("day of year", parts.pop("day"))
    form = next((each for each in _FORMS if set(each) <= set(parts)), ())
    used = [parts[part] for part in form or ("month", "day") if part in parts]
    timed = [
        each
        for each in columns
        if each.kind == "numbers" and each.varies and (names_time(each.name) or each.name == "t")
    ]
    if timed and not set(timed) & set(used) and not any(each.kind == "numbers" and each.varies for each in used):
        return None  # the parts only label the rows of a column that counts the time
    if form and _needs_joining(parts, form):
        return _join(table, parts, (*form, *within_day) if "day" in form[-1] else form)
    if "year" not in parts and len(used) == 2 and all(each.varies for each in used) and set(timed) <= set(used):
        raise table.error(
            f"{column_names(used)} make dates without a year. Add a column of years, to be joined with them."
        )
    return None


def _largest(column: Column) -> float:
    return max(read_number(cell, ".") or 0 for cell in set(column.cells))


def _tell_apart(parts: Parts, form: tuple[str, ...]) -> bool:
    """Say whether these parts give each row a time of its own. If not, the rows more likely belong to several plots."""
    rows = list(zip(*(parts[part].cells for part in form), strict=True))
    return len(set(rows)) == len(rows)


def _needs_joining(parts: Parts, form: tuple[str, ...]) -> bool:
    year, *finer = (parts[part] for part in form)
    varying = [column for column in finer if column.varies]
    if not varying or all(re.fullmatch(r"\d|", as_text(cell)) for cell in year.cells):  # years of a study
        return False
    is_words = any(column.kind != "numbers" for column in varying) or form[-1] == "day and month"
    if not year.varies:
        return len(varying) > 1 or is_words
    if len(finer) > 1:
        return True
    if is_words:
        return not _are_distinct(year)
    numbers = [number for cell in finer[0].cells if (number := read_number(cell, ".")) is not None]
    is_running = all(earlier < later for earlier, later in pairwise(numbers))  # counted from the start of the study
    return not is_running and max(numbers) <= _RANGES[form[-1]]


def named_joined(table: Table, name: str) -> Column | None:
    """Return dates joined from the columns in a name such as "Year+Month+Day", unless it is one column's."""
    if look_up(name, table.names) or len(names := re.split(r"\s*[+,]\s*", name)) == 1:
        return None
    columns = [table.find(each) for each in names]
    parts = _found_parts(columns)
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    within_day = [part for part in ("clock", "hour") if part in parts][:1]
    for form in [("date",), *_FORMS]:
        if {*form, *within_day} == set(parts) and len(parts) == len(columns):
            return _join(table, parts, (*form, *within_day))
    if len(columns) == 3:
        return _join(table, dict(zip(_FORMS[0], columns, strict=True)), _FORMS[0])
    raise table.error(
        f"cannot join {column_names(columns)} into dates. Give a year, a month and a day, in that order, or columns "
        "named as a year and a quarter, month, week or day of the year."
    )


def _join(table: Table, parts: Parts, form: tuple[str, ...]) -> Column:
    used = {part: parts[part] for part in form}
    cells = [_date(table, used, row) for row in range(len(table.row_numbers))]
    joined = Column("+".join(table.label(column) for column in used.values()), cells, parts=tuple(used.values()))
    if "year" in used:
        moments = [cell for cell in cells if isinstance(cell, datetime)]
        is_short = any(len(as_text(cell)) in (1, 2) for cell in used["year"].cells if not is_missing(cell))
        if moments and is_short and max(moments) - min(moments) > dates.LONGEST_WITHOUT_CENTURY:
            complaint = "could be in either century. Write the years with four digits."
            raise table.cell_error(used["year"], cells.index(max(moments)), complaint)
        if "week" in used and (year := dates.skipped_week_53(moments)):
            raise table.error(f"in {quote(used['week'].name)}, {dates.WEEK_53.format(year)}")
    return joined


def _date(table: Table, parts: Parts, row: int) -> Cell:
    cells = {part: column.cells[row] for part, column in parts.items()}
    if all(map(is_missing, cells.values())):
        return ""
    numbers = {}
    for part, cell in cells.items():
        if is_missing(cell):
            raise table.cell_error(parts[part], row, "leaves the date incomplete. Fill it in, even if it repeats.")
        if part in _RANGES or part in ("year", "hour"):
            if (number := _whole(part, cell)) is None:
                raise table.cell_error(parts[part], row, f"is no {part} of the calendar.")
            numbers[part] = number
    clock = f" {cells['clock']}" if "clock" in cells else f" {numbers['hour']}:00" if "hour" in cells else ""
    if "date" in cells:
        return as_text(cells["date"]) + clock
    if "day and month" in cells:
        return dates.with_year(cells["day and month"], numbers["year"]) + clock
    try:
        day = _day(numbers)
    except ValueError:
        *_, whole, last = (part for part in parts if part not in ("clock", "hour"))
        raise table.cell_error(parts[last], row, f"is no {last} of that {whole}.") from None
    return as_text(day) + clock if clock else day


def _whole(part: str, cell: Cell) -> int | None:
    if part == "month" and (month := dates.month_number(cell)):
        return month
    number = read_number(as_text(cell).lstrip("QqWw"), ".")
    if number is None or number % 1:
        return None
    if part == "year":
        return dates.full_year(f"{number:02.0f}") if 0 <= number < 100 or 1000 <= number < 9999 else None
    return int(number) if (0 <= number <= 24 if part == "hour" else 1 <= number <= _RANGES[part]) else None


def _day(numbers: Mapping[str, int]) -> datetime:
    year = numbers["year"]
    if "week" in numbers:
        return datetime.fromisocalendar(year, numbers["week"], 1)
    if "day of year" in numbers:
        if numbers["day of year"] > 365 + calendar.isleap(year):
            raise ValueError(year)
        return datetime(year, 1, 1) + timedelta(days=numbers["day of year"] - 1)
    month = 3 * numbers["quarter"] - 2 if "quarter" in numbers else numbers["month"]
    return datetime(year, month, numbers.get("day", 1))
