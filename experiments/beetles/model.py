"""The larva, pupa and adult model of Dennis et al. (1995). A step is two weeks."""

from typing import Any

import numpy as np

import smcpop as smc


def covariance(p: Any) -> Any:
    """r[2] is a partial correlation, so that every value of r from -1 to 1 gives a possible matrix."""
    last = p.r[0] * p.r[1] + p.r[2] * smc.sqrt((1 - p.r[0] ** 2) * (1 - p.r[1] ** 2))
    return np.outer(p.sd, p.sd) * [[1, p.r[0], p.r[1]], [p.r[0], 1, last], [p.r[1], last, 1]]


def step(x: Any, p: Any, t: Any) -> Any:
    E = smc.MultivariateNormal([0, 0, 0], covariance(p))
    return {
        "L": p.b * x.A * smc.exp(-p.cel * x.L - p.cea * x.A + E[0]),
        "P": x.L * (1 - p.ml) * smc.exp(E[1]),
        "A": (x.P * smc.exp(-p.cpa * x.A) + x.A * (1 - p.ma)) * smc.exp(E[2]),
    }


BEETLES = smc.Model(
    name="all three terms",
    parameters={
        **{"b": smc.LogNormal(2, 1), "ml": smc.Uniform(0, 1), "ma": smc.Uniform(0, 1)},
        **dict.fromkeys(["cel", "cea", "cpa"], smc.Exponential(mean=0.02)),
        **{"sd": [smc.Uniform(0.01, 2)] * 3, "r": [smc.Uniform(-1, 1)] * 3, "tau": 1e-4, "start": [70, 35, 64]},
    },
    initial=lambda p: dict(zip("LPA", p.start, strict=True)),
    process=smc.Map(step, dt=2),
    observe=lambda x, p, t: {("L", "P", "A"): smc.LogNormal(smc.log([x.L, x.P, x.A]), p.tau)},
    lead_time=2,
    time_unit="week",
)
