"""One Ctrl-C stops a command, wherever it lands, with a word on how to go on and no traceback."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

MEDDLER = """
import contextlib, signal, time
from smcpop.cli import main
from smcpop.inference.samplers.smc2 import Smc2

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

class Finaliser:
    def __init__(self, work):
        self.work = work
    def __del__(self):
        self.work()

def swallowed():
    with contextlib.suppress(KeyboardInterrupt):
        ctrl_c()

def dropped():
    Finaliser(ctrl_c)

def turned_into_an_error():
    try:
        ctrl_c()
    finally:
        raise ImportError("initialization failed")

def leaving_a_broken_object():
    half_made = Finaliser(lambda: 1 / 0)
    ctrl_c()

def fault():
    Finaliser(lambda: 1 / 0)
    raise ImportError("initialization failed")

def step(*_):
    {case}()
    for _ in range(6000):
        time.sleep(0.01)
    raise SystemExit("The interrupt was lost.")

signal.signal(signal.SIGINT, signal.default_int_handler)
Smc2.step = step
main()
"""


def meddled(case):
    command = [
        sys.executable,
        "-c",
        MEDDLER.format(case=case),
        *["fit", "counts.csv", "models.py:growth", "--out", "run"],
    ]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["swallowed", "dropped", "turned_into_an_error", "leaving_a_broken_object"])
def test_an_interrupt_that_lands_badly_still_stops_cleanly(smcpop, case):
    ran = meddled(case)
    assert ran.returncode == 130
    assert ran.stderr.endswith("Stopped. To go on: smcpop resume run\n") and "Traceback" not in ran.stderr


def test_without_an_interrupt_no_fault_is_hidden(smcpop):
    ran = meddled("fault")
    assert ran.returncode == 1
    assert "ZeroDivisionError" in ran.stderr and "ImportError" in ran.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_says_how_to_resume_and_resuming_changes_nothing(smcpop):
    line = "fit counts.csv models.py:growth --particles 100 --target-se 0.002 --seed 1"
    expected = smcpop(f"{line} --json").json
    command = [sys.executable, "-m", "smcpop", *line.split(), "--out", "run"]

    def listen():  # a test runner in the background ignores the signal, and its children would too
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while not list(Path("run").glob("*.json")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode in (130, -signal.SIGINT)
    assert "smcpop resume run" in message and "Traceback" not in message
    assert smcpop("resume run --json").json == expected


STARTING = """
import runpy, signal, sys

class Impatient:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as stop:
                raise {raised}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Impatient())
runpy.run_module("smcpop", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("module", "raised"), [("smcpop.cli.interrupts", "stop"), ("typer", "stop"), ("smcpop.cli.saved", "ImportError")]
)
@pytest.mark.slow
def test_ctrl_c_during_start_up_prints_no_traceback(module, raised):
    ran = subprocess.run([sys.executable, "-c", STARTING.format(raised=raised), module], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (130, "Stopped.\n")
