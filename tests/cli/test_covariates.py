import io
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from tests.constructs import RAIN, exact
from tests.walk_fixtures import no_report  # noqa: F401

FIT = "fit ab.csv wander.py:FREE --t0 0 --covariates rain.csv --particles 100 --target-se 0.1 --seed 1 --threads 1"
LOGLIK = "loglik {} wander.py:COUNTING --particles 2000 --runs 20 --seed 1 --threads 1 --json"


@pytest.fixture(autouse=True)
def files(smcpop):
    Path("wander.py").write_text("from tests.constructs import COUNTING, FREE\n")
    Path("ab.csv").write_text("week,a,b\n1,0.9,0.2\n2,,-0.4\n3,1.5,0.8\n")
    Path("rain.csv").write_text("week;Rain;a\n0;1;7\n1,25;-1;7\n2;;7\n4;2;7\n")
    Path("later.csv").write_text("week,rain\n4,2\n7,0.5\n")


@pytest.mark.parametrize("words", ["ab.csv", "ab.csv --column a --column b --time week"])
def test_the_covariates_keep_their_own_times(smcpop, words):
    found = smcpop(LOGLIK.format(f"{words} --t0 0 --covariates rain.csv")).json
    assert found["times"] == [1, 2, 3]
    assert abs(found["log_likelihood"] - exact(True)) < 4 * found["se"] < abs(found["log_likelihood"] - exact(False))


def test_dates_are_put_on_the_clock_of_the_data(smcpop):
    Path("dated.csv").write_text("date,a,b\n08/01/2024,0.9,0.2\n15/01/2024,,-0.4\n22/01/2024,1.5,0.8\n")
    Path("gauge.csv").write_text("read,rain\n2024-01-01 00:00,1\n2024-01-09 18:00,-1\n2024-01-29 00:00,2\n")
    flags = "--time date --time-unit week --date-order dmy --t0 2024-01-01 --covariates gauge.csv"
    dated, plain = (
        smcpop(LOGLIK.format(each)).json for each in (f"dated.csv {flags}", "ab.csv --t0 0 --covariates rain.csv")
    )
    assert dated["log_likelihood"] == pytest.approx(plain["log_likelihood"])


def test_a_simulation_needs_no_data(smcpop):
    ran = smcpop("simulate wander.py:COUNTING --times 1:3 --t0 0 --covariates rain.csv --seed 1")
    assert list(pd.read_csv(io.StringIO(ran.out)).rain) == pytest.approx([-0.6, -2 / 11, 10 / 11])


@pytest.mark.slow
def test_a_run_holds_them_and_can_go_past_their_end(smcpop, no_report):  # noqa: F811
    assert "odds" in smcpop(f"{FIT} --out run --json").json["parameters"]
    assert smc.read_series("run/covariates.csv")["rain"].tolist() == RAIN["rain"].tolist()
    Path("rain.csv").unlink()
    assert smcpop("forecast run --ahead 1 --paths 50").code == 0
    assert "ends at time 4" in smcpop("forecast run --ahead 3 --paths 50").err
    assert smcpop("forecast run --ahead 3 --paths 50 --covariates later.csv").code == 0
    for week in (4, 5):
        Path(f"{week}.csv").write_text(f"week,a,b\n{week},1,1\n")
    assert smcpop("update run 4.csv --threads 1").code == 0
    assert "--covariates" in smcpop("update run 5.csv").err
    Path("revised.csv").write_text("week,rain\n4,2.5\n7,0.5\n")
    assert "has changed from 2 to 2.5" in smcpop("update run 5.csv --covariates revised.csv").err
    assert smcpop("update run 5.csv --covariates later.csv --threads 1").code == 0
    assert smc.load("run").data.covariates["rain"].times.tolist() == [0, 1.25, 4, 7]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit counts.csv models.py:growth --covariates rain.csv", "no model uses a covariate"),
        ("fit ab.csv wander.py:FREE --covariates counts.csv", "counts.csv has none of the covariates"),
        ("fit ab.csv wander.py:FREE --covariates absent.csv", "There is no file absent.csv"),
        ("fit ab.csv wander.py:FREE --covariates rain.csv --covariates later.csv", "in both rain.csv and later.csv"),
        ("fit ab.csv wander.py:FREE --covariates later.csv", "starts at time 4"),
    ],
)
def test_a_mistake_is_named(smcpop, line, message):
    ran = smcpop(line)
    assert ran.code == 2 and message in ran.err


@pytest.mark.slow
def test_each_unit_has_its_own_past_and_future(smcpop, no_report):  # noqa: F811
    Path("hunt.py").write_text("from tests.visits import HARVESTED\n")
    Path("plots.csv").write_text("plot,year,y\nA,0,0\nA,1,1\nB,0,0\nB,1,2\n")
    Path("past.csv").write_text("year,A,B\n0,1,2\n1,0,0\n")
    Path("plan.csv").write_text("wood,year,harvest\nA,2,10\nA,3,10\nB,2,30\nB,3,30\n")
    Path("half.csv").write_text("plot,year,harvest\nA,2,10\nA,3,10\n")
    fit = 'fit plots.csv hunt.py:HARVESTED --unit plot --prior "sd=Uniform(1,2)" --particles 100 --target-se 0.3'
    assert smcpop(f"{fit} --covariates past.csv --seed 1 --threads 1 --out run").code == 0
    ask = "forecast run --ahead 2 --paths 20 --threads 1 --covariates"
    assert smcpop(f"{ask} plan.csv").code == 0
    assert pd.read_csv("run/forecast.csv")["median"].tolist() == [1, 11, 2, 32]
    assert 'Unit "B": half.csv has no covariates for it' in smcpop(f"{ask} half.csv").err


@pytest.mark.slow
def test_a_long_table_of_visits_and_a_code_for_missing_values(smcpop):
    Path("net.py").write_text("from tests.visits import COUNTING\n")
    Path("long.csv").write_text("year,visit,count,effort\n1,1,9,1\n1,2,31,3\n2,1,12,1\n2,2,48,5\n3,2,999,999\n")
    Path("nets.csv").write_text("year,count\n1,9\n2,999\n3,22\n")
    Path("hours.csv").write_text("year,effort\n1,1\n2,999\n3,2\n")
    found = smcpop("loglik long.csv net.py:COUNTING --missing 999 --threads 1 --json").json
    assert found["log_likelihood"] == pytest.approx(stats.poisson.logpmf([9, 31, 12, 48], [10, 30, 10, 50]).sum())
    found = smcpop("show nets.csv --covariates hours.csv --missing 999 --json").json
    assert found["covariates"]["effort"] == {"times": [1, 3], "values": [1, 2]}
