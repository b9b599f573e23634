"""The bootstrap filter on measles in London, against a plain numba loop.

The model takes seven steps a week, each with a Poisson, a gamma and six binomial draws. The data are the published
reports of the first two years. A cost is the processor time for 2,000 particles in ms, the best of 7 runs.
The loop is given each step's covariates and season ready made, and its log-likelihood must agree with smcpop's.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.random import Generator

import smcpop as smc
from experiments.benchmarks.filters import check_agreement, race
from experiments.benchmarks.plain_loops import compiled, inlined, poisson, resample
from experiments.benchmarks.ratio import Ratio
from experiments.measles.london import london_cases
from experiments.measles.london_model import LONDON, TERMS
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting

DT = 1 / 365.25


@inlined
def exits(rng: Generator, count: float, rate: float, mu: float, chance: float) -> tuple[float, float]:
    """Those who go on to the next class, and all who leave."""
    leavers = rng.binomial(int(count), chance)
    return float(rng.binomial(leavers, rate / (rate + mu))), float(leavers)


@compiled
def london_filter(rng: Generator, cases: np.ndarray, forcing: np.ndarray, start: np.ndarray, p: tuple, n: int) -> float:
    """`forcing` has, for each week and day, the expected births and the transmission rate over the population."""
    alpha, iota, s, mu, sigma, gamma, rho, psi = p
    onset, recovery = -math.expm1(-(sigma + mu) * DT), -math.expm1(-(gamma + mu) * DT)
    x, spare, weights, total = np.empty((n, 3)), np.empty((n, 3)), np.empty(n), 0.0
    x[:] = start
    for week in range(len(cases)):
        for i in range(n):
            susceptible, exposed, ill, counted = x[i, 0], x[i, 1], x[i, 2], 0.0
            for day in range(7):
                force = forcing[week, day, 1] * (ill + iota) ** alpha * rng.standard_gamma(DT / s**2) * s**2 / DT
                infected, from_s = exits(rng, susceptible, force, mu, -math.expm1(-(force + mu) * DT))
                onsets, from_e = exits(rng, exposed, sigma, mu, onset)
                recovered, from_i = exits(rng, ill, gamma, mu, recovery)
                susceptible += poisson(rng, forcing[week, day, 0]) - from_s
                exposed, ill, counted = exposed + infected - from_e, ill + onsets - from_i, counted + recovered
            mean = rho * counted
            scale = math.sqrt(2 * mean * (1 - rho + psi**2 * mean))
            below = math.erfc((mean - cases[week] + 0.5) / scale) if cases[week] > 0 else 0.0
            weights[i] = math.log(0.5 * (math.erfc((mean - cases[week] - 0.5) / scale) - below))
            x[i, 0], x[i, 1], x[i, 2] = susceptible, exposed, ill
        total += resample(rng, weights, x, spare)
        x, spare = spare, x
    return total


def inputs(data: smc.TimeSeries) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    """The loop's `forcing`, `start` and `p`."""
    p, t = LONDON.fixed, data.times[:, np.newaxis] + DT * np.arange(-7, 0)
    pop, birthrate = (np.interp(t, data.covariates[c].times, data.covariates[c][c]) for c in ("pop", "birthrate"))
    day, entry = 365.25 * (t % 1), np.abs(t % 1 - 251 / 365) < DT / 2
    in_term = np.any([(day > first - 0.1) & (day < last + 0.1) for first, last in TERMS], axis=0)
    season = np.where(in_term, 1 + p["amplitude"] * 0.2411 / 0.7589, 1 - p["amplitude"])
    beta = p["R0"] * season * -math.expm1(-(p["gamma"] + p["mu"]) * DT) / DT
    forcing = np.stack([birthrate * ((1 - p["cohort"]) * DT + p["cohort"] * entry), beta / pop], axis=-1)
    shares = np.array([p[f"start[{k}]"] for k in range(4)])
    names = ("alpha", "iota", "s", "mu", "sigma", "gamma", "rho", "psi")
    return forcing, np.round(pop[0, 0] * shares[:3] / shares.sum()), tuple(p[name] for name in names)


def measure(quick: bool) -> list[Ratio]:
    if (data := london_cases(26 if quick else 104)) is None:
        return []
    particles, likelihood = 500 if quick else 2000, ParticleLikelihood(bind(LONDON, data), "bootstrap", threads=1)
    rng, keys, given = np.random.Generator(np.random.SFC64(1)), itertools.count(), inputs(data)
    filters = [
        lambda: float(likelihood.estimate(np.empty((1, 0)), next(keys), FilterSetting(particles)).log_likelihoods[0]),
        lambda: london_filter(rng, data["cases"], *given, particles),
    ]
    (ours, theirs), estimates = race(filters, 7)
    check_agreement(name := "Measles in London, against a plain loop", *estimates)
    return [Ratio(name, ours, theirs, theirs / ours, 3.0)]
