"""What a user waits for, in seconds on the clock: a second thread, and the start of a command."""

from __future__ import annotations

import functools
import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import smcpop as smc
from experiments.benchmarks.filters import APHIDS
from experiments.benchmarks.ratio import Ratio
from experiments.benchmarks.timed_fit import CASES


def best_times(
    tasks: Sequence[Callable[[], Any]], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The tasks take turns. An extra first round fills the caches."""
    seconds = np.empty((rounds + 1, len(tasks)))
    for turn, index in np.ndindex(seconds.shape):
        began = clock()
        tasks[index]()
        seconds[turn, index] = clock() - began
    return seconds[1:].min(axis=0).tolist()


def _threads(name: str, task: Callable[..., Any], rounds: int, target: float) -> Ratio:
    one, two = best_times([functools.partial(task, seed=1, threads=threads) for threads in (1, 2)], rounds)
    return Ratio(f"{name} on two threads, against one", two, one, one / two, target)


def _start(rounds: int) -> Ratio:
    values = [f"--set={name}={value}" for name, value in APHIDS.items()]
    loglik = ["-m", "smcpop", "loglik", "sim-b", "aphid-stops-sim", "--particles=1000", "--runs=2", *values]
    run = functools.partial(subprocess.run, check=True, capture_output=True)
    ours, numba = best_times(
        [functools.partial(run, [sys.executable, *words]) for words in (loglik, ["-c", "import numba"])], rounds
    )
    return Ratio("A small `loglik` command, against `import numba`", ours, numba, ours / numba, 4, at_most=True)


def measure(quick: bool) -> list[Ratio]:
    """The filters alone show what the machine's second core can give."""
    options: dict[str, Any] = {"particles": 200, "target_se": 0.1} if quick else {}
    fit = functools.partial(smc.smc2, progress=False, **options)
    names = ["`j8`"] if quick else ["`j8`", "`j9`", "Budmoth", "40 covariates"]
    problem = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"), APHIDS
    filters = functools.partial(smc.particle_filter, *problem, particles=2000, runs=20 if quick else 400)
    rounds = 1 if quick else 2
    return [
        *(_threads(f"{name}: SMC²", functools.partial(fit, *CASES[name]() or ()), rounds, 1.8) for name in names),
        _threads("Filters alone", filters, rounds, math.nan),
        _start(rounds),
    ]
