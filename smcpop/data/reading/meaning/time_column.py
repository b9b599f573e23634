"""Guessing which column is the time, and refusing a guess that the rest of the table contradicts."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

from smcpop.data.options import DATE_ORDERS
from smcpop.data.reading import dates
from smcpop.data.reading.advice import Offer
from smcpop.data.reading.cells import Cell, as_text, is_missing, quote
from smcpop.data.reading.headers import calendar_part, says
from smcpop.data.reading.meaning.parts import guess_joined
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import normalise, words_of
from smcpop.data.variables import CONDITION_WORDS, SERIES_WORDS

_NUMBER_ROWS = "If the rows are in order and one step apart, number them with", [{"number_rows": True}]
_NO_TIMES = SERIES_WORDS | CONDITION_WORDS  # however regular their numbers are
_MOST_IN_A_YEAR = 367  # the end of a leap year's last day
_DOUBTFUL_TIMES = ("temps", "tag")  # a French time and a German day, but also English temperatures and labels
_PLAIN_VALUES = ("count", "counts", "n", "number", "abundance", "density", "population", "y", "value", "observed")
_DAYS_IN = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "fortnight": 14}
_DAYS_IN |= {"month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
# The shortest cycle in which each unit is counted: days in a week, hours on a dial, years in a century.
_CYCLES = {"hour": 12, "day": 7, "day of year": 365, "week": 52, "month": 12, "quarter": 4, "season": 2, "year": 99}
_LONGEST_CYCLES = {"day": 366, "week": 53, "month": 12}  # past these, a count runs on from the start of the study
_FEW_SLIPS = 2  # more breaks in the order than this, and than one in ten rows, mean sorting by something else
_EARLIEST_CLOCK = 4_00  # smaller numbers are more often minutes or days from the start
_GAP_TOLERANCE = 0.25  # weekly visits that are a day out still count as regular
_OUTLYING_GAP = 5  # times the usual gap: a row that sorting would put so far off is likely to be mistyped


def guess_time(table: Table, columns: list[Column], selectors: list[Column], values: Collection[Column]) -> Column:
    """Return the column of times, or refuse if none or several could be it."""
    others = [column for column in columns if column not in values and column.kind != "empty"]
    if joined := guess_joined(table, others):
        return joined
    free = [column for column in others if column not in selectors]
    usable = [column for column in free if column.kind != "text"]
    data = [column for column in usable if column.role == "data"]
    for candidates in (
        [column for column in data if column.says("time")],
        [column for column in usable if column.says("time")],
        [column for column in data if column.name == "t" or normalise(column.name) in _DOUBTFUL_TIMES],
        [column for column in usable if column.role == "index"],
        [column for column in usable if column.kind == "dates"],
        [column for column in data if column.name == "T" and column is usable[0]],
        [column for column in free if column.says("time")],  # reading it will say what is wrong with it
        [column for column in free if _years(column)][:1],
    ):
        varying = [column for column in candidates if len(set(column.cells)) > 1] or candidates
        if len(varying) > 1:
            likeliest = sorted(varying, key=lambda column: (not _calendars(column), -len(set(column.cells))))
            offers = [naming(table, likeliest), *(naming(table, [each], "Or use") for each in likeliest[1:2])]
            raise table.ask(f"the time could be any of {column_names(varying)}.", *offers)
        if varying:
            _refuse_for_rival(table, varying[0], free)
            return varying[0]
    present = [column for column in columns if column.kind != "empty" and column not in selectors]
    return _time_by_position(table, present, usable)


def naming(table: Table, columns: Sequence[Column], words: str = "Name the column of times, as in") -> Offer:
    """Offer to name the first of these columns that can be read as the time."""
    names = [table.label(each) if each in table.columns else each.name or "time" for each in columns]
    return words, [{"time": name} for name in names]


def _numbers(column: Column) -> list[float | None]:
    return [read_number(cell, column.mark or ".") for cell in column.cells]


def _distinct(numbers: Sequence[float | None]) -> list[float]:
    return [number for number in dict.fromkeys(numbers) if number is not None]


def _is_ordered(numbers: Sequence[float]) -> bool:
    return list(numbers) in (sorted(numbers), sorted(numbers, reverse=True))


def is_rising(column: Column) -> bool:
    """Say whether a column has several dates, or numbers that first appear in order."""
    return column.varies and column.kind != "text" and _is_ordered(_distinct(_numbers(column)))


def _gaps(numbers: Sequence[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(sorted(numbers))]


def _is_even(gaps: Sequence[float]) -> bool:
    return not gaps or max(gaps) - min(gaps) <= 1e-6 * max(gaps)


def _years(column: Column) -> list[float | None] | None:
    """Return a column's years, if they are seasons like 2008/09, or its header or their steps show them to be years."""
    filled = column.sample
    if column.kind != "numbers":
        is_seasons = filled and dates.split_years(filled)
        return [read_number(as_text(cell)[:4], ".") for cell in column.cells] if is_seasons else None
    if not all(read_number(cell, ".") in dates.YEARS for cell in filled):
        return None
    years = _distinct(numbers := _numbers(column))
    is_yearly = len(years) > 2 and _is_ordered(years) and median_low(_gaps(years)) == 1
    is_evident = column.says("timely") or (is_yearly and not column.says("counts"))
    return numbers if len(years) > 1 and is_evident else None


