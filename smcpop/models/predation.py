"""A predator and its prey in continuous time. X and Y are their log abundances."""

from __future__ import annotations

from typing import Any

from smcpop import language as smc
from smcpop.models.maps import ABUNDANCE

RATE = smc.LogNormal(-0.5, 0.75)


def drift(x: Any, p: Any, t: Any) -> dict[str, Any]:
    prey, predators = smc.exp(x.X), smc.exp(x.Y)
    return {"X": p.r * (1 - prey / p.K - predators / p.Yc), "Y": p.m * (prey / p.Xc - 1)}


MODELS = [
    smc.Model(
        name="predator-prey",
        parameters={
            **{"r": RATE, "m": RATE, "K": smc.LogNormal(7, 2), "Xc": ABUNDANCE, "Yc": ABUNDANCE},
            **{"sigma": smc.Uniform(0, 1), "size": smc.LogUniform(1, 1000)},
        },
        initial=lambda p: {"X": smc.Normal(smc.log(p.Xc), 1), "Y": smc.Normal(smc.log(p.Yc), 1)},
        process=smc.Diffusion(drift, lambda x, p, t: {"X": p.sigma, "Y": p.sigma}, dt=0.02),
        observe=lambda x, p, t: {("prey", "predators"): smc.NegativeBinomial(mean=smc.exp([x.X, x.Y]), size=p.size)},
        labels={
            "X": "log abundance of prey",
            "Y": "log abundance of predators",
            "prey": "prey counted",
            "predators": "predators counted",
            "r": "prey's growth rate when both are rare",
            "m": "predators' death rate without prey",
            "K": "prey's carrying capacity",
            "Xc": "prey at which predators break even",
            "Yc": "predators at which rare prey break even",
            "sigma": "SD of the noise in log abundance over one time unit",
            "size": "size of the negative binomial error",
        },
        description="Lotka-Volterra predator and logistic prey, with noise, and both counted",
    )
]
