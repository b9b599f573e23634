"""Nothing that looks like data is dropped or misread without a word."""

import re
import warnings

import numpy as np
import pytest

import smcpop as smc
from smcpop.data.options import PanelOptions
from smcpop.data.reading.reader import read_table


@pytest.fixture
def panel(save):
    """Read a table whose rows are parted by bars. A warning is an error unless the test expects it."""
    with warnings.catch_warnings(action="error", category=smc.SmcpopWarning):
        yield lambda text, **options: smc.read_panel(save(text.replace("|", "\n")), **options)


def test_every_column_has_its_use(save):
    text = "site,water,lat,kind,spare,2011,2012,notes\na,wet,51,x,1,4,5,dry\n"
    options = PanelOptions(unit="site", traits="water", where={"kind": "x"}, exclude="spare")
    assert dict(read_table(save(text), options).uses) == {
        "site": "the units",
        "water": "a trait",
        "lat": "not used: not headed by a time",
        "kind": "the choice of rows",
        "spare": "not used: excluded",
        "2011": 'values, variable "count", time "2011"',
        "2012": 'values, variable "count", time "2012"',
        "notes": "not used: text",
    }


def test_a_footnote_mark_does_not_lose_its_year(panel):
    assert panel("site,2011,2012†,2013*|a,4,5,6", unit="site")["a"].times.tolist() == [2011, 2012, 2013]


@pytest.mark.parametrize("odd", ["2013 (est.)", "2O13", "2012b", "c. 2013", "late", ""])
def test_an_odd_header_among_the_times_brings_a_question(panel, odd):
    text = f"site,2011,2012,{odd},2014|a,4,5,6,7|b,1,2,3,4"
    with pytest.raises(smc.DataError, match="not headed like the others") as refusal:
        panel(text, unit="site")
    assert ("--headers" in str(refusal.value)) == ("2013" in odd)
    assert panel(text, unit="site", exclude=4)["a"]["count"].tolist() == [4, 5, 7]


@pytest.mark.parametrize(
    "text",
    [
        "vole_day,vole,owl_day,owl|0,30,0,2|1,40,3,5|2,50,6,9|3,45,,",
        "vole_day,owl_day,vole,owl|0,0,30,2|1,3,40,5|2,6,50,9",
        "vole,vole_day,owl,day|30,0,2,0|40,1,5,3|50,2,9,6",
    ],
)
def test_a_variable_is_not_put_at_anothers_times(read, text):
    with pytest.raises(smc.DataError, match='"owl" has times of its own.*--column vole'):
        read(text.replace("|", "\n"), time="vole_day")


def test_a_length_of_search_is_not_a_second_time(read):
    assert len(read("time,count,search time,temp\n1,5,30,8\n2,6,20,9\n3,7,40,7\n").columns) == 3


@pytest.mark.parametrize(
    "header", ["east,east_sd,west,west_sd", "east,sd east,west,sd west", "east,east.lo,west,west.lo"]
)
def test_a_units_error_is_no_unit(panel, header):
    text = f"year,{header}|2011,20,2,5,1|2012,30,3,6,1"
    with pytest.raises(smc.DataError, match="does not seem to be a unit") as refusal:
        panel(text)
    read = panel(text, headers=re.search(r'headers="(.*?)"', str(refusal.value))[1])
    assert {unit: [*map(list, read[unit].columns.values())] for unit in read} == {
        "east": [[20, 30], [2, 3]],
        "west": [[5, 6], [1, 1]],
    }
    assert list(panel("year,NE,SE|2011,20,2|2012,30,3")) == ["NE", "SE"]


@pytest.mark.parametrize(("name", "cells"), [("All plots", "1,1,1"), ("Fen total", "1,1,1"), ("Region", "25,37,46")])
def test_a_sum_is_no_unit(panel, name, cells):
    text = f"plot,2011,2012,2013|{name},{cells}|a,20,30,40|b,5,7,6"
    with pytest.raises(smc.DataError, match=f"sum up other units.*plot={name}"):
        panel(text, unit="plot")
    assert list(panel(text, unit="plot", exclude={"plot": name})) == ["a", "b"]
    assert list(panel(text, unit="plot", where={"plot": [name, "a", "b"]})) == [name, "a", "b"]


@pytest.mark.parametrize("rows", ["All Saints,9,9|a,1,2|b,3,4", "fen,1,2|moor,1,1|wood,2,3", "a,1,2|b,3,4|SE,5,6"])
def test_other_units_are_not_taken_for_sums(panel, rows):
    assert len(panel(f"plot,2011,2012|{rows}", unit="plot")) == 3


@pytest.mark.parametrize(("row", "cell"), [("b,50+,c.20", "50+"), ("b,nd,nd", "nd")])
def test_a_last_row_of_bad_counts_is_no_remark(panel, row, cell):
    with pytest.raises(smc.DataError, match=re.escape(f'row 3: "{cell}"')):
        panel(f"plot,2011,2012|a,1,2|{row}", unit="plot")