def _calendars(column: Column) -> list[list[float | None]]:
    """Return a column of years or dates as days, once for each way to read it."""
    if years := _years(column):
        return [[year and year * _DAYS_IN["year"] for year in years]]
    readings: list[list[float | None]] = []
    for order in DATE_ORDERS if column.kind == "dates" and column.varies else ():
        moments = [dates.read_date(cell, order) for cell in column.cells]
        if all(moment or is_missing(cell) for moment, cell in zip(moments, column.cells, strict=True)):
            readings.append([(moment - datetime.min) / timedelta(days=1) if moment else None for moment in moments])
    return readings


def _refuse_for_rival(table: Table, guess: Column, free: Sequence[Column]) -> None:
    """Refuse a guess, such as days of effort or a clock, that does not keep pace with a column of years or dates."""
    numbers, is_doubtful = _numbers(guess), guess.says("effort")
    known = _distinct(numbers)
    is_clock = all(_EARLIEST_CLOCK <= n < 24_00 and n % 100 in range(60) for n in known) and any(n % 100 for n in known)
    for rival in (each for each in free if each is not guess and guess.kind == "numbers"):
        readings, resolution = _calendars(rival), _DAYS_IN["year"] if _years(rival) else 0
        is_off = readings and not any(_keeps_pace(guess.name, numbers, days, resolution) for days in readings)
        is_counting = rival.says("timely") and _numbers(rival) == list(range(1, len(numbers) + 1))
        if is_off or (is_counting and is_doubtful and (is_clock or not (_is_ordered(known) or min(known) <= 1))):
            fault = f"{quote(guess.name)} is named like a time, but does not keep pace with {quote(rival.name)}."
            raise table.ask(fault, naming(table, [rival, guess]))


