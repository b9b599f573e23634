"""The standard ways to observe one species' abundance, which any such model can swap between."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from smcpop.language.continuous import LogNormal, LogUniform, Normal, Uniform
from smcpop.language.discrete import NegativeBinomial, Poisson
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term
from smcpop.language.functions import exp, log, sqrt


@dataclass(frozen=True)
class ErrorModel:
    """An observation model for an expected count, with the priors of its own parameters."""

    family: type[Distribution]
    description: str
    parameters: Mapping[str, Distribution]
    around: Callable[[Term, Any], Distribution]


ERROR_MODELS = {
    "poisson": ErrorModel(Poisson, "Poisson(N)", {}, lambda n, p: Poisson(n)),
    "negative-binomial": ErrorModel(
        NegativeBinomial,
        "NegativeBinomial(mean N, size)",
        {"size": LogUniform(0.1, 1000)},
        lambda n, p: NegativeBinomial(mean=n, size=p.size),
    ),
    "log-normal": ErrorModel(
        LogNormal, "LogNormal(log N, sdlog)", {"sdlog": Uniform(0.01, 1)}, lambda n, p: LogNormal(log(n), p.sdlog)
    ),
    "normal": ErrorModel(
        Normal,
        "Normal(N, variance sigma2 + (cv N)^2)",
        {"sigma2": Uniform(5, 15), "cv": Uniform(0, 1)},
        lambda n, p: Normal(n, sqrt(p.sigma2 + (p.cv * n) ** 2)),
    ),
}


def expected_count(observation: Distribution) -> Term:
    """Read the abundance off an observation model: its mean, or the median of a log-normal, before any modifier."""
    observation = observation._innermost
    if isinstance(observation, LogNormal):
        return exp(observation.args[0])
    return observation._centre(*observation._values)
