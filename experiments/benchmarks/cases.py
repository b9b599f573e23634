"""Fits that several benchmarks time. Those whose files are absent are left out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.budmoth.regimes import regimes
from experiments.measles.consett_model import CONSETT
from experiments.panels.cotton import PRIORS, founders
from experiments.published import data_file, published_files, series_or_stand_in
from smcpop.models.aphids import birth_death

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


def cotton_panel() -> tuple[smc.Model, smc.Panel] | None:
    """The same plots together, with `lam` and `mu` pooled."""
    if (path := data_file("cotton_aphid.csv")) is None:
        return None
    model = smc.Model(
        name="cotton-aphids",
        parameters=PRIORS,
        initial=founders,
        process=smc.Jumps(birth_death),
        observe=lambda x, p, t: {"aphids": smc.NegativeBinomial(mean=x.N, size=p.size)},
    )
    plots = smc.Panel({name: rows[["week", "aphids"]] for name, rows in pd.read_csv(path).groupby("plot")})
    return model.by_unit({"lam": "pooled", "mu": "pooled"}), plots


def covariates(count: int) -> Case:
    """A hundred Poisson counts whose log mean is an autoregression on `count` covariates."""
    rng, names = np.random.default_rng(1), [f"z{index}" for index in range(count)]

    def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
        effects = sum(getattr(p, f"beta_{name}") * getattr(p, name) for name in names)
        return {"X": smc.Normal(p.a + p.b * x.X + effects, p.sigma)}

    priors = {"a": smc.Normal(0, 1), "b": smc.Uniform(-1, 1), "sigma": smc.HalfNormal(0.5)}
    model = smc.Model(
        name="covariates",
        parameters=priors | {f"beta_{name}": smc.Normal(0, 0.5) for name in names},
        covariates=names,
        initial=lambda p: {"X": 0.0},
        process=smc.Map(step),
        observe=lambda x, p, t: {"count": smc.Poisson(30 * smc.exp(x.X))},
    )
    z, states = rng.standard_normal((101, count)), [0.0]
    for effect in z[:-1] @ rng.normal(0, 0.4 / np.sqrt(count), count):
        states.append(0.6 * states[-1] + effect + rng.normal(0, 0.3))
    counts = np.append(np.nan, rng.poisson(30 * np.exp(states[1:])))
    return model, smc.TimeSeries(range(101), {"count": counts, **dict(zip(names, z.T, strict=True))})


def species(errors: str) -> Case:
    """Sixty years of four species that interact on the log scale, with "poisson" or "log-normal" errors."""

    def observe(x: Any, p: Any, t: Any) -> dict[str, Any]:
        around = smc.Poisson(30 * smc.exp(x.X)) if errors == "poisson" else smc.LogNormal(np.log(30) + x.X, 0.15)
        return {f"y{index}": each for index, each in enumerate(around)}

    model = smc.Model(
        name="species",
        parameters={
            "a": [smc.Normal(0, 1)] * 4,
            "B": smc.Normal(0.5 * np.eye(4), 0.5),
            "sigma": [smc.HalfNormal(0.5)] * 4,
        },
        initial=lambda p: {"X": np.zeros(4)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.a + p.B @ x.X, p.sigma)}),
        observe=observe,
    )
    rng, states = np.random.default_rng(1), [np.zeros(4)]
    effects, sds = 0.5 * np.eye(4) + rng.normal(0, 0.15, (4, 4)), rng.uniform(0.25, 0.35, 4)
    for _ in range(60):
        states.append(effects @ states[-1] + rng.normal(0, sds))
    means = 30 * np.exp(states[1:])
    counts = rng.poisson(means) if errors == "poisson" else means * rng.lognormal(0, 0.15, means.shape)
    return model, smc.TimeSeries(range(1, 61), {f"y{index}": each for index, each in enumerate(counts.T)}, t0=0)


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
