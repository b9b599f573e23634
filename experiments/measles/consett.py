"""Measles in Consett: the likelihood at the published estimates, and the posterior."""

from __future__ import annotations

from typing import Any

import pandas as pd

import smcpop as smc
from experiments.measles import consett_model
from experiments.measles.consett_model import CONSETT
from experiments.output import Output
from experiments.published import fitted_figure, interval, outcome, published_files, timed_fit, with_se

ESTIMATES = {"Beta": 3.788053, "rho": 0.0578516, "eta": 0.5884615}
PUBLISHED = "-104.27"


def run(out: Output) -> None:
    out.code("consett", consett_model)
    if not (files := published_files("consett_measles.csv")):
        return
    data = smc.read_series(files[0])
    found = smc.particle_filter(CONSETT, data, ESTIMATES, particles=out.size(20_000, 1000), runs=10, seed=1)
    ours = with_se(found.log_likelihood, found.se)
    out.table("consett-likelihood", pd.DataFrame([{"Published": PUBLISHED, "smcpop": ours}]))
    options: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.5, "filter": "bootstrap"})
    fit, seconds = timed_fit(CONSETT, out.size(data, smc.as_series(data.to_frame().head(5))), **options)
    rows = [
        (f"`{name}`", ESTIMATES.get(name, ""), interval(draws.to_numpy())) for name, draws in fit.to_frame().items()
    ]
    out.table("consett-posterior", pd.DataFrame(rows, columns=["Quantity", "Published estimate", "Posterior"]))
    out.table("consett-outcome", outcome(fit, seconds))
    out.figure("consett", fitted_figure(fit, ["reports"], out.size(1000, 20)))
