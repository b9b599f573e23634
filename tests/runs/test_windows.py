"""Windows will not delete or replace a file that is open. These tests make the calls fail in that way on any system."""

import errno
import json
import os
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import smcpop as smc
from smcpop.runs import folder
from tests.walks import DATA, QUICK, WALK, contents, files_in, rows

pytestmark = [pytest.mark.usefixtures("no_report"), pytest.mark.filterwarnings("error")]
FOR_GOOD = 10**6


@pytest.fixture
def held(monkeypatch):
    """How many more calls are to fail, by (call, end of the path). Pauses take no time."""
    refusals = {}

    def guard(owner, name, target):
        real = getattr(owner, name)

        def call(*arguments, **options):
            for key, count in refusals.items():
                if key[0] == name and count and Path(arguments[target]).as_posix().endswith(key[1]):
                    refusals[key] -= 1
                    raise PermissionError(errno.EACCES, "The process cannot access the file")
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, call)

    guard(os, "replace", 1), guard(Path, "unlink", 0), guard(Path, "read_bytes", 0)
    monkeypatch.setattr(folder, "time", SimpleNamespace(sleep=lambda seconds: None))
    return refusals


def open_in_excel(held, name):
    held.update({("unlink", name): FOR_GOOD, ("replace", name): FOR_GOOD})


def ledger(out):
    return json.loads((out / "smcpop-store" / "files.json").read_bytes())


def test_a_table_that_is_open_during_an_update_is_replaced_once_it_is_closed(held, out):
    smc.run(WALK, rows(stop=5), out, **QUICK)
    open_in_excel(held, "data.csv")
    for attempt in (lambda: smc.update(out, DATA, threads=1), lambda: smc.resume(out)):
        with pytest.warns(smc.SmcpopWarning, match=r"data\.csv is out of date.*close it") as caught:
            attempt()
        assert "not smcpop's" not in str(caught[0].message) and "data.csv" in ledger(out)["files"]
        assert [len(pd.read_csv(out / name)) for name in ("data.csv", "history.csv")] == [5, len(DATA)]
    held.clear()
    smc.resume(out)
    assert len(pd.read_csv(out / "data.csv")) == len(DATA) and ledger(out)["complete"]


def test_an_open_file_that_the_new_result_lacks_is_removed_later(held, comparison, fit, out):
    smc.save(comparison, out)
    open_in_excel(held, "model-2/summary.csv")
    with pytest.warns(smc.SmcpopWarning, match="model-2/summary.csv is out of date.*close it"):
        smc.save(fit, out, overwrite=True)
    held.clear()
    smc.resume(out)
    assert not (out / "model-2").exists()


def test_one_refused_file_does_not_cost_the_others(held, fit, out):
    held["replace", "summary.csv"] = FOR_GOOD
    with pytest.warns(smc.SmcpopWarning, match="Cannot write .*summary.csv.*close it"):
        smc.save(fit, out)
    assert (out / "history.csv").exists() and (out / "report.html").exists()


@pytest.mark.parametrize(
    "key",
    [("replace", "run.json"), ("replace", ".npz"), ("replace", "files.json"), ("unlink", "summary.csv")]
    + [("read_bytes", "run.json"), ("read_bytes", "files.json")],
)
def test_a_program_that_reads_a_file_for_a_moment_is_waited_for(key, held, comparison, saved):
    held[key] = 4
    smc.save(comparison, saved, overwrite=True)
    assert held[key] == 0 and ledger(saved)["complete"] and contents(smc.load(saved)) == contents(comparison)


def test_a_manifest_that_stays_open_keeps_the_old_result(held, comparison, fit, saved):
    held["replace", "run.json"] = FOR_GOOD
    with pytest.raises(smc.SmcpopError, match="Cannot write .*run.json.*close it"):
        smc.save(comparison, saved, overwrite=True)
    assert contents(smc.load(saved)) == contents(fit)


def test_a_ledger_that_cannot_be_read_disowns_no_file(held, saved):
    before, held["read_bytes", "files.json"] = files_in(saved), FOR_GOOD
    with pytest.raises(smc.SmcpopError, match="Cannot read .*files.json"):
        smc.resume(saved)
    held.clear()
    assert files_in(saved) == before


def test_a_run_that_came_to_nothing_leaves_no_trace_although_its_lock_was_open(out, monkeypatch):
    locks, lock, unlink = [], folder._lock, Path.unlink

    def unlink_if_closed(path, **options):
        if path.name == "lock" and not locks[0].closed:
            raise PermissionError(errno.EACCES, "The process cannot access the file")
        unlink(path, **options)

    monkeypatch.setattr(folder, "_lock", lambda file: locks.append(file) or lock(file))
    monkeypatch.setattr(Path, "unlink", unlink_if_closed)
    with folder.Folder(out).locked():
        assert out.exists()
    assert not out.exists()


def test_the_systems_own_files_leave_a_folder_empty(fit, out):
    out.mkdir()
    clutter = dict.fromkeys(["Desktop.ini", "Thumbs.db", ".DS_Store", "._counts.csv", ".localized"], b"x")
    for name, content in clutter.items():
        (out / name).write_bytes(content)
    smc.save(fit, out)
    assert clutter.items() <= files_in(out).items()


def test_hints_quote_a_folder_as_cmd_needs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("smcpop.runs.running.carry_out", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        smc.run(WALK, DATA, "my run", **QUICK)
    for attempt in (lambda: smc.load("my run"), lambda: smc.run(WALK, DATA, "my run")):
        with pytest.raises(smc.SmcpopError, match='`smcpop resume "my run"`'):
            attempt()
