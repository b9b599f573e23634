import numpy as np
import pytest

from smcpop.data.options import FileOptions
from smcpop.data.reading.reader import read_file
from smcpop.data.text import normalise
from smcpop.errors import DataError

PLOTS = "plot,week,count\nA,1,5\nA,2,6\nB,1,7\nB,2,8\n"


def test_asking_for_the_time_as_values_does_not_make_the_counts_the_time(read):
    with pytest.raises(DataError, match="--time"):
        read("week,count\n1,5\n2,6\n", columns="week")


def test_months_of_several_years_are_not_sorted_into_one(read):
    content = "year,month,step,count\n2020,11,1,5\n2020,12,2,6\n2021,1,3,7\n"
    with pytest.raises(DataError, match='"month" start again in each "year".*--where year=2021'):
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
