"""One species whose young take time to mature: in a stage of their own, or as a delay."""

from __future__ import annotations

from typing import Any

from smcpop import language as smc
from smcpop.models.maps import ABUNDANCE, CROWDING

SHARE = smc.Uniform(0, 1)
NOISE = smc.Uniform(0.01, 1.5)
DELAY = 14  # steps from an egg's laying to the adult's emergence


def two_stages(x: Any, p: Any, t: Any) -> dict[str, Any]:
    stay, mature, _ = smc.Multinomial(x.J, [p.sj * (1 - p.g), p.sj * p.g, 1 - p.sj])
    born = smc.Poisson(p.f * x.A / (1 + p.b * x.A) * smc.LogNormal(-(p.sigma**2) / 2, p.sigma))
    return {"J": stay + born, "A": mature + smc.Binomial(x.A, p.sa)}


def blowflies(x: Any, p: Any, t: Any) -> dict[str, Any]:
    parents = smc.lag(x.N, DELAY)
    recruits = smc.Poisson(p.P * parents * smc.exp(-parents / p.K) * smc.Gamma(mean=1, sd=p.sigma_p))
    survivors = smc.Binomial(x.N, smc.exp(-p.delta * smc.Gamma(mean=1, sd=p.sigma_d)))
    return {"N": recruits + survivors}


MODELS = [
    smc.Model(
        name="stage-structured",
        parameters={
            **{"f": smc.LogNormal(1, 1), "b": CROWDING, "sj": SHARE, "g": SHARE, "sa": SHARE, "sigma": SHARE},
            **{"J0": ABUNDANCE, "A0": ABUNDANCE},
        },
        initial=lambda p: {"J": smc.Poisson(p.J0), "A": smc.Poisson(p.A0)},
        process=smc.Map(two_stages),
        observe=lambda x, p, t: {("juveniles", "adults"): smc.Poisson([x.J, x.A])},
        labels={
            "J": "juveniles",
            "A": "adults",
            "juveniles": "juveniles counted",
            "adults": "adults counted",
            "f": "young per adult per step when rare",
            "b": "strength of crowding",
            "sj": "juvenile survival per step",
            "g": "share of surviving juveniles that mature",
            "sa": "adult survival per step",
            "sigma": "SD of a step's noise in log fecundity",
            "J0": "expected juveniles at the start",
            "A0": "expected adults at the start",
        },
        description="Juveniles and adults, with crowding in the births, and both stages counted",
    ),
    smc.Model(
        name="blowflies",
        parameters={
            **{"P": smc.LogNormal(2, 1), "K": smc.LogNormal(6, 1), "delta": smc.LogNormal(-1.5, 0.75)},
            **{"sigma_p": NOISE, "sigma_d": NOISE, "sigma_y": smc.Uniform(0.01, 0.5), "N0": smc.LogNormal(6, 1.5)},
        },
        initial=lambda p: {"N": round(p.N0)},
        process=smc.Map(blowflies),
        observe=lambda x, p, t: {"count": smc.NegativeBinomial(mean=x.N, size=p.sigma_y**-2)},
        labels={
            "N": "adults",
            "count": "adults counted",
            "P": "recruits per adult per step when rare",
            "K": "adults at which recruitment peaks",
            "delta": "adult death rate per step",
            "sigma_p": "SD of the noise in recruitment",
            "sigma_d": "SD of the noise in the death rate",
            "sigma_y": "coefficient of variation of a large count",
            "N0": "adults at and before the start",
        },
        description=f"Delayed recruitment: adults emerge {DELAY} steps after they were laid",
    ),
]
