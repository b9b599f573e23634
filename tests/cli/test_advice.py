"""The advice in a refusal works when it is pasted, on the command line and in Python."""

import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import smcpop as smc

WORD = r'(?:"[^"]*"|[\w=+]+(?:[.-]\w+)*)'
FLAGS = re.compile(
    rf"--number-rows|--(?:time|time-unit|column|where|date-order|decimal|sheet|round-times|unit|visit) {WORD}"
)

# Each file, and the counts of the first column that its advice leads to.
FILES = {
    "parts": ("Year,Month,Day,Count\n2019,May,24,4\n2019,May,31,6\n2019,June,7,11\n", [4, 6, 11]),
    "year and month": ("year,month,count\n2011,11,4\n2011,12,6\n2012,1,11\n", [4, 6, 11]),
    "new year": ("week,count\n51,4\n52,6\n1,11\n", [4, 6, 11]),
    "out of order": ("week,count\n1,4\n7,11\n2,6\n9,3\n", [4, 6, 11, 3]),
    "effort": ("Breeding year,Days,Count\n2011,8,4\n2012,5,6\n2013,9,11\n", [4, 6, 11]),
    "clock": ("Visit,Time,Count\n2019-05-03,915,4\n2019-05-10,1030,6\n2019-05-17,800,11\n", [4, 6, 11]),
    "many times": (
        "year,month,date,count\n2019,5,2019-05-24,4\n2019,5,2019-05-31,6\n2019,6,2019-06-07,11\n",
        [4, 6, 11],
    ),
    "no time": ("hare,lynx\n21,4\n54,9\n80,30\n33,51\n", [21, 54, 80, 33]),
    "lone": ("count\n4\n6\n11\n", [4, 6, 11]),
    "packed": ("yearmon,count\n201111,4\n201112,6\n201201,11\n", [4, 6, 11]),
    "across": ("site,2011,2012,2013\nHigh Fen,4,6,11\nLow Fen,9,8,7\n", [4, 6, 11]),
    "plots of dates": ("plot,date,count\nO'Neil,03/04/2019,4\nO'Neil,10/04/2019,6\nB,03/04/2019,1\n", [4, 6]),
    "bad cell elsewhere": ("year,wolves,elk,kill rate\n2011,4,90,0.8\n2012,6,70,0.6\n2013,11,85,not yet\n", [4, 6, 11]),
    "time twice": ("time,prey,time,predator\n0,4,0,1\n1,6,1,2\n2,11,2,4\n", [4, 6, 11]),
    "two tables": ("time,prey,time,predator\n0,4,0,1\n1,6,2,2\n2,11,4,4\n", [4, 6, 11]),
    "counts twice": ("week,count,count\n1,4,1\n2,6,2\n", [4, 6]),
}


def loglik(smcpop, flags=()):
    values = ["--set", "r=0", "--particles", "16", "--runs", "1", "--seed", "1", "--json"]
    return smcpop(["loglik", "field.csv", "models.py:growth", *values, *flags])


def pasted(message):
    """The first run of flags."""
    return shlex.split(re.search(rf"(?:(?:{FLAGS.pattern}) ?)+", message.rpartition("Error:")[2])[0])


@pytest.mark.parametrize("name", FILES)
def test_flags_work_when_pasted(smcpop, name):
    Path("field.csv").write_text(FILES[name][0])
    refused = loglik(smcpop)
    assert refused.code == 2
    assert (ran := loglik(smcpop, pasted(refused.err))).code == 0, ran.err


@pytest.mark.parametrize("name", FILES)
def test_keywords_work_when_pasted(tmp_path, name):
    content, counts = FILES[name]
    (path := tmp_path / "field.csv").write_text(content)
    with pytest.raises(smc.DataError) as refusal:
        smc.read_series(path)
    if found := re.search(r"\((\w+=.*?) in Python\)", str(refusal.value)):
        options = eval(f"dict({found[1]})")
    else:
        options = {"time": pasted(str(refusal.value))[1]}
    assert next(iter(smc.read_series(path, **options).columns.values())).tolist() == counts


@pytest.mark.parametrize("name", sorted(set(FILES) - {"time twice", "counts twice"}))  # pandas renames these columns
def test_calls_work_when_pasted(name):
    content, counts = FILES[name]
    frame = pd.read_csv(io.StringIO(content))
    with pytest.raises(smc.DataError) as refusal:
        smc.as_series(frame, t0=-1)
    call = re.search(r"as_series\(frame, .*?\)", str(refusal.value))[0]
    series = eval(call, {"as_series": smc.as_series, "frame": frame})
    assert (next(iter(series.columns.values())).tolist(), series.t0) == (counts, -1)


@pytest.mark.parametrize(
    ("content", "given"),
    [
        ("date,count\n2019-05-06,4\n2019-05-14,6\n2019-05-20,11\n", ["--time-unit", "week"]),
        ("year,grey wolves,elk\n2011,4,90\n2012,6,70\n", []),
    ],
)
def test_the_models_advice_works_when_pasted(smcpop, content, given):
    Path("field.csv").write_text(content)
    refused = loglik(smcpop, given)
    assert refused.code == 2
    assert (ran := loglik(smcpop, given + pasted(refused.err))).code == 0, ran.err


def test_many_series_are_offered_as_a_panel(smcpop):
    Path("field.csv").write_text("site,2011,2012\nfen,4,6\nmoor,9,8\nwood,2,3\n")
    assert pasted(loglik(smcpop).err) == ["--unit", "site"]
    assert loglik(smcpop, ["--unit", "site", "--where", "site=fen", "--where", "site=wood"]).code == 0


def test_advice_says_what_it_assumes_and_what_it_cannot_mend(smcpop):
    Path("field.csv").write_text(FILES["plots of dates"][0])
    assert "Check time_unit and where, which the reader had to guess" in loglik(smcpop).err
    Path("field.csv").write_text("date,count\n2019-05-06,4\n2019-05-13,6x\n")
    assert 'a fault to mend as well. field.csv, row 3: "6x"' in loglik(smcpop).err
