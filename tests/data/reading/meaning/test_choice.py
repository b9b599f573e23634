import numpy as np
import pytest

from smcpop.data.options import FileOptions
from smcpop.data.reading.reader import read_file
from smcpop.data.text import normalise
from smcpop.errors import DataError

PLOTS = "plot,week,count\nA,1,5\nA,2,6\nB,1,7\nB,2,8\n"


def test_asking_for_the_time_as_values_does_not_make_the_counts_the_time(read):
    with pytest.raises(DataError, match="looks like a time"):
        read("week,count\n1,5\n2,6\n", columns="week")


def test_months_of_several_years_are_not_sorted_into_one(read):
    content = "year,month,step,count\n2020,11,1,5\n2020,12,2,6\n2021,1,3,7\n"
    with pytest.raises(DataError, match='"month" start again in each "year".*--time year.month'):
        read(content, time="month")
    assert read(content, time="month", where={"year": 2020})["count"].tolist() == [5, 6]
    assert read(content, time="step")["count"].tolist() == [5, 6, 7]


def test_a_field_sheets_notes_and_statistics_are_not_values(read):
    series = read("week;aphids;Notes\n1;5;3\n2;#NV;rain\n3;7;\nMean;6;\nS.D.;1,4;\nMax;7;\n")
    np.testing.assert_equal(dict(series.columns), {"aphids": [5, np.nan, 7]})
    assert read("week,note\n1,5\n2,6\n")["note"].tolist() == [5, 6]


def test_a_row_of_no_plot_is_not_dropped_silently(read):
    with pytest.raises(DataError, match="row 3.*which series"):
        read(PLOTS.replace("A,2", ",2"), where={"plot": "A"})


def test_columns_come_in_the_order_and_spelling_asked_for(read):
    content = "week,Densité moyenne,N,n,site\n1,5,1,3,x\n2,6,2,4,x\n"
    assert list(read(content).columns) == ["Densité moyenne", "N", "n"]
    series = read(content, columns=["n", "densite_moyenne"])
    assert [(name, values[0]) for name, values in series.columns.items()] == [("n", 3), ("densite_moyenne", 5)]
    assert normalise("\ufeffAphid  COUNT ") == normalise("aphid.count") != normalise("aphid count 2")


def test_preferred_columns_shield_the_read_from_the_others(save):
    path = save('week,Count,rain,wind\n1,5,"1,234",2\n2,6,7,calm\n')
    assert list(read_file(path, FileOptions(), prefer=["count"]).columns) == ["count"]
    with pytest.raises(DataError, match="rain"):
        read_file(path, FileOptions(), prefer=["count", "prey"])


@pytest.mark.parametrize(
    ("name", "cells", "named"),
    [
        ("geese", ["40+", "c.90", "75"], '"40\\+" in column "geese"'),
        ("geese", ["~40", ">90", "<5"], '"~40"'),
        ("geese", ["10-20", "20-50", "50-100"], '"10-20"'),
        ("geese", ["3 pairs", "5 pairs", "9 pairs"], '"3 pairs"'),
        ("geese", ["7", "many", "lots"], 'row 3: "many"'),
        ("abundance", ["rare", "common", "common"], '"rare"'),
        ("geese", ["x", "present", "many"], '"x"'),
    ],
)
def test_the_weather_is_not_read_in_place_of_the_counts(read, name, cells, named):
    content = f"year,{name},temp\n" + "".join(f"{2011 + row},{cell},{row}\n" for row, cell in enumerate(cells))
    with pytest.raises(DataError, match=named):
        read(content)
    assert list(read(content, columns="temp").columns) == ["temp"]


@pytest.mark.parametrize("header", ["week,geese,wind", "week,geese,site code", "week,count,other"])
def test_other_columns_may_hold_rough_numbers(read, header):
    assert len(read(header + "\n1,5,3-4\n2,6,5+\n").columns) == 1


def test_tables_side_by_side_keep_their_own_times(read):
    content = "time,prey,time,predator\n0,5,0,1\n1,7,2,2\n2,9,4,4\n"
    with pytest.raises(DataError, match='"predator" has times of its own'):
        read(content, time=1)
    assert read(content, time=3, columns="predator").times.tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    "content",
    [
        "geese\n12\nNA\n7.5\n9\n",
        "Winter counts\n\ngrey geese\n12\n\n7.5\n9\n\nCounted at dawn\n",
        "12\n\n-\n\n7.5\n\n9\n",
        'geese\n12\n""\n7,5\n9\n',
        {"Data": [[None, "geese"], [None, 12], [], [None, 7.5], [None, 9]]},
    ],
)
def test_a_lone_column_keeps_its_gaps_in_place(read, content):
    with pytest.raises(DataError, match="--number-rows"):
        read(content)
    series = read(content, number_rows=True)
    np.testing.assert_equal([series.times, *series.columns.values()], [[1, 2, 3, 4], [12, np.nan, 7.5, 9]])


def test_a_word_in_a_lone_column_is_not_skipped(read):
    with pytest.raises(DataError, match='row 3: "fog"'):
        read("geese\n12\nfog\n7\n", number_rows=True)


@pytest.mark.parametrize("content", ["geese\nabout 12\n5\n7\n", "geese\n5\n7\nabout 12\n"])
def test_a_rough_count_at_either_end_is_no_title(read, content):
    with pytest.raises(DataError, match='"about 12"'):
        read(content, number_rows=True)


def test_counts_still_to_be_made_keep_their_column(read):
    assert np.isnan(read("year,count,frost\n2030,,1\n2031,,2\n")["count"]).all()
