"""What needs operating-system processes of its own: the cache on disk, spawned workers and Ctrl-C."""

import concurrent.futures
import functools
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine import cache
from tests.references import APHID_VALUES

WAIT = 120  # only so that a hang ends as a failure
SIMULATE = """
import json, sys
import smcpop as smc
model = smc.Model(
    parameters={"a": float(sys.argv[1])},
    initial=lambda p: {"X": p.a},
    process=smc.Map(lambda x, p, t: {"X": smc.sin(x.X)}),
    observe=lambda x, p, t: {"y": smc.Exact(0)},
)
print(json.dumps([smc.simulate(model, [0, 1], threads=1)["X"][0, 1], "numba" in sys.modules]))
"""
ADD_ONE = """
from smcpop.engine.vector.lanes import Floats
def kernel(out: Floats):
    out[0] += 1.0
"""


def start(script, *arguments, folder=None):
    environment = {**os.environ, **({"SMCPOP_CACHE": str(folder)} if folder else {})}
    return subprocess.Popen(
        [sys.executable, "-c", script, *arguments], env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        output = process.communicate(timeout=WAIT)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return json.loads(output)


@pytest.mark.slow
def test_two_processes_fill_the_cache_at_once_and_a_third_needs_no_compiler(tmp_path):
    rivals = [start(SIMULATE, "1", folder=tmp_path) for _ in range(2)]
    assert [finish(rival)[0] for rival in rivals] == [pytest.approx(np.sin(1))] * 2
    assert {file.suffix for file in (tmp_path / "kernels").iterdir()} == {".bin", ".py"}
    # A new value compiles nothing. So large a one also makes the loaded code call the C library.
    assert finish(start(SIMULATE, "1e9", folder=tmp_path)) == [pytest.approx(np.sin(1e9)), False]


def test_a_cold_cache_compiles_although_numba_is_switched_off(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    still_off = "import numba; assert numba.njit(json.dumps) is json.dumps"
    assert finish(start(SIMULATE + still_off, "1", folder=tmp_path)) == [pytest.approx(np.sin(1)), True]


@pytest.fixture
def restart(monkeypatch):
    """Run a kernel as a new process with the given cache folder would, and return whether it was compiled."""
    from smcpop.engine import compiler

    compilations, compile_module = [], compiler.compile_module
    monkeypatch.setattr(compiler, "compile_module", lambda source: compilations.append(1) or compile_module(source))

    def run(folder, source=ADD_ONE, adds=1):
        monkeypatch.setenv("SMCPOP_CACHE", str(folder))
        monkeypatch.setattr(cache, "_loaded", {})
        compilations.clear()
        out = np.zeros(1)
        cache.load_kernel(source)(out=out)
        assert out[0] == adds
        return bool(compilations)

    return run


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: old[:-99] + bytes([old[-99] ^ 1]) + old[-98:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_compiled_again_and_mended(tmp_path, restart, damage):
    assert restart(tmp_path)
    (entry,) = tmp_path.rglob("*.bin")
    entry.write_bytes(damage(entry.read_bytes()))
    assert restart(tmp_path)
    assert not restart(tmp_path)


def test_another_kernels_entry_is_not_taken_for_this_one(tmp_path, restart):
    restart(tmp_path / "one")
    restart(tmp_path / "two", ADD_ONE.replace("1.0", "2.0"), adds=2)
    shutil.copy(*(tmp_path / "two").rglob("*.bin"), *(tmp_path / "one").rglob("*.bin"))
    assert restart(tmp_path / "one")


def test_the_source_beside_an_entry_is_never_run(tmp_path, restart):
    restart(tmp_path)
    (source,) = tmp_path.rglob("*.py")
    assert source.read_text() == ADD_ONE
    source.write_text("raise SystemExit")
    assert not restart(tmp_path)


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, restart):
    (tmp_path / "file").write_text("")  # no one can make a folder under a file, whatever their permissions
    assert restart(tmp_path / "file" / "cache")
    assert restart(tmp_path / "file" / "cache")


def test_a_failed_write_leaves_no_draft(tmp_path, restart):
    restart(tmp_path)
    (entry,) = tmp_path.rglob("*.bin")
    entry.unlink()
    entry.mkdir()
    assert restart(tmp_path)
    assert not list(tmp_path.rglob("*.tmp"))


def test_a_spawned_worker_gives_the_same_result():
    model, data = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b")
    job = functools.partial(smc.particle_filter, model, data, APHID_VALUES, particles=2000, seed=1, threads=1)
    here = job()
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(job).result(WAIT).log_likelihood == here.log_likelihood


ENDLESS = """
import json, signal, threading, time, warnings
import smcpop as smc
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
model, data = smc.models.get("{model}"), smc.TimeSeries([0, {end}], {{"count": [5, 5]}})
short = smc.TimeSeries([0, 1], {{"count": [5, 5]}})
def run(data, particles):
    return smc.particle_filter(model, data, {values}, particles=particles, runs=2, seed=1, threads=2).log_likelihood
before = run(short, 10)
try:
    threading.Timer(0.3, print, ["running"], {{"flush": True}}).start()
    run(data, 1_000_000)
except KeyboardInterrupt:
    print(json.dumps(run(short, 10) == before))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send")
@pytest.mark.parametrize(
    ("model", "values", "end"),
    [
        ("aphid-continues-sim", {**APHID_VALUES, "lam": 0, "mu": 1e-9}, 10_000),
        ("ricker", {"r": 44.7, "sigma": 0.3, "phi": 1, "N0": 5}, 1_000_000),
    ],
    ids=["jumps", "map"],
)
def test_ctrl_c_stops_a_filter_within_one_interval_and_the_next_one_works(model, values, end):
    process = start(ENDLESS.format(model=model, values=values, end=end))
    assert process.stdout.readline() == "running\n"
    process.send_signal(signal.SIGINT)
    assert finish(process) is True
