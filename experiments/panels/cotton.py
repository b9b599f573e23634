"""Cotton aphids in 27 plots: do their birth and death rates differ, and with the treatments?

The tables whose names start with cotton-, and the figures under cotton/.
"""

from __future__ import annotations

import math
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import smcpop as smc
from experiments.output import Output
from experiments.panels.fits import checks, factors, timed
from experiments.published import data_file, interval, warnings_of
from smcpop.models.aphids import ARRIVES, DIES

PRIORS = {
    "lam": smc.LogNormal(math.log(2), 0.5),
    "mu": smc.LogNormal(math.log(0.001), 1),
    "N0": smc.LogNormal(math.log(25), 1),
    "size": smc.LogUniform(1, 100),
}


def founders(p: Any) -> dict[str, Any]:
    count = 1 + smc.Poisson(p.N0)
    return {"N": count, "C": count}


def _reactions(x: Any, p: Any, t: Any) -> list[smc.Reaction]:
    births, deaths = p.lam * p.lam_factor * x.N, p.mu * p.mu_factor * x.N * x.C
    return [smc.Reaction(births, ARRIVES), smc.Reaction(deaths, DIES)]


SHARED = smc.Model(
    name="shared",
    parameters={**PRIORS, "lam_factor": 1, "mu_factor": 1},
    initial=founders,
    process=smc.Jumps(_reactions),
    observe=lambda x, p, t: {"aphids": smc.NegativeBinomial(mean=x.N, size=p.size)},
    labels={
        "N": "aphids",
        "lam": "births per aphid per week",
        "mu": "deaths per aphid per week, for each there has been",
    },
    time_unit="week",
)
POOLED = SHARED.by_unit({"lam": "pooled", "mu": "pooled"}).with_name("pooled")
_EFFECT_SDS = {"lam": 0.1, "mu": 0.3}  # a tenth more births already doubles the population within four weeks


def with_effects(trait: str, levels: tuple[Any, ...]) -> smc.Model:
    """The pooled model, in which each of these levels of a trait multiplies both rates."""

    def factor(rate: str) -> Any:
        return lambda p, unit: smc.exp(sum(p[f"{rate}_{level}"] * (unit[trait] == level) for level in levels))

    effects = {f"{rate}_{level}": smc.Normal(0, sd) for rate, sd in _EFFECT_SDS.items() for level in levels}
    return POOLED.by_unit({f"{rate}_factor": factor(rate) for rate in _EFFECT_SDS}, effects).with_name(trait)


MODELS = [
    SHARED,
    POOLED,
    with_effects("water", ("low", "high")),
    with_effects("nitrogen", ("blanket", "variable")),
]


def _posteriors(fits: list[smc.PanelFit]) -> pd.DataFrame:
    names = ["lam", "mu", "N0", "size", "lam_spread", "mu_spread"]
    columns = {
        f"`{fit.model.name}`": [interval(fit.draws[name]) if name in fit.draws else "" for name in names]
        for fit in fits
    }
    return pd.DataFrame({"Parameter": [f"`{name}`" for name in names], **columns})


def _effects(fits: list[smc.PanelFit]) -> pd.DataFrame:
    rows = [
        [fit.model.name, level, *(interval(smc.exp(fit.draws[f"{rate}_{level}"])) for rate in _EFFECT_SDS)]
        for fit in fits
        for level in (
            name.removeprefix("lam_") for name in fit.draws if name.startswith("lam_") and name != "lam_spread"
        )
    ]
    return pd.DataFrame(rows, columns=["Trait", "Level", "Factor on `lam`", "Factor on `mu`"])


@smc.plots.style()
def _figures(out: Output, pooled: smc.PanelFit) -> None:
    fresh = smc.predictive_check(pooled, paths=out.size(1000, 50), threads=1).paths
    out.figure("cotton/checks", smc.plots.unit_bands(fresh, pooled.data)[0].figure)
    figure, axes = plt.subplots(1, 3, figsize=(11, 5.6), sharex=True)
    for ax, trait in zip(axes, pooled.data.traits, strict=True):
        smc.plots.unit_intervals(pooled, "mu", trait=trait, ax=ax)
        ax.set_xlabel(f"mu, by {trait}")
    out.figure("cotton/deaths", figure)


def run(out: Output) -> None:
    if (file := data_file("cotton_aphid.csv")) is None:
        print("cotton_aphid.csv is not in a folder that SMCPOP_DATA names, so this is skipped.")
        return
    traits, early = ["water", "nitrogen", "block"], pd.read_csv(file).query("week < 2").sort_values("aphids").head(6)
    plots = smc.read_panel(out.size(file, early), unit="plot", time="week", columns="aphids", traits=traits)
    options: dict[str, Any] = out.size({}, {"particles": 50, "target_se": 0.5, "filter": "bootstrap"})
    runs = [timed(model, plots, seed, **options) for seed, model in enumerate(out.size(MODELS, MODELS[:2]), 1)]
    fits = [fit for fit, _ in runs]
    out.table("cotton-factors", factors(runs))
    out.table("cotton-posteriors", _posteriors(fits[:2]))
    out.table("cotton-effects", _effects(fits[2:]))
    out.table("cotton-checks", checks(fits, out.size(1000, 50)))
    out.table("cotton-warnings", warnings_of({f"`{fit.model.name}`": fit for fit in fits}))
    _figures(out, fits[1])
