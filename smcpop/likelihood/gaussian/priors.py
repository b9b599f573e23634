"""Each kind of prior as formulas that take a sampler's coordinate to the parameter's value."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smcpop.engine.autodiff.tape import Tape
from smcpop.language.calculus import derivative
from smcpop.language.continuous import Beta, Gamma, InverseGamma, _Gaussian
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, substitute
from smcpop.language.families.tails import beta_tail
from smcpop.language.functions import exp, expit, lgamma, log, log1p, maximum, sqrt, where
from smcpop.language.lowering.priors import quantiles_at
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI
from smcpop.likelihood.gaussian.moments import mean_and_variance
from smcpop.montecarlo.centring import shift_and_stretch

COORDINATE, INFORMATION, PULL = (Symbol("sampler", name) for name in ("coordinate", "information", "pull"))
_KNOTS = np.linspace(-7, 7, 449)  # beyond these scores, a bounded prior's quantiles run out of digits
_FINE_KNOTS = np.linspace(-7, 7, 3585)


class Link(NamedTuple):
    """A map of an interval onto the real line, its inverse, and the logarithm of the inverse's slope."""

    to_line: Callable[[Term], Term]
    from_line: Callable[[Term], Term]
    log_slope: Callable[[Term], Term]


def _softplus(w: Term) -> Term:
    return maximum(w, 0.0) + log1p(exp(-abs(w)))


def _is_infinite(end: Term) -> bool:
    return not isinstance(end, Expr) and bool(np.isinf(end).all())


def link_for(low: Term, high: Term) -> Link:
    if _is_infinite(low) and _is_infinite(high):
        return Link(lambda y: y, lambda w: w, lambda w: 0.0)
    if _is_infinite(high):
        return Link(lambda y: log(y - low), lambda w: low + exp(w), lambda w: w)
    if _is_infinite(low):
        return Link(lambda y: -log(high - y), lambda w: high - exp(-w), lambda w: -w)
    return Link(
        lambda y: log(y - low) - log(high - y),
        lambda w: low + (high - low) * expit(w),
        lambda w: log(high - low) + w - 2 * _softplus(w),
    )


class Prior(NamedTuple):
    """A parameter's `value` and its coordinate's `log_density`. An effect has more: see `montecarlo.centring`."""

    value: Term
    log_density: Term
    effect: tuple[Term, ...] = ()


def _standard_normal(z: Term) -> Term:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


@functools.lru_cache(maxsize=64)
def _smooth_table(prior: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles on the link's scale, which go on as straight lines where the table ends."""
    from scipy.interpolate import CubicSpline

    values = link_for(*prior.support).to_line(quantiles_at(prior, _KNOTS))
    knots, values = _KNOTS[np.isfinite(values)], values[np.isfinite(values)]
    spline = CubicSpline(knots, values)
    first, last = spline(knots[[0, -1]], 1)
    table = np.column_stack([[0, 0, first, values[0] - first], spline.c, [0, 0, last, values[-1]]])
    return np.append(knots[0] - 1, knots), table


@functools.lru_cache(maxsize=64)
def _stepped_table(prior: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The steps of a prior of whole numbers, or the straight pieces of one that has an atom."""
    values = quantiles_at(prior, _FINE_KNOTS)
    if not prior.discrete:
        slopes = np.diff(values, prepend=values[0], append=values[-1]) / (_FINE_KNOTS[1] - _FINE_KNOTS[0])
        return np.append(-8, _FINE_KNOTS), np.array([0 * slopes, 0 * slopes, slopes, np.append(values[0], values)])
    rises = np.flatnonzero(np.diff(values))
    low, high = _FINE_KNOTS[rises], _FINE_KNOTS[rises + 1]
    for _ in range(20):
        below = quantiles_at(prior, middle := (low + high) / 2) <= values[rises]
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.append(-8, high), np.vstack([np.zeros((3, len(rises) + 1)), values[np.append(0, rises + 1)]])


def quantile(tape: Tape, prior: Distribution, score: Term) -> Term:
    """The prior's value at a normal score. Unless it is a normal on some scale, its arguments must be numbers."""
    if isinstance(prior, _Gaussian):
        return prior._from_normal(score)
    if prior.discrete or prior._mixed:
        return tape.spline(score, *_stepped_table(prior))
    return link_for(*prior.support).from_line(tape.spline(score, *_smooth_table(prior)))


def independent(tape: Tape, prior: Distribution) -> Prior:
    """The coordinate is the normal score, so a table's small error changes the approximation and not the prior."""
    return Prior(quantile(tape, prior, COORDINATE), _standard_normal(COORDINATE))


def can_be_centred(prior: Distribution) -> bool:
    """Whether a prior that depends on other parameters has a density and a distribution function."""
    return not (prior.discrete or prior._mixed) and type(prior._innermost)._tail is not Distribution._tail


def _is_normal(prior: Distribution, scale: Term) -> Term:
    """With a huge shape, these families' densities are lost in rounding. The coordinate is then the score itself."""
    return isinstance(prior, Beta | Gamma | InverseGamma) and scale < 1e-3


def _on_line(prior: Distribution, link: Link, w: Term) -> Term:
    """The log density of w. A beta's is written out, because its value may round to 1."""
    if isinstance(prior, Beta):
        a, b = prior._values
        return lgamma(a + b) - lgamma(a) - lgamma(b) + a * w - (a + b) * _softplus(w)
    return prior._formula(link.from_line(w), *prior._values) + link.log_slope(w)


def dependent(prior: Distribution) -> Prior:
    """A prior that is not normal on its link's scale has its m and s from the tangent of that link."""
    link = link_for(*prior._ends(*(args := prior._values)))
    if isinstance(prior, _Gaussian):
        mean, scale = args
    else:
        centre, variance = mean_and_variance(prior._generate(*args))
        scale = sqrt(variance) * exp(-link.log_slope(mean := link.to_line(centre)))
    standard = Symbol("sampler", "standard")
    w, log_density = mean + scale * standard, _standard_normal(standard)
    if not isinstance(prior, _Gaussian):
        log_density = where(_is_normal(prior, scale), log_density, _on_line(prior, link, w) + log(scale))
    shift, stretch = shift_and_stretch(INFORMATION, PULL, mean, scale)
    terms = link.from_line(w), log_density - log(stretch), standard, mean, scale, derivative(log_density, standard)
    value, log_density, *effect = substitute(terms, {(standard.op, standard.name): shift + COORDINATE / stretch})
    return Prior(value, log_density, tuple(effect))


@np.errstate(all="ignore")
def score_of(prior: Distribution, standard: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The normal score of an effect, where the `prior` has arrays of its parents' values for its arguments."""
    from scipy.special import ndtri_exp

    y = link_for(*prior._ends(*prior._values)).from_line(w := mean + scale * standard)
    below, above = (
        beta_tail(prior._values[0], prior._values[1], w, upper)
        if isinstance(prior, Beta)
        else prior._log_tail(y, upper)
        for upper in (np.False_, np.True_)
    )
    return np.where(_is_normal(prior, scale), standard, np.where(below < above, ndtri_exp(below), -ndtri_exp(above)))
