"""The look-ahead filter against the bootstrap and the partially alive filter.

A cost is the variance of a filter's log-likelihood times its processor milliseconds, on one core, with the time taken
from the best of several rounds. It hardly depends on the number of particles, except on j9, where the bootstrap
filter's variance is far above 1 and its cost grows with more particles than it has here.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import smcpop as smc
from experiments.benchmarks.alive import alive_filter
from experiments.benchmarks.ratio import Ratio
from smcpop.interop.particles_kernels import Kernels
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from smcpop.montecarlo.weights import log_mean_exp

PRECISE = {"lam": 1.7, "mu": 0.01, "alpha": 4, "tau": 4, "sigma2": 1}
J9 = {"lam": 1.91, "mu": 0.00113, "alpha": 6, "tau": 4.2, "sigma2": 12.6, "cv": 0}  # near the posterior's centre
STEERED_PARTICLES = 16  # the fewest that the samplers use
SUCCESSES = 40


@dataclass(frozen=True)
class Sample:
    """Many estimates of one log-likelihood, and what one took."""

    estimates: np.ndarray
    milliseconds: float

    @property
    def cost(self) -> float:
        return float(self.estimates.var(ddof=1)) * self.milliseconds

    def check_against(self, other: Sample) -> None:
        """Refuse to compare filters that estimate different things."""
        (first, first_se), (second, second_se) = log_mean_exp(self.estimates), log_mean_exp(other.estimates)
        if not abs(first - second) < 5 * math.hypot(first_se, second_se):
            raise RuntimeError(f"The filters disagree: their log-likelihoods are {first:.2f} and {second:.2f}.")


def _race(likelihood: ParticleLikelihood, particles: int, runs: int, rounds: int) -> Iterator[Sample]:
    """The look-ahead filter, and then the bootstrap with `particles`. They take turns, after one round to warm up."""
    estimates, seconds = np.empty((2, rounds + 1, 2, runs))
    for turn in range(rounds + 1):
        for index, size in enumerate([STEERED_PARTICLES, particles]):
            began = time.process_time()
            batch = likelihood.estimate(
                np.empty((runs, 0)), 2 * turn + index, FilterSetting(size, ("lookahead", "bootstrap")[index])
            )
            estimates[turn, index], seconds[turn, index] = batch.log_likelihoods, (time.process_time() - began) / runs
    return (Sample(estimates[:, index].ravel(), 1000 * float(seconds[1:, index].min())) for index in range(2))


def _alive(likelihood: ParticleLikelihood, bootstrap: Sample, particles: int, runs: int) -> Sample:
    """Charge the alive filter only for its paths, each at the bootstrap filter's price for that row."""
    stops, setting = likelihood.stops, FilterSetting(particles)
    work = np.array([likelihood.estimate(np.empty((8, 0)), 1, setting, stop=stop).work.sum() for stop in stops])
    prices = np.diff(work, prepend=0) / work[-1] * bootstrap.milliseconds / particles
    np.random.seed(1)
    kernels, peak = Kernels(likelihood.problem), 1 / math.sqrt(2 * math.pi * PRECISE["sigma2"])
    estimates, paths = zip(*(alive_filter(kernels, SUCCESSES, peak) for _ in range(runs)), strict=True)
    return Sample(np.array(estimates), float(np.mean(paths, axis=0) @ prices))


def _likelihood(model: str, values: dict[str, float], data: str) -> ParticleLikelihood:
    return ParticleLikelihood(bind(smc.models.get(model).with_parameters(values), smc.datasets.load(data)), threads=1)


def measure(quick: bool) -> list[Ratio]:
    """Return the gains on sim-b and on j9 over the bootstrap filter, and then that over the alive filter."""
    precise, particles, rounds = _likelihood("aphid-stops-sim", PRECISE, "sim-b"), 512, 2 if quick else 30
    steered, bootstrap = _race(precise, particles, 100, rounds)
    alive = _alive(precise, bootstrap, particles, 50 if quick else 1000)
    for other in (bootstrap, alive):
        steered.check_against(other)
    contests = [
        ("the bootstrap on sim-b, sigma2 = 1", steered, bootstrap, 10),
        ("the bootstrap on j9, cv = 0", *_race(_likelihood("aphid-stops", J9, "j9"), 1024, 10, rounds), 10),
        ("the partially alive filter on sim-b, sigma2 = 1", steered, alive, 1),
    ]
    return [
        Ratio(f"Against {name}", ours.cost, theirs.cost, theirs.cost / ours.cost, aim)
        for name, ours, theirs, aim in contests
    ]
