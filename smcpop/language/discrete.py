"""The distributions of whole numbers."""
# mypy: disable-error-code="override"

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.language.distribution import Distribution, Draw, Rules
from smcpop.language.expression import Term
from smcpop.language.families.tails import LARGEST_SHAPE, NO_LIMIT, beta_tail, gamma_tail, log_rising, opposite
from smcpop.language.functions import expit, floor, lgamma, log, log1p, logit, minimum, where, xlogy


class _Count(Distribution):
    discrete, _range = True, (0.0, np.inf)


class Poisson(_Count):
    """The Poisson distribution."""

    _arguments = ("mean",)

    def __init__(self, mean: Term) -> None:
        super().__init__(mean)

    def _rules(self, mean: Term) -> Rules:
        return [(mean >= 0, "mean must not be negative")]

    def _formula(self, y: Term, mean: Term) -> Term:
        return xlogy(y, log(mean)) - mean - lgamma(y + 1)

    def _tail(self, y: Term, upper: Term, mean: Term) -> Term:
        return gamma_tail(y + 1, mean, opposite(upper))

    def _generate(self, mean: Term) -> Term:
        return Draw("draw_poisson", mean)

    def _centre(self, mean: Term) -> Term:
        return mean

    def _scipy(self, stats: Any, mean: Term) -> Any:
        return stats.poisson(mean)


def _whole_trials(n: Term) -> tuple[Term, str]:
    return (n >= 0) & (floor(n) == n), "n must be a whole number, 0 or more"


def _log_ways(n: Term, y: Term) -> Term:
    return lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1)


class Binomial(_Count):
    """The number of successes in `n` trials, each with chance `p`."""

    _arguments = ("n", "p")

    def __init__(self, n: Term, p: Term) -> None:
        super().__init__(n, p)

    def _rules(self, n: Term, p: Term) -> Rules:
        return [_whole_trials(n), ((p >= 0) & (p <= 1), "p must be between 0 and 1")]

    def _formula(self, y: Term, n: Term, p: Term) -> Term:
        return where(y <= n, _log_ways(n, y) + xlogy(y, log(p)) + xlogy(n - y, log1p(-p)), -np.inf)

    def _ends(self, n: Term, p: Term) -> tuple[Term, Term]:
        return 0.0, n

    def _tail(self, y: Term, upper: Term, n: Term, p: Term) -> Term:
        return beta_tail(y + 1, n - y, logit(p), opposite(upper))

    def _generate(self, n: Term, p: Term) -> Term:
        return Draw("draw_binomial", n, p)

    def _centre(self, n: Term, p: Term) -> Term:
        return n * p

    def _scipy(self, stats: Any, n: Term, p: Term) -> Any:
        return stats.binom(np.asarray(n, dtype=int), p)


class BetaBinomial(_Count):
    """The number of successes in `n` trials, whose one chance is drawn from Beta(a, b)."""

    _arguments = ("n", "a", "b")

    def __init__(self, n: Term, a: Term, b: Term) -> None:
        super().__init__(n, a, b)

    def _rules(self, n: Term, a: Term, b: Term) -> Rules:
        return [_whole_trials(n), (a > 0, "a must be positive"), (b > 0, "b must be positive")]

    def _has_spread(self, *args: float) -> bool:
        return bool(np.isfinite(args).all())

    def _formula(self, y: Term, n: Term, a: Term, b: Term) -> Term:
        # The binomial at the mean chance, and a correction that vanishes as a + b grows.
        binomial = _log_ways(n, y) - y * log1p(b / a) - (n - y) * log1p(a / b)
        return where(y <= n, binomial + log_rising(a, y) + log_rising(b, n - y) - log_rising(a + b, n), -np.inf)

    def _generate(self, n: Term, a: Term, b: Term) -> Term:
        return Draw("draw_binomial", n, expit(Draw("draw_log_gamma", a) - Draw("draw_log_gamma", b)))

    def _centre(self, n: Term, a: Term, b: Term) -> Term:
        return n * a / (a + b)

    def _from_normal(self, z: Any) -> Any:
        from scipy.special import ndtr

        # SciPy would sum the probabilities again at each step of a search, for each value.
        counts, tail = np.arange(np.nanmax(self.args[0]) + 1), np.maximum(ndtr(-np.abs(z)), 1e-300)
        if any(map(np.ndim, self.args)):
            masses = np.exp(self.log_density(counts[:, np.newaxis]))
            low, high = ((each.cumsum(axis=0) < tail).sum(axis=0) for each in (masses, masses[::-1]))
        else:
            masses = np.exp(self.log_density(counts))
            low, high = (np.searchsorted(each.cumsum(), tail) for each in (masses, masses[::-1]))
        return np.where(z > 0, counts[-1] - high, low)[()]

    def _scipy(self, stats: Any, n: Term, a: Term, b: Term) -> Any:
        return stats.betabinom(np.asarray(n, dtype=int), a, b)


