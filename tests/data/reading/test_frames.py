import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smcpop.data.accepting import accept_series, as_series
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError

EXPECTED = TimeSeries([1, 2, 4], {"count": [1.234, None, 7]})
FRAME = pd.DataFrame({"week": [1, 2, 4], "count": [1.234, None, 7]})
DATES = pd.to_datetime(["2021-04-03", "2021-04-10", "2021-04-24"])


@pytest.mark.parametrize(
    "data",
    [
        EXPECTED,
        EXPECTED.to_frame(),
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.astype(object),
        FRAME.iloc[::-1, ::-1],
        FRAME.assign(site="A", wet=True),
        FRAME.set_index("week").rename_axis("visit"),
        FRAME.set_index("week").rename_axis(None),
        FRAME.set_index("week", drop=False),
        FRAME.assign(site="A").set_index(["site", "week"]),
        FRAME.rename_axis("record"),
        FRAME.reset_index(),
        FRAME.rename(columns={"week": "when"}),
        FRAME.rename(columns={"week": "when"}).set_axis([10, 30, 50]),
    ],
)
def test_the_time_is_found(data):
    assert as_series(data) == EXPECTED


@pytest.mark.parametrize(
    "dates", [DATES, DATES.date, DATES.astype(str), DATES.to_period("D"), DATES.tz_localize("UTC")]
)
@pytest.mark.parametrize("as_index", [False, True])
def test_dates_need_a_unit(dates, as_index):
    frame = FRAME[["count"]].set_axis(dates) if as_index else FRAME[["count"]].assign(sampled=dates)
    with pytest.raises(DataError, match=re.escape('as_series(frame, time_unit="week")')):
        as_series(frame)
    assert as_series(frame, time_unit="week") == TimeSeries(
        [0, 1, 3], EXPECTED.columns, origin=DATES[0], time_unit="week"
    )


def test_the_options_are_those_of_the_reader():
    plots = pd.concat([FRAME.assign(plot="A"), FRAME.assign(plot="B", count=0)])
    with pytest.raises(DataError, match=re.escape('where={"plot": "A"}')):
        as_series(plots)
    assert as_series(plots, where={"plot": "A"}, t0=0) == EXPECTED.with_t0(0)
    assert accept_series(FRAME.assign(rain=[1, 2, "x"]), prefer=["count"]) == EXPECTED
    assert as_series(FRAME[["count"]], time="index").times.tolist() == [0, 1, 2]
    with pytest.raises(DataError, match="with_t0"):
        as_series(EXPECTED, t0=0)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("j8", "read_series.*datasets.load"),
        (Path("counts.csv"), "read_series"),
        ([1, 2], "type list"),
        (FRAME["count"], "to_frame"),
        (FRAME.iloc[:0], "empty"),
        (FRAME[["count"]], "column of times"),
        (FRAME.assign(count=[1, np.inf, 2]), 'row 2: "inf" in column "count"'),
        (pd.DataFrame({"a": [1, 2], "b": [3, 4], "c": [5, 6]}), 'as_series.frame, time="a"'),
    ],
)
def test_other_things_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        as_series(data)
