"""Dates in their usual spellings. Unlike a general date parser, this never fills in or swaps a part unasked."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from smcpop.data.options import DATE_ORDERS
from smcpop.data.reading.cells import Cell
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import normalise

_MONTH_NAMES = [  # English, French, German, Spanish, Italian, Portuguese and Dutch
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
]
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def read_date(cell: Cell, order: str) -> datetime | None:
    """Return the date that a cell is, or None. `order` counts only where the spelling leaves it open."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, datetime) else None
    if not 6 <= len(cell) <= 60:
        return None
    text = " ".join(cell.casefold().split())
    clock = _CLOCK.search(text)
    try:
        day = _read_day(text[: clock.start()] if clock else text, order)
        return day + _time_of_day(clock) if day and clock else day
    except (ValueError, OverflowError):
        return None


def is_date(cell: Cell) -> bool:
    """Say whether a cell is a date in some order."""
    return any(read_date(cell, order) for order in DATE_ORDERS)


def has_short_year(cell: Cell) -> bool:
    """Say whether a date leaves out its century."""
    return isinstance(cell, str) and not re.search(r"\d{4}", _CLOCK.sub("", cell.casefold()))


def lacks_year(cell: Cell) -> bool:
    """Say whether a cell is a date but for its year, as 02-Apr is. Apr-24 may be one too."""
    return isinstance(cell, str) and not is_number(cell) and is_date(f"{cell} 2000")


def split_years(cells: Sequence[Cell]) -> list[float] | None:
    """Return the first years if every cell is a season like 2008/09. Alone, that one could be September 2008."""
    years = []
    for cell in cells:
        found = re.fullmatch(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})", str(cell))
        if not found or not str(int(found[1]) + 1).endswith(found[2]):
            return None
        years.append(float(found[1]))
    return years if len(set(years)) > 1 or not is_date(cells[0]) else None


def packed_dates(numbers: Sequence[float], *, months: bool) -> list[datetime] | None:
    """Return the dates if every number is one like 20210403, or where `months` is true like 202104."""
    if months and all(number < 1e6 for number in numbers):
        numbers = [100 * number + 1 for number in numbers]
    if not all(number % 1 == 0 and 1800_00_00 < number < 2200_00_00 for number in numbers):
        return None
    try:
        return [datetime.strptime(f"{number:.0f}", "%Y%m%d") for number in numbers]
    except ValueError:
        return None


def serial_dates(numbers: Sequence[float]) -> list[datetime] | None:
    """Return the dates if every number could be a spreadsheet's count of days, from 1927 to 2119."""
    if not all(10_000 <= number <= 80_000 for number in numbers):
        return None
    return [_SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400)) for number in numbers]


def _read_day(text: str, order: str) -> datetime | None:
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?", text):
        return datetime.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    text = re.sub("[年月日]", " ", _FILLER.sub("", _WEEKDAY.sub("", text)))
    parts = re.findall(r"\d+|[^\d ,./-]+", text)
    digits = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    if len(words) == 1:
        return _with_month_name(digits, _month(words[0]), order)
    if words or not re.fullmatch(r"\d+(?:[-/]\d+|(?:[-/. ] ?\d+){2})[. ]?", text):
        return None
    if len(digits) == 2:
        month, year = sorted(digits, key=len)
        return datetime(int(year), int(month), 1) if len(year) == 4 else None
    if len(digits[0]) == 4:
        order = "ymd"
    year, month, day = (digits[order.index(letter)] for letter in "ymd")
    return datetime(_year(year), int(month), int(day)) if len(month) <= 2 and len(day) <= 2 else None


def _with_month_name(digits: list[str], month: int, order: str) -> datetime | None:
    if len(digits) == 1 and len(digits[0]) == 4:
        return datetime(int(digits[0]), month, 1)
    if len(digits) != 2:
        return None
    year_first = len(digits[0]) == 4 or (order == "ymd" and len(digits[1]) != 4)
    year, day = digits if year_first else digits[::-1]
    return datetime(_year(year), month, int(day))


def _month(word: str) -> int:
    start = " " + normalise(word)
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if start in " " + names]
    if len(start) < 4 or len(months) != 1:
        raise ValueError(word)
    return months[0]


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 69 else 2000)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        raise ValueError(hour)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    local = timedelta(hours=hour, minutes=int(clock["minute"]), seconds=float(clock["second"] or 0))
    zone = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    return local + zone if clock["sign"] == "-" else local - zone
