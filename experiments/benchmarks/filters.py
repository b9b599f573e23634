"""The bootstrap filter's speed on one core, against `particles` and plain numba loops.

| Filter | Data | Rival |
| --- | --- | --- |
| Ricker | 51 simulated counts | `particles`, tuned by hand and in its usual style (`peer_ricker`) |
| Aphids, exact and with a leap of 0.01 | `sim-b` | a scalar numba loop (`plain_loops`) |
| Budmoth | 61 simulated years | a scalar numba loop |

A cost is the processor time of one filter of 10,000 particles, in milliseconds. The contestants take turns in one
process and each keeps its best of 25 runs (7 in a quick run), which leaves compilation out. smcpop resamples at every
row, and `particles` only when half of the effective sample is lost. The benchmark stops if a rival's mean
log-likelihood differs from smcpop's by more than chance allows.

The cost at 128 particles is that of a batch of 78 filters, as a sampler runs them, scaled to 10,000 particles.

Targets are lower without AVX-512. `NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=` compiles smcpop and the loops for AVX2.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import smcpop as smc
from experiments.benchmarks import plain_loops
from experiments.benchmarks.ratio import Ratio
from smcpop.engine.vector.lanes import MASK_REGISTERS as AVX512
from smcpop.language.model import at_values
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting

PARTICLES, FEW_PARTICLES, LEAP = 10_000, 128, 0.01
RICKER = {"r": math.exp(3.8), "sigma": 0.3, "phi": 10.0, "N0": 7.0}
APHIDS = {"lam": 1.7, "mu": 0.01, "alpha": 4.0, "tau": 4.0, "sigma2": 10.0}

Filter = Callable[[], float]  # each call gives a fresh estimate of the log-likelihood


@dataclass(frozen=True)
class Contest:
    """One likelihood, the rivals that also compute it, and the speed-up to reach with AVX-512 and with AVX2."""

    name: str
    model: smc.Model
    data: smc.TimeSeries
    rivals: dict[str, Filter]
    targets: tuple[float, float]

    def ours(self, particles: int) -> Filter:
        """As many filters as make up `PARTICLES`, in one batch, as a sampler runs them."""
        likelihood, keys = ParticleLikelihood(bind(self.model, self.data), threads=1), itertools.count()
        free = np.empty((PARTICLES // particles, 0))
        return lambda: float(likelihood.estimate(free, next(keys), FilterSetting(particles)).log_likelihoods[0])


def _ricker(rng: np.random.Generator) -> Contest:
    from experiments.benchmarks.peer_ricker import TunedRicker, log_likelihood, plain_ricker

    model = at_values(smc.models.get("ricker"), RICKER)
    data = smc.simulate(model, times=np.arange(51), seed=1, threads=1).series()
    tuned, plain = TunedRicker(data["count"], RICKER, rng), plain_ricker(data["count"], RICKER)
    rivals: dict[str, Filter] = {
        "particles tuned by hand": lambda: log_likelihood(tuned, PARTICLES),
        "particles in its usual style": lambda: log_likelihood(plain, PARTICLES),
    }
    return Contest("Ricker", model, data, rivals, (7.0, 4.0))


def _aphids(rng: np.random.Generator, leap: float | None) -> Contest:
    model, data = at_values(smc.models.get("aphid-stops-sim"), APHIDS).with_leap(leap), smc.datasets.load("sim-b")

    def rival() -> float:
        return plain_loops.aphid_filter(rng, data.times, data["count"], (*APHIDS.values(),), leap or 0.0, PARTICLES)

    name, targets = ("Tau-leap aphid", (4.0, 2.5)) if leap else ("Exact aphid", (6.0, 3.0))
    return Contest(name, model, data, {"a plain loop": rival}, targets)


def _budmoth(rng: np.random.Generator) -> Contest:
    model = smc.models.get("budmoth-tri")
    data = smc.simulate(model, times=np.arange(61), seed=1, threads=1).series()
    table, theta = np.column_stack([data[name] for name in model.observed]), (*model.parameters.values(),)

    def rival() -> float:
        return plain_loops.budmoth_filter(rng, table, theta, PARTICLES)

    return Contest("Budmoth", model, data, {"a plain loop": rival}, (4.0, 2.5))


def race(filters: list[Filter], rounds: int) -> tuple[list[float], np.ndarray]:
    """Return each filter's best time in milliseconds, and a row of its estimates."""
    seconds, estimates = np.empty((2, len(filters), rounds))
    for turn, (index, run) in itertools.product(range(rounds), enumerate(filters)):
        start = time.process_time()
        estimates[index, turn] = run()
        seconds[index, turn] = time.process_time() - start
    return (1000 * seconds.min(axis=1)).tolist(), estimates


def check_agreement(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Refuse to compare the speed of two programs that compute different things."""
    gap, se = ours.mean() - theirs.mean(), math.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / len(ours))
    if not abs(gap) < 6 * se:  # Student's t, with few degrees of freedom in a quick run
        raise RuntimeError(f"{name}: the log-likelihoods differ by {gap:.3f}, with a standard error of {se:.3f}.")


def _ratios(contest: Contest, rounds: int) -> Iterator[Ratio]:
    filters = [contest.ours(PARTICLES), contest.ours(FEW_PARTICLES), *contest.rivals.values()]
    (many, few, *costs), (ours, _, *others) = race(filters, rounds)
    for rival, cost, theirs in zip(contest.rivals, costs, others, strict=True):
        measure = f"{contest.name} filter, against {rival}"
        check_agreement(measure, ours, theirs)
        yield Ratio(measure, many, cost, cost / many, contest.targets[0 if AVX512 else 1])
    few *= PARTICLES / (PARTICLES // FEW_PARTICLES * FEW_PARTICLES)
    measure = f"{contest.name}, cost per particle at {FEW_PARTICLES} against {PARTICLES:,}"
    yield Ratio(measure, few, many, few / many, 1.3, at_most=True)


def measure(quick: bool) -> list[Ratio]:
    """Return the speed-ups, and then the costs of small filters."""
    np.random.seed(1)  # `particles` draws from NumPy's global generator
    rng = np.random.Generator(np.random.SFC64(1))
    contests = [_ricker(rng), _aphids(rng, None), _aphids(rng, LEAP), _budmoth(rng)]
    ratios = [ratio for contest in contests for ratio in _ratios(contest, rounds=7 if quick else 25)]
    return sorted(ratios, key=lambda ratio: ratio.at_most)
