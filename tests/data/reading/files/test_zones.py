"""Visits at one time of day are whole days apart, also over a change to summer time."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import smcpop as smc

LONDON = ZoneInfo("Europe/London")


def read_zoned(moments, form, read, **options):
    zoned = [each.replace(tzinfo=LONDON) for each in moments]
    if form == "frame":
        return smc.as_series(pd.DataFrame({"date": zoned, "count": 5}), time_unit="day", **options)
    rows = "".join(f"{each.isoformat().replace('+00:00', 'Z')},5\n" for each in zoned)
    return read(f"date,count\n{rows}", time_unit="day", **options)


@pytest.mark.parametrize("form", ["frame", "text"])
@pytest.mark.parametrize("hour", [0, 9])
def test_visits_at_one_time_of_day_keep_their_clock(read, form, hour):
    visits, t0 = (
        [datetime(2021, 10, 25, hour), datetime(2021, 11, 1, hour)],
        datetime(2021, 10, 24, hour, tzinfo=LONDON),
    )
    series = read_zoned(visits, form, read, t0=t0 if form == "frame" else t0.isoformat())
    assert (series.times.tolist(), series.origin, series.t0) == ([0, 7], visits[0], -1)


@pytest.mark.parametrize("form", ["frame", "text"])
def test_other_times_are_put_in_utc(read, form):
    night = [datetime(2021, 10, 31, 0), datetime(2021, 10, 31, 5)]
    series = read_zoned(night, form, read, t0=night[0].replace(tzinfo=LONDON))
    assert (series.times.tolist(), series.t0) == ([0, 6 / 24], 0)
    summer = read_zoned([datetime(2021, 6, 1, 9), datetime(2021, 6, 2, 9)], form, read)
    assert summer.origin == datetime(2021, 6, 1, 8)
