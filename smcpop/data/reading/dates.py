"""Dates in their usual spellings. Unlike a general date parser, this never fills in or swaps a part unasked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from smcpop.data.elapsed import as_moment
from smcpop.data.options import DATE_ORDERS
from smcpop.data.reading.cells import Cell, as_text
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import normalise

YEARS = frozenset(range(1700, 2200))  # a whole number outside these is not taken for a year
LONGEST_WITHOUT_CENTURY = timedelta(days=60 * 365)  # a longer span more likely has a year in the wrong century

_MONTH_NAMES = [  # English, French, German, Spanish, Italian, Portuguese and Dutch. A name may be cut short
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar/janner februar marz/mrz april mai juni juli august september oktober november dezember",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
]
_MONTHS = ["/" + "/".join(names) for names in zip(*map(str.split, _MONTH_NAMES), strict=True)]
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?P<offset>[+-]\d\d):?(?P<offset_minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )")


def read_date(cell: Cell, order: str, origin: datetime | None = None) -> datetime | None:
    """Return the date that a cell is, or None. `order` counts where the spelling is open; `origin`, for a zone."""
    if not isinstance(cell, str):
        return as_moment(cell, origin) if isinstance(cell, datetime) else None
    if not 6 <= len(cell) <= 60:
        return None
    text = " ".join(cell.casefold().split())
    clock = _CLOCK.search(text)
    try:
        day = _read_day(text[: clock.start()] if clock else text, order)
        return as_moment(_at(day, clock), origin) if day and clock else day
    except (ValueError, OverflowError):
        return None


def is_date(cell: Cell) -> bool:
    """Say whether a cell is a date in some order."""
    return any(read_date(cell, order) for order in DATE_ORDERS)


def on_local_clock(cells: Sequence[Cell]) -> Sequence[Cell]:
    """Drop the zones of visits that are all at one time of day, if UTC would move a midnight or split whole days."""
    found = [clock for cell in cells if (clock := _CLOCK.search(str(cell).casefold())) and clock["zone"]]
    clocks = {each.group("hour", "minute", "second", "half") for each in found}
    if len(found) < len(cells) or len(clocks) != 1:
        return cells
    is_moved = len({each["zone"] for each in found}) > 1 or int(found[0]["hour"]) == int(found[0]["minute"]) == 0
    return [each.string[: each.start("zone")].strip() for each in found] if is_moved else cells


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
    start = "/" + normalise(cell) if isinstance(cell, str) and "/" not in cell else ""
    months = [number for number, names in enumerate(_MONTHS, 1) if start in names]
    return months[0] if len(start) > 3 and len(months) == 1 else None


def with_year(cell: Cell, year: int) -> str:
    """Complete a date such as "20 May", "20/05" or 20.05. A spreadsheet holds 20.10 as the number 20.1."""
    text = f"{cell:.2f}" if isinstance(cell, float) and round(cell, 2) == cell else as_text(cell).rstrip(".")
    return f"{text} {year}"


def are_dotted_days(cells: Iterable[Cell]) -> bool:
    """Say whether every cell could be a day and a month with a point between, as 20.05 could."""
    return all(re.fullmatch(r"\d\d?\.\d\d? 2000", day := with_year(cell, 2000)) and is_date(day) for cell in cells)


def _read_day(text: str, order: str) -> datetime | None:
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?", text):
        return datetime.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    text = re.sub("[年月日]", " ", _FILLER.sub("", _WEEKDAY.sub("", text)))
    digits, words = re.findall(r"\d+", text), re.findall(r"[^\d ,./-]+", text)
    if len(words) == 1 and len(digits) in (1, 2) and (number := month_number(words[0])):
        order = "ymd" if order == "ymd" and len(digits[-1]) != 4 else "dmy"
        digits.insert(1, str(number))
    elif words or not re.fullmatch(r"\d+(?:[-/]\d+|(?:[-/. ] ?\d+){2})[. ]?", text):
        return None
    if len(digits) == 2:
        month, year = sorted(digits, key=len)
        return datetime(int(year), int(month), 1) if len(year) == 4 else None
    year, month, day = (digits[("ymd" if len(digits[0]) == 4 else order).index(letter)] for letter in "ymd")
    return datetime(full_year(year), int(month), int(day)) if len(month) <= 2 and len(day) <= 2 else None


def full_year(digits: str) -> int:
    """Return a year of two or four digits. Two stand for 1969 to 2068, as in POSIX."""
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else (int(digits) - 69) % 100 + 1969


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        raise ValueError(hour)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    offset = f"{clock['offset']}:{clock['offset_minutes'] or '00'}" if clock["offset"] else ""
    midnight = datetime.fromisoformat(day.isoformat() + offset)
    return midnight + timedelta(hours=hour, minutes=int(clock["minute"]), seconds=float(clock["second"] or 0))
