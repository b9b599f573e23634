"""Every option that a refusal offers reads the table, and keeps at least half of its rows."""

import itertools
import random
import re
import warnings
from collections import Counter

import pandas as pd
import pytest

import smcpop as smc

KEYS = {"site": ["north", "O'Neil", "High Fen"], "species": ["vole", "owl"], "plot": [1, 2, 3], "rep": [1, 2]}
TIMES = [
    {"year": [2011, 2012, 2013]},
    {"week": [51, 52, 1]},
    {"day": [1, 9, 4]},
    {"date": ["03/04/2011", "10/04/2011", "11/04/2011"]},
    {"year": [2011, 2011, 2012], "month": [5, 6, 5]},
    {"day": [7, 14, 21], "week": [1, 2, 3]},
    {},
]
HEADERS = ["{year}", "X{year}.1", "{year} (est.)", "y{number}1", "{year}-05-03", "n{number}"]


def generated(rng):
    """A table with a few of the things that stop a reading."""
    keys = {name: KEYS[name] for name in rng.sample(sorted(KEYS), rng.randint(0, 3))}
    rows = [dict(zip(keys, each, strict=True)) for each in itertools.product(*keys.values())]
    if rng.random() < 0.3:
        forms = [rng.choice(HEADERS[:2])] * 2 + [rng.choice(HEADERS)]
        names = [form.format(year=2011 + n, number=n + 1) for n, form in enumerate(forms)]
    else:
        times = rng.choice(TIMES)
        rows = [row | {name: cells[n] for name, cells in times.items()} for row in rows for n in range(3)]
        names = rng.choice([["count"], ["count", "zeros"], ["east", "east_se", "west", "west_se"], ["vole", "Total"]])
    for row in rows:
        row |= {name: rng.choice([0, 0, 1] if name == "zeros" else range(10, 99)) for name in names}
    for flaw in rng.sample(["nd", "1,234", "12x"], rng.choice([0, 0, 1])):
        for row in rng.sample(rows, min(2, len(rows))):
            row[names[-1]] = flaw
    rows += rng.sample(rows, rng.choice([0, 0, 0, 1]))
    return pd.DataFrame(rows), {"unit": rng.choice(sorted(keys))} if keys and rng.random() < 0.5 else {}


def kept_share(notes):
    counts = [list(map(int, found)) for note in notes for found in re.findall(r"^Kept (\d+) of (\d+) row", note)]
    return counts[-1][0] / counts[0][1] if counts else 1


def calls(message, function, options):
    """Each piece of advice as a call. That for a file adds to the options, unless it names another function."""
    found = re.findall(r"(?:as_series|read_panel)\((?:frame|path), .*?\)(?=[. ])", message)
    keywords = re.findall(r"\((\w+=.*?) in Python\)", message)
    for flags in re.findall(r"(?:--(?:time|decimal) [\w+]+ ?)+(?=\.(?: |$))", message):
        keywords.append(re.sub(r"--(\w+) (\S+)", r'\1="\2",', flags))
    return found + [f"{function}(path, **{options} | dict({each}))" for each in keywords]


@pytest.mark.parametrize("kind", ["frame", "path"])
def test_all_advice_works(tmp_path, kind):
    rng, path, offered = random.Random(1), tmp_path / "survey.csv", Counter()
    for _ in range(150):
        frame, options = generated(rng)
        frame.to_csv(path, index=False)
        function = "read_panel" if options or rng.random() < 0.3 else "as_series" if kind == "frame" else "read_series"
        names = {
            "frame": frame,
            "path": path,
            "read_series": smc.read_series,
            **{n: getattr(smc, n) for n in ("as_series", "read_panel")},
        }
        with warnings.catch_warnings(action="ignore"):
            try:
                names[function](names[kind], **options)
                continue
            except smc.DataError as refusal:
                message = str(refusal)
            assert ("smcpop show" in message) == (kind == "path")
            for call in calls(message, function, options):
                assert kept_share(eval(call, names).notes) >= 0.5, message
                offered.update(re.findall(r"(\w+)=", call.split("|")[-1]))
    assert {"unit", "time", "time_unit", "where", "visit", "names_from", "headers", "missing", "exclude"} <= set(
        offered
    )


def test_one_repeated_time_is_named_and_nothing_is_offered(read):
    with pytest.raises(smc.DataError, match='rows 4 and 5: the time "3"') as refusal:
        read("day,daphnia,algae\n1,0,5\n2,0,6\n3,0,8\n3,2,9\n4,0,7\n5,1,4\n")
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize("unit", ["strain", "flask", None])
def test_two_columns_of_units_are_offered_together(save, unit):
    rows = "".join(f"{s},{f},{day},{5 + day}\n" for s in ("wild", "lab") for f in ("mono", "mix") for day in (0, 1))
    with pytest.raises(smc.DataError, match=re.escape("--unit strain+flask")):
        smc.read_panel(save("strain,flask,day,count\n" + rows), unit=unit)


def test_an_option_that_leads_to_another_fault_is_not_offered(read):
    with pytest.raises(smc.DataError, match='a fault to mend as well. counts.csv, row 3: "6x"') as refusal:
        read("date,count\n2019-05-06,4\n2019-05-13,6x\n")
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "options", "offered", "shunned"),
    [
        ("Year,Vole,Owl year,Owl|2011,5,2013,1|2012,7,2014,2|2013,9,2015,3", None, "--column Vole (", 'Owl year" ('),
        ("t1,vole,t2,owl|0,5,0,1|1,7,2,2|2,9,4,3", None, "--time t1 --column vole (", "--exclude"),
        ("site,n98,n99,n00|a,1,2,3|b,4,5,6", {"unit": "site"}, "start again", "--number-rows"),
        ("year,Wind River,Hood River|2011,1,2|2012,3,4", {}, '--headers "{unit}"', "{variable}"),
        ("year,n a,n b,effort a,effort b|2011,1,2,1,1|2012,3,4,1,2", {}, "{variable}_{unit}", "{unit}_"),
        ("year,count|2011,4|2012,6|2013,nc", None, "--missing nc", "--column"),
    ],
)
def test_advice_makes_sense(save, text, options, offered, shunned):
    with pytest.raises(smc.DataError) as refusal:
        (smc.read_series if options is None else smc.read_panel)(save(text.replace("|", "\n")), **options or {})
    assert offered in str(refusal.value) and shunned not in str(refusal.value)
