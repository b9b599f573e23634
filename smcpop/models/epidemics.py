"""Outbreaks in a closed population, seen through the cases that are reported between one row and the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from smcpop import language as smc

RATE = smc.LogNormal(-0.5, 1)  # a mean wait of about 0.2 to 12 time units
PARAMETERS = {
    "beta": smc.LogNormal(0, 1),
    "gamma": RATE,
    "rho": smc.Uniform(0, 1),
    "size": smc.LogUniform(1, 1000),
    "N": smc.LogNormal(8, 2),
    "eta": 1.0,
    "I0": smc.DiscreteUniform(1, 10),
}
LABELS = {
    "S": "susceptible",
    "I": "infectious",
    "H": "new cases since the last row",
    "cases": "cases reported",
    "beta": "transmission rate",
    "gamma": "recovery rate",
    "rho": "share of cases reported",
    "size": "size of the negative binomial error",
    "N": "population size",
    "eta": "share susceptible at the start",
    "I0": "infectious at the start",
    "R0": "basic reproduction number",
}


def leaving(count: Any, rate: Any, dt: Any) -> Any:
    return smc.Binomial(count, -smc.expm1(-rate * dt))


def sir(x: Any, p: Any, t: Any, dt: Any) -> dict[str, Any]:
    infected, recovered = leaving(x.S, p.beta * x.I / p.N, dt), leaving(x.I, p.gamma, dt)
    return {"S": x.S - infected, "I": x.I + infected - recovered, "H": x.H + infected}


def seir(x: Any, p: Any, t: Any, dt: Any) -> dict[str, Any]:
    infected, recovered = leaving(x.S, p.beta * x.I / p.N, dt), leaving(x.I, p.gamma, dt)
    onsets = leaving(x.E, p.sigma, dt)
    return {"S": x.S - infected, "E": x.E + infected - onsets, "I": x.I + onsets - recovered, "H": x.H + onsets}


def outbreak(name: str, step: Callable[..., Any], latent: bool, description: str) -> smc.Model:
    exposed = {"E": 0} if latent else {}
    return smc.Model(
        name=name,
        parameters={**PARAMETERS, **({"sigma": RATE} if latent else {})},
        initial=lambda p: {"S": round(p.eta * p.N), **exposed, "I": round(p.I0), "H": 0},
        process=smc.Euler(step, dt=0.1),
        observe=lambda x, p, t: {"cases": smc.NegativeBinomial(mean=p.rho * x.H, size=p.size)},
        accumulators=["H"],
        lead_time=1,
        derived=lambda p: {"R0": p.beta / p.gamma},
        labels={**LABELS, **({"E": "exposed", "sigma": "rate of becoming infectious"} if latent else {})},
        description=description,
    )


MODELS = [
    outbreak("sir", sir, False, "SIR outbreak, with a share of the new infections reported"),
    outbreak("seir", seir, True, "SEIR outbreak, with a share of the onsets reported"),
]
