"""Dates in their usual spellings. Unlike a general date parser, this never fills in or swaps a part unasked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from smcpop.data.options import DATE_ORDERS
from smcpop.data.reading.cells import Cell, as_text
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import normalise

YEARS = range(1700, 2200)  # a whole number outside these is not taken for a year
LONGEST_WITHOUT_CENTURY = timedelta(days=60 * 365)  # a longer span more likely has a year in the wrong century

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


def month_number(cell: Cell) -> int | None:
    """Return the month that a cell names, or None."""
    try:
        return _month(cell) if isinstance(cell, str) else None
    except ValueError:
        return None


def _day_and_month(cell: Cell) -> str:
    """A spreadsheet holds 20.10 as the number 20.1."""
    return f"{cell:.2f}" if isinstance(cell, float) and round(cell, 2) == cell else as_text(cell).rstrip(".")


def with_year(cell: Cell, year: int) -> str:
    """Complete a date such as "20 May", "20/05" or 20.05."""
    return f"{_day_and_month(cell)} {year}"


def are_dotted_days(cells: Iterable[Cell]) -> bool:
    """Say whether every cell could be a day and a month with a point between, as 20.05 could."""
    return all(re.fullmatch(r"\d\d?\.\d\d?", _day_and_month(c)) and is_date(with_year(c, 2000)) for c in cells)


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
    return datetime(full_year(year), int(month), int(day)) if len(month) <= 2 and len(day) <= 2 else None


def _with_month_name(digits: list[str], month: int, order: str) -> datetime | None:
    if len(digits) == 1 and len(digits[0]) == 4:
        return datetime(int(digits[0]), month, 1)
    if len(digits) != 2:
        return None
    year_first = len(digits[0]) == 4 or (order == "ymd" and len(digits[1]) != 4)
    year, day = digits if year_first else digits[::-1]
    return datetime(full_year(year), month, int(day))


def _month(word: str) -> int:
    start = " " + normalise(word)
    months = [number for number, names in enumerate(_MONTH_NAMES, 1) if start in " " + names]
    if len(start) < 4 or len(months) != 1:
        raise ValueError(word)
    return months[0]


def full_year(digits: str) -> int:
    """Return a year of two or four digits. Two stand for 1969 to 2068, as in POSIX."""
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
