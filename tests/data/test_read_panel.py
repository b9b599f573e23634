import math
import re

import numpy as np
import pandas as pd
import pytest

import smcpop as smc

LONG = """plot,water,block,week,aphids
north,high,1,0,36
south,low,2,0,18
north,high,1,1.5,56
south,low,2,1.5,
south,low,2,3,200
007,low,1,1.5,
"""
ACROSS = """plot,water,block,week 0,week 1.5,week 3
north,high,1,36,56,
south,low,2,18,,200
007,low,1,,,
"""
DOWN = """week,north,south,007
0,36,18,
1.5,56,,
3,,200,
"""
EXPECTED = {"north": ([0, 1.5], [36, 56]), "south": ([0, 1.5, 3], [18, math.nan, 200])}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "plots.csv").write_text(text, encoding="utf-8")
        return smc.read_panel(tmp_path / "plots.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "column"),
    [
        (LONG, {"unit": "plot", "traits": ["water", "block"]}, "aphids"),
        (LONG, {"unit": "plot"}, "aphids"),
        (LONG, {"unit": 1, "time": 4, "columns": "aphids", "traits": [2, 3]}, "aphids"),
        (LONG.replace(",", ";").replace(".", ","), {"unit": "Plot"}, "aphids"),
        (ACROSS, {"unit": "plot", "traits": ["water", "block"]}, "count"),
        (ACROSS, {"columns": "aphids"}, "aphids"),
        (DOWN, {}, "count"),
        (DOWN, {"unit": "columns"}, "count"),
    ],
)
def test_every_layout_gives_the_same_units(read, text, options, column):
    panel = read(text, **options)
    assert list(panel) == ["north", "south", "007"]
    for unit, (times, values) in EXPECTED.items():
        assert panel[unit] == smc.TimeSeries(times, {column: values})
    assert np.isnan(panel["007"][column]).all()
    assert 'Kept 1 unit without any value: "007".' in panel.notes
    if "traits" in options:
        assert panel.traits.to_dict("list") == {"water": ["high", "low", "low"], "block": [1, 2, 1]}


def test_a_row_with_only_a_name_is_a_unit_and_a_remark_is_not(read):
    panel = read("plot,2001,2002\nA,,\nB,3,4\nC,,\nD,5,6\nE,NA,NA\nCounted by the warden,,\n", unit="plot")
    assert list(panel) == ["A", "B", "C", "D", "E"]
    assert list(read("plot,week,n\nA,1,3\nA,2,4\nB,,\n", unit="plot")) == ["A", "B"]


@pytest.mark.parametrize("names", [["A", "B"], [7, 8]])
def test_bare_numbers_as_headers_are_times(read, names):
    wide = pd.DataFrame({0: [3, 4], 1.5: [5, 6], 4: [7, 9]}, index=pd.Index(names, name="culture"))
    expected = smc.Panel({name: smc.TimeSeries([0, 1.5, 4], {"count": wide.loc[name]}) for name in names})
    assert smc.read_panel(wide, unit="culture") == read(wide.to_csv(), unit="culture") == expected
    assert read("Counts in the laboratory\n" + wide.to_csv(), unit="culture", time="day") == expected


def test_frames_and_workbooks(read, tmp_path):
    panel = read(LONG, unit="plot", traits="water")
    frame = pd.read_csv(tmp_path / "plots.csv")
    frame.to_excel(tmp_path / "plots.xlsx", index=False)
    for source in (frame, frame.set_index(["plot", "week"]), tmp_path / "plots.xlsx"):
        assert smc.read_panel(source, unit="plot", traits="water") == panel
    assert smc.read_panel(panel.to_frame(), unit="unit").units == panel.units


def test_dates_and_decimal_marks_are_settled_by_the_whole_table(read):
    text = "site;date;mass\nA;03/04/2021;1,234\nA;10/04/2021;2,345\nB;10/04/2021;0,5\nB;17/04/2021;7\n"
    panel = read(text, unit="site", time_unit="week")
    assert [panel[unit].times.tolist() for unit in panel] == [[0, 1], [1, 2]]
    assert panel["A"]["mass"].tolist() == [1.234, 2.345]
    assert panel["A"].origin == panel["B"].origin


def test_years_as_units_are_not_joined_to_the_weeks(read):
    panel = read("year,week,count\n1988,1,3\n1988,2,4\n1989,1,5\n1989,2,6\n", unit="year")
    assert {unit: panel[unit].times.tolist() for unit in panel} == {"1988": [1, 2], "1989": [1, 2]}


def test_several_columns_name_a_unit_and_one_gives_its_start(read):
    text = "site,plot,sown,fenced,day,n\n1,12,0,TRUE,3,5\n11,2,2,FALSE,3,6\n11,2,2,FALSE,4,7\n"
    for unit in ("site+plot", ["site", "plot"]):
        panel = read(text, unit=unit, t0="sown", traits="fenced")
        assert {name: (panel[name].t0, list(panel[name].columns)) for name in panel} == {
            "1-12": (0, ["n"]),
            "11-2": (2, ["n"]),
        }
    assert panel.traits.fenced.tolist() == [1, 0]


def test_where_numbered_rows_and_rounding(read):
    assert list(read(LONG, unit="plot", where={"water": "low"}, traits="water")) == ["south", "007"]
    assert read("jar,n\na,4\nb,5\na,6\n", unit="jar", number_rows=True)["a"] == smc.TimeSeries([1, 2], {"n": [4, 6]})
    assert read("jar,day,n\na,0,4\na,1.1,5\n", unit="jar", round_times=1)["a"].times.tolist() == [0, 1]


