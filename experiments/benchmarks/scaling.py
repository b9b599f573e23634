"""Time and memory at ten times the particles, and at ten times the series' length.

Memory is the peak that a call allocates, by tracemalloc.
"""

from __future__ import annotations

import functools
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.benchmarks.waiting import best_times

MODELS = {
    "Ricker": smc.models.get("ricker").with_parameters(phi=10, N0=1),
    "Beverton-Holt": smc.models.get("beverton-holt"),
}
TRUTHS: dict[str, dict[str, float]] = {
    "Ricker": {"r": 8, "sigma": 0.3},
    "Beverton-Holt": {"a": 3, "b": 0.02, "sigma": 0.3, "N0": 100},
}


@functools.cache
def _data(rows: int, name: str = "Ricker") -> smc.TimeSeries:
    return smc.simulate(MODELS[name], range(rows), TRUTHS[name], seed=1).series()


def _filter(rows: int = 100, particles: int = 10_000) -> None:
    smc.particle_filter(MODELS["Ricker"], _data(rows), TRUTHS["Ricker"], particles=particles, seed=1, threads=1)


def _fit(rows: int = 50, name: str = "Ricker", **options: Any) -> None:
    smc.smc2(MODELS[name], _data(rows, name), seed=1, threads=1, progress=False, **options)


def _megabytes(task: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _tenfold(name: str, task: Callable[[int], None], size: int, rounds: int) -> Iterator[Ratio]:
    tasks = [functools.partial(task, each) for each in (10 * size, size)]
    costs = {
        ("seconds", 12): best_times(tasks, rounds, time.process_time),
        ("MB", 12): [_megabytes(each) for each in tasks],
    }
    for (unit, target), (large, small) in costs.items():
        yield Ratio(
            f"{name}: {10 * size:,} against {size:,}, {unit}", large, small, large / small, target, at_most=True
        )


def measure(quick: bool) -> list[Ratio]:
    """Return a line for time and one for memory for each size."""
    part, rounds, se = (10, 1, 0.2) if quick else (1, 1, 0.02)
    with warnings.catch_warnings():
        if quick:
            warnings.simplefilter("ignore", smc.SmcpopWarning)
        return [
            *_tenfold("Filter, particles", lambda n: _filter(particles=n), 10_000 // part, 5 * rounds),
            *_tenfold("SMC², parameter particles", lambda n: _fit(particles=n, target_se=se), 1000 // part, rounds),
            *(
                ratio
                for name in list(MODELS)[: 1 if quick else None]
                for ratio in _tenfold(
                    f"SMC², rows of {name}", functools.partial(_fit, name=name, target_se=se), 100 // part, rounds
                )
            ),
        ]