def _keeps_pace(header: str, times: Sequence[float | None], days: Sequence[float | None], resolution: float) -> bool:
    pairs = [pair for pair in dict.fromkeys(zip(times, days, strict=True)) if None not in pair]
    own, theirs = _distinct([time for time, _ in pairs]), _distinct([day for _, day in pairs])
    if len(theirs) < 2 or (len(own) > 1 and _is_ordered(own) and not _is_ordered(theirs)):
        return True  # the dates are of something else, such as sowing
    by_time = [(float(time or 0), float(day or 0)) for time, day in sorted(pairs)]
    if len(own) < 2 or any(earlier[1] > later[1] for earlier, later in pairwise(by_time)):
        # Days or weeks of the year start again, and a later step says so.
        return len(own) > 1 and bool(resolution) and len(theirs) < len(pairs) and not says(header, "effort")
    unit, is_doubtful = calendar_part(header), says(header, "effort")
    if len(theirs) < len(pairs) or (len(own) < len(pairs) and not resolution) or not (is_doubtful or unit in _DAYS_IN):
        return True
    if set(_gaps(own)) == {1} and (unit is None or (not is_doubtful and min(own) <= 1)):
        return True  # the visits are numbered
    (first_time, first_day), units = by_time[0], [_DAYS_IN[unit]] if unit in _DAYS_IN else _DAYS_IN.values()
    for size in units:
        slips = (abs(time - first_time - (day - first_day) / size) for time, day in by_time)
        if max(slips) < max(1, resolution / size if unit else 0):
            return True
    return False


