"""Files written in combinations of spellings are read back exactly, or refused with the flag that settles them."""

import csv
import io
from datetime import date, timedelta

from hypothesis import HealthCheck, given, settings, strategies as st

from smcpop.data.series import TimeSeries
from smcpop.errors import DataError

# Each example overwrites the one file, so the fixtures can be shared.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
amounts = st.builds(lambda n, places: n / 10**places, st.integers(-(10**8), 10**8), st.integers(0, 4))
steps = st.lists(st.integers(0, 3000), min_size=2, max_size=12, unique=True)
steps = steps | steps.map(sorted)


def naming(column, times):
    """Rows may be in any order once the time is named."""
    return {} if times in (sorted(times), sorted(times, reverse=True)) else {"time": column}


def read_or_settle(read, content, flag, cure, **options):
    try:
        return read(content, **options)
    except DataError as error:
        assert "ambiguous" in str(error) and flag in str(error)
        return read(content, **options, **cure)


@seeded
@given(st.data(), steps, st.sampled_from(",;\t "), st.sampled_from([",.", ".,", " ,", "_.", "_,"]))
def test_text_files(read, data, times, separator, marks):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    names = pick(["count"], ["Densité", "prey n"], ["<script>", "=1+1", "$\\x$", 'a"b'])
    columns = {name: [data.draw(amounts), *(data.draw(amounts | st.none()) for _ in times[1:])] for name in names}
    gap = pick("NA", "n/a") if separator == " " else pick("", "NA", "NaN")

    def spell(value):
        text = gap if value is None else f"{value:,}".removesuffix(".0").translate(str.maketrans(",.", marks))
        return text.replace("_", "")

    rows = [[time_name := pick("time", "WEEK", "Année"), *names]]
    rows += [[time, *(spell(values[row]) for values in columns.values())] for row, time in enumerate(times)]
    if pick(False, True):
        rows = [[*row, "remark" if row is rows[0] else pick("dry", "wet, cold", "a;b")] for row in rows]
    if pick(False, True):
        rows = [row[::-1] for row in rows]
    text = io.StringIO()
    text.write(pick("", "Field counts\n\n", "# saved 2021-04-03, by hand\n"))
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=pick("\n", "\r\n")).writerows(rows)
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    # With only values such as 1.234 to go by, the reader takes the point as decimal and says so.
    stated = naming(time_name, times) | ({"decimal": ","} if marks == ".," else {})
    series = read_or_settle(read, content, "--decimal", {"decimal": marks[1]}, **stated)
    assert series == TimeSeries(times, columns)


@seeded
@given(
    steps, st.dates(date(1900, 1, 1), date(2100, 1, 1)), st.sampled_from(["dmy", "mdy", "ymd"]), st.sampled_from("/.-")
)
def test_dates(read, days, start, order, joint):
    form = joint.join({"d": "%d", "m": "%m", "y": "%Y"}[part] for part in order)
    content = "date,count\n" + "".join(f"{start + timedelta(day):{form}},{day}\n" for day in days)
    series = read_or_settle(
        read, content, "--date-order", {"date_order": order}, time_unit="day", **naming("date", days)
    )
    origin = start + timedelta(min(days))
    assert series == TimeSeries([day - min(days) for day in days], {"count": days}, origin=origin, time_unit="day")


@settings(seeded, max_examples=20)
@given(st.data(), steps)
def test_workbooks(read, data, times):
    values = [data.draw(amounts), *(data.draw(amounts | st.none()) for _ in times[1:])]
    series = read({"Data": [("week", "count"), *zip(times, values, strict=True)]}, **naming("week", times))
    assert series == TimeSeries(times, {"count": values})


@settings(seeded, max_examples=500)
@given(
    st.lists(
        st.sampled_from([*'12,,;\t "#.\n\n\n\r\0x²', "week", "NA", "3/4/21", "Total", "1,2\n", "3 4\n"]), max_size=25
    )
)
def test_any_text_gives_a_series_or_a_message(read, pieces):
    try:
        series = read("".join(pieces), time_unit="day")
    except DataError as error:
        assert "counts.csv" in str(error)
    else:
        assert series.notes[0].startswith("Read counts.csv")
