"""Numbers that spell dates, as 20210403, 202101 and 20.05 do. Taken as numbers, their gaps would be wrong."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from smcpop.data.reading import dates
from smcpop.data.reading.cells import Cell, as_text
from smcpop.data.reading.headers import calendar_part
from smcpop.data.reading.meaning.parts import dates_from
from smcpop.data.reading.table import Column, Table
from smcpop.data.text import normalise

_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
_PERIODS = {"quarter": (10, 4), "month": (100, 12), "week": (100, 53), "day": (1000, 366)}  # year's factor, most


def with_periods_read(table: Table, column: Column) -> Column:
    """Read 2021-07 as week 7 in a column of weeks, and likewise for quarters. It would pass for July."""
    found = [each.groups() for cell in column.cells if (each := re.fullmatch(r"(\d{4})[-/_ ](\d\d?)", str(cell)))]
    if (period := calendar_part(column.name)) in ("week", "quarter") and len(found) == len(column.cells):
        return replace(column, cells=_first_days(table, column, period, found))
    return column


def _first_days(table: Table, column: Column, period: str, pairs: Sequence[Sequence[Cell]]) -> list[Cell]:
    years, parts = (replace(column, cells=cells) for cells in zip(*pairs, strict=True))
    return dates_from(table, {"year": years, period.replace("day", "day of year"): parts})


def unpacked(table: Table, column: Column, numbers: Sequence[float]) -> Sequence[Cell] | None:
    """Return the dates that a column of numbers spells, or None if they are just numbers."""
    promised = column.says("date")
    if days := _year_month_day(numbers, months=promised or "month" in normalise(column.name)):
        return days
    if promised and all(_SPREADSHEET_DAYS[0] <= number <= _SPREADSHEET_DAYS[1] for number in numbers):
        return [_SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400)) for number in numbers]
    return (promised and _in_any_order(numbers)) or _periods_of_years(table, column, numbers)


def _year_month_day(numbers: Sequence[float], *, months: bool) -> list[datetime] | None:
    """Return the dates if every number is one like 20210403, or where `months` is true like 202104."""
    if months and all(number < 1e6 for number in numbers):
        numbers = [100 * number + 1 for number in numbers]
    if all(number % 1 == 0 and number // 1_00_00 in dates.YEARS for number in numbers):
        with suppress(ValueError):
            return [datetime.strptime(f"{number:.0f}", "%Y%m%d") for number in numbers]
    return None


def _in_any_order(numbers: Sequence[float]) -> list[str] | None:
    """Put the separators into dates like 210403 and 03042021, whose order is then found as usual."""
    if any(number % 1 or not 1_00_00 < number < 1e8 for number in numbers):
        return None
    width = 6 if max(numbers) < 1e6 else 8
    cells = [re.sub(r"(..)(..)", r"\1/\2/", f"{number:0{width}.0f}", count=1) for number in numbers]
    return cells if all(map(dates.is_date, cells)) else None


def _periods_of_years(table: Table, column: Column, numbers: Sequence[float]) -> Sequence[Cell] | None:
    """Read 202052 or 2020.52 as a week, and so on. Within one year the numbers have the right gaps, and stay."""
    header, is_dotted = normalise(column.name), max(numbers) // 1 <= max(dates.YEARS)
    named = [period for period in _PERIODS if period in header.replace("wk", "week").replace("mon", "month")]
    for period in [*named, *_PERIODS]:
        factor, most = _PERIODS[period]
        scaled = [round(number * factor, 6) if is_dotted else number for number in numbers]
        pairs = sorted({divmod(number, factor) for number in scaled})
        if not all(year in dates.YEARS and part % 1 == 0 and 1 <= part <= most for year, part in pairs):
            continue
        # 2001.04 is more often a decimal year, and 20011 a count of days, unless the year is seen to turn.
        turns = any(old[1] >= most - (most > 12) and new == (old[0] + 1, 1) for old, new in pairwise(pairs))
        is_evident = period in named or (turns and len(pairs) > 2) or not (is_dotted or period == "quarter")
        if not is_evident or (pairs[0][0] == pairs[-1][0] and not (is_dotted and period in named)):
            continue
        if period == "week" and period not in named and (days := _in_any_order(numbers)):
            return days  # 190524 and 190607 are a fortnight apart, and not in 1905 and 1906
        return _first_days(table, column, period, [divmod(number, factor) for number in scaled])
    return None


def lacks_years(column: Column, numbers: Sequence[float], *, guessed: bool) -> bool:
    """Say whether numbers are days and months, as 20.05 and 0520 may be. The header or their order must show it."""
    promised = column.says("date")
    if all(number % 1 == 0 for number in numbers):
        # Up to 366 they may be days of the year, unless they have the leading zero of 0520.
        is_padded = all(len(as_text(cell)) == 4 for cell in column.cells)
        spelt = [f"{number // 100:.0f}/{number % 100:.0f}" for number in numbers]
        is_open = max(numbers) <= 366 and not is_padded
        return promised and not is_open and len({n // 100 for n in numbers}) > 1 and all(map(dates.lacks_year, spelt))
    if not dates.are_dotted_days(column.cells):
        return False
    months = [as_text(cell).split(".")[1] if "." in as_text(cell) else "0" for cell in column.cells]
    if promised and any(len(month) == 2 for month in months):
        return True
    as_days = list(zip(map(int, months), numbers, strict=True))
    is_ordered = list(numbers) in (sorted(numbers), sorted(numbers, reverse=True))
    return (guessed or promised) and not is_ordered and as_days == sorted(as_days)


def is_clock(column: Column, numbers: Sequence[float]) -> bool:
    """Say whether numbers like 930 or 9.30 are evenly spaced as times of day, but not as they stand."""
    if not column.says("effort") or len(numbers) < 4:
        return False
    has_point = max(numbers, default=0) <= 24
    packed = sorted(round(number * 100, 6) if has_point else number for number in numbers)
    if not all(0 <= number <= 24_00 and number % 100 < 60 and number % 1 == 0 for number in packed):
        return False
    minutes = [60 * (number // 100) + number % 100 for number in packed]
    as_clock, as_written = ({later - earlier for earlier, later in pairwise(each)} for each in (minutes, packed))
    return len(as_clock) == 1 < len(as_written)
