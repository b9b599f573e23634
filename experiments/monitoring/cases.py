"""Pairs of models, with data and horizons. The later ones are where carried weights are weakest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import smcpop as smc
from experiments.calibration.linear_panels import design, model_of


class Case(NamedTuple):
    models: list[smc.Model]
    data: Any
    aheads: list[float]
    futures: int


TREND = smc.Model(
    name="trend",
    parameters={"u": smc.Normal(0, 0.1), "q": smc.Uniform(0, 1), "r": smc.Uniform(0, 1)},
    initial=lambda p: {"X": smc.Normal(4, 1)},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, p.q)}),
    observe=lambda x, p, t: {"count": smc.LogNormal(x.X, p.r)},
)
LEVEL = TREND.with_parameters(u=0).with_name("level")


def _simulated(model: smc.Model, rows: int, **values: float) -> smc.TimeSeries:
    return smc.simulate(model.with_parameters(values), range(rows), seed=1).series()


def trend() -> Case:
    return Case([TREND, LEVEL], _simulated(TREND, 15, u=-0.03, q=0.1, r=0.1), [20, 60], 100)


def regulation() -> Case:
    ricker = smc.Model(
        name="regulated",
        parameters={"r": smc.Uniform(0, 1.5), "K": smc.LogNormal(3.5, 0.5), "s": smc.Uniform(0.05, 0.5)},
        initial=lambda p: {"X": smc.Normal(3.5, 0.5)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.r * (1 - smc.exp(x.X) / p.K), p.s)}),
        observe=lambda x, p, t: {"count": smc.Poisson(smc.exp(x.X))},
    )
    drifting = ricker.with_parameters(r=0, K=1).with_name("drifting")
    return Case([ricker, drifting], _simulated(ricker, 10, r=0.4, K=30, s=0.25), [10, 30], 40)


def immigration() -> Case:
    arrivals = smc.Model(
        name="immigration",
        parameters={"phi": smc.Uniform(0.3, 0.9), "b": smc.Uniform(0, 0.4), "gamma": smc.Uniform(0, 4)},
        initial=lambda p: {"N": smc.Poisson(8)},
        process=smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, p.phi) + smc.Poisson(p.b * x.N + p.gamma)}),
        observe=lambda x, p, t: {"count": smc.Binomial(x.N, 0.6)},
    )
    counts = smc.TimeSeries(range(5), {"count1": [5, 4, 6, 3, 3], "count2": [6, 5, 4, 4, 2]})
    return Case([arrivals, arrivals.with_parameters(gamma=0).with_name("closed")], counts, [12], 40)


def plots() -> Case:
    pooled = model_of("pooled")
    panel = smc.simulate(pooled.with_parameters(a=0.5), design([6] * 6), seed=1).panel()
    return Case([pooled, model_of("shared")], panel, [5, 20], 40)


def year_effects() -> Case:
    yearly = smc.Model(
        name="trend",
        parameters={"u": smc.Normal(0, 0.3), "e": smc.ByTime(lambda p: smc.Normal(p.u, 0.2), range(7))},
        initial=lambda p: {"X": smc.Normal(4, 1)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.e, 0.1)}),
        observe=lambda x, p, t: {"count": smc.LogNormal(x.X, 0.15)},
    )
    counts = smc.TimeSeries(range(8), {"count": [50, 61, 55, 80, 96, 84, 120, 131]})
    return Case([yearly, yearly.with_parameters(u=0).with_name("level")], counts, [5, 15], 40)


def fallen_leader() -> Case:
    """Where the level model is true, its rival's posterior must go far into its own tail."""
    known = {"q": 0.05, "r": 0.05}
    counts = smc.TimeSeries(range(10), {"count": 50 * np.exp(0.09 * np.arange(10))})
    return Case([TREND.with_parameters(known), LEVEL.with_parameters(known)], counts, [60, 200], 100)


def wrong_errors() -> Case:
    """Each model takes the other's noise for its own, and so meets futures that it finds very surprising."""
    process, counting = TREND.with_parameters(r=0.01), TREND.with_parameters(q=0.01)
    models = [process.with_name("process noise"), counting.with_name("counting error")]
    return Case(models, _simulated(TREND, 6, u=0, q=0.15, r=0.1), [10, 50], 100)


CASES: dict[str, Callable[[], Case]] = {
    "A trend or none": trend,
    "Ricker or a random walk, Poisson counts": regulation,
    "Immigration or none, two binomial counts": immigration,
    "Six plots that differ or not": plots,
    "Year effects, with a trend or none": year_effects,
    "Process noise or counting error": wrong_errors,
    "A trend that leads by far, or none": fallen_leader,
}
