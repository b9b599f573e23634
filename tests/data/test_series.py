import copy
import dataclasses
import json
import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from smcpop.data.series import TimeSeries, series_from_dict, series_to_dict
from smcpop.errors import DataError

DATED = TimeSeries(
    [0, 1 / 7, 2],
    {"b": [0.1 + 0.2, None, 1e-320], "a": [1, 2, 3]},
    -1,
    name="plot é",
    notes=("one", "two"),
    origin=date(2021, 4, 3),
    time_unit="week",
)


def test_rows_are_sorted_and_none_or_masked_is_missing():
    series = TimeSeries([2, 0, 1], {"a": [5, None, 4], "b": np.ma.array([1, 2, 3], mask=[True, False, False])})
    np.testing.assert_equal([series.times, series["a"], series["b"]], [[0, 1, 2], [np.nan, 4, 5], [2, 3, np.nan]])


@pytest.mark.parametrize("series", [DATED, pickle.loads(pickle.dumps(DATED)), copy.deepcopy(DATED)])
def test_a_series_and_its_copies_are_equal_and_immutable(series):
    assert (series, series.name, series.notes, hash(series)) == (DATED, DATED.name, DATED.notes, hash(DATED))
    for array in (series.times, series["a"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(TypeError):
        series.columns["c"] = series.times
    with pytest.raises(dataclasses.FrozenInstanceError):
        series.t0 = 0


def test_no_memory_is_shared_with_the_caller():
    values = np.array([1.0, 2.0])
    series = TimeSeries(values, {"a": values})
    values[0] = 9
    frame = series.to_frame()
    frame.iloc[0, 0] = 7
    assert (series.times[0], series["a"][0]) == (1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], {"a": []}), "empty"),
        (([1], {}), "at least one named column"),
        (([1], [3]), "at least one named column"),
        (([1, 2], {"a": [1]}), '"a" has 1 values for 2 times'),
        (([1, 2.5, 2.5], {"a": [1, 2, 3]}), "Time 2.5 is repeated"),
        (([1, None], {"a": [1, 2]}), "row 2 is nan"),
        (([1, np.inf], {"a": [1, 2]}), "row 2 is inf"),
        (([1, 4], {"a": [1, -np.inf]}), "infinite at time 4"),
        (([1], {"a": ["x"]}), '"a" must be real numbers'),
        (([1], {"a": np.array([1j])}), "complex"),
        (([1], {"a": [[1]]}), "flat list"),
        (([1], {1: [1], "1": [2]}), "Two columns"),
        ((np.array(["2021-04-03"], "datetime64[D]"), {"a": [1]}), "convert dates"),
        (([1], {"a": [1]}, np.nan), "t0 must be a finite number"),
        (([1], {"a": [1]}, "soon"), "t0 must be a finite number"),
        (([2, 1], {"a": [1, 1]}, 1.5), "t0 is 1.5, after the first time, 1"),
        (([1], {"a": [1]}, date(2021, 1, 1)), "the times are numbers"),
    ],
)
def test_bad_series_are_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        TimeSeries(*arguments)


def test_equality_is_by_value():
    assert dataclasses.replace(DATED, name="other", notes=()) == DATED
    changes = [{"t0": None}, {"times": [0, 1, 2]}, {"time_unit": "day"}, {"columns": {"a": [1, 2, 3], "b": [1, 2, 3]}}]
    assert all(dataclasses.replace(DATED, **change) != DATED for change in changes)
    assert DATED not in (DATED.select("a"), "text")


def test_select_and_with_t0_keep_the_rest():
    assert list(DATED.select("a", "b").columns) == ["a", "b"]
    assert DATED.select("a").origin == DATED.origin
    assert DATED.with_t0(date(2021, 3, 20)).t0 == -2
    with pytest.raises(DataError, match='Did you mean "a"'):
        DATED.select("A")


def test_strict_json_round_trip_is_exact():
    saved = json.loads(json.dumps(series_to_dict(DATED), allow_nan=False))
    back = series_from_dict(saved)
    assert (back, list(back.columns), back.name, back.notes) == (DATED, ["b", "a"], DATED.name, DATED.notes)
    del saved["times"]
    with pytest.raises(DataError, match="damaged.*times"):
        series_from_dict(saved)


def test_displays_are_short_and_escaped():
    assert repr(DATED) == "<TimeSeries plot é: 3 times from 0 to 2 (weeks since 2021-04-03), t0=-1; b (1 missing), a>"
    page = TimeSeries(range(500), {"<script>": range(500)}, name="<script>", notes=("<script>",))._repr_html_()
    assert "<script>" not in page
    assert "<th>&lt;script&gt;</th>" in page
    assert page.count("<tr>") == 22
    assert "<td>499</td>" in page


def test_a_series_is_bound_without_the_reader():
    script = (
        "import sys, smcpop as smc; from smcpop.likelihood.problem import bind;"
        "bind(smc.models.get('ricker'), smc.as_series(smc.datasets.load('sim-a')));"
        "print(*(name for name in sys.modules if name.startswith('smcpop.data.reading')))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