def test_a_second_column_of_rough_counts_is_not_dropped(read):
    with pytest.raises(smc.DataError, match='"5\\+" in column "predators"'):
        read("year,prey,predators\n2011,40,5+\n2012,50,c.8\n")


@pytest.mark.parametrize("code", [999, 9999, -1, -9, -99, -999.9])
def test_a_code_brings_a_warning_and_can_be_named(panel, code):
    text = f"plot,day,n|a,998,20|a,999,{code}|b,998,0|b,999,31"
    with pytest.warns(smc.SmcpopWarning, match=re.escape(f"--missing {code} (missing=[{code}] in Python)")):
        assert panel(text, unit="plot")["a"]["n"][1] == code
    assert panel(text, unit="plot", missing=code)["a"] == smc.TimeSeries([998, 999], {"n": [20, None]})
    assert panel(text, unit="plot", missing="NA")["a"]["n"][1] == code


@pytest.mark.parametrize("cells", ["n|700,999,1300", "n|12,99,40", "temp|4,-1,7", "growth|-3,-1,2"])
def test_a_number_among_its_like_is_no_code(panel, cells):
    name, values = cells.split("|")
    rows = "|".join(f"a,{day},{value}" for day, value in enumerate(values.split(",")))
    assert len(panel(f"plot,day,{name}|{rows}", unit="plot")["a"]) == 3


def test_a_word_can_be_a_code_and_still_name_a_unit(panel):
    read = panel("plot,day,n|x,1,x|x,2,X|y,1,x|y,2,4", unit="plot", missing=["x"])
    np.testing.assert_equal([read[unit]["n"] for unit in "xy"], [[np.nan, np.nan], [np.nan, 4]])


def test_a_late_first_count_is_pointed_out_unless_the_start_is_given(panel):
    wide, long = "plot,2011,2012|a,4,6|b,,9", "plot,year,count|a,2011,4|a,2012,6|b,2011,|b,2012,9"
    with pytest.warns(smc.SmcpopWarning, match='first cells of "b" are empty.*t0'):
        panel(wide, unit="plot")
    starts = [(panel(each, unit="plot", t0=2010)["b"].t0) for each in (wide, long)]
    assert starts == [2010, 2010]


@pytest.mark.parametrize("slip", ["Mühle.", "Muhle", "Mühle?", "(Mühle)"])
def test_a_slip_in_a_name_is_pointed_out(panel, slip):
    text = f"plot,day,n|Mühle,1,4|{slip},2,5|Mühle,3,6"
    for options in ({}, {"where": {"plot": "Mühle"}}):
        with pytest.warns(smc.SmcpopWarning, match="were read as different"):
            panel(text, unit="plot", **options)
    assert len(panel("plot,day,n|1.12,1,4|11.2,1,5|A+,1,6|A-,1,7", unit="plot")) == 4


def test_rs_dates_as_row_names(read):
    for text in (
        '"vole" "owl"\n"2011-03-04" 4 1\n"2011-03-06" 7 2\n',
        "vole\tnote\n2011-03-04\t4\ta\n2011-03-06\t7\tb\n",
    ):
        series = read(text, time_unit="day")
        assert (series.times.tolist(), series["vole"].tolist()) == ([0, 2], [4, 7])


def test_a_subtotal_is_no_unit(panel):
    text = "plot,2011,2012,2013|North,30,42,31|fen,13,14,12|moor,17,28,19|wood,11,15,12|heath,14,24,11|South,25,39,23"
    with pytest.raises(smc.DataError, match="--exclude plot=North --exclude plot=South"):
        panel(text, unit="plot")
    assert len(panel("plot,2011,2012|Total Creek,3,4|fen,5,6", unit="plot")) == 2


@pytest.mark.parametrize("rows", ["plot,2011,2012|a,3,4|plot,2013,2014|b,5,6", "plot,n1,n2|year,2011,2012|a,3,4|b,5,6"])
def test_a_second_header_is_no_unit(panel, rows):
    with pytest.raises(smc.DataError, match="no unit but a header"):
        panel(rows, unit="plot")


def test_a_baseline_is_not_dropped(panel):
    with pytest.raises(smc.DataError, match='"baseline" is not headed like'):
        panel("plot,baseline,week 1,week 2|a,3,4,5", unit="plot")


def test_codes_do_not_hide_each_other_or_blank_another_variable(panel):
    text = "plot,day,n,temp|a,1,3,-1|a,2,-1,4|a,3,-888,2|a,4,5,6|a,5,4,1"
    with pytest.warns(smc.SmcpopWarning) as caught:
        panel(text, unit="plot")
    assert [re.search(r"--missing (\S+)", str(each.message))[1] for each in caught] == ["n=-1", "-888"]
    np.testing.assert_equal(
        dict(panel(text, unit="plot", missing={"n": [-1, -888]})["a"].columns),
        {"n": [3, np.nan, np.nan, 5, 4], "temp": [-1, 4, 2, 6, 1]},
    )


def test_a_code_stands_out_in_its_own_unit(panel):
    with pytest.warns(smc.SmcpopWarning, match="999"):
        panel("plot,day,n|a,1,3|a,2,999|a,3,5|b,1,870|b,2,1100", unit="plot")
