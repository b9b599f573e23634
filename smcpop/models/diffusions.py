"""Log abundance X in continuous time, with the priors of Knape and de Valpine (2012) for red kangaroos."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from smcpop import language as smc

POSITIVE, GROWTH = smc.Uniform(0, 10), smc.Uniform(-10, 10)
LABELS = {
    "X": "log abundance",
    "count": "animals counted",
    "r": "growth rate of log abundance per year",
    "b": "fall in the growth rate for each animal",
    "sigma": "SD of a year's noise in log abundance",
    "tau": "overdispersion of the counts",
}


def diffusion(name: str, drift: Callable[[Any, Any], Any], parameters: dict[str, Any], equation: str) -> smc.Model:
    return smc.Model(
        name=name,
        parameters={**parameters, "sigma": POSITIVE, "tau": POSITIVE},
        initial=lambda p: {"X": smc.Normal(5, 10)},
        process=smc.Diffusion(lambda x, p, t: {"X": drift(x, p)}, lambda x, p, t: {"X": p.sigma}),
        observe=lambda x, p, t: {"count": smc.NegativeBinomial(mean=smc.exp(x.X), size=1 / p.tau)},
        labels={each: LABELS[each] for each in ("X", "count", "sigma", "tau", *parameters)},
        time_unit="year",
        description=f"Diffusion: d log N = {equation}, with negative binomial counts",
    )


MODELS = [
    diffusion(
        "logistic", lambda x, p: p.r - p.b * smc.exp(x.X), {"r": GROWTH, "b": POSITIVE}, "(r - b N) dt + sigma dW"
    ),
    diffusion("exponential", lambda x, p: p.r, {"r": GROWTH}, "r dt + sigma dW"),
    diffusion("random-walk", lambda x, p: 0, {}, "sigma dW"),
]
