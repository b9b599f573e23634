"""A harvested stock with Schaefer's surplus production. The catches are data, as the index of abundance is."""

from __future__ import annotations

from typing import Any

from smcpop import language as smc

REMNANT = 1e-3  # the share of a stock that is left where the logistic curve would take it below zero


def grown(x: Any, p: Any) -> Any:
    return x.B * smc.maximum(1 + p.r * (1 - x.B / p.K), REMNANT)


def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
    return {"B": grown(x, p) * smc.exp(-x.F) * smc.LogNormal(0, p.sigma), "F": x.F * smc.LogNormal(0, p.sigma_F)}


def observe(x: Any, p: Any, t: Any) -> dict[str, Any]:
    taken = grown(x, p) * -smc.expm1(-x.F)
    return {"index": smc.LogNormal(smc.log(p.q * x.B), p.tau), "catch": smc.LogNormal(smc.log(taken), p.tau_catch)}


MODELS = [
    smc.Model(
        name="surplus-production",
        parameters={
            **{"r": smc.LogNormal(-1.2, 0.6), "K": smc.LogNormal(7, 3), "q": smc.LogNormal(-3, 4)},
            **{"depletion": smc.Uniform(0.2, 1), "sigma": smc.Uniform(0.01, 0.3), "sigma_F": smc.Uniform(0.05, 1)},
            **{"tau": smc.Uniform(0.01, 1), "tau_catch": 0.1},
        },
        initial=lambda p: {"B": p.depletion * p.K, "F": smc.LogNormal(-2.5, 1.5)},
        process=smc.Map(step),
        observe=observe,
        derived=lambda p: {"MSY": p.r * p.K / 4},
        labels={
            "B": "biomass at the start of the year",
            "F": "fishing mortality in the year",
            "index": "index of abundance",
            "catch": "catch in the year",
            "r": "growth rate per year when rare",
            "K": "biomass without fishing",
            "q": "index for each unit of biomass",
            "depletion": "biomass at the start, as a share of K",
            "sigma": "SD of a year's noise in log biomass",
            "sigma_F": "SD of a year's change in log fishing mortality",
            "tau": "SD of the log error in the index",
            "tau_catch": "SD of the log error in a catch",
            "MSY": "maximum sustainable yield",
        },
        time_unit="year",
        description="Schaefer surplus production, fitted to catches and an index of abundance",
    )
]
