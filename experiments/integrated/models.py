"""The published models, as functions of their tables. A year's rates carry the population to the next year."""

from __future__ import annotations

from typing import Any

import numpy as np

import smcpop as smc

UNIT = smc.Uniform(0, 1)


def yearly(name: Any, mean: Any, sd: Any, years: Any, pattern: Any = None) -> Any:
    """The parameters of a rate that fluctuates around its mean, unless it "drifts" from it or is "constant"."""
    family, link = (smc.LogitNormal, smc.logit) if mean is UNIT else (smc.LogNormal, smc.log)

    def around(p: Any, level: Any = None) -> Any:
        return family(link(p[f"mean_{name}"] if level is None else level), p[f"sd_{name}"])

    if pattern == "constant":
        return {name: mean}
    walk = smc.ByTime(lambda p, last: around(p, last), years, first=around)
    return {f"mean_{name}": mean, f"sd_{name}": sd, name: walk if pattern == "drifts" else smc.ByTime(around, years)}


def hoopoes(table: Any, juveniles: Any, adults: Any, sd: Any, **patterns: Any) -> Any:
    parameters = {"p": UNIT, "pj": UNIT, "sigma": smc.Uniform(0.4, 20)}
    for name, mean in {"phij": UNIT, "phia": UNIT, "omega": smc.Uniform(0, 3)}.items():
        parameters |= yearly(name, mean, sd, table.year[:-1], patterns.get(name))
    for name in ("f1", "f2"):
        parameters |= yearly(name, smc.Uniform(0, 10), sd, table.year, patterns.get(name))

    def step(x: Any, p: Any, t: Any) -> Any:
        total = x.N1 + x.N2 + x.N3
        return {
            "N1": smc.Poisson(p.phij * (p.f1 * (x.N1 + x.N3) + p.f2 * x.N2) / 2),  # local recruits
            "N2": smc.Binomial(total, p.phia),  # surviving adults
            "N3": smc.Poisson(p.omega * total),  # immigrants
        }

    return smc.Model(
        name="hoopoes",
        parameters=parameters,
        initial=lambda p: {name: smc.DiscreteUniform(1, 50) for name in ("N1", "N2", "N3")},
        process=smc.Map(step),
        observe=lambda x, p, t: {"count": smc.Normal(x.N1 + x.N2 + x.N3, p.sigma)},
        side_data=lambda p: [
            (smc.Poisson(p.f1 * table.B1), table.J1),
            (smc.Poisson(p.f2 * table.B2), table.J2),
            (smc.Recaptures(p.phia, p.p, first_survival=p.phij, first_detection=p.pj), juveniles),
            (smc.Recaptures(p.phia, p.p), adults),
        ],
    )


def peregrines(table: Any, recoveries: Any, sd: Any, **patterns: Any) -> Any:
    parameters = {"alpha": UNIT, "beta1": smc.Normal(0, 1000**0.5), "beta2": smc.Normal(0, 1000**0.5)}
    for name in ("s1", "s2"):
        parameters |= yearly(name, UNIT, sd, table.year[:-1], patterns.get(name))
    parameters |= yearly("rho", smc.Uniform(0, 5), sd, table.year, patterns.get("rho"))

    def step(x: Any, p: Any, t: Any) -> Any:
        return {
            "N1": smc.Poisson(p.rho * p.s1 * (x.N3 + x.N4) / 2),  # one year old
            "N2": smc.Binomial(x.N1, p.s2 * (1 - p.alpha)),  # two years old, and not breeding
            "N3": smc.Binomial(x.N1, p.s2 * p.alpha),  # two years old, and breeding
            "N4": smc.Binomial(x.N2 + x.N3 + x.N4, p.s2),  # older
        }

    def side_data(p: Any) -> Any:
        found = smc.expit(p.beta1 + p.beta2 * np.arange(1, len(table)))
        return [
            (smc.Poisson(p.rho * table.broods), table.fledglings),
            (smc.Recoveries(p.s2, found, first_survival=p.s1), recoveries),
        ]

    return smc.Model(
        name="peregrines",
        parameters=parameters,
        initial=lambda p: {name: smc.DiscreteUniform(1, 70) for name in ("N1", "N2", "N3", "N4")},
        process=smc.Map(step),
        observe=lambda x, p, t: {"pairs": smc.Poisson(x.N3 + x.N4)},
        side_data=side_data,
    )


def woodchats(table: Any, juveniles: Any, adults: Any, sd: Any) -> Any:
    def step(x: Any, p: Any, t: Any) -> Any:
        return {"N1": smc.Poisson(p.sj * p.f * (x.N1 + x.N2)), "N2": smc.Binomial(x.N1 + x.N2, p.sa)}

    return smc.Model(
        name="woodchats",
        parameters={"p": UNIT, "sigma": smc.Uniform(0.5, 50)}
        | yearly("sj", UNIT, sd, table.year[:-1])
        | yearly("sa", UNIT, sd, table.year[:-1])
        | yearly("f", smc.Uniform(0, 10), sd, table.year),
        initial=lambda p: {name: smc.DiscreteUniform(1, 50) for name in ("N1", "N2")},
        process=smc.Map(step),
        observe=lambda x, p, t: {"count": smc.Normal(x.N1 + x.N2, p.sigma)},
        side_data=lambda p: [
            (smc.Poisson(p.f * table.B), table.J),
            (smc.Recaptures(p.sa, p.p, first_survival=p.sj), juveniles),
            (smc.Recaptures(p.sa, p.p), adults),
        ],
    )


def seals(years: Any) -> Any:
    """The regions share the part rho of each year's variance."""
    spread, shared = smc.Uniform(0, 0.5), smc.ByTime(lambda p: smc.Normal(0, p.sigma * smc.sqrt(p.rho)), years - 1)
    return smc.Model(
        name="seals",
        parameters={"u": smc.Normal(0, 0.1), "sigma": spread, "tau": spread, "rho": UNIT, "shared": shared},
        initial=lambda p: {"X": smc.Normal(7, 2)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u + p.shared, p.sigma * smc.sqrt(1 - p.rho))}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, p.tau)},
    ).by_unit({"u": "separate"})
