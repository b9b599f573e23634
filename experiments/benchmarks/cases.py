"""Fits that are hard for a blind filter. Those whose files are absent are left out."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

import smcpop as smc
from experiments.budmoth.regimes import regimes
from experiments.measles.consett_model import CONSETT
from experiments.published import published_files, series_or_stand_in

Case = tuple[smc.Model, smc.TimeSeries]


def eyam(table: pd.DataFrame) -> Case:
    """The plague at Eyam (Raggett 1982): an exactly counted epidemic, under very vague priors."""
    model = smc.Model(
        name="eyam",
        parameters={"log_alpha": smc.Normal(0, 100), "log_beta": smc.Normal(0, 100)},
        initial=lambda p: {"S": int(table.S[0]), "I": int(table.I[0])},
        process=smc.Jumps(
            lambda x, p, t: [
                smc.Reaction(smc.exp(p.log_beta) * x.S * x.I, {"S": -1, "I": +1}),
                smc.Reaction(smc.exp(p.log_alpha) * x.I, {"I": -1}),
            ]
        ),
        observe=lambda x, p, t: {"S": smc.Exact(x.S), "I": smc.Exact(x.I)},
    )
    return model, smc.TimeSeries(table.time[1:], {"S": table.S[1:], "I": table.I[1:]}, t0=0)


def cotton_plots(table: pd.DataFrame) -> list[Case]:
    """Each plot of Matis et al. (2008) alone, with exact jumps and Poisson counts."""
    model = smc.models.get("aphid-birth-death").with_observation(lambda x, p, t: {"count": smc.Poisson(x.N)})
    return [(model, smc.TimeSeries(rows.week, {"count": rows.aphids})) for _, rows in table.groupby("plot")]


def hard_fits() -> Iterator[tuple[str, list[Case], float]]:
    """Each kind of fit, its cases, and the seconds aimed for."""
    model = smc.models.get("theta-logistic")
    typical = model.with_parameters(r0=0.1, theta=1, K=900, Q=0.01, R=0.04)
    yield "Theta-logistic, 200 rows", [(model, series_or_stand_in("thetalog_tmb.csv", typical, range(200), 1))], 30
    yield "Budmoth, four regimes", [(smc.models.get("budmoth"), each.data) for each in regimes()], 30
    for file in published_files("eyam.csv"):
        yield "Plague at Eyam", [eyam(pd.read_csv(file))], 10
    for file in published_files("consett_measles.csv"):
        yield "Measles in Consett", [(CONSETT, smc.read_series(file))], 10
    for file in published_files("cotton_aphid.csv"):
        yield "Cotton aphids, 27 plots one by one", cotton_plots(pd.read_csv(file)), 30
