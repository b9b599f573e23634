"""Upper bounds on each row's log density, whatever the state: they tell when a filter can no longer catch up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smcpop.language.continuous import LogitNormal, LogNormal, Normal
from smcpop.language.discrete import NegativeBinomial, Poisson
from smcpop.language.distribution import Distribution, is_random, unchecked
from smcpop.language.expression import Expr, Term, substitute, symbols
from smcpop.language.families.custom import Custom
from smcpop.language.families.symmetric import StudentT
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI
from smcpop.likelihood.problem import Problem

Known = Mapping[tuple[str, str], Term]
_MARGIN = 1e-6  # for the kernels' rounding


def _least(term: Term, known: Known) -> Term:
    """A lower bound on `term` over all states. It knows the usual ways to write a standard deviation."""
    if not isinstance(term, Expr):
        return term
    if not symbols([term], "state", "observed") and not is_random([term]):
        return substitute([term], known)[0]
    if term.op == "power" and not isinstance(exponent := term.args[1], Expr) and exponent > 0:
        base = _least(term.args[0], known)
        return np.where((base >= 0) | (exponent % 2 != 1), np.maximum(base, 0.0) ** exponent, -np.inf)
    if term.op in ("absolute", "exp") or (term.op == "multiply" and term.args[0] is term.args[1]):
        return 0.0
    if term.op not in ("add", "multiply", "maximum", "sqrt"):
        return -np.inf
    first, *rest = (_least(arg, known) for arg in term.args)
    if term.op == "multiply":
        return np.where((first >= 0) & (rest[0] >= 0), first * rest[0], -np.inf)
    return np.sqrt(np.maximum(first, 0.0)) if term.op == "sqrt" else getattr(np, term.op)(first, *rest)


def _upper_bound(distribution: Distribution, y: np.ndarray, known: Known) -> Term:
    if isinstance(distribution, Normal | LogNormal | LogitNormal):
        spread = np.maximum(_least(distribution.args[1], known), 0.0)
        return distribution._log_slope(y) - np.log(spread) - LOG_ROOT_TWO_PI
    if isinstance(distribution, Poisson | NegativeBinomial):  # the second is a mixture of the first
        return unchecked("Poisson", y).log_density(y)
    if isinstance(distribution, StudentT):  # its peak is below the normal's
        return -np.log(np.maximum(_least(distribution.args[2], known), 0.0)) - LOG_ROOT_TWO_PI
    if isinstance(distribution._innermost, Custom):  # it need not sum to 1
        return np.inf
    if distribution._mixed:
        return np.fmax(_upper_bound(distribution._innermost, y, known), 0.0)
    return 0.0 if distribution.discrete else np.inf


def likelihood_bounds(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return a bound for each row of `values` and each row of the data: infinity where none is known."""
    model, data = problem.model, problem.data
    known: dict[tuple[str, str], Term] = {("time", "t"): data.times}
    known.update({("parameter", name): np.float64(value) for name, value in model.fixed.items()})
    known.update({("parameter", name): values[:, [index]] for index, name in enumerate(problem.names)})
    known.update({("covariate", name): column for name, column in problem.scheduled.items()})
    total = np.zeros((len(values), len(data)))
    with np.errstate(all="ignore"):
        for column, name in problem.observed.items():
            bound = _upper_bound(model._equations.observations[name], data[column], known)
            total += np.where(np.isnan(data[column]), 0.0, bound)
        total += _MARGIN * (1 + np.abs(total))
    return np.where(np.isnan(total), np.inf, total)


def sharpness(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The mean log bound of the rows that have one. A blind filter's variance grows about as its exponential."""
    bounds = likelihood_bounds(problem, values)
    observed = np.any([~np.isnan(problem.data[column]) for column in problem.observed], axis=0)
    return bounds[:, observed].sum(axis=1) / max(observed.sum(), 1)


def abandonment_levels(
    problem: Problem, values: np.ndarray, needed: np.ndarray, rows: slice, power: float, tempered_from: int
) -> np.ndarray:
    """For each filter and row, the running log-likelihood below which the total cannot reach `needed`."""
    most = likelihood_bounds(problem, values)[:, rows]
    most[:, tempered_from:] *= power
    levels = np.full(most.shape, -np.inf)
    with np.errstate(invalid="ignore"):  # a NaN level stops nothing
        levels[:, :-1] = needed[:, np.newaxis] - most[:, :0:-1].cumsum(axis=1)[:, ::-1]
    if power < 1:  # the running total does not know the power
        levels[:, tempered_from:] = -np.inf
    return levels
