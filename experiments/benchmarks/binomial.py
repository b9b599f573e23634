"""A bootstrap filter for an outbreak in a population of a million, against NumPy's binomial draws alone.

The model is a chain-binomial SIR with 12 steps a day for 60 days, and negative binomial reports. A cost is the
processor time for 10,000 particles, in milliseconds, the best of 7 runs. smcpop's is that of the whole filter. NumPy's
is the time spent inside `Generator.binomial` by a plain filter on arrays, whose log-likelihood must agree.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from scipy import special, stats

import smcpop as smc
from experiments.benchmarks.filters import check_agreement
from experiments.benchmarks.ratio import Ratio
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting

POPULATION, FIRST_CASES, BETA, GAMMA, DT, REPORTED, SIZE = 1_000_000, 100, 0.5, 0.25, 1 / 12, 0.1, 20


def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
    infected = smc.Binomial(x.S, 1 - smc.exp(-BETA * DT / POPULATION * x.I))
    return {"S": x.S - infected, "I": x.I + infected - smc.Binomial(x.I, 1 - np.exp(-GAMMA * DT))}


OUTBREAK = smc.Model(
    parameters={},
    initial=lambda p: {"S": POPULATION - FIRST_CASES, "I": FIRST_CASES},
    process=smc.Map(step, dt=DT),
    observe=lambda x, p, t: {"reports": smc.NegativeBinomial(mean=REPORTED * x.I, size=SIZE)},
    lead_time=1,
)


def plain_filter(reports: np.ndarray, particles: int, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log-likelihood, and the seconds spent inside NumPy's binomial generator."""
    susceptible, ill = np.full(particles, POPULATION - FIRST_CASES), np.full(particles, FIRST_CASES)
    total, seconds, recovery = 0.0, 0.0, 1 - np.exp(-GAMMA * DT)
    for count in reports:
        for _ in range(round(1 / DT)):
            risk, start = 1 - np.exp(-BETA * DT / POPULATION * ill), time.process_time()
            infected, recovered = rng.binomial(susceptible, risk), rng.binomial(ill, recovery)
            seconds += time.process_time() - start
            susceptible, ill = susceptible - infected, ill + infected - recovered
        weights = stats.nbinom.logpmf(count, SIZE, SIZE / (SIZE + REPORTED * ill))
        total += special.logsumexp(weights) - np.log(particles)
        chosen = rng.choice(particles, particles, p=special.softmax(weights))
        susceptible, ill = susceptible[chosen], ill[chosen]
    return total, seconds


def measure(quick: bool) -> list[Ratio]:
    data, particles = smc.simulate(OUTBREAK, range(1, 61), seed=1, threads=1).series(), 1000 if quick else 10_000
    likelihood, rng = ParticleLikelihood(bind(OUTBREAK, data), threads=1), np.random.Generator(np.random.SFC64(1))
    runs = []
    for key in range(7):
        start = time.process_time()
        found = likelihood.estimate(np.empty((1, 0)), key, FilterSetting(particles)).log_likelihoods[0]
        runs.append((found, time.process_time() - start, *plain_filter(data["reports"], particles, rng)))
    estimates, ours, others, theirs = np.array(runs).T
    name = "Chain-binomial filter in a population of a million, against NumPy's binomial draws alone"
    check_agreement(name, estimates, others)
    return [Ratio(name, 1000 * ours.min(), 1000 * theirs.min(), theirs.min() / ours.min(), 4.0)]
