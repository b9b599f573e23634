"""The time between two dates, in days, weeks, calendar months or calendar years."""

from __future__ import annotations

import calendar
import math
from datetime import UTC, date, datetime, time, timedelta

from smcpop.errors import DataError, unknown

TIME_UNITS = ("day", "week", "month", "year")


def checked_unit(time_unit: object) -> str:
    """Return the name in `TIME_UNITS` of a unit, which may be capitalised or plural."""
    unit = str(time_unit).strip().casefold().removesuffix("s")
    if unit not in TIME_UNITS:
        raise DataError(unknown("time unit", time_unit, TIME_UNITS))
    return unit


def as_moment(when: date, origin: datetime | None = None) -> datetime:
    """Return a date as a plain datetime with no time zone. One that has a zone is put in UTC.

    It stays on its own clock if it has the time of day of a series' `origin`, since such a series is on that clock.
    """
    if not isinstance(when, datetime):
        return datetime.combine(when, time())
    if when.tzinfo is not None and not (origin and origin.time() == when.time()):
        when = when.astimezone(UTC)
    return datetime.combine(when.date(), when.time())


def show_date(moment: datetime) -> str:
    """Write a date in ISO order, with its time of day only if it has one."""
    return moment.date().isoformat() if moment.time() == time() else moment.isoformat(" ")


def elapsed(origin: datetime, moment: datetime, unit: str) -> float:
    """Return the time from `origin` to `moment`.

    Months and years follow the calendar, so that a monthly or yearly census falls on whole numbers.
    """
    if unit in ("day", "week"):
        return (moment - origin) / timedelta(days=1 if unit == "day" else 7)
    stride = 1 if unit == "month" else 12
    whole = ((moment.year - origin.year) * 12 + moment.month - origin.month) // stride
    try:
        if _anniversary(origin, whole, stride) > moment:
            whole -= 1
        start, end = _anniversary(origin, whole, stride), _anniversary(origin, whole + 1, stride)
    except ValueError:
        raise DataError(f"The date {show_date(moment)} is too near the end of the calendar. Check its year.") from None
    return whole + (moment - start) / (end - start)


def moment_at(origin: datetime, time: float, unit: str) -> datetime:
    """The inverse of `elapsed`, to the nearest second."""
    if unit in ("day", "week"):
        start, span = origin, time * timedelta(days=1 if unit == "day" else 7)
    else:
        whole, stride = math.floor(time), 1 if unit == "month" else 12
        start = _anniversary(origin, whole, stride)
        span = (time - whole) * (_anniversary(origin, whole + 1, stride) - start)
    return start + timedelta(seconds=round(span.total_seconds()))


def _anniversary(origin: datetime, count: int, stride: int) -> datetime:
    year, month = divmod(origin.year * 12 + origin.month - 1 + count * stride, 12)
    last_day = calendar.monthrange(year, month + 1)[1]
    month_ends = stride == 1 and origin.day == calendar.monthrange(origin.year, origin.month)[1]
    return origin.replace(year=year, month=month + 1, day=last_day if month_ends else min(origin.day, last_day))
