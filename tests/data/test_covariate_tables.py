import pandas as pd
import pytest

import smcpop as smc

LONG = pd.DataFrame({"site": list("aabb"), "year": [2003, 2004] * 2, "rain": [1.5, 2, 5, 7]})
NUMBERED = LONG.assign(site=[1, 1, 2, 2])
PLOTS = LONG.assign(plot=1)
OWN = [[1.5, 2], [5, 7]]


def rain(table, units="ab", name="rain"):
    panel = smc.Panel({unit: smc.TimeSeries([2003, 2004], {"count": [3, 4]}) for unit in units})
    return [each.covariates["rain"]["rain"].tolist() for each in panel.with_covariates(table, name).units.values()]


LAYOUTS = {
    "long": (LONG, "ab"),
    "another header": (LONG.rename(columns={"site": "pond"}), "ab"),
    "capitals": (LONG.assign(site=list("AABB")), "ab"),
    "further units": (pd.concat([LONG, LONG[:2].assign(site="c")]), "ab"),
    "numbers": (NUMBERED, "12"),
    "numbers under another header": (NUMBERED.rename(columns={"site": "pond"}), "12"),
    "two columns": (PLOTS[["plot", "year", "site", "rain"]], ["a-1", "b-1"]),
    "a column for each": (LONG.pivot(index="year", columns="site", values="rain").reset_index(), "ab"),
    "times across": (LONG.pivot(index="site", columns="year", values="rain").reset_index(), "ab"),
    "both in a header": (pd.DataFrame({"year": [2003, 2004], "rain_a": OWN[0], "b rain": OWN[1]}), "ab"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_each_unit_its_own_from_a_file_or_a_frame(layout, tmp_path):
    frame, units = LAYOUTS[layout]
    frame.to_csv(tmp_path / "weather.csv", index=False)
    assert rain(frame, units) == rain(tmp_path / "weather.csv", units) == OWN


@pytest.mark.parametrize(
    ("table", "units"),
    [
        (LONG.set_index("site"), "ab"),
        (LONG.set_index(["site", "year"]).rename_axis([None, "year"]), "ab"),
        (LONG.set_index(["year", "site"]).unstack(), "ab"),
        (NUMBERED.set_index("site").rename_axis(None), "12"),
        (PLOTS.set_index(["site", "plot", "year"]), ["a-1", "b-1"]),
        (smc.TimeSeries([2003, 2004], dict(zip("ab", OWN, strict=True))), "ab"),
        (smc.read_panel(LONG, unit="site"), "ab"),
    ],
)
def test_units_in_an_index_or_in_data_that_were_read(table, units):
    assert rain(table, units) == OWN


@pytest.mark.parametrize(
    ("table", "units"),
    [
        (LONG[:2], "ab"),
        (LONG[:2].assign(site="z"), "ab"),
        (LONG[:2].rename(columns={"site": "pond"}), "ab"),
        (NUMBERED[:2].rename(columns={"site": "pond"}), "12"),
        (NUMBERED[:1].rename(columns={"site": "pond"}), "12"),
        (NUMBERED[:2].set_index("site").rename_axis(None), "12"),
        (LONG[:2].rename(columns={"site": "wood"}), ["a-1", "b-1"]),
        (pd.DataFrame({"year": [2003, 2004], "a": OWN[0]}), "ab"),
    ],
)
def test_one_units_rows_never_serve_all(table, units):
    with pytest.raises(smc.DataError, match="has no covariates for it"):
        rain(table, units)


@pytest.mark.parametrize("units", ["ab", "12", ["2003", "2004"]])
@pytest.mark.parametrize("name", [None, "rain"])
def test_a_table_without_units_serves_all(units, name):
    table = pd.DataFrame({"year": [2003, 2004], "station": "Kew", "rain": [1, 1]})
    assert rain(table, units, name) == [[1, 1], [1, 1]]


def test_values_without_a_header_need_a_name():
    with pytest.raises(smc.DataError, match='name="rain"'):
        rain(*LAYOUTS["a column for each"], name=None)


def test_numbers_in_headers_are_units_unless_they_may_be_visits():
    table = pd.DataFrame({"year": [2003, 2004], "rain_1": OWN[0], "rain_2": OWN[1]})
    assert rain(table, "12") == OWN
    visited = smc.TimeSeries([2003, 2004], {"count1": [3, 4], "count2": [5, 6]})
    with pytest.raises(smc.DataError, match="of the units or of the visits"):
        smc.Panel({1: visited, 2: visited}).with_covariates(table, "rain")
    assert list(smc.Panel(dict.fromkeys([1, 2, 3], visited)).with_covariates(table, "rain")[3].covariates) == [
        "rain_1",
        "rain_2",
    ]


def test_two_columns_that_could_name_the_units_are_refused():
    with pytest.raises(smc.DataError, match='"site" or by "block"'):
        rain(NUMBERED.assign(block=[2, 2, 1, 1]), "12")
    assert rain(NUMBERED.assign(block=[1, 1, 2, 2]), "12") == OWN


def test_a_file_names_its_one_covariate(tmp_path):
    LAYOUTS["a column for each"][0].to_csv(tmp_path / "rain.csv", index=False)
    assert rain(tmp_path / "rain.csv", name=None) == OWN
