"""How one observation changes the belief, and its density given those before it.

A normal measurement of a linear signal is Kalman's update. Any other is weighed at Gauss-Hermite nodes along the
direction in which its signal moves the states, and the belief takes the mean and variance that result (assumed density
filtering; Ito and Xiong 2000). The nodes are put where a normal stand-in for the observation expects the states.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from smcpop.engine.evaluation import tidy
from smcpop.engine.lookahead.observations import FLAT, VARIANCES, dot
from smcpop.language.calculus import equals
from smcpop.language.continuous import _Gaussian
from smcpop.language.distribution import Distribution, unchecked
from smcpop.language.error_models import expected_count
from smcpop.language.expression import Term, apply, substitute, symbols, walk
from smcpop.language.families.modified import Censored, ZeroInflated
from smcpop.language.functions import exp, lgamma, log, logit, maximum, sqrt, where, xlogy
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI
from smcpop.likelihood.gaussian.belief import Belief, Entry
from smcpop.likelihood.gaussian.moments import mean_and_variance, with_noises

LARGE_COUNT = 10
_NODES = {True: 3, False: 7}  # by whether the family has one hump that the stand-in can find
_LEAST_SPREAD = 0.02  # of the stand-in's variance, which the belief keeps where one node takes all the weight
_SLACK = 1e-3  # the least ratio of a count's variance to its mean
_SAYS_NOTHING = 1e100  # the variance of a stand-in that leaves the nodes where the belief is


class Update(NamedTuple):
    after: dict[Entry, Term]
    log_density: Term


class _StandIn(NamedTuple):
    """The observation as a measurement, `target`, of a `signal` with a normal error."""

    signal: Term
    target: Term
    variance: Term


def _is_one_sided(distribution: Distribution, y: Term) -> Term:
    """Whether the value may only say that the signal is beyond a limit, or nothing at all."""
    if isinstance(distribution, ZeroInflated):
        return (y == 0) | _is_one_sided(distribution._inner, y)
    if isinstance(distribution, Censored):
        return (y == distribution.args[-2]) | (y == distribution.args[-1])
    return np.False_


def _stand_in(belief: Belief, distribution: Distribution, y: Term) -> _StandIn:
    """It is on the scale on which the signal is most nearly linear in the states."""
    inner = distribution._innermost
    [mean], args = tidy([expected_count(inner)]), inner._values
    if inner.op == "Binomial" and not _moves(belief, args[0]):
        share = (y + 0.5) / (args[0] + 1)
        return _StandIn(logit(args[1]), logit(share), 1 / ((args[0] + 1) * share * (1 - share)))
    if inner.op == "LogitNormal":
        return _StandIn(args[0], logit(y), args[1] ** 2)
    if inner.op in VARIANCES:
        variance = VARIANCES[inner.op](y, *args)
    else:
        variance = (y * args[1]) ** 2 if inner.op == "LogNormal" else mean_and_variance(inner._generate(*args))[1]
    others = {belief.means[i].name for i in belief.random if belief.scales[i] != "count"}
    grows = [
        node for node in walk([mean]) if node.op == "exp" and others & {each.name for each in symbols([node], "state")}
    ]
    if not grows or not (inner._range[0] == 0 or _is_a_product_of(mean, grows)):
        return _StandIn(mean, y, variance)
    level = y + 0.5 if inner.discrete else y if inner._range[0] == 0 else maximum(y, sqrt(variance))
    return _StandIn(tidy([log(mean)])[0], log(level), variance / (level * level))


def _is_a_product_of(term: Term, factors: list[Term]) -> bool:
    """A real-valued observation is taken on the log scale only if its mean is a multiple of one of these."""
    if getattr(term, "op", "") == "multiply":
        return any(_is_a_product_of(arg, factors) for arg in term.args)
    return any(term is each for each in factors)


def _moves(belief: Belief, term: Term) -> bool:
    return bool({each.name for each in symbols([term], "state")} & {belief.means[i].name for i in belief.random})


def _kalman(belief: Belief, stand_in: _StandIn) -> Update:
    tangent = belief.tangent(stand_in.signal)
    covariances = belief.covariances_with(tangent)
    variance, miss = dot(tangent, covariances) + stand_in.variance, stand_in.target - stand_in.signal
    log_density = -0.5 * (miss * (miss / variance) + log(variance)) - LOG_ROOT_TWO_PI
    return Update(belief.updated(covariances, miss / variance, 1 / variance), log_density)


def _log_density(distribution: Distribution, y: Term) -> Term:
    return tidy([distribution._formula(y, *distribution._values)])[0]


def _by_count_moments(belief: Belief, distribution: Distribution, y: Term) -> Update:
    """Counts near zero are far from normal, so the density is that of a count with the predicted mean and variance.

    That is a negative binomial, or Efron's (1986) double Poisson where the variance is below the mean.
    """
    mean, error = mean_and_variance(distribution._generate(*distribution._values))
    covariances = belief.covariances_with(tangent := belief.tangent(mean))
    variance = dot(tangent, covariances) + error + _SLACK * mean
    dispersion, saturated = variance / mean, xlogy(y, log(y)) - y
    wide = unchecked("NegativeBinomial")._formula(y, mean, mean / (dispersion - 1))
    narrow = (y * log(mean) - mean - saturated) / dispersion - 0.5 * log(dispersion) + (saturated - lgamma(y + 1))
    after = belief.updated(covariances, (y - mean) / variance, 1 / variance)
    return Update(after, where(dispersion > 1, wide, narrow))


def _by_quadrature(belief: Belief, distribution: Distribution, y: Term, stand_in: _StandIn) -> Update:
    """The nodes are values of the signal's deviation, in its standard deviations under the belief."""
    tangent = belief.tangent(stand_in.signal)
    covariances = belief.covariances_with(tangent)
    spread, miss = maximum(dot(tangent, covariances), 1e-200), stand_in.target - stand_in.signal
    error, sd = where(_is_one_sided(distribution, y), _SAYS_NOTHING, stand_in.variance), sqrt(spread)
    if distribution._innermost.op == "StudentT":  # the weight that its scale mixture gives to an outlier
        df = distribution._innermost._values[0]
        error = error * (1 + miss * miss / (df * (spread + error)))
    centre = where(_is_one_sided(distribution, y), 0.0, sd * miss / (spread + error))
    width, density = sqrt(error / (spread + error)), _log_density(distribution, y)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[distribution.op in (*VARIANCES, "Normal", "LogNormal")])
    logs = []
    for node, weight in zip(nodes.round(14), weights, strict=True):
        place = centre + width * node
        moved = {
            ("state", belief.means[i].name): belief.means[i] + each / sd * place
            for i, each in zip(belief.random, covariances, strict=True)
            if not equals(each, 0)
        }
        constant = math.log(weight) + node * node / 2 - LOG_ROOT_TWO_PI
        logs.append(substitute([density], moved)[0] - 0.5 * place * place + constant)
    top = functools.reduce(maximum, logs)
    shares = [exp(each - top) for each in logs]
    total = sum(shares[1:], shares[0])
    mean, square = (dot(shares, list(nodes.round(14) ** power)) / total for power in (1, 2))
    variance = width * width * (_LEAST_SPREAD + (1 - _LEAST_SPREAD) * (square - mean * mean))
    after = belief.updated(covariances, (centre + width * mean) / sd, (1 - variance) / spread)
    return Update(after, top + log(total * width))