class NegativeBinomial(_Count):
    """Counts with the given mean and variance mean + mean² / size. A large `size` approaches the Poisson."""

    _arguments, _by_keyword = ("mean", "size"), True

    def __init__(self, *, mean: Term, size: Term) -> None:
        super().__init__(mean, size)

    def _rules(self, mean: Term, size: Term) -> Rules:
        return [(mean >= 0, "mean must not be negative"), (size > 0, "size must be positive")]

    def _formula(self, y: Term, mean: Term, size: Term) -> Term:
        k = minimum(size, NO_LIMIT)
        return (log_rising(k, y) - lgamma(y + 1)) + xlogy(y, log(mean)) - (k + y) * log1p(mean / k)

    def _tail(self, y: Term, upper: Term, mean: Term, size: Term) -> Term:
        k = minimum(size, LARGEST_SHAPE)
        return beta_tail(k, y + 1, log(k) - log(mean), upper)

    def _generate(self, mean: Term, size: Term) -> Term:
        return Draw("draw_poisson", mean * where(size < NO_LIMIT, Draw("draw_gamma", size) / size, 1.0))

    def _centre(self, mean: Term, size: Term) -> Term:
        return mean

    def _scipy(self, stats: Any, mean: Term, size: Term) -> Any:
        return stats.nbinom(size, size / (size + mean))


class DiscreteUniform(Distribution):
    """The whole numbers from `low` to `high`, both included, with equal chance."""

    discrete, _arguments = True, ("low", "high")

    def __init__(self, low: Term, high: Term) -> None:
        super().__init__(low, high)

    def _rules(self, low: Term, high: Term) -> Rules:
        whole = (floor(low) == low) & (floor(high) == high) & (high - low < np.inf)
        return [(whole, "low and high must be whole numbers"), (low <= high, "low must not be above high")]

    def _formula(self, y: Term, low: Term, high: Term) -> Term:
        return where((y >= low) & (y <= high), -log(high - low + 1), -np.inf)

    def _ends(self, *args: Term) -> tuple[Term, Term]:
        return args[-2], args[-1]

    def _tail(self, y: Term, upper: Term, low: Term, high: Term) -> Term:
        return log(where(upper, high - y, y - low + 1) / (high - low + 1))

    def _generate(self, low: Term, high: Term) -> Term:
        return low + floor((high - low + 1) * Draw("draw_uniform"))

    def _centre(self, low: Term, high: Term) -> Term:
        return 0.5 * (low + high)

    def _scipy(self, stats: Any, low: Term, high: Term) -> Any:
        return stats.randint(np.asarray(low, dtype=int), np.asarray(high, dtype=int) + 1)


class Exact(Distribution):
    """A whole number observed without error, such as a complete census of a jump process."""

    discrete, _arguments = True, ("value",)

    def __init__(self, value: Term) -> None:
        super().__init__(value)

    def _rules(self, value: Term) -> Rules:
        return [(value == value, "value must be a number")]

    def _formula(self, y: Term, value: Term) -> Term:
        return where(y == value, 0.0, -np.inf)

    def _generate(self, value: Term) -> Term:
        return value

    def _centre(self, value: Term) -> Term:
        return value

    def _scipy(self, stats: Any, value: Term) -> Any:
        return stats.randint(0, 1, loc=value)
