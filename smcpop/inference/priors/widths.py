"""A prior of the same family, made wider or narrower."""

from __future__ import annotations

import math

from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term
from smcpop.language.lowering.priors import is_dependent
from smcpop.language.vectors import is_number

_SCALE_ARGUMENT = {
    **dict.fromkeys(("Normal", "LogNormal", "LogitNormal", "TruncatedNormal"), 1),
    **dict.fromkeys(("HalfNormal", "HalfCauchy"), 0),
    "StudentT": 2,
}


def _interval(low: Term, high: Term, factor: float, limit: float) -> tuple[Term, Term]:
    """Stretch about the middle, or from an end at zero. An interval never comes to cross zero, or ±`limit`."""
    anchor = 0.0 if is_number(low, 0) or is_number(high, 0) else (low + high) / 2
    first, last = (end if is_number(end, 0) else anchor + factor * (end - anchor) for end in (low, high))
    if isinstance(low, float) and isinstance(high, float):
        reach = limit if -limit <= low and high <= limit else math.inf
        first, last = max(first, 0.0 if low >= 0 else -reach), min(last, 0.0 if high <= 0 else reach)
    return first, last


def _arguments(prior: Distribution, factor: float) -> tuple[Term, ...] | None:
    args = prior.args
    match prior.op:
        case family if family in _SCALE_ARGUMENT:
            return tuple(arg * factor if index == _SCALE_ARGUMENT[family] else arg for index, arg in enumerate(args))
        case "Exponential":
            return (args[0] / factor,)
        case "Gamma" if isinstance(args[0], float) and args[0] <= 1:  # its peak is at zero, as an exponential's is
            return args[0], args[1] / factor
        case "Gamma" | "InverseGamma" | "Beta":  # this keeps the mean (of the reciprocal, for an inverse gamma)
            return args[0] / factor**2, args[1] / factor**2
        case "Uniform":  # one within ±1 may be a proportion or a correlation
            return _interval(args[0], args[1], factor, 1.0)
        case "LogUniform":
            stretch = (args[1] / args[0]) ** ((factor - 1) / 2)
            return args[0] / stretch, args[1] * stretch
        case "DiscreteUniform" if prior._constant:
            low, high = _interval(args[0], args[1], factor, 1.0)
            return float(math.floor(low + 0.5)), float(math.floor(high + 0.5))
    return None


def stretched(prior: Distribution, factor: float) -> Distribution | None:
    """Return the prior with about `factor` times its width, or None if its family or range allows no such change."""
    prior = prior.conditional if is_dependent(prior) else prior  # type: ignore[attr-defined]
    if (args := _arguments(prior, factor)) is None:
        return None
    return None if prior._constant and args == prior.args else prior.with_args(*args)
