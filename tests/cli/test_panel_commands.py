import io
from pathlib import Path

import pandas as pd
import pytest

import smcpop as smc
from tests.panels import BY_TRAIT, POOLED, SMALL

MODELS = "from tests.panels import BY_TRAIT as trait, SHARED as shared"
PLOTS = "plot,water,area,week,y\nA,dry,2,1,0.2\nA,dry,2,2,0.6\nB,wet,3,1,2.1\nB,wet,3,2,2.8\n"
QUICK = "--unit plot --particles 200 --target-se 0.1 --seed 1 --threads 1"


@pytest.fixture(autouse=True)
def files(smcpop, monkeypatch):
    Path("linear.py").write_text(MODELS)
    Path("plots.csv").write_text(PLOTS)
    monkeypatch.setattr("smcpop.runs.running.export", lambda *_: None)


def test_flags_give_the_fit_of_the_library(smcpop):
    panel = smc.read_panel("plots.csv", unit="plot", columns="y", traits="water")
    changed = POOLED.by_unit({"a": "separate"}).with_parameters(a=smc.Uniform(0, 0.5), level_spread=0.5)
    for flags, model in {
        "linear.py:shared --pooled level --separate a --prior 'a=Uniform(0, 0.5)' --set level_spread=0.5": changed,
        "linear.py:shared --pooled level --set level=2": POOLED.with_parameters(level=2),
        "linear.py:trait": BY_TRAIT,
    }.items():
        found, expected = (
            smcpop(f"fit plots.csv {flags} {QUICK} --json").json,
            smc.smc2(model, panel, **SMALL).to_dict(),
        )
        assert (found["log_evidence"], found["units"]) == (expected["log_evidence"], expected["units"])
    assert "level by unit" in smcpop(f"fit plots.csv linear.py:shared --separate level {QUICK}").out


def test_compare_update_and_forecast(smcpop, no_figures):
    assert (
        "times as probable"
        in smcpop(f"compare plots.csv linear.py:shared linear.py:trait {QUICK} --t0 -1 --trait area --out run").out
    )
    Path("more.csv").write_text("plot,water,area,week,y\nA,dry,2,3,0.1\nC,wet,1,1,2.5\n")
    assert list(smcpop("update run more.csv --json").json["models"][1]["units"]) == ["A", "B", "C"]
    data = smc.load("run")[1].data
    assert data["C"].t0 == -1 and data.traits.area.tolist() == [2, 3, 1]
    assert list(smcpop("forecast run --ahead 1 --paths 50 --json").json["units"]) == ["A", "B", "C"]
    assert smcpop("forecast run --unit A --ahead 1 --paths 50 --json").json["times"] == [4]
    assert 'Unit "B"' in smcpop("forecast run --unit A --unit B --paths 50").out
    wet, dry = (
        smcpop(f"forecast run --new-unit --trait water={each} --trait area=2 --json").json for each in ("wet", "dry")
    )
    assert wet["bands"]["median"][0] > dry["bands"]["median"][0] + 0.3


def test_loglik_and_simulate(smcpop):
    given = "linear.py:shared --unit plot --set a=0.5 --set level=1 --seed 1"
    found = smcpop(f"loglik plots.csv {given} --filter kalman --json").json
    assert found["log_likelihood"] == pytest.approx(sum(each["log_likelihood"] for each in found["units"].values()))
    assert "Log-likelihood" in smcpop(f"loglik plots.csv {given} --filter kalman --steps").out
    table = pd.read_csv(io.StringIO(smcpop(f"simulate {given} --like plots.csv --trait water").out))
    assert table.drop(columns="y").values.tolist() == [
        ["A", 1, "dry"],
        ["A", 2, "dry"],
        ["B", 1, "wet"],
        ["B", 2, "wet"],
    ]
    assert list(smcpop(f"simulate {given} --like plots.csv --json").json["units"]) == ["A", "B"]


@pytest.mark.parametrize(
    ("table", "ends"), [("week,rain\n0,1\n2,5\n", [5, 5]), ("plot,week,rain\nA,0,1\nA,2,5\nB,0,1\nB,2,7\n", [5, 7])]
)
def test_covariates_for_all_units_or_for_each(table, ends):
    from smcpop.cli.covariates import with_covariate_files
    from smcpop.cli.options import Reading

    Path("rain.csv").write_text(table)
    reading = Reading(unit="plot", covariates=["rain.csv"])
    panel = with_covariate_files(smc.read_panel("plots.csv", unit="plot"), reading, [])
    assert [panel[unit].covariates["rain"]["rain"][-1] for unit in panel] == ends


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit counts.csv linear.py:shared --pooled level", "with --unit"),
        ("compare counts.csv linear.py:shared models.py:growth --separate level", "with --unit"),
        ("fit counts.csv linear.py:shared --trait water", "with --unit"),
        ("fit plots.csv linear.py:shared --unit plot --pooled levl", 'Did you mean "level"'),
        ("fit plots.csv linear.py:shared --unit plot --pooled a --separate a", "both --pooled and --separate"),
        ("fit plots.csv linear.py:shared --unit plot --set a=0.5 --separate a", "both --set and --separate"),
        ("fit plots.csv linear.py:shared --unit plot --pooled q", '"q" is fixed'),
        ("fit plots.csv linear.py:shared --unit plot --method sis", "smc2"),
        ("mle plots.csv linear.py:shared --unit plot", "smc2"),
        ("fit j8 aphid-stops --unit plot", "is for files"),
    ],
)
def test_refusals(smcpop, line, message):
    ran = smcpop(line)
    assert ran.code and message in ran.err
