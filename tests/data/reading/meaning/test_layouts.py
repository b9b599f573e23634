"""One survey gives one panel, however it is laid out, and whether it is a file or a DataFrame."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import smcpop as smc
from smcpop.data.accepting import accept_series
from smcpop.data.options import FileOptions
from smcpop.data.reading.reader import read_file


@pytest.fixture
def panel(save):
    """Read a table whose rows are parted by bars."""
    return lambda text, **options: smc.read_panel(save(text.replace("|", "\n")), **options)


def listed(data):
    return {name: values.tolist() for name, values in {"time": data.times, **data.columns}.items()}


def survey(sites, years, visits, variables, seed):
    keys = pd.DataFrame(itertools.product(sites, years, range(1, visits + 1)), columns=["site", "year", "visit"])
    rng = np.random.default_rng(seed)
    values = {name: rng.integers(100, 900, len(keys)).astype(float) for name in variables}
    inner = keys.year.isin(years[1:-1]).to_numpy()  # a wide table does not keep the gaps at a unit's ends
    for numbers in values.values():
        numbers[inner & (rng.random(len(keys)) < 0.3)] = np.nan
    return keys.assign(**values)


def headed(long, index, pattern):
    tall = long.melt(["site", "year", "visit"])
    tall["header"] = [pattern.format(time=each.year, unit=each.site, **each._asdict()) for each in tall.itertuples()]
    return tall.pivot(index=index, columns="header", values="value").reset_index().rename_axis(columns=None)


LAYOUTS = {
    "long": lambda long: (long, {"unit": "site"}),
    "long, shuffled": lambda long: (long.sample(frac=1, random_state=1), {"unit": "site", "time": "year"}),
    "visits across": lambda long: (headed(long, ["site", "year"], "{variable}{visit}"), {"unit": "site"}),
    "site by visit": lambda long: (headed(long, ["site"], "{variable}.{time}.{visit}"), {"unit": "site"}),
    "years across": lambda long: (headed(long, ["site", "visit"], "{time}_{variable}"), {"unit": "site"}),
    "variables in a column": lambda long: (
        long.melt(["site", "year", "visit"]),
        {"unit": "site", "names_from": "variable"},
    ),
    "variables down, the rest across": lambda long: (
        headed(long, ["site", "variable"], "X{time}.{visit}"),
        {"unit": "site", "names_from": "variable"},
    ),
    "units across": lambda long: (
        headed(long, ["year", "visit"], "{unit}_{variable}"),
        {"headers": "{unit}_{variable}"},
    ),
    "said outright": lambda long: (
        headed(long, ["site"], "pass {visit} of {time}: {variable}"),
        {"unit": "site", "headers": "pass {visit} of {time}: {variable}"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(derandomize=True, database=None, deadline=None, max_examples=6, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([["north", "south"], ["A", "B", "C"], ["High Fen"]]),
    st.sampled_from([[2001, 2002], [1998, 1999, 2001, 2002, 2003]]),
    st.integers(2, 3),
    st.sampled_from([["count"], ["count", "effort", "se"], ["hare", "lynx"]]),
    st.integers(0, 1000),
)
def test_every_layout_gives_the_same_panel(tmp_path, layout, sites, years, visits, variables, seed):
    long = survey(sites, years, visits, variables, seed)
    expected = {}
    for site, rows in long.groupby("site"):
        columns = {f"{name}{n}": rows[rows.visit == n][name] for name in variables for n in range(1, visits + 1)}
        expected[site] = smc.TimeSeries(years, columns)
    frame, options = LAYOUTS[layout](long)
    frame.to_csv(tmp_path / "survey.csv", index=False)
    assert smc.read_panel(frame, **options) == smc.read_panel(tmp_path / "survey.csv", **options) == smc.Panel(expected)


@pytest.mark.parametrize(
    "header",
    [
        "site,X2011.1,X2011.2,X2012.1,X2012.2",
        "site,2011,2011.1,2012,2012.1",
        "site,2011a,2011b,2012a,2012b",
        "site,n_2011_v1,n_2011_v2,n_2012_v1,n_2012_v2",
        "site,2011,,2012,|,1,2,1,2",
        ",2011,,2012,|site,visit 1,visit 2,visit 1,visit 2",
    ],
)
def test_visits_within_years_are_replicates(panel, header):
    read = panel(f"{header}|a,5,6,7,8|b,1,2,3,4", unit="site")
    assert listed(read["a"]) == {"time": [2011, 2012], "count1": [5, 7], "count2": [6, 8]}


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("y11,y12,y21,y22", {"headers": "{variable}{time}{visit}"}),
        ("2011,2011,2012,2012", {"visit": "repeats"}),
    ],
)
def test_headers_that_may_hold_visits_bring_a_question(panel, header, advice):
    ((option, value),) = advice.items()
    with pytest.raises(smc.DataError, match=re.escape(f'{option}="{value}"')):
        panel(f"site,{header}|a,5,6,7,8", unit="site")
    assert [
        each.tolist() for each in panel(f"site,{header}|a,5,6,7,8", unit="site", **advice)["a"].columns.values()
    ] == [[5, 7], [6, 8]]


def test_four_numbers_in_a_year_may_be_quarters(panel):
    text = "site," + ",".join(f"{year}.{part}" for year in (2011, 2012) for part in range(1, 5)) + "|a,1,2,3,4,5,6,7,8"
    with pytest.raises(smc.DataError, match="For visits, use.*For the others, use"):
        panel(text, unit="site")
    assert panel(text, unit="site", time_unit="month")["a"].times.tolist() == list(range(0, 24, 3))


def test_the_dates_of_visits_are_a_covariate_or_the_times(panel):
    text = "site,count1,count2,elev,day1,day2|a,7,9,310,121,150|b,2,3,95,124,149"
    assert listed(panel(text, unit="site")["a"]) == {"time": [1, 2], "count": [7, 9], "day": [121, 150]}
    assert listed(panel(text, unit="site", time="day")["b"]) == {"time": [124, 149], "count": [2, 3]}
    season = panel(text, unit="site", headers="{variable}{visit}", exclude="elev")
    assert listed(season["a"]) == {"time": [1], "count1": [7], "count2": [9], "day1": [121], "day2": [150]}


def test_a_visits_calendar_date_is_its_day_of_the_year(read):
    expected = {"time": [2011, 2012], "n1": [4, 6], "n2": [5, 7], "date1": [32, 33], "date2": [60, 61]}
    wide = "year,n1,date1,n2,date2\n2011,4,2011-02-01,5,2011-03-01\n2012,6,2012-02-02,7,2012-03-01\n"
    long = "year,date,n\n2011,2011-02-01,4\n2011,2011-03-01,5\n2012,2012-02-02,6\n2012,2012-03-01,7\n"
    assert listed(read(wide)) == listed(read(long, time="year", visit="date")) == expected


def test_a_survey_that_numbers_all_the_rows_is_no_visit(read):
    with pytest.raises(smc.DataError, match="repeated"):
        read("survey,hour,count\n1,8,5\n2,8,6\n3,9,7\n")


def test_species_in_a_column(panel):
    text = "site,year,species,n,effort,se|a,2011,vole,30,2,4|a,2011,Owl,3,2,1|a,2012,vole,50,1,6|a,2012,fox,1,1,1"
    chosen = panel(text, unit="site", columns=["owl", "vole"])
    np.testing.assert_equal(listed(chosen["a"]), {"time": [2011, 2012], "owl": [3, np.nan], "vole": [30, 50]})
    assert 'Left out 1 row: "fox".' in chosen.notes
    whole = panel(text, unit="site", names_from="species")["a"]
    assert list(whole.columns) == ["vole", "Owl", "fox", "effort", "vole_se", "Owl_se", "fox_se"]
    with pytest.raises(smc.DataError, match='Did you mean "vole"'):
        panel(text, unit="site", columns=["owl", "voles"])


def test_a_method_called_count_is_not_taken_for_a_models_variable():
    frame = pd.DataFrame({"year": [2011, 2012], "method": ["count", "estimate"], "pairs": [4, 6]})
    assert len(accept_series(frame, prefer=["count"])) == 2


@pytest.mark.parametrize("pattern", ["{year}", "{time}{time}", "time", 3])
def test_a_bad_pattern_is_named(panel, pattern):
    with pytest.raises(smc.DataError, match="must be a pattern"):
        panel("site,2011,2012|a,1,2", unit="site", headers=pattern)


@pytest.mark.parametrize("times", ["0,1.1,2.3,3.1,4.2", "0,0.1,0.2,1,2", "2011.3,2012.1,2013.2,2014.1,2015.1"])
def test_decimal_times_are_no_visits(panel, times):
    assert panel(f"site,{times}|a,1,2,3,4,5", unit="site")["a"].times.tolist() == [*map(float, times.split(","))]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("wood1990,wood2000,2011,2012", {"time": [2011, 2012], "count": [3, 4]}),
        ("elev,wood2010,2011,2012", {"time": [2011, 2012], "count": [3, 4]}),
        ("2011,SE,2012,SE", {"time": [2011, 2012], "count": [1, 3], "SE": [2, 4]}),
        ("count.1,count.2,y.1,y.2", {"time": [1, 2], "count": [1, 2], "y": [3, 4]}),
        ("y.1,y.2,date.date.1,date.date.2", {"time": [1, 2], "count": [1, 2], "date.date": [3, 4]}),
        ("v1_2011,v2_2011,v1_2012,v2_2012", {"time": [2011, 2012], "count1": [1, 3], "count2": [2, 4]}),
        ("day11,day12,day21,day22", {"time": [11, 12, 21, 22], "count": [1, 2, 3, 4]}),
    ],
)
def test_which_headers_hold_values(panel, header, expected):
    assert listed(panel(f"site,{header}|a,1,2,3,4", unit="site")["a"]) == expected


def test_a_variable_without_visits_keeps_its_name(panel):
    wide = panel("site,n.2011.1,n.2011.2,n.2012.1,n.2012.2,rain.2011,rain.2012|a,1,2,3,4,50,60", unit="site")
    long = "site,year,count_A,count_B,rain|a,2011,1,2,50|a,2012,3,4,60"
    assert listed(wide["a"]) == {"time": [2011, 2012], "count1": [1, 3], "count2": [2, 4], "rain": [50, 60]}
    assert panel(long, unit="site", headers="{variable}_{visit}") == wide


def test_a_pattern_does_not_put_99_after_00(panel):
    text, options = "site,y991,y992,y001,y002,y011,y012|a,1,2,3,4,5,6", {"unit": "site", "headers": "y{time}{visit}"}
    with pytest.raises(smc.DataError, match="start again"):
        panel(text, **options)
    assert listed(panel(text, number_rows=True, **options)["a"])["count2"] == [2, 4, 6]


def test_a_winters_visits_count_on_past_the_new_year(read):
    series = read("year,n1,date1,n2,date2\n2011,4,2011-12-20,5,2012-01-15\n2012,6,2012-12-20,7,\n")
    np.testing.assert_equal([series["date1"], series["date2"]], [[354, 355], [380, np.nan]])


def test_visits_may_have_points_and_a_row_may_have_only_dashes(panel):
    text = "site,year,visit,n|,,-,-|a,2011.0,1.0,4|a,2011.0,2.0,5|a,2012.0,1.0,6|a,2012.0,2.0,7"
    assert listed(panel(text, unit="site")["a"]) == {"time": [2011, 2012], "n1": [4, 6], "n2": [5, 7]}


def test_columns_can_name_some_of_the_times_or_a_variable_with_its_visits(panel, save):
    assert panel("site,2011,2012,2013|a,1,2,3", unit="site", columns=["2012", "2013"])["a"].times.tolist() == [
        2012,
        2013,
    ]
    path = save("year,n1,n2,n3,effort,effort2,effort3,rain\n2011,4,5,6,1,2,3,9\n")
    assert list(smc.read_series(path, columns="n").columns) == ["n1", "n2", "n3"]
    chosen = read_file(path, FileOptions(columns=["n1", "n2", "effort"]), prefer=["n", "effort"])
    assert list(chosen.columns) == ["n1", "n2", "effort", "effort2"]


def test_a_species_row_may_have_a_column_for_each_visit(read):
    series = read("year,species,n1,n2\n2011,vole,4,5\n2011,owl,1,2\n", names_from="species")
    assert listed(series) == {"time": [2011], "vole1": [4], "vole2": [5], "owl1": [1], "owl2": [2]}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,a_n,b_n\n2011,1,2\n2012,3,4\n", {"headers": "{unit}_{variable}"}, "a panel.*--unit columns"),
        ("year,a,b\n2011,1,2\n", {"headers": "wk{time}"}, "fits none of the headers"),
        ("year,kind,n,effort\n2011,effort,1,2\n", {"names_from": "kind"}, 'both be called "effort"'),
    ],
)
def test_options_that_do_not_fit_the_table(read, text, options, message):
    with pytest.raises(smc.DataError, match=message):
        read(text, **options)


def test_visits_that_are_words_say_how_they_were_numbered(read):
    with pytest.warns(smc.SmcpopWarning, match='"dawn" is 1, "dusk" is 2'):
        series = read("year,watch,n\n2011,dusk,4\n2011,dawn,5\n", visit="watch")
    assert listed(series) == {"time": [2011], "n1": [5], "n2": [4]}


def test_an_update_is_read_into_the_columns_of_its_run(save):
    one_visit = read_file(save("year,visit,n\n2013,2,4\n"), FileOptions(), prefer=["n1", "n2"])
    assert listed(one_visit) == {"time": [2013], "n2": [4]}
    path, options = (
        save("year,kind,n,effort\n2013,vole,4,2\n2013,owl,1,2\n"),
        FileOptions(exclude=["kind=Total", "junk"]),
    )
    with pytest.warns(smc.SmcpopWarning, match="to leave out"):
        assert "owl_effort" in read_file(path, options, prefer=["vole", "owl", "vole_effort", "owl_effort"])
