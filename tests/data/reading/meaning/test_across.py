from datetime import date

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.errors import DataError

EXPECTED = smc.TimeSeries([1991, 1992, 1993], {"count": [8, None, 6]})


@pytest.mark.parametrize(
    "content",
    [
        "site,1991,1992,1993\nA,1,2,3\nB,8,,6\n",
        "Counts of geese\n\nsite;1993;1992;1991;Total\nA;1;2;3;6\nB;6;;8;14\n",
        ",Year,,\nsite,1991,1992,1993\nA,1,2,3\nB,8,,6\n",
        '"","site","X1991","X1992","X1993"\n"1","A",1,2,3\n"2","B",8,NA,6\n',
        "site,n_1991,n_1992,n_1993\nA,1,2,3\nB,8,,6\n",
        "site,1991/92,1992/93,1993/94\nA,1,2,3\nB,8,,6\n",
        "ID,site,Latitude,1990,1991,1992,1993,1994\n7,A,51.5,4,1,2,3,NULL\n9,B,48.1,NULL,8,NULL,6,NULL\n",
        {"Data": [["site", 1991, 1992, 1993], ["A", 1, 2, 3], ["B", 8, None, 6]]},
    ],
)
def test_a_row_of_a_table_with_years_across(read, content):
    assert read(content, where={"site": "B"}) == EXPECTED
    with pytest.raises(DataError, match="times run across.*--where (site=A|ID=7)"):
        read(content)


@pytest.mark.parametrize("content", ["1991,1992,1993\n8,NA,6\n", "year,1991,1992,1993\ncount,8,,6\n"])
def test_a_single_row_needs_no_choice(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("week,1,2,4\nhare,9,7,5\nlynx,1,2,3\n", {}),
        ("species,wk1,wk2,wk4\nhare,9,7,5\nfox,0,0,0\nlynx,1,2,3\n", {"columns": ["hare", "lynx"]}),
        (",t1,t2,t3\nhare,9,7,5\nlynx,1,2,3\ntime,1,2,4\n", {}),
    ],
)
def test_rows_may_be_variables(read, content, options):
    assert read(content, **options) == smc.TimeSeries([1, 2, 4], {"hare": [9, 7, 5], "lynx": [1, 2, 3]})


def test_dates_across(read):
    days = [date(2021, 5, 3), date(2021, 5, 10), date(2021, 5, 24)]
    for content in ({"Data": [["plot", *days], ["A", 1, 2, 3]]}, "plot,X2021.05.03,X2021.05.10,X2021.05.24\nA,1,2,3\n"):
        assert read(content, time_unit="week").times.tolist() == [0, 1, 3]


def test_a_frame_with_years_across():
    frame = pd.DataFrame([[1, 2, 3], [8, np.nan, 6]], pd.Index(["A", "B"], name="site"), [1991, 1992, 1993])
    assert smc.as_series(frame, where={"site": "B"}) == EXPECTED


@pytest.mark.parametrize("first", ["week", "when"])
def test_years_beside_a_time_name_series(read, first):
    assert list(read(f"{first},1988,1989,1990\n1,5,6,7\n2,8,9,9\n", time=first).columns) == ["1988", "1989", "1990"]


def test_a_bad_cell_is_named_by_its_column(read):
    with pytest.raises(DataError, match='row 2: "c.20" in column "1992"'):
        read("site,1991,1992,1993\nA,1,c.20,3\n")


def test_months_down_and_years_across(read):
    series = read("month,2001,2002\nJan,,4\nFeb,2,5\nMar,3,\n", time_unit="month")
    assert (series.times.tolist(), series["count"].tolist()) == ([0, 1, 11, 12], [2, 3, 4, 5])


def test_two_digit_years_across_are_not_sorted(read):
    content = "site,98,99,00,01\nA,1,2,3,4\n"
    with pytest.raises(DataError, match="start again.*--number-rows"):
        read(content)
    assert read(content, number_rows=True)["count"].tolist() == [1, 2, 3, 4]
