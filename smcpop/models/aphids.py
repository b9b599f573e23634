"""Mustard aphids, whose death rate grows with the number there have ever been (Wilkinson 2010, after Matis et al.).

N is the number alive and C the number there have ever been.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from smcpop import language as smc

ARRIVES, DIES = {"N": +1, "C": +1}, {"N": -1}
RATE = smc.Gamma(shape=0.5, rate=0.1)
BIRTH_DEATH = {"lam": RATE, "mu": RATE}
SWITCHING = {**BIRTH_DEATH, "alpha": RATE, "tau": smc.Normal(4, smc.sqrt(0.5))}
LABELS = {
    "N": "aphids alive",
    "C": "aphids there have ever been",
    "count": "aphids counted",
    "lam": "births per aphid per week",
    "mu": "deaths per aphid per week, for each aphid there has been",
    "alpha": "immigrants per week",
    "tau": "weeks from the start until births begin",
    "sigma2": "variance of a small count",
    "cv": "coefficient of variation of a large count",
}


def labels(*parameters: str) -> dict[str, str]:
    return {name: LABELS[name] for name in ("N", "C", "count", *parameters)}


def birth_death(x: Any, p: Any, t: Any, start: Any = None) -> list[smc.Reaction]:
    return [smc.Reaction(p.lam * x.N, ARRIVES, start=start), smc.Reaction(p.mu * x.N * x.C, DIES, start=start)]


def stops(x: Any, p: Any, t: Any) -> list[smc.Reaction]:
    return [smc.Reaction(p.alpha, ARRIVES, until=p.tau), *birth_death(x, p, t, start=p.tau)]


def continues(x: Any, p: Any, t: Any) -> list[smc.Reaction]:
    return [smc.Reaction(p.alpha, ARRIVES), *birth_death(x, p, t, start=p.tau)]


def always(x: Any, p: Any, t: Any) -> list[smc.Reaction]:
    return [smc.Reaction(p.alpha, ARRIVES), *birth_death(x, p, t)]


def field(name: str, reactions: Callable[..., Any], rates: dict[str, Any], description: str) -> smc.Model:
    return smc.Model(
        name=name,
        parameters={**rates, "sigma2": smc.Uniform(5, 15), "cv": smc.Uniform(0, 1)},
        initial=lambda p: {"N": 1, "C": 1},
        process=smc.Jumps(reactions),
        observe=lambda x, p, t: {"count": smc.Normal(x.N, smc.sqrt(p.sigma2 + (p.cv * x.N) ** 2))},
        lead_time=1,
        labels=labels(*rates, "sigma2", "cv"),
        time_unit="week",
        description=description,
    )


def study(name: str, reactions: Callable[..., Any]) -> smc.Model:
    founders = smc.DiscreteUniform(4, 6)
    return smc.Model(
        name=f"{name}-sim",
        parameters={**SWITCHING, "sigma2": smc.Uniform(5, 15)},
        initial=lambda p: {"N": founders, "C": founders + 1},
        process=smc.Jumps(reactions),
        observe=lambda x, p, t: {"count": smc.Normal(x.N, smc.sqrt(p.sigma2))},
        labels=labels(*SWITCHING, "sigma2"),
        time_unit="week",
        description=f"{name} as in the simulation study: 4 to 6 aphids at the first count, and no cv",
    )


MODELS = [
    field("aphid-stops", stops, SWITCHING, "Aphids: immigration until tau, then births and deaths"),
    field("aphid-continues", continues, SWITCHING, "Aphids: immigration throughout, births and deaths from tau"),
    field("aphid-always", always, {**BIRTH_DEATH, "alpha": RATE}, "Aphids: immigration, births and deaths throughout"),
    field("aphid-birth-death", birth_death, BIRTH_DEATH, "Aphids: births and deaths, no immigration"),
    study("aphid-stops", stops),
    study("aphid-continues", continues),
]
