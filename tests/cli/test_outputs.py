"""A file that was not written is not named, the command fails, and the result is printed all the same."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import smcpop as smc
from smcpop.reporting.omissions import Omission
from smcpop.runs import exports

FIT = "fit counts.csv models.py:growth --particles 100 --target-se 0.1 --seed 1 --threads 1 --json --out run"


@pytest.fixture(autouse=True)
def few_files(monkeypatch):
    monkeypatch.setattr(exports, "table_files", lambda *_: iter([("summary.csv", b"")]))
    monkeypatch.setattr(exports, "report_files", lambda *_: iter([("figures/a.png", b""), ("report.html", b"")]))


def with_no_room_for(ending, smcpop, line):
    rename = os.replace

    def full(draft, target):
        if str(target).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(draft, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", full)
        ran = smcpop(line)
    assert ran.code == 1 and "The report is" not in ran.err
    assert all(words in ran.err.splitlines()[-1] for words in ("Error", "No space left", "smcpop resume run"))
    return ran


@pytest.mark.parametrize("ending", ["report.html", "a.png", "summary.csv", "files.json", ".npz"])
def test_a_full_disk_fails_the_command_and_loses_nothing(ending, smcpop):
    ran = with_no_room_for(ending, smcpop, FIT)
    assert ("The result is not saved" in ran.err) == (ending == ".npz")
    resumed = smcpop("resume run --json --threads 1")
    assert resumed.json == json.loads(ran.out) and "The report is" in resumed.err and Path("run/report.html").exists()


@pytest.mark.slow
def test_compare_resume_and_update_fail_in_the_same_way(smcpop):
    Path("more.csv").write_text("week,aphids\n6,60\n")
    first = FIT.replace("fit counts.csv", "compare counts.csv models.py:level")
    for line in (first, "resume run --json --threads 1", "update run more.csv --json --threads 1"):
        printed = json.loads(with_no_room_for("report.html", smcpop, line).out)
        assert printed["models"] == smc.load("run").to_dict()["models"]


@pytest.mark.parametrize(("error", "code"), [(smc.SmcpopError("It cannot be drawn."), 0), (ZeroDivisionError(), 1)])
def test_a_part_that_the_model_cannot_have_is_no_failure_but_a_fault_is(error, code, smcpop, monkeypatch):
    def lacking(*arguments):
        arguments[-1].append(Omission.of(error, "The report lacks a figure: "))
        yield "report.html", b""

    monkeypatch.setattr(exports, "report_files", lacking)
    ran = smcpop(FIT)
    assert ran.code == code and "lacks a figure" in ran.err and ("The report is" in ran.err) == (code == 0)


def test_a_report_that_could_not_be_made_is_never_named(smcpop, monkeypatch):
    def refused(*_):
        yield "checks.csv", b""
        raise smc.SmcpopError("No page.")

    monkeypatch.setattr(exports, "report_files", refused)
    ran = smcpop(FIT)
    assert ran.code == 1 and "No page" in ran.err and "The report is" not in ran.err


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_full_stream_does_not_cost_the_run(stream, smcpop):
    with open("/dev/full", "w") as full:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: full}
        ran = subprocess.run([sys.executable, "-m", "smcpop", *FIT.split()], text=True, **streams)
    if stream == "stdout":
        assert ran.returncode == 1 and "No space left" in ran.stderr and "Traceback" not in ran.stderr
    else:
        assert json.loads(ran.stdout)["log_evidence"] == smc.load("run").log_evidence
    assert Path("run/report.html").exists()
