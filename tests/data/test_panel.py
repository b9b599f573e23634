import json
import pickle

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.data.panel import panel_from_dict, panel_to_dict
from smcpop.data.units import MAX_UNITS
from smcpop.errors import DataError

NORTH = smc.TimeSeries([0, 1, 2], {"count": [68, None, 87]}, t0=-1)
SOUTH = smc.TimeSeries([0.5, 2], {"count": [12, 19]})
UNITS = {"north": NORTH, "south": SOUTH}


def traits(values, index=("north", "south")):
    return pd.DataFrame({"water": values}, index=list(index))


def test_a_panel_reads_like_a_dictionary_and_aligns_its_traits():
    panel = smc.Panel(UNITS, traits=traits(["low", "other", "high"], ["south", "west", "north"]))
    assert (list(panel), len(panel), panel["south"], "west" in panel) == (["north", "south"], 2, SOUTH, False)
    assert panel.traits.water.to_dict() == {"north": "high", "south": "low"}
    assert panel.subset("south").traits.water.to_dict() == {"south": "low"}
    assert panel.to_frame().loc[("south", 2), "count"] == 19
    assert panel.with_t0(-3)["south"].t0 == -3


def test_numbers_name_units_and_frames_are_series():
    frame = pd.DataFrame({"time": [1, 2], "count": [3, 4]})
    panel = smc.Panel({1: frame, 1.12: frame, 11.2: frame}, traits=traits([True, False, True], [1.0, 1.12, 11.2]))
    assert list(panel) == ["1", "1.12", "11.2"]
    assert panel[1]["count"].tolist() == [3, 4]
    assert panel.traits.water.tolist() == [1, 0, 1]


def test_a_panel_survives_json_and_pickle():
    panel = smc.Panel(UNITS, traits=traits([1.5, 2]), name="plots")
    assert panel_from_dict(json.loads(json.dumps(panel_to_dict(panel), allow_nan=False))) == panel
    assert pickle.loads(pickle.dumps(panel)).name == "plots"
    assert panel == panel.subset("south", "north") != smc.Panel(UNITS, traits=traits([2, 1.5]))


def test_unit_names_stay_text():
    assert "<b>" not in smc.Panel({"<b>": NORTH})._repr_html_()


@pytest.mark.parametrize(
    ("units", "table", "message"),
    [
        ({}, None, "needs a dictionary"),
        ([NORTH], None, "needs a dictionary"),
        ({"Plot 1": NORTH, "plot1 ": SOUTH}, None, '"Plot 1" and "plot1 " differ only in case or spacing'),
        ({1: NORTH, "1": SOUTH}, None, "the same name"),
        ({"a": NORTH, np.nan: SOUTH}, None, "Unit 2 of the panel has no name"),
        ({"a": pd.DataFrame({"time": [1, 1], "count": [3, 4]})}, None, 'Unit "a": .*row'),
        (dict.fromkeys(range(MAX_UNITS + 1)), None, "above the limit of 5,000"),
        (UNITS, traits(["high", None]), 'Unit "south", row 2 of the traits: the trait "water" is missing'),
        (UNITS, traits([1, np.inf]), "infinite"),
        (UNITS, traits(["a", "b"], [0, 1]), 'Unit "north" has no row.*holds 0, 1'),
        (UNITS, traits(["a", "b", "c"], ["north", "south", "north"]), 'Unit "north", row 3.*row 1.*cannot change'),
        (UNITS, traits(["high", "High "]), "only in case or spacing"),
        (UNITS, traits(["high", 2]), "either a number or a word"),
        (UNITS, {"water": ["high", "low"]}, "indexed by unit"),
    ],
)
def test_bad_panels_are_refused(units, table, message):
    with pytest.raises(DataError, match=message):
        smc.Panel(units, traits=table)
