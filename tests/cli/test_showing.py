"""`smcpop show` prints the data as they were read, or the cells of a file that was refused."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest

import smcpop as smc
from smcpop.reporting.plots.canvas import detached
from smcpop.reporting.plots.data import data_plot

SITES = """\
site,habitat,date,count1,count2
fen,marsh,2021-05-03,4,6
fen,marsh,2021-05-17,,9
$x^$,wood,2021-05-10,1,3
"""
OF_SITES = "--unit site --trait habitat --time-unit week"


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_series_and_what_was_left_out(smcpop):
    Path("wet.csv").write_text("week,aphids,observer\n1,12,Ann\n2,,Bo\n4,41,Ann\n")
    ran = smcpop("show wet.csv --t0 0")
    assert ran.code == 0 and lines(ran.out)[0] == "wet.csv: 3 times from 1 to 4, with t0 at 0"
    assert {"aphids 2 1 12 41", "1 12", "2 NA", "4 41"} <= set(lines(ran.out))
    assert set(smc.read_series("wet.csv", t0=0).notes) <= set(ran.out.splitlines())
    assert {'"week": the times', '"aphids": values', '"observer": not used: text'} <= set(lines(ran.out))
    assert not ran.err


def test_a_panel(smcpop):
    Path("sites.csv").write_text(SITES)
    shown = lines(smcpop(f"show sites.csv {OF_SITES}").out)
    assert {"fen 2021-05-03 2021-05-17 3 1 marsh", "fen 2 2021-05-17 NA 9", "count2 3 0 3 9"} <= set(shown)
    fen = smcpop(f"show sites.csv {OF_SITES} --json").json["units"]["fen"]
    assert (fen["times"], fen["dates"], fen["traits"]) == ([0, 2], ["2021-05-03", "2021-05-17"], {"habitat": "marsh"})
    assert fen["columns"] == {"count1": [4, None], "count2": [6, 9]}


def test_named_data_sets_and_covariates(smcpop):
    assert smcpop("show j8 --json").json["columns"]["count"] == smc.datasets.load("j8")["count"].tolist()
    Path("rain.csv").write_text("week,rain\n0,3\n2.5,1\n6,8\n")
    found = smcpop("show counts.csv --covariates rain.csv --json").json
    assert found["covariates"] == {"rain": {"times": [0, 2.5, 6], "values": [3, 1, 8]}}
    assert any("rain.csv" in line for line in found["notes"])
    assert "rain 3 0 1 8" in lines(smcpop("show counts.csv --covariates rain.csv").out)
    refused = smcpop("show counts.csv --covariates absent.csv")
    assert (refused.code, refused.out) == (2, "")  # the data's own cells are not at fault


def test_long_tables_say_what_is_cut(smcpop):
    rows = [["year", *(f"bird {'x' * n}" for n in range(1, 15))], *([2001 + row, *range(14)] for row in range(25))]
    Path("big.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert "... and 15 more rows and 3 more columns" in smcpop("show big.csv").out


def test_a_refused_file_is_shown_as_cells(smcpop):
    Path("bad.csv").write_text("Survey\nweek;count\n1;5\n2;6x\n3;7\n")
    ran = smcpop("show bad.csv")
    assert ran.code == 2 and ran.err.startswith("Error:") and '"6x"' in ran.err and "smcpop show" not in ran.err
    assert {"row week count", "(numbers) (numbers)", "3 1 5", "4 2 6x"} <= set(lines(ran.out))
    as_json = smcpop("show bad.csv --json")
    table = as_json._replace(code=0).json["table"]
    assert as_json.code == 2 and table["columns"][1] == {"name": "count", "kind": "numbers", "cells": ["5", "6x", "7"]}
    assert smcpop("show absent.csv")[:2] == (2, "")


@pytest.mark.parametrize("count", ["5", "5\x1b[2J"])
@pytest.mark.parametrize("flags", ["", "--json"])
def test_control_characters_stay_off_the_terminal(smcpop, count, flags):
    rows = "".join(f"a\x1b[31m\u202e,\x9bpeat,{week},{week + 7},\n" for week in range(1, 30))
    Path("odd\x07.csv").write_text(
        f"site,soil,week,count,\x1b]0;x\n{rows}b\x08,clay\x07,1,{count},\n", encoding="utf-8"
    )
    ran = smcpop(f"show odd\x07.csv --unit site --trait soil {flags}")
    assert ran.code == (0 if count == "5" else 2) and "odd" in ran.out
    assert (ran.out + ran.err).replace("\n", "").isprintable()


def test_the_plot_is_saved(smcpop):
    Path("sites.csv").write_text(SITES)
    assert smcpop(f"show sites.csv {OF_SITES} --plot sites.svg").code == 0
    assert "<!-- $x^$ -->" in Path("sites.svg").read_text()  # as mathtext it could not be drawn
    refused = smcpop("show sites.csv --plot sites.csv")
    assert refused.code == 2 and ".png" in refused.err and Path("sites.csv").read_text() == SITES


def test_a_name_that_no_font_has_is_given_in_a_key(smcpop, monkeypatch):
    monkeypatch.setattr("smcpop.reporting.plots.lettering._installed_families", dict)
    Path("aphids.csv").write_text("week,蚜虫\n1,5\n2,6\n", encoding="utf-8")
    assert smcpop("show aphids.csv --plot aphids.png").err.endswith("so [A] is 蚜虫.\n")


def test_replicates_share_axes_whose_times_are_dates():
    from matplotlib.dates import num2date

    columns = {"count1": [4, None], "count2": [6, 9], "rain": [0.5, 2]}
    with detached():
        counts, rain = data_plot(smc.TimeSeries([0, 2], columns, origin=date(2021, 5, 3), time_unit="week"))
    assert (counts.get_ylabel(), rain.get_ylabel()) == ("count", "rain")
    np.testing.assert_equal([line.get_ydata()[:2].tolist() for line in counts.lines], [[4, np.nan], [6, 9], [5, 9]])
    assert num2date(counts.lines[-1].get_xdata()[1]).date() == date(2021, 5, 17)


def test_many_units_are_not_joined_to_each_other():
    with detached():
        (ax,) = data_plot(smc.Panel({unit: smc.TimeSeries([1, 2], {"n": [unit, unit]}) for unit in range(9)}))
    np.testing.assert_equal(ax.lines[-1].get_xdata(), [1, 2, np.nan] * 9)
