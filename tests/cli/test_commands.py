import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import smcpop as smc
from smcpop.cli.model_words import load_model
from tests.references import APHID_LOG_LIKELIHOODS, APHID_VALUES

QUICK = "--particles 100 --target-se 0.1 --seed 1"
KNOWN = " ".join(f"--set {name}={value}" for name, value in APHID_VALUES.items())
FIT_KEYS = {"model", "log_evidence", "log_evidence_se", "parameters", "warnings"}


def test_loglik_meets_the_exact_value(smcpop):
    found = smcpop(f"loglik sim-b aphid-stops-sim {KNOWN} --particles 2000 --runs 30 --seed 1 --json").json
    assert abs(found["log_likelihood"] - APHID_LOG_LIKELIHOODS["aphid-stops-sim", "sim-b"]) < 4 * found["se"]
    assert "mean C" in smcpop(f"loglik sim-b aphid-stops-sim {KNOWN} --particles 100 --steps --seed 1").out


def test_fit_gives_the_librarys_result_and_echoes_what_it_read(smcpop):
    ran = smcpop(f"fit counts.csv models.py:growth --prior 'r=Uniform(0, 1)' {QUICK} --json")
    model = load_model("models.py:growth").with_parameters(r=smc.Uniform(0, 1))
    assert ran.json == smc.smc2(model, smc.read_series("counts.csv"), particles=100, target_se=0.1, seed=1).to_dict()
    assert set(ran.json) >= FIT_KEYS and set(ran.json["parameters"]["r"]) >= {"mean", "sd", "q025", "median", "q975"}
    assert "aphids" in ran.err


@pytest.mark.parametrize("method", ["pmmh --iterations 100", "sis", "sir", "ensemble --iterations 50"])
def test_every_method_prints_a_table(smcpop, method):
    ran = smcpop(f"fit counts.csv models.py:growth --method {method} --seed 1")
    assert ran.code == 0 and f"by {method.split()[0]}: log evidence" in ran.out and "q975" in ran.out


def test_compare_prints_tables_a_factor_and_a_sentence(smcpop):
    line = f"compare counts.csv models.py:level models.py:growth {QUICK}"
    level, growth = smcpop(f"{line} --json").json["models"]
    assert set(growth) >= FIT_KEYS | {"log_bayes_factor", "log_bayes_factor_se", "probability"}
    assert growth["log_bayes_factor"] == pytest.approx(growth["log_evidence"] - level["log_evidence"])
    text = smcpop(line).out
    assert f"{growth['log_bayes_factor']:.3f}" in text and text.endswith("evidence for growth.\n")


@pytest.mark.slow
def test_catalogue_models_share_an_error_model_and_say_which(smcpop):
    fixed = "--set lam=1.1 --set mu=0.0056 --set alpha=8 --set tau=4.5 --set sigma2=10 --set cv=0.5"
    ran = smcpop(f"compare j8 aphid-stops ricker gompertz theta-logistic {fixed} {QUICK} --max-state-particles 64")
    assert ran.code == 0 and 'All models use the "normal" observation model' in ran.out


def test_simulated_data_can_be_read_back(smcpop):
    ran = smcpop("simulate models.py:growth --set r=0.1 --times 1:6 --seed 1")
    Path("made.csv").write_text(ran.out)
    expected = smc.simulate(load_model("models.py:growth"), range(1, 7), {"r": 0.1}, seed=1)["count"][0]
    assert smc.read_series("made.csv")["count"].tolist() == expected.tolist()
    table = pd.read_csv(io.StringIO(smcpop("simulate models.py:growth --times 1,3 --paths 2 --states --seed 1").out))
    assert len(table) == 4 and {"path", "N", "r"} <= set(table)
    assert len(smcpop("simulate models.py:growth --like counts.csv --json --seed 1").json["times"]) == 5


def test_simulate_takes_the_options_that_its_file_needs(smcpop):
    Path("dated.csv").write_text("date,count\n2021-04-08,5\n2021-04-22,6\n")
    found = smcpop("simulate models.py:growth --like dated.csv --time-unit week --t0 2021-03-25 --json --seed 1").json
    assert (found["t0"], found["times"]) == (-2, [0, 2])
    assert smcpop("simulate models.py:growth --t0 -3 --json --seed 1").json["t0"] == -3


