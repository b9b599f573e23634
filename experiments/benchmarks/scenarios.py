"""Five scenarios of 4,000 paths and 50 years, against one smoothing and five simulations of that size, on one core.

Times are the least of three, after a first run that compiles. Memory is the most that NumPy holds at once.
"""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.integrated.studies import FILES, study
from experiments.published import published_files
from experiments.viability.models import ALBACORE, WILD_DOGS
from experiments.viability.woodchats import population

_YEARS = 50
_BIRTHS = smc.Model(
    name="births",
    parameters={"b": smc.Uniform(0.2, 0.6), "d": smc.Uniform(0.4, 0.7)},
    initial=lambda p: {"N": smc.Poisson(77)},
    process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.b * x.N, {"N": 1}), smc.Reaction(p.d * x.N, {"N": -1})]),
    observe=lambda x, p, t: {"Count": smc.NegativeBinomial(mean=x.N, size=10)},
)


def _seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(4):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times[1:])


def _plans(name: str, state: str, release: float) -> list[smc.Scenario]:
    changes = [smc.Scenario(parameters=lambda p, k=k: {name: k * p[name]}) for k in (0.5, 1.05)]
    return [*changes, *(smc.Scenario(action=lambda x, p, t, k=k: {state: x[state] + k * release}) for k in (1, 2))]


def _ratio(label: str, fit: smc.Fit, plans: list[smc.Scenario], size: int, **options: Any) -> Ratio:
    named = {str(number): each for number, each in enumerate([smc.Scenario(), *plans])}
    times = fit.data.times[0] + np.arange(_YEARS + 1)
    when = smc.TimeSeries(times, {"catch": np.full(len(times), 15)}) if fit.model.covariates else times

    def parts() -> None:
        smc.smooth(fit, paths=size, threads=1)
        for _ in named:
            smc.simulate(fit, when, paths=size, check_step=False, threads=1)

    ours = _seconds(lambda: smc.scenarios(fit, named, ahead=_YEARS, paths=size, threads=1, **options))
    theirs = _seconds(parts)
    return Ratio(f"{label}: seconds", ours, theirs, ours / theirs, 2, True)


def _memory(label: str, fit: smc.Fit, size: int, **options: Any) -> Ratio:
    named = dict.fromkeys("abcde", smc.Scenario())
    tracemalloc.start()
    found = smc.scenarios(fit, named, ahead=_YEARS, paths=size, threads=1, **options)
    most = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    paths = found["a"].paths
    kept = len(named) * sum(each.nbytes for each in [*paths.states.values(), *paths.observations.values()]) / 1e6
    return Ratio(
        f"{label}, {size:,} paths: MB at most, against those of the paths kept", most, kept, most / kept, np.nan, True
    )


def measure(quick: bool) -> list[Ratio]:
    if not (files := published_files("wilddogs.csv", "albacore.csv", *FILES["woodchats"])):
        return []
    size, settings = (64, {"particles": 100, "target_se": 0.3}) if quick else (4000, {})

    def fitted(model: smc.Model, data: Any) -> smc.Fit:
        return smc.smc2(model, data, seed=1, threads=1, progress=False, **settings)

    counts, rules = smc.read_series(files[0]), [0.05, 0.1, 0.15, 0.2]
    dogs, births, tuna = fitted(WILD_DOGS, counts), fitted(_BIRTHS, counts), fitted(ALBACORE, smc.read_series(files[1]))
    quotas = [smc.Scenario(covariates=lambda x, p, t, k=k: {"catch": k * p.K * x.P}) for k in rules]
    shrikes = fitted(*study("woodchats", files[0].parent))
    return [
        _ratio("Wild dogs", dogs, _plans("q", "X", 0.02), size, below=5),
        _ratio("Wild dogs by births and deaths", births, _plans("b", "N", 1), size, below=5),
        _ratio("Albacore, with rules", tuna, quotas, size, below=0.2, variable="P", covariates={"catch": 15}),
        _ratio("Woodchats", shrikes, _plans("mean_f", "N2", 1), size, below=0, variable=population),
        *(_memory("Births and deaths", births, paths, below=5) for paths in (size, 10 * size)),
    ]
