import contextlib
import errno
import functools
import io
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import smcpop as smc
from smcpop.inference.monitor import Monitor
from smcpop.inference.samplers.smc2 import Smc2
from smcpop.runs import checkpoints
from smcpop.runs.states import read_state, write_state
from tests.walks import DATA, QUICK, STILL, WALK, contents, files_in, rewrite_arrays, rows

pytestmark = [
    pytest.mark.usefixtures("eager"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning"),
]
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")

CHAINS = {"chains": 2, "iterations": 520, "target_se": 0.1, "seed": 1, "threads": 1}
STARTS = {
    "smc2": functools.partial(smc.run, WALK, DATA, **QUICK),
    "pmmh": functools.partial(smc.run, WALK, DATA, method="pmmh", **CHAINS),
    "compare": functools.partial(smc.run, [WALK, STILL], DATA, **QUICK),
}


@functools.cache
def uninterrupted(task):
    """Made without a folder. It also loads the kernels, which forked children inherit."""
    if task == "compare":
        return contents(smc.compare([WALK, STILL], DATA, **QUICK))
    return contents(smc.pmmh(WALK, DATA, **CHAINS) if task == "pmmh" else smc.smc2(WALK, DATA, **QUICK))


def in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    return child


def before_each_call(patch, owner, name, action):
    """Call action(n) before the n-th call of a function, counting from 1."""
    original, count = getattr(owner, name), itertools.count(1)
    patch.setattr(owner, name, lambda *args: (action(next(count)), original(*args))[1])


def interrupt(work, steps):
    """Press Ctrl-C after some steps of the sampler."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        before_each_call(patch, Smc2, "step", lambda count: count > steps and signal.default_int_handler(2, None))
        work()


def assert_finished(out, expected):
    assert contents(smc.resume(out, threads=1)) == expected == contents(smc.load(out))
    assert (out / "report.html").exists() and (out / "summary.csv").exists()
    assert [path.name[:6] for path in sorted((out / "smcpop-store").iterdir())] == ["files.", "lock", "result"]


@pytest.mark.slow
@posix
@pytest.mark.parametrize("sent", ["SIGKILL", "SIGINT"])
@pytest.mark.parametrize("task", STARTS)
def test_a_run_that_is_killed_again_and_again_gives_the_uninterrupted_result(task, sent, out, monkeypatch):
    expected, rng, restored = uninterrupted(task), np.random.default_rng(list(f"{task}{sent}".encode())), 0

    def work(writes, pipe):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            # The child gets one more file past its call, and then waits, so that a slow parent cannot miss the run.
            before_each_call(monkeypatch, os, "fsync", lambda count: count == 2 * writes and pipe.send("now"))
            before_each_call(monkeypatch, os, "replace", lambda count: count > writes + 1 and time.sleep(5))
            smc.resume(out, threads=1) if (out / "run.json").exists() else STARTS[task](out)

    for _ in range(100):
        listening, pipe = multiprocessing.Pipe(duplex=False)
        child = in_a_child(functools.partial(work, rng.integers(1, 4), pipe))
        pipe.close()
        try:
            listening.recv()
        except EOFError:  # it found nothing left to write
            child.join()
            assert child.exitcode == 0
            break
        time.sleep(rng.exponential(0.01))
        while child.is_alive():  # Python drops a Ctrl-C that lands in a finaliser
            os.kill(child.pid, getattr(signal, sent))
            child.join(1)
        restored += any(out.glob("smcpop-store/checkpoint-*"))
        if (out / "summary.csv").exists():
            break
    else:
        pytest.fail("The resumed runs made no headway.")
    assert restored >= 2
    assert_finished(out, expected)


@pytest.mark.slow
@posix
def test_an_update_that_is_killed_at_each_write_leaves_the_old_result_or_the_new(out, monkeypatch):
    old = smc.smc2(WALK, rows(stop=7), **QUICK)
    new, outcomes = contents(smc.update(old, DATA, threads=1)), set()

    def work(last, folder):
        before_each_call(monkeypatch, os, "replace", lambda n: n > last and os.kill(os.getpid(), signal.SIGKILL))
        smc.update(folder, DATA, threads=1)

    for last in itertools.count(1):
        smc.save(old, folder := out / str(last))
        (child := in_a_child(functools.partial(work, last, folder))).join()
        if child.exitcode == 0:
            break
        assert child.exitcode == -signal.SIGKILL
        if unfinished := '"request": null' not in (folder / "run.json").read_text():
            with pytest.warns(smc.SmcpopWarning, match="An update of .* is unfinished"):
                assert contents(smc.load(folder)) == contents(old)
        outcomes.add(unfinished)
        assert_finished(folder, new)
    assert outcomes == {True, False}


@pytest.mark.parametrize("task", ["smc2", "pmmh"])
def test_every_state_comes_back_from_its_file_and_takes_the_same_next_step(task, tmp_path):
    class Rereading(Monitor):
        def drive(self, sampler, finish):
            state = sampler.start()
            while sampler.progress(state) is not None:
                write_state(buffer := io.BytesIO(), state, "stamp")
                (tmp_path / "state").write_bytes(buffer.getvalue())
                read, stamp = read_state(tmp_path / "state")
                assert (contents(read), stamp) == (contents(state), "stamp")
                state = sampler.step(read)
            return finish(state)

    found = getattr(smc, task)(WALK, DATA, progress=Rereading(False), **(QUICK if task == "smc2" else CHAINS))
    assert contents(found) == uninterrupted(task)


def test_resume_does_only_the_steps_that_were_left(out, monkeypatch):
    expected, steps = uninterrupted("compare"), []
    before_each_call(monkeypatch, Smc2, "step", steps.append)
    STARTS["compare"](out.with_name("whole"))
    whole = len(steps)
    interrupt(lambda: STARTS["compare"](out), steps=whole - 3)
    with pytest.raises(smc.SmcpopError, match="unfinished.*smcpop resume"):
        smc.load(out)
    with pytest.raises(smc.SmcpopError, match="holds an unfinished run.*smcpop resume"):
        STARTS["compare"](out)
    steps.clear()
    assert_finished(out, expected)
    assert len(steps) == 3


@pytest.mark.slow
def test_a_new_interpreter_resumes_on_other_threads_without_the_models_source(out):
    interrupt(lambda: STARTS["smc2"](out), steps=4)
    script = (
        "import sys, smcpop, smcpop.runs.exports as exports; exports.report_files = lambda *_: [];"
        "smcpop.resume(sys.argv[1], threads=2)"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script, out], check=True)
    assert contents(smc.load(out)) == uninterrupted("smc2")


@pytest.mark.parametrize("fault", ["damaged", "edited", "another fit", "another version"])
def test_a_checkpoint_that_cannot_be_trusted_is_dropped(fault, out, monkeypatch):
    interrupt(lambda: STARTS["smc2"](out), steps=4)
    (path,) = out.glob("smcpop-store/checkpoint-*")
    if fault == "damaged":
        path.write_bytes(path.read_bytes()[:5000] + bytes(64) + path.read_bytes()[5064:])
    elif fault == "edited":
        rewrite_arrays(path)
    elif fault == "another fit":
        interrupt(lambda: STARTS["smc2"](out.with_name("other"), seed=2), steps=4)
        next(out.with_name("other").glob("smcpop-store/checkpoint-*")).replace(path)
    else:
        versions = {**checkpoints.versions(), "numba": "0"}
        monkeypatch.setattr(checkpoints, "versions", lambda: versions)
    with pytest.warns(smc.SmcpopWarning, match=f"{fault}.*starts again"):
        assert_finished(out, uninterrupted("smc2"))


@pytest.mark.slow
def test_an_update_drops_the_checkpoint_of_the_same_update_of_another_result(tmp_path):
    for name, particles in [("ours", 100), ("theirs", 120)]:
        smc.save(smc.smc2(WALK, rows(stop=5), **{**QUICK, "particles": particles}), tmp_path / name)
        interrupt(functools.partial(smc.update, tmp_path / name, DATA, threads=1), steps=2)
    (theirs,) = tmp_path.glob("theirs/smcpop-store/checkpoint-*")
    theirs.replace(tmp_path / "ours/smcpop-store" / theirs.name)
    with pytest.warns(smc.SmcpopWarning, match="another fit.*starts again"):
        smc.resume(tmp_path / "ours", threads=1)


def test_an_unfinished_run_whose_data_were_edited_is_refused(out):
    interrupt(lambda: STARTS["smc2"](out), steps=1)
    (out / "run.json").write_text((out / "run.json").read_text().replace("7.3", "7.4"))
    with pytest.raises(smc.SmcpopError, match="run.json: it has been changed"):
        smc.resume(out)


def test_an_interrupted_overwrite_keeps_the_old_result_until_it_is_resumed(fit, saved):
    interrupt(lambda: STARTS["compare"](saved, overwrite=True), steps=2)
    with pytest.warns(smc.SmcpopWarning, match="An overwrite of .* is unfinished"):
        assert contents(smc.load(saved)) == contents(fit)
    assert_finished(saved, uninterrupted("compare"))


def test_an_interrupted_update_gives_way_only_to_one_with_its_rows(out):
    old = smc.run(WALK, rows(stop=5), out, **QUICK)
    interrupt(lambda: smc.update(out, rows(5, 7), threads=1), steps=1)
    with pytest.raises(smc.SmcpopError, match="unfinished"):
        smc.update(out, rows(7), threads=1)
    assert contents(smc.update(out, DATA, threads=1)) == contents(smc.update(old, DATA, threads=1))


def fill_the_disk(patch, room):
    """Refuse every file after the first `room`."""

    def refuse(count):
        if count > 2 * room:  # one call for a file, and one for its folder
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before_each_call(patch, os, "fsync", refuse)


@pytest.mark.parametrize("task", STARTS)
def test_a_disk_that_fills_during_the_run_costs_nothing(task, out):
    with pytest.MonkeyPatch.context() as patch, pytest.warns(smc.SmcpopWarning, match="No space.*The run goes on"):
        fill_the_disk(patch, room=6)
        with pytest.raises(smc.SmcpopError, match="No space left.*smcpop resume"):
            STARTS[task](out)
    assert_finished(out, uninterrupted(task))


def test_a_disk_that_is_full_from_the_start_leaves_no_folder(out, monkeypatch):
    fill_the_disk(monkeypatch, room=0)
    with pytest.raises(smc.SmcpopError, match="Cannot write .*run.json: No space left"):
        STARTS["smc2"](out)
    assert not out.exists()


@pytest.mark.parametrize("room", range(2, 10))
def test_a_disk_that_fills_after_the_result_only_delays_the_tables(room, fit, out):
    with pytest.MonkeyPatch.context() as patch, pytest.warns(smc.SmcpopWarning, match="is saved.*No space left"):
        fill_the_disk(patch, room)
        smc.save(fit, out)
    assert contents(smc.load(out)) == contents(fit)
    assert_finished(out, contents(fit))


@posix
def test_a_write_that_the_system_cuts_short_leaves_no_part_of_a_file(out):
    import resource

    def work():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        with pytest.warns(smc.SmcpopWarning), pytest.raises(smc.SmcpopError, match="too large.*smcpop resume"):
            STARTS["smc2"](out)

    expected = uninterrupted("smc2")
    (child := in_a_child(work)).join()
    assert child.exitcode == 0 and not any(len(content) == 20_000 for content in files_in(out).values())
    assert_finished(out, expected)


def test_resuming_a_finished_run_changes_nothing_but_what_is_missing(fit, saved):
    before = files_in(saved)
    assert contents(smc.resume(saved)) == contents(fit) and files_in(saved) == before
    (saved / "summary.csv").unlink()
    smc.resume(saved)
    assert (saved / "summary.csv").read_bytes() == before["summary.csv"]