def test_mle_finds_the_growth_rate(smcpop):
    line = "mle counts.csv models.py:growth --starts 4 --seed 1"
    best = smc.maximise(load_model("models.py:growth"), smc.read_series("counts.csv"), likelihood="grid")
    assert smcpop(f"{line} --json").json["log_likelihood"] == pytest.approx(best.log_likelihood, abs=0.1)
    assert "of 4 searches" in smcpop(line).out


def test_the_catalogues_are_listed(smcpop):
    assert [each["name"] for each in smcpop("models --json").json["models"]] == list(smc.models.names())
    assert "cv ~ Uniform(0, 1)" in smcpop("models aphid-stops").out
    assert all(name in smcpop("datasets").out for name in smc.datasets.names())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit j8 aphid-stop", 'Did you mean "aphid-stops"'),
        ("fit j88 aphid-stops", 'Did you mean "j8"'),
        ("fit none.csv aphid-stops", "none.csv"),
        ("fit j8 aphid-stops --set lamb=1", 'Did you mean "lam"'),
        ("fit j8 aphid-stops --set lam", "Write it like --set lam=1.7"),
        ("fit j8 aphid-stops --set lam=fast", "--set lam must be a number"),
        ("fit j8 aphid-stops --set lam=-1", "lam"),
        ("fit j8 aphid-stops --set lam=1 --prior 'lam=Uniform(0, 1)'", "both --set and --prior"),
        ("fit j8 aphid-stops --prior 'lam=print(1)'", "print"),
        ("fit j8 aphid-stops --method smc", 'Did you mean "smc2"'),
        ("fit j8 aphid-stops --chains 2", "--chains is not for --method smc2, which takes --particles, --state-"),
        ("fit aphid-stops counts.csv", "DATA comes first"),
        ("fit j8 models:growth", "write models.py:growth"),
        ("simulate ricker --time 5", "use --times"),
        ("fit j8 aphid-stops --sheet A", "--sheet is for files"),
        ("fit counts.csv aphid-stops --column aphid", 'Did you mean "aphids"'),
        ("fit j8 ricker", "not a whole number"),
        ("fit j8 models.py:grow", 'Did you mean "growth"'),
        ("fit j8 models.py", "defines 2 models"),
        ("fit j8 missing.py:model", "no model file"),
        ("compare j8 aphid-stops", "at least two"),
        ("compare sim-b aphid-stops models.py:growth", "probability of counts"),
        ("compare logs.csv theta-logistic gompertz", "looks like logarithms"),
        ("loglik j8 aphid-stops", "needs a value for lam"),
        (f"loglik sim-b aphid-stops-sim {KNOWN} --particles 10000000000", "above the limit"),
        ("simulate ricker --times 5:1", "Cannot read --times"),
        ("forecast nowhere", "nowhere"),
        ("resume nowhere", "nowhere"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(smcpop, line, message):
    Path("logs.csv").write_text("t,y\n1,3.1\n2,3.4\n")
    ran = smcpop(line)
    assert (ran.code, ran.out) == (2, "") and message in ran.err


def test_a_fault_in_a_model_file_is_given_with_its_line(smcpop):
    Path("bad.py").write_text("import smcpop\n\nsmcpop.Gamma(1, 2)\n")
    ran = smcpop("fit j8 bad.py:model")
    assert ran.code == 2 and "bad.py, line 3" in ran.err


def test_a_model_file_without_a_model_says_so(smcpop):
    Path("empty.py").write_text("import smcpop\n")
    assert "defines no model" in smcpop("fit j8 empty.py").err


@pytest.mark.skipif(sys.platform != "linux", reason="writes to /dev/full")
def test_output_that_cannot_be_written_gives_no_traceback():
    def ending(output):
        command, buffered = [sys.executable, "-m", "smcpop", "--version"], {**os.environ, "PYTHONUNBUFFERED": ""}
        ran = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, env=buffered)
        return ran.returncode, ran.stderr

    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed, open("/dev/full", "w") as full:
        assert ending(closed) == (1, "")
        assert ending(full) == (1, "Error: [Errno 28] No space left on device\n")


def test_help_needs_no_heavy_library():
    check = "import sys, smcpop.cli; sys.exit(' '.join({'numpy', 'numba', 'pandas'} & set(sys.modules)) or 0)"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stderr == ""
    assert "compare" in subprocess.check_output([sys.executable, "-m", "smcpop", "-h"], text=True)
