import pytest

from tests.year_effects import COUNTS, YEARS, likelihood


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "years.py").write_text("from tests.year_effects import walk\n\nmodel = walk()\n")
    rows = "".join(f"{year},{y}\n" for year, y in zip(YEARS, COUNTS["y"], strict=True))
    (tmp_path / "years.csv").write_text("year,y\n" + rows)


@pytest.mark.parametrize(
    ("flags", "effects"),
    [
        ("--set e=1,2,0,1,0", [1, 2, 0, 1, 0]),
        ("--set e=0.5", [0.5] * 5),
        (" ".join(f"--set e[{year}]={year % 3}" for year in YEARS[:-1]), YEARS[:-1] % 3),
    ],
)
def test_values_are_set_whole_or_one_by_one(smcpop, flags, effects):
    found = smcpop(f"loglik years.csv years.py --set m=0 {flags} --filter kalman --json").json
    assert found["log_likelihood"] == pytest.approx(likelihood(effects, COUNTS["y"]))


def test_a_new_prior_holds_past_the_last_time(smcpop):
    found = smcpop("simulate years.py --times 2000:2010 --prior e=Uniform(5,6) --seed 1 --json").json
    assert 5 < found["parameters"]["e[2009]"][0] < 6


def test_too_few_values_are_refused(smcpop):
    assert "has 5 times" in smcpop("loglik years.csv years.py --set m=0 --set e=1,2").err


@pytest.mark.slow
def test_a_run_is_fitted_updated_and_forecast(smcpop, tmp_path):
    assert "e[2004]" in smcpop("fit years.csv years.py --out run --seed 1 --threads 1 --json").json["parameters"]
    (tmp_path / "new.csv").write_text("year,y\n2006,3.1\n")
    assert "e[2005]" in smcpop("update run new.csv --threads 1 --json").json["parameters"]
    assert smcpop("forecast run --ahead 3 --threads 1").code == 0
