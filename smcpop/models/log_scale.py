"""One species in discrete time whose state X is its log abundance, which neither overflows nor dies out."""

from __future__ import annotations

import math
from typing import Any

from smcpop import language as smc
from smcpop.models.maps import ABUNDANCE


def gompertz(x: Any, p: Any, t: Any) -> dict[str, Any]:
    memory = smc.exp(-p.r)
    return {"X": (1 - memory) * smc.log(p.K) + memory * x.X + smc.Normal(0, p.sigma)}


def theta_logistic(x: Any, p: Any, t: Any) -> dict[str, Any]:
    crowding = smc.exp(p.theta * (x.X - smc.log(p.K)))
    return {"X": x.X + p.r0 * (1 - crowding) + smc.Normal(0, smc.sqrt(p.Q))}


WIDE = smc.Uniform(0.01, 1)
RATE = smc.LogUniform(math.exp(-4), math.exp(2))
VARIANCE = smc.LogUniform(1e-4, 10)

MODELS = [
    smc.Model(
        name="gompertz",
        parameters={"r": WIDE, "K": ABUNDANCE, "sigma": WIDE, "tau": WIDE, "N0": ABUNDANCE},
        initial=lambda p: {"X": smc.log(p.N0)},
        process=smc.Map(gompertz),
        observe=lambda x, p, t: {"count": smc.LogNormal(x.X, p.tau)},
        lead_time=1,
        labels={
            "X": "log abundance",
            "count": "measured abundance",
            "r": "rate of return to equilibrium per step",
            "K": "abundance at equilibrium",
            "sigma": "SD of a step's noise in log abundance",
            "tau": "SD of the log error in a count",
            "N0": "abundance at the start",
        },
        description="Gompertz: log N reverts to log K at rate r, with log-normal error tau",
    ),
    smc.Model(
        name="theta-logistic",
        parameters={"r0": RATE, "theta": RATE, "K": smc.Uniform(1, 22_000), "Q": VARIANCE, "R": VARIANCE},
        initial=lambda p: {"X": smc.Uniform(0, 10)},
        process=smc.Map(theta_logistic),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, smc.sqrt(p.R))},
        abundance=lambda x, p, t: smc.exp(x.X),
        labels={
            "X": "log abundance",
            "y": "measured log abundance",
            "r0": "growth rate per step when rare",
            "theta": "shape of density dependence",
            "K": "carrying capacity",
            "Q": "variance of a step's noise",
            "R": "variance of the observation error",
        },
        description="Theta-logistic: X' = X + r0 (1 - (N / K)^theta), observed as log abundance",
    ),
]
