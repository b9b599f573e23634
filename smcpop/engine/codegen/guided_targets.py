"""What the guide aims at: each observed variable, read as a normal measurement of some function of the state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from smcpop.language.distribution import Distribution, remove_noise
from smcpop.language.equations import Equations
from smcpop.language.expression import Expr, Symbol, Term, as_number, rewrite, symbols
from smcpop.language.functions import log, logit, where

# From a family's arguments to its mean and variance. The variances of counts are raised by about 1, since a count
# of 0 says much less than a normal measurement of variance 0 would.
_MOMENTS: dict[str, Callable[..., tuple[Term, Term]]] = {
    "Normal": lambda mean, sd: (mean, sd * sd),
    "LogNormal": lambda mean, sd: (mean, sd * sd),
    "LogitNormal": lambda mean, sd: (mean, sd * sd),
    "Gamma": lambda shape, rate: (shape / rate, shape / (rate * rate)),
    "Poisson": lambda mean: (mean, mean + 1),
    "NegativeBinomial": lambda mean, size: (mean, (mean + 1) * (1 + mean / size)),
    "Binomial": lambda n, p: (n * p, (n * p + 1) * (1 - p)),
    "Exact": lambda value: (value, 0.0),
}
_LINKS = {"LogNormal": log, "LogitNormal": logit}
FAMILIES = ", ".join(_MOMENTS)


@dataclass(frozen=True, eq=False)
class Target:
    """`value`, NaN where it is missing, is roughly Normal(`mean`, `variance`), which are formulas of the state."""

    value: Term
    mean: Term
    variance: Term


def targets(equations: Equations, observed: Sequence[str]) -> list[Target]:
    """List the variables that can be aimed at. `observed` names each column's variable, and replicates are averaged.

    Column 0 is the symbol ("value", "0"), and covariates take the role "final", for their values at the row's time.
    """
    found = []
    for name in dict.fromkeys(observed):
        distribution = equations.marginals[name]
        if distribution.op not in _MOMENTS:
            continue
        mean, variance = _MOMENTS[distribution.op](*_final_arguments(distribution))
        link = _LINKS.get(distribution.op, as_number)
        values = [link(Symbol("value", str(column))) for column, each in enumerate(observed) if each == name]
        count = sum(as_number(value == value) for value in values)
        if symbols([mean], "state"):
            total = sum(where(value == value, value, 0.0) for value in values)
            found.append(Target(total / count, mean, variance / count))
    return found


def _final_arguments(distribution: Distribution) -> list[Term]:
    def rule(node: Expr, _: list[Term]) -> Term | None:
        return Symbol("final", node.name) if isinstance(node, Symbol) and node.op == "covariate" else None

    return rewrite(remove_noise(distribution.with_args(*distribution.args)._values), rule)
