"""Three accounts of the log counts of harbour seals in four regions. The initial state belongs to 1977."""

from typing import Any

import numpy as np

import smcpop as smc

REGIONS = ("SJF", "SJI", "EBays", "PSnd")
SHARED = {"u": smc.Normal(0, 0.2), "sigma": smc.Uniform(0, 0.5), "tau": [smc.Uniform(0, 0.5)] * 4}

ONE = smc.Model(
    name="one population",
    parameters={**SHARED, "a": [0, *[smc.Normal(0, 1)] * 3], "X0": smc.Normal(6, 1)},
    initial=lambda p: {"X": p.X0},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, p.sigma)}),
    observe=lambda x, p, t: {REGIONS: smc.Normal(x.X + p.a, p.tau)},
    lead_time=1,
)


def step(x: Any, p: Any, t: Any) -> Any:
    return {"X": smc.MultivariateNormal(x.X + p.u, p.sigma**2 * (p.rho + (1 - p.rho) * np.eye(4)))}


CORRELATED = smc.Model(
    name="four, correlated",
    parameters={**SHARED, "rho": smc.Uniform(0, 1), "X0": [smc.Normal(6, 1)] * 4},
    initial=lambda p: {"X": p.X0},
    process=smc.Map(step),
    observe=lambda x, p, t: {REGIONS: smc.Normal(x.X, p.tau)},
    lead_time=1,
)
INDEPENDENT = CORRELATED.with_parameters(rho=0).with_name("four, independent")