def large_count_update(belief: Belief, declared: Distribution, y: Term) -> Update | None:
    """A quicker update for Poisson counts from `LARGE_COUNT` on, if their log mean is linear in the states.

    As a function of that log mean the likelihood is then nearly a normal curve, which gives Kalman's update. The
    density is the variational bound under the updated belief, which stays right where the states have little noise.
    """
    if declared.op != "Poisson":
        return None
    [signal] = tidy([log(belief.in_means(with_noises(declared._values).results)[0])])
    tangent = belief.tangent(signal)
    if not _moves(belief, signal) or any(_moves(belief, each) for each in tangent):
        return None
    covariances, target, error = belief.covariances_with(tangent), apply("digamma", y), apply("trigamma", y)
    pull = (target - signal) / (variance := dot(tangent, covariances) + error)
    mean, gain = target - error * pull, 1 - error / variance
    divergence = 0.5 * ((mean - signal) * pull - gain + log(variance))
    log_density = y * mean - exp(mean + 0.5 * error * gain) - divergence + (0.5 * log(error) - lgamma(y + 1))
    return Update(belief.updated(covariances, pull, 1 / variance), log_density)


def update(belief: Belief, declared: Distribution, y: Term) -> Update:
    """`declared` is the observation's distribution in terms of the states."""
    args = with_noises(declared._values).results
    raw, distribution = (declared.with_args(*tidy(belief.in_means(args, positive))) for positive in (False, True))
    if not any(_moves(belief, arg) for arg in args):
        return Update({}, _log_density(distribution, y))
    if isinstance(raw, _Gaussian) and not any(
        _moves(belief, each) for each in [raw.args[1], *belief.tangent(raw.args[0])]
    ):
        found = _kalman(belief, _StandIn(raw.args[0], raw._link(y), raw.args[1] * raw.args[1]))
        return Update(found.after, found.log_density + raw._log_slope(y))
    held = {each.name for each in symbols(args, "state")}
    scales = {belief.scales[i] for i in belief.random if belief.means[i].name in held}
    if (
        distribution.op in ("Poisson", "Binomial", "Exact")
        and scales == {"count"}
        and not any(node.op == "exp" and _moves(belief, node) for node in walk(args))
    ):
        return _by_count_moments(belief, distribution, y)
    stand_in, inner = _stand_in(belief, distribution, y), distribution._innermost
    if inner.op in FLAT or (inner.op in ("Binomial", "BetaBinomial") and _moves(belief, inner.args[0])):
        found = _kalman(belief, stand_in)  # the true density is zero at most nodes
        return found if stand_in.target is y else Update(found.after, found.log_density - stand_in.target)
    return _by_quadrature(belief, distribution, y, stand_in)
