"""A guess at the time is refused where the file contradicts it, and stands where it does not."""

import re

import pandas as pd
import pytest

import smcpop as smc
from smcpop.errors import DataError


def sheet(header, *columns):
    """A file whose last column is counts, from the cells of the other columns."""
    rows = zip(*(column.split() for column in columns), strict=True)
    return header + "\n" + "".join(";".join([*row, str(5 + 3 * place**2)]) + "\n" for place, row in enumerate(rows))


MAY = "2021-05-06 2021-05-13 2021-05-20 2021-05-27"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (sheet("week;count", "51 52 1 2 3"), "start again"),
        (sheet("week;count", "2 1 52 51"), "start again"),
        (sheet("year;count", "98 99 00 01"), "start again"),
        (sheet("month;count", "7 8 9 10 11 12 1 2 3 4 5 6"), "start again"),
        (sheet("day;count", "17 24 31 7 14"), "start again"),
        (sheet("DOY;count", "340 355 5 20"), "start again"),
        (sheet("hour;count", "20 22 0 2 4"), "start again"),
        (sheet("month;count", "11 3 7 12 2"), "out of order"),
        (sheet("Days;count", "3 1 2 5 4"), "out of order"),
        (sheet("year;count", "2001 2002 2030 2004 2005"), 'row 5: "2004" in column "year" follows "2030"'),
        (sheet("date;count", "2020-12-17 2020-12-24 2020-12-31 2020-01-07"), "mistyped"),
        (sheet("Breeding year;Days;count", "2011 2012 2013 2014", "11 8 15 9"), "keep pace"),
        (sheet("Breeding year;Days;count", "2011 2012 2013 2014", "8 9 11 15"), "keep pace"),
        (sheet("Winter;Hours;count", "2011/12 2012/13 2013/14", "30 41 35"), "keep pace"),
        (sheet("Tur;Days;count", "2011 2012 2013", "8 8 9"), "keep pace"),
        (sheet("Visit;Time;count", MAY, "800 900 1000 1100"), "keep pace"),
        (sheet("Visit;Hour;count", MAY, "8 9 10 11"), "keep pace"),
        (sheet("Visit;Time;count", MAY, "9.15 10.30 8.45 9.00"), "keep pace"),
        (sheet("Visit;Day;count", "2021-05-03 2021-06-10 2021-07-21", "3 10 21"), "keep pace"),
        (sheet("Breeding year;Month;count", "2011 2012 2013", "3 5 6"), "keep pace"),
        (sheet("Survey;Days;count", "1 2 3 4", "12 9 14 11"), "--time Survey"),
        (sheet("Occasion;Time;count", "1 2 3", "830 900 1015"), "--time Occasion"),
        (sheet("year;count", "99 00"), "start again"),
        (sheet("year;count", "2001 2002 20003"), '"20003".*four digits'),
        (sheet("plot;count", "1 2 3"), "looks like a time"),
        (sheet("Year;Month;Day;count", "2021 2021 2021", "Mya Jnue Jlyu", "3 10 21"), '"Mya"'),
        (sheet("Time;count", "900 930 1000 1030"), "time of day"),
        (sheet("hare;lynx", "21 54 80 33"), "looks like a time"),
        (sheet("hare;lynx", "21 30 54 59 120"), "looks like a time"),
        (sheet("prey;predator", "10 20 30 40"), "looks like a time"),
        (sheet("Datum;count", "13.05 27.05 10.06"), "full year"),
        (sheet("date;count", "03.05 10.06 17.07"), "full year"),
        (sheet("date;count", "5.20 5.27 6.03"), "full year"),
        (sheet("Tag;count", "20.5 27.5 3.6 10.6"), "full year"),
        (sheet("date;count", "520 527 603"), "full year"),
        (sheet("month;count", "May June July"), "full year"),
        (sheet("Month;Day;count", "May June July", "3 10 17"), "without a year"),
        (sheet("Month;Day;count", "5 5 6", "20 27 3"), "without a year"),
        (sheet("week;count", "202051 202052 202101"), "gives 2020 a week 53"),
        (sheet("year;week;count", "2020 2020 2021", "51 52 1"), "gives 2020 a week 53"),
        (sheet("year;week;count", "2021 2021 2022", "52 53 1"), '"53" in column "week" is no week of that year'),
        (sheet("year;month;day;count", "2021 2021 2021", "3 4 4", "30 15 31"), 'row 4: "31".* no day of that month'),
        (sheet("year;month;count", "2021 NA 2022", "3 4 3"), "row 3.*incomplete"),
        (sheet("year;month;count", "2001 2001 2001 2002", "11 12 1 11"), "out of order"),
        (sheet("year;month;count", "67 68 69 69", "5 5 5 6"), "either century"),
    ],
)
def test_a_contradicted_guess_is_refused(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content, time_unit="day")


