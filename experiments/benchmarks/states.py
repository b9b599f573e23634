"""Models of many states: the time to compile them, and the cost of their filters as they grow.

Compilation is of all of the model's kernels, without the cache, in processor seconds. A
filter's cost is processor nanoseconds for each state, particle and row, the best of 5 runs of 512 particles.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from smcpop.engine.cache import target_machine
from smcpop.engine.compiler import compile_module
from smcpop.engine.program import Program
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting

PARTICLES, ROWS, MOST_SECONDS = 512, 10, 30.0


def ages(x: Any, p: Any, t: Any) -> dict[str, Any]:
    return {"N": [smc.Poisson(p.f * x.N.sum()), *smc.Binomial(x.N[:-1], p.s)]}


def ring(x: Any, p: Any, t: Any) -> dict[str, Any]:
    return {"N": p.s * (np.roll(x.N, 1) - x.N) + x.N * (1 - x.N / 12)}


def events(x: Any, p: Any, t: Any) -> list[smc.Reaction]:
    return [smc.Reaction(p.f * np.roll(x.N, 1), {"N": 1}), smc.Reaction(p.f * x.N, {"N": -1})]


PROCESSES: dict[str, Any] = {
    "Ages with binomial survival": smc.Map(ages),
    "A diffusion on a ring of patches": smc.Diffusion(ring, lambda x, p, t: {"N": 0.1 * x.N}, dt=0.1),
    "An ordinary equation on that ring": smc.Diffusion(ring),
    "Births and deaths on a ring, by tau leaps": smc.Jumps(events, leap=0.1),
}


def declared(process: Any, states: int) -> smc.Model:
    return smc.Model(
        parameters={"s": 0.8, "f": 0.25},
        initial=lambda p: {"N": [10] * states},
        process=process,
        observe=lambda x, p, t: {"y": smc.Poisson(x.N.sum())},
    )


def seconds_to_compile(process: Any, states: int) -> float:
    start = time.process_time()
    program = Program(declared(process, states), ["y"])
    for role in ("initial", "advance", "weigh", "observe"):
        target_machine().emit_object(compile_module(program.source(role))[0])
    return time.process_time() - start


def cost(process: Any, states: int) -> float:
    model = declared(process, states)
    data = smc.simulate(model, range(1, ROWS + 1), t0=0, seed=1, threads=1, check_step=False).series()
    likelihood, best = ParticleLikelihood(bind(model, data), "bootstrap", threads=1), np.inf
    for key in range(5):
        start = time.process_time()
        likelihood.estimate(np.empty((1, 0)), key, FilterSetting(PARTICLES))
        best = min(best, time.process_time() - start)
    return 1e9 * best / (states * PARTICLES * ROWS)


def _ratios(name: str, process: Any, many: int) -> Iterator[Ratio]:
    seconds = seconds_to_compile(process, 100)
    yield Ratio(f"{name}: seconds to compile 100 states", seconds, math.nan, seconds, MOST_SECONDS, True)
    if not declared(process, 1)._equations.deterministic:  # which has one particle
        large, small = cost(process, many), cost(process, 100)
        yield Ratio(f"{name}: cost of a state among {many:,} against 100", large, small, large / small, 2, True)


def measure(quick: bool) -> list[Ratio]:
    chosen = list(PROCESSES.items())[: 1 if quick else None]
    return [ratio for name, process in chosen for ratio in _ratios(name, process, 200 if quick else 1000)]