def _looks_like_time(column: Column, beside_values: bool = False) -> bool:
    """Say whether a column that is not named as the time behaves as one: in order, and regular or starting at 0.

    To be in order is enough `beside_values`, where the other header leaves no room for a second species.
    """
    times = _distinct(_numbers(column))
    if column.says("counts") or (words_of(column.name) & _NO_TIMES and not column.says("timely")):
        return False
    if not _is_ordered(times):
        return len(times) > 3 and _is_even(_gaps(times))
    is_free = column.role != "data" or column.is_unnamed or column.name.isdecimal() or column.says("timely")
    if is_free or beside_values or (len(times) < 3 and not _is_numbered(column)):
        return True
    usual = median_low((gaps := _gaps(times)) or [0])
    regular = sum(abs(gap - usual) <= _GAP_TOLERANCE * usual for gap in gaps)
    has_years = all(any(t // scale in dates.YEARS for scale in (1, 100, 1000, 10_000)) for t in times)  # as 200105 has
    return len(times) > 2 and (2 * regular > len(gaps) or min(times) == 0 or has_years)


def _is_numbered(column: Column) -> bool:
    return column.name[-1:].isdigit() and not (column.is_unnamed or len(column.name) == 1 or column.says("timely"))


def _time_by_position(table: Table, present: list[Column], usable: list[Column]) -> Column:
    numeric = [column for column in present if column.kind == "numbers"]
    data = [column for column in numeric if column.role == "data"]
    pair = data if len(data) > 1 else sorted(numeric, key=lambda column: column.role == "data")
    first = next((column for column in pair if column in usable), None)
    if first and len(pair) == 2 and not any(column.says("time") for column in pair):
        # Beside other columns, or as the second of two, it must also increase.
        numbers = [number for number in _numbers(first) if number is not None]
        is_placed = (len(present) == 2 and first is pair[0]) or numbers == sorted(numbers)
        if is_placed and _looks_like_time(first, beside_values=normalise(pair[1].name) in _PLAIN_VALUES):
            return first
    if len(table.row_numbers) == 1 and len(numeric) > 2 and all(column.is_unnamed for column in numeric):
        raise table.ask('the numbers are all in one row. Put their times in a row above them, after a cell "time".')
    for column in present:
        if column.kind == "text" and column.varies and all(map(dates.lacks_year, set(column.sample))):
            return column  # reading it will say that the year is missing
    # Counts can be roughly regular by chance, so a later column must show more than that. Replicates are numbered.
    likely = [c for c in numeric if c is numeric[0] or c.says("timely") or _is_even(_gaps(_distinct(_numbers(c))))]
    likely = [c for c in likely if c in usable and (c.says("visit") or _looks_like_time(c)) and not _is_numbered(c)]
    likely = sorted((c for c in likely if len({*c.sample}) >= min(3, len(c.cells))), key=lambda c: not c.says("timely"))
    if len(numeric) > 1 and likely:
        raise table.ask(f"cannot tell which of {column_names(numeric)} is the time.", naming(table, likely[:3]))
    fault = f"a series needs a column of times and a column of values, but none of {column_names(present)}"
    raise table.ask(f"{fault} looks like a time.", _NUMBER_ROWS)


def refuse_mixed_years(table: Table, time: Column, year: Column, times: list[float], cells: list[Cell]) -> None:
    """Refuse a time, such as a month or a week, that starts again each year. Sorting by it would shuffle the years."""
    pairs = zip(times, (read_number(cell, ".") or 0 for cell in cells), strict=True)
    years = [each for _, each in sorted(pairs) if each > 1000]
    if max(times) <= _MOST_IN_A_YEAR and years != sorted(years):
        months = [table.label(each) for each in table.columns if calendar_part(each.name) == "month"]
        joined = {"time": "+".join(dict.fromkeys([table.label(year), *months, time.name]))}
        as_units = "To read each year as a unit of a panel, use", [] if table.units else [{"unit": table.label(year)}]
        fault = f"the times in {quote(time.name)} start again in each {quote(year.name)}."
        raise table.ask(fault, ("Join them into dates with", [joined]), as_units)


def refuse_disorder(table: Table, column: Column, times: Sequence[float], *, are_dates: bool) -> None:
    """Refuse to sort by a guessed time, unless nothing but the order of the rows can be at fault."""
    unit, gaps = calendar_part(column.name) or "", _gaps(times)
    is_compact = max(gaps) <= _OUTLYING_GAP * median_low(gaps)
    strays = [row for row, time in enumerate(times) if time // 1 not in dates.YEARS and not are_dates]
    if unit == "year" and 0 < 2 * len(strays) < len(times) and max(gaps) > len(dates.YEARS) and not is_compact:
        raise table.cell_error(column, strays[0], "is not a year like the others. Write it with four digits.")
    is_turn = len(times) == 2 and times[1] <= 1 and 0 <= times[0] - _CYCLES.get(unit, math.inf) <= 1  # weeks 52 and 1
    if _is_ordered(times) and not is_turn:
        return
    rising = [earlier < later for earlier, later in pairwise(times)]
    mostly = 2 * sum(rising) >= len(rising) or is_turn
    row = rising.index(not mostly) + 1
    fault = f"follows {quote(column.cells[row - 1])}, so the times are out of order."
    if not strays:
        # A slip displaces a few rows. The year beside a month may be that of a season, which goes on into January.
        if (is_compact or rising.count(not mostly) > max(_FEW_SLIPS, len(times) / 10)) and not column.parts:
            return
    elif _starts_again(column, times if mostly else times[::-1], is_compact):
        cure = "They seem to start again, as at a new year. Give whole dates, or add a column of four-digit years."
        steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
        is_regular = mostly and _is_even(steps) and min(times) <= max(steps, default=1)
        raise table.cell_error(column, row, f"{fault} {cure}", *[_NUMBER_ROWS] * is_regular)
    else:
        is_from_start = "time" in normalise(column.name) and min(times) <= 1 and _is_even(gaps)
        is_running = _is_even(gaps) or (max(times) > _LONGEST_CYCLES.get(unit, math.inf) and is_compact)
        if is_running and (is_from_start or not column.says("effort")):
            return
    offer = naming(table, [column], "If it is the time and is right, have the rows sorted with")
    raise table.cell_error(column, row, f"{fault} Look for a mistyped time.", offer)


def _starts_again(column: Column, times: Sequence[float], is_compact: bool) -> bool:
    """Say whether times rise to the end of a cycle, and then rise again from its start."""
    unit = "season" if "season" in normalise(column.name) else calendar_part(column.name)
    drops_once = sum(later < earlier for earlier, later in pairwise(times)) == 1 and times[-1] <= times[0]
    return drops_once and (max(times) + _gaps(times)[0] > _CYCLES.get(unit or "", 12) or not is_compact)