@pytest.mark.parametrize(
    ("content", "unit", "times"),
    [
        (sheet("Year;Month;Day;count", "2021 2021 2021", "May May June", "24 31 7"), "week", [0, 1, 2]),
        (sheet("Jour;Mois;Année;count", "25 1 8", "déc. janv. janv.", "20 21 21"), "week", [0, 1, 2]),
        (sheet("Y;M;D;count", "2021 2021 2021", "5 5 6", "24 31 7"), "week", [0, 1, 2]),
        (sheet("year;month;day;hour;count", "2021 2021 2021", "5 5 6", "31 31 1", "0 12 6"), "day", [0, 0.5, 1.25]),
        (sheet("År;Måned;Dag;count", "2021 2021 2021", "5 5 6", "24 31 7"), "week", [0, 1, 2]),
        (sheet("start_year;start_month;count", "2001 2001 2002", "11 12 2"), "month", [0, 1, 3]),
        (sheet("week;count", "2021-01 2021-02 2021-04"), "week", [0, 1, 3]),
        (sheet("yr;mo;count", "2001 2001 2002", "11 12 2"), "month", [0, 1, 3]),
        (sheet("year;month;count", "2001 2001 2001", "Apr May Jul"), "month", [0, 1, 3]),
        (sheet("year;quarter;count", "2001 2001 2002", "Q3 Q4 Q1"), "month", [0, 3, 6]),
        (sheet("year;week;count", "2020 2020 2021", "52 53 1"), "week", [0, 1, 2]),
        (sheet("Year;Julian day;count", "2020 2020 2021", "360 366 3"), "day", [0, 6, 9]),
        (sheet("Jahr;Datum;count", "2021 2021 2021", "24.05 31.05 07.06"), "week", [0, 1, 2]),
        (sheet("Year;Date;count", "2021 2021 2021", "24-May 31-May 7-Jun"), "week", [0, 1, 2]),
        (sheet("date;time;count", "2021-05-03 2021-05-03 2021-05-04", "06:00 18:00 06:00"), "day", [0, 0.5, 1]),
        (sheet("week;count", "202151 202152 202201"), "week", [0, 1, 2]),
        (sheet("time;count", "202011 202012 202101"), "month", [0, 1, 2]),
        (sheet("time;count", "2020.11 2020.12 2021.01"), "month", [0, 1, 2]),
        (sheet("time;count", "20203 20204 20211"), "month", [0, 3, 6]),
        (sheet("time;count", "2020360 2020366 2021003"), "day", [0, 6, 9]),
        (sheet("date;count", "24052021 31052021 7062021"), "week", [0, 1, 2]),
    ],
)
def test_dates_in_parts_or_without_separators(read, content, unit, times):
    series = read(content, time_unit=unit)
    assert (series.times.tolist(), list(series.columns)) == (times, ["count"])


@pytest.mark.parametrize(
    ("content", "times"),
    [
        (sheet("week;count", "9 5 4 1"), [1, 4, 5, 9]),
        (sheet("elapsed;count", "1 2 4 8 21"), [1, 2, 4, 8, 21]),
        (sheet("week;count", "1 10 11 2 3 4 5 6 7 8 9"), list(range(1, 12))),
        (sheet("year;count", "2003 2001 2005 2002"), [2001, 2002, 2003, 2005]),
        (sheet("year;month;day;count", "2021 2021 2021", "5 5 5", "3 10 17"), [3, 10, 17]),
        (sheet("year;month;count", "2001 2002 2003", "May June May"), [2001, 2002, 2003]),
        (sheet("Visit;Days;count", MAY, "0 7 14 21"), [0, 7, 14, 21]),
        (sheet("Visit;Time;count", "2021-05-01 2021-05-04 2021-06-20", "1 2 3"), [1, 2, 3]),
        (sheet("sown;week;count", "2021-03-09 2021-03-01 2021-03-20", "1 2 3"), [1, 2, 3]),
        (sheet("Breeding year;rain;count", "2011 2012 2014", "3 9 4"), [2011, 2012, 2014]),
        (sheet("year;month;week;count", "2021 2021 2021", "May May June", "20 21 23"), [20, 21, 23]),
        (sheet("year;month;day;count", "2021 2021 2021", "May May June", "130 140 160"), [130, 140, 160]),
        (sheet("year;month;time;count", "2021 2021 2021", "May June July", "0 4 9"), [0, 4, 9]),
        (sheet("Visit;week;count", "2021-05-03 2021-05-11 2021-05-23", "18 19 21"), [18, 19, 21]),
        (sheet("Týden;count", "1 2 3 5 6"), [1, 2, 3, 5, 6]),
        (sheet("after;count", "0 1 3 8"), [0, 1, 3, 8]),
        (sheet("time;count", "2001.05 2002.07 2003.06"), [2001.05, 2002.07, 2003.06]),
        (sheet("date;count", "120 127 203"), [120, 127, 203]),
        (sheet("date;count", "1.5 2.5 3.5"), [1.5, 2.5, 3.5]),
        (sheet("week;count", "202018 202019 202020"), [202018, 202019, 202020]),
    ],
)
def test_a_guess_that_nothing_contradicts_stands(read, content, times):
    assert read(content).times.tolist() == times


def test_any_order_will_do_once_the_time_is_named(read):
    series = read(sheet("week;count", "51 52 1"), time="week")
    assert (series.times.tolist(), series["count"].tolist()) == ([1, 51, 52], [17, 5, 8])


@pytest.mark.parametrize("header", ["date", "time"])
def test_six_digits_may_need_their_order(read, header):
    content = sheet(f"{header};count", "190524 190531 190607")
    with pytest.raises(DataError, match="--date-order ymd"):
        read(content, time_unit="week")
    assert read(content, time_unit="week", date_order="ymd").times.tolist() == [0, 1, 2]


def test_parts_can_be_named(read):
    content = sheet("a;b;c;count", "31 7", "5 6", "2021 2021")
    for time in ("c+b+a", ["c", "b", "a"]):
        assert read(content, time=time, time_unit="week").times.tolist() == [0, 1]
    with pytest.raises(DataError, match="cannot join"):
        read(content, time="a+b")


def test_a_frame_is_held_to_the_same_rules():
    frame = pd.DataFrame({"Year": 2021, "Month": ["May", "May", "June"], "Day": [24, 31, 7], "count": [5, 7, 9]})
    assert smc.as_series(frame, time_unit="week").times.tolist() == [0, 1, 2]
    with pytest.raises(DataError, match=re.escape("as_series(frame, number_rows=True)")):
        smc.as_series(pd.DataFrame({"hare": [21, 54, 80, 33], "lynx": [4, 9, 30, 51]}))
