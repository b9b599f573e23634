"""The SIR model of King and Ionides for Consett in 1948. Time is in weeks."""

from typing import Any

import smcpop as smc


def step(x: Any, p: Any, t: Any, dt: Any) -> Any:
    infected = smc.Binomial(x.S, 1 - smc.exp(-p.Beta * x.I / p.N * dt))
    recovered = smc.Binomial(x.I, 1 - smc.exp(-p.mu * dt))
    return {"S": x.S - infected, "I": x.I + infected - recovered, "H": x.H + recovered}


CONSETT = smc.Model(
    name="consett",
    parameters={"Beta": smc.Uniform(1, 80), "eta": smc.Uniform(0, 1), "rho": smc.Uniform(0, 1), "mu": 2, "N": 38_000},
    initial=lambda p: {"S": round(p.eta * p.N), "I": 1, "H": 0},
    process=smc.Euler(step, dt=1 / 7),
    observe=lambda x, p, t: {"reports": smc.NegativeBinomial(mean=p.rho * x.H, size=10)},
    accumulators=["H"],
    derived=lambda p: {"R0": p.Beta / p.mu, "R": p.eta * p.Beta / p.mu},
    lead_time=1,
    time_unit="week",
)
