"""The published models, each with its data. A year's rates carry the population to the next year."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import smcpop as smc

UNIT, HOOPOE_SD, PEREGRINE_SD = smc.Uniform(0, 1), smc.Uniform(0, 3), smc.Uniform(0, 5)
HOOPOE_RATES, PEREGRINE_RATES = ("phij", "phia", "omega", "f1", "f2"), ("s1", "s2", "rho")
FILES = {
    "hoopoes": ("hoopoe.csv", "hoopoe_marray.csv"),
    "peregrines": ("peregrine.csv", "peregrine_marray.csv"),
    "woodchats": ("woodchat10.csv", "woodchat10_marray.csv"),
    "seals": ("harbour_seal_coast.csv",),
}


def yearly(name: str, mean: smc.Uniform, sd: Any, years: Any, pattern: str = "fluctuates") -> dict[str, Any]:
    """A rate that "fluctuates" around its mean, "drifts" from it, or is "constant". A survival's mean is at most 1."""
    family, link = (smc.LogitNormal, smc.logit) if mean is UNIT else (smc.LogNormal, smc.log)

    def around(p: Any, level: Any = None) -> Any:
        return family(link(p[f"mean_{name}"] if level is None else level), p[f"sd_{name}"])

    if pattern == "constant":
        return {name: mean}
    rate = (
        smc.ByTime(lambda p, last: around(p, last), years, first=around)
        if pattern == "drifts"
        else smc.ByTime(around, years)
    )
    return {f"mean_{name}": mean, f"sd_{name}": sd, name: rate}


def _by_age(m_arrays: pd.DataFrame) -> list[np.ndarray]:
    return [m_arrays[m_arrays.age == age].iloc[:, 2:].to_numpy() for age in ("juvenile", "adult")]


def _counts(table: pd.DataFrame, column: str) -> smc.TimeSeries:
    return smc.TimeSeries(table.year, {column: table[column]}, t0=table.year[0])


def hoopoes(folder: Path, constant: Collection[str] = (), sd: Any = HOOPOE_SD) -> tuple[smc.Model, smc.TimeSeries]:
    """Hoopoes in the Valais, with local recruits, survivors and immigrants."""
    table, m_arrays = (pd.read_csv(folder / file) for file in FILES["hoopoes"])
    (juveniles, adults), parameters = _by_age(m_arrays), {"p": UNIT, "pj": UNIT, "sigma": smc.Uniform(0.4, 20)}
    for name, mean in zip(HOOPOE_RATES, [UNIT, UNIT, smc.Uniform(0, 3), *[smc.Uniform(0, 10)] * 2], strict=True):
        years = table.year if name in ("f1", "f2") else table.year[:-1]
        parameters |= yearly(name, mean, sd, years, "constant" if name in constant else "fluctuates")

    def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
        young, total = p.f1 * (x.N1 + x.N3) + p.f2 * x.N2, x.N1 + x.N2 + x.N3
        return {
            "N1": smc.Poisson(p.phij * young / 2),
            "N2": smc.Binomial(total, p.phia),
            "N3": smc.Poisson(p.omega * total),
        }

    model = smc.Model(
        name="hoopoes",
        parameters=parameters,
        initial=lambda p: {name: smc.DiscreteUniform(1, 50) for name in ("N1", "N2", "N3")},
        process=smc.Map(step),
        observe=lambda x, p, t: {"count": smc.Normal(x.N1 + x.N2 + x.N3, p.sigma)},
        side_data=lambda p: [
            (smc.Poisson(p.f1 * table.B1.to_numpy()), table.J1),
            (smc.Poisson(p.f2 * table.B2.to_numpy()), table.J2),
            (smc.Recaptures(p.phia, p.p, first_survival=p.phij, first_detection=p.pj), juveniles),
            (smc.Recaptures(p.phia, p.p), adults),
        ],
    )
    return model, _counts(table, "count")


