"""One species in discrete time, with log-normal noise in its growth.

The priors suit counts from about 1 to 10,000. N0 is the state at t0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from smcpop import language as smc

ABUNDANCE = smc.LogNormal(4, 2)  # 95% between 1 and 2,750
SIGMA = smc.Uniform(0, 1)
GROWTH = smc.LogNormal(1, 1.5)
CROWDING = smc.LogNormal(-3, 2.5)
LABELS = {
    "N": "abundance",
    "count": "individuals counted",
    "r": "growth factor per step when rare",
    "a": "growth factor per step when rare",
    "b": "strength of crowding",
    "c": "shape of density dependence",
    "K": "abundance that divides growth by e",
    "sigma": "SD of a step's noise in log growth",
    "phi": "expected count for each unit of abundance",
    "N0": "abundance at the start",
    "c1": "cosine term of the season",
    "s1": "sine term of the season",
    "c2": "cosine term at twice the season's frequency",
    "period": "steps in a cycle of seasons",
}


def counted(
    name: str, grow: Callable[..., Any], parameters: dict[str, Any], lead_time: int, description: str
) -> smc.Model:
    return smc.Model(
        name=name,
        parameters=parameters,
        initial=lambda p: {"N": p.N0},
        process=smc.Map(lambda x, p, t: {"N": grow(x.N, p, t)}),
        observe=lambda x, p, t: {"count": smc.Poisson(p.phi * x.N)},
        lead_time=lead_time,
        labels={each: LABELS[each] for each in ("N", "count", *parameters)},
        description=description,
    )


def mean_one_noise(p: Any) -> Any:
    return smc.LogNormal(-(p.sigma**2) / 2, p.sigma)


def season(p: Any, t: Any) -> Any:
    angle = 2 * math.pi * t / p.period
    return smc.exp(p.c1 * smc.cos(angle) + p.s1 * smc.sin(angle) + p.c2 * smc.cos(2 * angle))


def ricker(n: Any, p: Any, t: Any) -> Any:
    return p.r * n * smc.exp(-n + smc.Normal(0, p.sigma))


def ricker_k(n: Any, p: Any, t: Any) -> Any:
    return p.r * n * smc.exp(-n / p.K + smc.Normal(0, p.sigma))


def beverton_holt(n: Any, p: Any, t: Any) -> Any:
    return p.a * n / (1 + p.b * n) * mean_one_noise(p)


def seasonal(n: Any, p: Any, t: Any) -> Any:
    return season(p, t + 1) * beverton_holt(n, p, t)


def hassell(n: Any, p: Any, t: Any) -> Any:
    return p.a * n / (1 + p.b * n) ** p.c * mean_one_noise(p)


SCALED = {"r": smc.LogNormal(2, 1.5), "sigma": SIGMA, "phi": smc.LogNormal(3, 2), "N0": smc.LogNormal(0, 1.5)}
UNSCALED = {"sigma": SIGMA, "phi": 1.0, "N0": ABUNDANCE}
SATURATING = {"a": smc.LogNormal(2, 1.5), "b": CROWDING, **UNSCALED}
SEASONS = {"c1": smc.Normal(0, 1), "s1": smc.Normal(0, 1), "c2": smc.Normal(0, 1), "period": 4.0}

MODELS = [
    counted("ricker", ricker, SCALED, 0, "Ricker: N' = r N exp(-N), counted as Poisson(phi N)"),
    counted("ricker-k", ricker_k, {"r": GROWTH, "K": ABUNDANCE, **UNSCALED}, 1, "Ricker: N' = r N exp(-N / K)"),
    counted("beverton-holt", beverton_holt, SATURATING, 1, "Beverton-Holt: N' = a N / (1 + b N)"),
    counted("beverton-holt-seasonal", seasonal, {**SATURATING, **SEASONS}, 1, "Beverton-Holt with a seasonal factor"),
    counted("hassell", hassell, {**SATURATING, "c": smc.LogNormal(0, 0.75)}, 1, "Hassell: N' = a N / (1 + b N)^c"),
]
