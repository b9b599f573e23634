"""The mustard aphids of j8 and j9 together: did immigration stop, given both seasons?

The tables whose names start with seasons-, and the figure seasons/fits.
"""

from __future__ import annotations

import math
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import smcpop as smc
from experiments.output import Output
from experiments.panels.fits import checks, factors, timed
from experiments.published import interval, warnings_of, with_se

RATES, KINDS, PROCESSES = ("lam", "mu", "alpha"), ("shared", "pooled", "separate"), ("stops", "continues")
_OPTIONS = {"particles": 300, "target_se": 0.1}  # a path of j9 has thousands of events
_QUICK = {"particles": 50, "target_se": 0.5, "filter": "bootstrap", "state_particles": 32}
_KNOWN = {"lam": 2.0, "mu": 0.0017, "tau": 4, "sigma2": 10, "cv": 0.7}  # for a quick run, which estimates alpha alone


def model_of(process: str, kind: str, known: dict[str, float]) -> smc.Model:
    model = smc.models.get(f"aphid-{process}").with_parameters(known)
    return model.by_unit({rate: kind for rate in RATES if rate not in known}).with_name(f"{process}, {kind}")


def _immigration(pairs: dict[str, list[smc.PanelFit]]) -> pd.DataFrame:
    rows = []
    for kind, (stops, continues) in pairs.items():
        gap, se = (
            stops.log_evidence - continues.log_evidence,
            math.hypot(stops.log_evidence_se, continues.log_evidence_se),
        )
        shares = smc.compare([continues, stops]).unit_shares()[stops.model.name]
        rows.append([kind, with_se(gap, se), f"{math.exp(gap):.2g}", *(f"{share:+.1f}" for share in shares)])
    return pd.DataFrame(
        rows, columns=["Rates", "Log Bayes factor for stopping", "Factor", "Share of `j8`", "Share of `j9`"]
    )


def _posteriors(fit: smc.PanelFit) -> pd.DataFrame:
    seasons = [fit.for_unit(season).draws for season in fit.data]
    rows = [[f"`{name}`", *(interval(draws[name]) for draws in seasons)] for name in seasons[0]]
    return pd.DataFrame(rows, columns=[f"`{fit.model.name}`", *(f"`{season}`" for season in fit.data)])


@smc.plots.style()
def _figure(out: Output, fits: list[smc.PanelFit]) -> None:
    figure, grid = plt.subplots(2, len(fits), figsize=(3.2 * len(fits), 4.6), sharex=True, sharey="row", squeeze=False)
    for fit, column in zip(fits, grid.T, strict=True):
        paths: Any = smc.smooth(fit, paths=out.size(300, 10), threads=1)
        for ax, season in zip(smc.plots.unit_bands(paths, fit.data, variable="N", axes=column), fit.data, strict=True):
            ax.set_title(f"{season}: {fit.model.name}")
            ax.set(xlabel="week", ylabel="aphids")
            ax.label_outer()
    out.figure("seasons/fits", figure)


def run(out: Output) -> None:
    seasons = smc.Panel({name: smc.datasets.load(name) for name in ("j8", "j9")}, name="j8 and j9")
    kinds, known, options = out.size(KINDS, KINDS[:1]), out.size({}, _KNOWN), out.size(_OPTIONS, _QUICK)
    models = [model_of(process, kind, known) for kind in kinds for process in PROCESSES]
    runs = [timed(model, seasons, seed, **options) for seed, model in enumerate(models, 1)]
    fits = [fit for fit, _ in runs]
    out.table("seasons-factors", factors(runs))
    out.table("seasons-immigration", _immigration({kind: fits[2 * at : 2 * at + 2] for at, kind in enumerate(kinds)}))
    out.table("seasons-posteriors", _posteriors(max(fits, key=lambda fit: fit.log_evidence)))
    out.table("seasons-checks", checks(fits, out.size(1000, 50)))
    out.table("seasons-warnings", warnings_of({f"`{fit.model.name}`": fit for fit in fits}))
    _figure(out, fits[::2])