def peregrines(
    folder: Path, patterns: Mapping[str, str] | None = None, sd: Any = PEREGRINE_SD
) -> tuple[smc.Model, smc.TimeSeries]:
    """Peregrines in the Jura, whose two-year-olds breed with the chance alpha."""
    table, recoveries = (pd.read_csv(folder / file) for file in FILES["peregrines"])
    parameters = {"alpha": UNIT, **dict.fromkeys(["beta1", "beta2"], smc.Normal(0, 1000**0.5))}
    for name, mean in zip(PEREGRINE_RATES, [UNIT, UNIT, smc.Uniform(0, 5)], strict=True):
        years = table.year if name == "rho" else table.year[:-1]
        parameters |= yearly(name, mean, sd, years, (patterns or {}).get(name, "fluctuates"))

    def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
        return {
            "N1": smc.Poisson(p.rho * p.s1 * (x.N3 + x.N4) / 2),
            "N2": smc.Binomial(x.N1, p.s2 * (1 - p.alpha)),
            "N3": smc.Binomial(x.N1, p.s2 * p.alpha),
            "N4": smc.Binomial(x.N2 + x.N3 + x.N4, p.s2),
        }

    def side_data(p: Any) -> list[Any]:
        found = smc.expit(p.beta1 + p.beta2 * np.arange(1, len(table)))
        return [
            (smc.Poisson(p.rho * table.broods.to_numpy()), table.fledglings),
            (smc.Recoveries(p.s2, found, first_survival=p.s1), recoveries.iloc[:, 1:].to_numpy()),
        ]

    model = smc.Model(
        name="peregrines",
        parameters=parameters,
        initial=lambda p: {name: smc.DiscreteUniform(1, 70) for name in ("N1", "N2", "N3", "N4")},
        process=smc.Map(step),
        observe=lambda x, p, t: {"pairs": smc.Poisson(x.N3 + x.N4)},
        side_data=side_data,
    )
    return model, _counts(table, "pairs")


def woodchats(folder: Path) -> tuple[smc.Model, smc.TimeSeries]:
    """Simulated woodchat shrikes, with two ages."""
    table, m_arrays = (pd.read_csv(folder / file) for file in FILES["woodchats"])
    (juveniles, adults), wide = _by_age(m_arrays), smc.Uniform(0, 10)
    rates = yearly("sj", UNIT, wide, table.year[:-1]) | yearly("sa", UNIT, wide, table.year[:-1])
    model = smc.Model(
        name="woodchats",
        parameters={"p": UNIT, "sigma": smc.Uniform(0.5, 50), **rates, **yearly("f", wide, wide, table.year)},
        initial=lambda p: {name: smc.DiscreteUniform(1, 50) for name in ("N1", "N2")},
        process=smc.Map(
            lambda x, p, t: {"N1": smc.Poisson(p.sj * p.f * (x.N1 + x.N2)), "N2": smc.Binomial(x.N1 + x.N2, p.sa)}
        ),
        observe=lambda x, p, t: {"count": smc.Normal(x.N1 + x.N2, p.sigma)},
        side_data=lambda p: [
            (smc.Poisson(p.f * table.B.to_numpy()), table.J),
            (smc.Recaptures(p.sa, p.p, first_survival=p.sj), juveniles),
            (smc.Recaptures(p.sa, p.p), adults),
        ],
    )
    return model, _counts(table, "count")


def seals(folder: Path) -> tuple[smc.Model, smc.Panel]:
    """Log counts of harbour seals in eleven regions, which share the part rho of each year's variance."""
    table = pd.read_csv(folder / FILES["seals"][0], index_col="Year").drop(columns="HoodCanal")
    spread = smc.Uniform(0, 0.5)

    def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
        return {"X": smc.Normal(x.X + p.u + p.shared, p.sigma * smc.sqrt(1 - p.rho))}

    shared = smc.ByTime(lambda p: smc.Normal(0, p.sigma * smc.sqrt(p.rho)), table.index - 1)
    model = smc.Model(
        name="seals",
        parameters={"u": smc.Normal(0, 0.1), "sigma": spread, "tau": spread, "rho": UNIT, "shared": shared},
        initial=lambda p: {"X": smc.Normal(7, 2)},
        process=smc.Map(step),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, p.tau)},
    )
    regions = {name: smc.TimeSeries(table.index, {"y": logs}, t0=table.index[0] - 1) for name, logs in table.items()}
    return model.by_unit({"u": "separate"}), smc.Panel(regions)
