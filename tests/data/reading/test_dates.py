from datetime import date, datetime

import pytest

from smcpop.data.reading.dates import is_date, read_date
from smcpop.errors import DataError


def file_of(*dates):
    return "date;count\n" + "".join(f"{each};5\n" for each in dates)


@pytest.mark.parametrize(
    "text",
    ["3rd of April 2021", "Sat 3 Apr. 2021", "3 avril 2021", "3. 4. 2021", "3 de abril de 2021", "2021年4月3日"]
    + ["2021-Apr-03", "2021-W13-6", "2021-04-03 02:00+02:00", "2021-04-02T19:00:00-0500", "3/4/21 12:00 am"],
)
def test_spellings(text):
    assert read_date(text, "dmy") == datetime(2021, 4, 3)


@pytest.mark.parametrize("text", ["3 April", "Apr-21", "03/04", "1973.497", "1.234.567", "31/02/2021", "3 jui 2021"])
def test_nothing_is_filled_in(text):
    assert not is_date(text)


@pytest.mark.parametrize(
    ("dates", "unit", "times"),
    [
        (["2021-04-03", "2021-04-04 12:00"], "day", [0, 1.5]),
        (["2020-12-15", "2021-02-15", "2021-03-01"], "month", [0, 2, 2.5]),
        (["2021-02-28", "2021-03-31", "2021-04-30"], "month", [0, 1, 2]),
        (["Nov 2020", "12/2020", "2021-01", "2021Q2"], "month", [0, 1, 2, 5]),
        (["202012", "202101"], "month", [0, 1]),
        (["2019-01-01", "2020-01-01", "2020-07-02"], "year", [0, 1, 1.5]),
        (["2020-02-29", "2021-02-28", "2024-02-29"], "year", [0, 1, 4]),
    ],
)
def test_times_follow_the_calendar_and_ignore_later_rows(read, dates, unit, times):
    for rows in range(1, len(dates) + 1):
        assert read(file_of(*dates[:rows]), time_unit=unit).times.tolist() == times[:rows]


def test_an_open_order_is_settled_by_the_option(read):
    content = file_of("03/04/2021", "04/04/2021")
    with pytest.raises(DataError, match="3 April 2021 with --date-order dmy.*4 March 2021 with --date-order mdy"):
        read(content, time_unit="day")
    assert [read(content, time_unit="day", date_order=order).times[1] for order in ("dmy", "mdy")] == [1, 31]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/04/2021", "04/20/2021"], "row 3.*not a date with the day first"),
        (["2021-02-21", "2021-02-30"], 'row 3: "2021-02-30" in column "date" is not a date'),
        (["21/04/03", "21/04/10"], "--date-order ymd"),
        (["15 Jun 60", "15 Jun 86"], "either century"),
        (["3 April", "10 April"], "not a date with a full year"),
    ],
)
def test_doubtful_dates_are_refused(read, dates, message):
    with pytest.raises(DataError, match=message):
        read(file_of(*dates), time_unit="day")


@pytest.mark.parametrize("t0", [-1, "-1", date(2021, 4, 6), "2021-04-06", "06/04/2021"])
def test_t0_may_be_a_date(read, t0):
    assert read(file_of("13/04/2021", "20/04/2021"), time_unit="week", t0=t0).t0 == -1


def test_a_unit_does_not_rescale_numbers(read):
    series = read("day,count\n7,5\n14,6\n", time_unit="week")
    assert (series.times.tolist(), series.time_unit) == ([7, 14], None)
    assert any("time unit changes nothing" in note for note in series.notes)
