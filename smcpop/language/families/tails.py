"""Pieces of formulas that several families' densities and tails share."""

from __future__ import annotations

from smcpop.language.expression import Term, apply
from smcpop.language.functions import exp, expm1, lgamma, log, log1p, maximum, minimum, where

NO_LIMIT = 1e100  # stands for an infinite size or number of degrees of freedom
LARGEST_SHAPE = 1e7  # beyond this a beta tail loses more to rounding than the shape still changes it


def log_rising(k: Term, y: Term) -> Term:
    """log[Γ(k + y) / (Γ(k) k^y)]. For large k the two lgammas cancel, so use Stirling's series on their difference."""
    stirling = (k + y - 0.5) * log1p(y / k) - y - y / (12 * k * (k + y))
    return where(k > 1e4, stirling, lgamma(k + y) - lgamma(k) - y * log(k))


def gamma_tail(shape: Term, x: Term, upper: Term) -> Term:
    """log P(G < x), or log P(G > x) where `upper`, for G ~ Gamma(shape, 1)."""
    return apply("log_gamma_tail", shape, x, where(upper, 1.0, 0.0))


def beta_tail(a: Term, b: Term, logit: Term, upper: Term) -> Term:
    """log P(logit B < `logit`), or the other tail where `upper`, for B ~ Beta(a, b)."""
    return apply("log_beta_tail", where(upper, b, a), where(upper, a, b), where(upper, -logit, logit))


def either_tail(log_upper: Term, upper: Term) -> Term:
    """The tail that is asked for, from the logarithm of the upper one."""
    return where(upper, log_upper, log(-expm1(log_upper)))


def opposite(condition: Term) -> Term:
    return apply("logical_not", condition)


def log_add(a: Term, b: Term) -> Term:
    """log(exp(a) + exp(b))."""
    top = maximum(a, b)
    return where(minimum(a, b) > -float("inf"), top + log(exp(a - top) + exp(b - top)), top)
