"""Random formulas as smooth functions of noises that have the draws' variances."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from smcpop.language.calculus import derivative, equals
from smcpop.language.distribution import Draw
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute, symbols
from smcpop.language.functions import exp, log, maximum, minimum
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI, log_normal_mass


def _truncated_normal(low: Term, high: Term) -> tuple[Term, Term]:
    scale, (a, b) = log_normal_mass(low, high) + LOG_ROOT_TWO_PI, (maximum(low, -1e3), minimum(high, 1e3))
    at_a, at_b = exp(-0.5 * a * a - scale), exp(-0.5 * b * b - scale)
    return at_a - at_b, maximum(1 + a * at_a - b * at_b - (at_a - at_b) ** 2, 0.0)


# The mean and the variance of each basic draw. Those of a log-gamma are digamma and trigamma, to within 0.12 and 2%.
_MOMENTS: dict[str, Callable[..., tuple[Term, Term]]] = {
    "draw_normal": lambda: (0.0, 1.0),
    "draw_truncated_normal": _truncated_normal,
    "draw_uniform": lambda: (0.5, 1 / 12),
    "draw_gamma": lambda shape: (shape, shape),
    "draw_log_gamma": lambda shape: (log(shape + 0.5) - 1 / shape, 1 / (shape * shape) + 1 / (shape + 0.5)),
    "draw_poisson": lambda mean: (mean, mean),
    "draw_binomial": lambda n, p: (n * p, n * p * (1 - p)),
}
# Those of the functions of a draw that a tangent would miss.
_OF_FUNCTIONS = {
    ("absolute", "draw_normal"): (math.sqrt(2 / math.pi), 1 - 2 / math.pi),
    ("log", "draw_uniform"): (-1.0, 1.0),
}


class Noisy(NamedTuple):
    """`results` hold independent `noises`, whose means are 0."""

    results: list[Term]
    noises: list[Symbol]
    variances: list[Term]

    def at_the_mean(self, terms: Iterable[Term]) -> list[Term]:
        return substitute(terms, {(noise.op, noise.name): 0.0 for noise in self.noises})


def slopes(term: Term, by: Iterable[Symbol]) -> list[Term]:
    """The derivatives of `term`, with a plain 0 for each symbol that it does not hold."""
    held = {(each.op, each.name) for each in symbols([term])}
    return [derivative(term, each) if (each.op, each.name) in held else 0.0 for each in by]


def _is_uniform(term: Term) -> bool:
    return isinstance(term, Draw) and term.op == "draw_uniform"


def with_noises(results: Iterable[Term], leaping: bool = False) -> Noisy:
    """Write each basic draw as its mean plus a noise. Whole numbers become real ones, so they are no longer checked."""
    variances: list[Term] = []

    def noisy(mean: Term, variance: Term) -> Term:
        variances.append(variance)
        noise = Symbol("noise", str(len(variances) - 1))
        return noise if equals(mean, 0) else mean + noise

    def rule(node: Expr, args: list[Term]) -> Term | None:
        if isinstance(node, Symbol):
            return 0.0 if node.op == "w" else None  # the tilt of an exact jump process's cell
        if isinstance(node, Draw):
            return noisy(*_MOMENTS[node.op](*args))
        if (moments := _OF_FUNCTIONS.get((node.op, getattr(node.args[0], "op", "")))) is not None:
            return noisy(*moments)
        if node.op == "where" and isinstance(args[2], float) and math.isnan(args[2]):
            return args[1]
        if node.op == "where" and node.args[0].op == "less" and _is_uniform(node.args[0].args[0]):
            chance = args[0].args[1]
            return args[2] + noisy(chance, chance * (1 - chance)) * (args[1] - args[2])
        if node.op == "floor" and symbols(args, "state", "noise"):
            return args[0] - 0.5
        if leaping and node.op == "greater_equal" and getattr(args[0], "op", "") == "state":
            return args[0] > 0  # a reaction goes on while a fraction of an individual is left
        return None

    smooth = rewrite(results, rule)
    found = Noisy(smooth, symbols(smooth, "noise"), [])
    noises = {("noise", str(number)): 0.0 for number in range(len(variances))}
    return found._replace(variances=substitute([variances[int(each.name)] for each in found.noises], noises))


def mean_and_variance(draw: Term) -> tuple[Term, Term]:
    """Those of a formula of basic draws, from its tangent."""
    noisy = with_noises([draw])
    mean, *tangent = noisy.at_the_mean([*noisy.results, *slopes(noisy.results[0], noisy.noises)])
    return mean, sum((slope * slope * each for slope, each in zip(tangent, noisy.variances, strict=True)), 0.0)