def test_a_wide_table_with_a_row_for_each_variable(read):
    text = "site,species,2001,2002\nA,hare,30,40\nA,lynx,3,4\nB,hare,50,60\n"
    panel = read(text, unit="site", columns=["hare", "lynx"])
    assert panel["A"] == smc.TimeSeries([2001, 2002], {"hare": [30, 40], "lynx": [3, 4]})
    assert np.isnan(panel["B"]["lynx"]).all()


@pytest.mark.parametrize("name", ["#1", "=1+1", "../x", "<b>", "1e3", "None", "$a_1$", "Zürich 2"])
@pytest.mark.parametrize("first", [True, False])
def test_names_stay_text(read, name, first):
    cell = f'"{name}"' if name == "#1" else name
    blocks = [f"{cell},1,5\n{cell},2,6\n", "B,1,7\nB,2,8\n"]
    assert set(read("plot,week,count\n" + "".join(blocks[:: 1 if first else -1]), unit="plot")) == {name, "B"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LONG.replace("north,high,1,1.5", "north,low,1,1.5"),
            'unit "north", row 4: "low" in column "water" differs from "high" in row 2',
        ),
        (LONG.replace("south,low,2,3", "south,,2,3"), 'unit "south", row 6: "" in column "water" is missing'),
        (LONG.replace("007,low", "007,Low"), 'unit "007", row 7: "Low" in column "water" differs only in case'),
        (LONG.replace("007,low,1", "007,low,1a"), 'unit "007", row 7: "1a" in column "block" is not a number'),
        (LONG.replace("2,3,200", "2,0,200"), 'unit "south", rows 3 and 6: the time "0" in column "week" is repeated'),
        (LONG.replace("south,low,2,3", "South,low,2,3"), '"south" in row 3 and "South" in row 6 differ only in case'),
        (LONG.replace("007", "nor th"), '"north" in row 2 and "nor th" in row 7 differ only in case or spacing'),
        (LONG.replace("south,low,2,3", ",low,2,3"), 'row 6: "" in column "plot" leaves open which unit'),
        (LONG.replace("200", "2oo"), 'unit "south", row 6: "2oo" in column "aphids" is not a number'),
        (LONG.replace("2,3,200", "2,,200"), 'unit "south", row 6: "" in column "week" leaves the row without a time'),
        (ACROSS.replace("200", "2oo"), 'unit "south", row 3: "2oo" in column "week 3" is not a number'),
        (ACROSS.replace("007,low,1", "south,low,2"), 'unit "south", rows 3 and 4: the times run across'),
        (ACROSS.replace("007,low", "007,NA"), 'unit "007", row 4: "NA" in column "water" is missing'),
        (ACROSS.replace("week 3", "week 0"), "is repeated"),
    ],
)
def test_bad_input_names_the_unit_and_the_row(read, text, message):
    with pytest.raises(smc.DataError, match=re.escape(message)):
        read(text, unit="plot", traits=["water", "block"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, '--unit plot (unit="plot" in Python)'),
        ("plot,day,n\nA,1,3\nA,2,4\nB,3,5\n", {}, "--unit plot"),
        (LONG.replace("007", "#7"), {"unit": "plot"}, 'row 7: it starts with "#7"'),
        (LONG, {"unit": "plot", "time": "wek"}, "The choices are: plot, water"),
        (LONG, {"unit": "polt"}, 'Did you mean "plot"?'),
        (LONG, {"unit": "week", "time": "week"}, "both the units and the times"),
        (LONG, {"unit": "plot", "t0": 1}, 'Unit "north": t0 is 1, after the first time'),
        (DOWN.replace("007", "Total").replace("18,", "18,54"), {}, "--exclude Total"),
        (DOWN.replace("007", "North"), {}, "case or spacing"),
        (DOWN, {"traits": "south"}, "no place for traits"),
        ("plot,date,n\nA,2021-04-03,1\nA,2021-04-10,2\n", {"unit": "plot"}, "--time-unit week"),
        ("plot,week,n\nA,1,1\nA,2,2\nB,51,1\nB,52,2\nB,1,3\n", {"unit": "plot"}, 'unit "B", row 6'),
        ("plot,week,n\n" + "".join(f"p{n},1,1\n" for n in range(5001)), {"unit": "plot"}, "above the limit of 5,000"),
    ],
    ids=range(13),
)
def test_refusals(read, text, options, message):
    with pytest.raises(smc.DataError, match=re.escape(message)):
        read(text, **options)


def test_a_series_with_several_units_points_to_the_panel(tmp_path):
    (tmp_path / "plots.csv").write_text(LONG)
    with pytest.raises(smc.DataError, match=re.escape('--unit plot (read_panel(path, unit="plot") in Python)')):
        smc.read_series(tmp_path / "plots.csv")


def test_published_tables(shared_data):
    plots = smc.read_panel(
        shared_data / "cotton_aphid.csv", unit="plot", time="week", columns=["aphids"], traits=["water", "nitrogen"]
    )
    assert len(plots) == 27 and plots.traits.value_counts().tolist() == [3] * 9
    assert plots["high-blanket-1"]["aphids"].tolist() == [36, 56, 278, 1116, 666]
    seals = smc.read_panel(shared_data / "harbour_seal_wa.csv", columns=["SJF", "SJI"])
    assert list(seals) == ["SJF", "SJI"]
