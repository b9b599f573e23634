"""The continuous distributions."""
# mypy: disable-error-code="override"

from __future__ import annotations

import math
from typing import Any

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, Draw, Rules, unchecked
from smcpop.language.expression import Term, apply, as_number
from smcpop.language.families.tails import beta_tail, either_tail, gamma_tail, opposite
from smcpop.language.functions import exp, expit, lgamma, log, log1p, logit, maximum, minimum, where, xlogy
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI, log_normal_mass, normal_log_density


class _Gaussian(Distribution):
    """A normal variable seen through an increasing function."""

    def _link(self, y: Term) -> Term:
        return y

    def _unlink(self, x: Term) -> Term:
        return x

    def _log_slope(self, y: Term) -> Term:
        return 0.0

    def _rules(self, location: Term, scale: Term) -> Rules:
        first, second = self._arguments
        return [(location == location, f"{first} must be a number"), (scale >= 0, f"{second} must not be negative")]

    def _formula(self, y: Term, location: Term, scale: Term) -> Term:
        return normal_log_density(self._link(y), location, scale) + self._log_slope(y)

    def _tail(self, y: Term, upper: Term, location: Term, scale: Term) -> Term:
        gap = where(upper, -1.0, 1.0) * (self._link(y) - location)
        return where((gap == 0) & (scale == 0), 0.0, apply("log_ndtr", gap / scale))

    def _has_spread(self, location: float, scale: float) -> bool:
        return math.isfinite(location) and 0 < scale < math.inf

    def _generate(self, location: Term, scale: Term) -> Term:
        return self._unlink(location + scale * Draw("draw_normal"))

    def _centre(self, location: Term, scale: Term) -> Term:
        return self._unlink(location)

    def _from_normal(self, z: Any) -> Any:
        return self._unlink(self.args[0] + self.args[1] * z)

    def quantile(self, probability: Any) -> Any:
        from scipy.special import ndtri

        return self._from_normal(ndtri(probability))

    @property
    def support(self) -> tuple[float, float]:
        return self._range


class Normal(_Gaussian):
    """The normal distribution, by its mean and standard deviation."""

    _arguments = ("mean", "sd")

    def __init__(self, mean: Term, sd: Term) -> None:
        super().__init__(mean, sd)

    def _scipy(self, stats: Any, mean: Term, sd: Term) -> Any:
        return stats.norm(mean, sd)


class LogNormal(_Gaussian):
    """A variable whose logarithm is Normal(meanlog, sdlog)."""

    _arguments, _range, _closed = ("meanlog", "sdlog"), (0.0, np.inf), False

    def __init__(self, meanlog: Term, sdlog: Term) -> None:
        super().__init__(meanlog, sdlog)

    def _link(self, y: Term) -> Term:
        return log(y)

    def _unlink(self, x: Term) -> Term:
        return exp(x)

    def _log_slope(self, y: Term) -> Term:
        return -log(y)

    def _centre(self, meanlog: Term, sdlog: Term) -> Term:
        return exp(meanlog + 0.5 * sdlog * sdlog)


class LogitNormal(_Gaussian):
    """A proportion whose logit is Normal(meanlogit, sdlogit)."""

    _arguments, _range, _closed = ("meanlogit", "sdlogit"), (0.0, 1.0), False

    def __init__(self, meanlogit: Term, sdlogit: Term) -> None:
        super().__init__(meanlogit, sdlogit)

    def _link(self, y: Term) -> Term:
        return logit(y)

    def _unlink(self, x: Term) -> Term:
        return expit(x)

    def _log_slope(self, y: Term) -> Term:
        return -log(y) - log1p(-y)


class TruncatedNormal(Distribution):
    """Normal(mean, sd) held between `low` and `high`. The mean and sd are those before truncation."""

    _arguments, _by_keyword = ("mean", "sd", "low", "high"), True

    def __init__(self, mean: Term, sd: Term, low: Term = -math.inf, high: Term = math.inf) -> None:
        super().__init__(mean, sd, low, high)

    def _rules(self, mean: Term, sd: Term, low: Term, high: Term) -> Rules:
        return [
            (mean == mean, "mean must be a number"),
            (sd > 0, "sd must be positive"),
            (low < high, "low must be below high"),
        ]

    def _formula(self, y: Term, mean: Term, sd: Term, low: Term, high: Term) -> Term:
        inside = normal_log_density(y, mean, sd) - log_normal_mass((low - mean) / sd, (high - mean) / sd)
        return where((y >= low) & (y <= high), inside, -np.inf)

    def _ends(self, *args: Term) -> tuple[Term, Term]:
        return args[-2], args[-1]

    def _tail(self, y: Term, upper: Term, mean: Term, sd: Term, low: Term, high: Term) -> Term:
        z, a, b = (y - mean) / sd, (low - mean) / sd, (high - mean) / sd
        return log_normal_mass(where(upper, z, a), where(upper, b, z)) - log_normal_mass(a, b)

    def _generate(self, mean: Term, sd: Term, low: Term, high: Term) -> Term:
        z = Draw("draw_truncated_normal", (low - mean) / sd, (high - mean) / sd)
        return minimum(maximum(mean + sd * z, low), high)

    def _centre(self, mean: Term, sd: Term, low: Term, high: Term) -> Term:
        a, b = (low - mean) / sd, (high - mean) / sd
        scale = log_normal_mass(a, b) + LOG_ROOT_TWO_PI
        return mean + sd * (exp(-0.5 * a * a - scale) - exp(-0.5 * b * b - scale))

    def _scipy(self, stats: Any, mean: Term, sd: Term, low: Term, high: Term) -> Any:
        return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


class Gamma(Distribution):
    """The gamma distribution, as `Gamma(shape=, rate=)` or `Gamma(mean=, sd=)`."""

    _arguments, _range, _by_keyword = ("shape", "rate"), (0.0, np.inf), True

    def __init__(self, *, shape: Term = None, rate: Term = None, mean: Term = None, sd: Term = None) -> None:
        given = tuple(value is not None for value in (shape, rate, mean, sd))
        if given == (False, False, True, True):
            mean, sd = as_number(mean, "Gamma's mean"), as_number(sd, "Gamma's sd")
            if any(isinstance(value, float) and not value > 0 for value in (mean, sd)):
                raise ModelError(f"Gamma(mean={mean!r}, sd={sd!r}): mean and sd must be positive.")
            ratio = apply("divide", mean, where(sd > 0, sd, np.nan))  # squaring would hide a negative sd
            shape, rate = apply("multiply", ratio, ratio), apply("divide", ratio, sd)
        elif given != (True, True, False, False):
            raise ModelError("Write Gamma(shape=..., rate=...) or Gamma(mean=..., sd=...).")
        super().__init__(shape, rate)

    def _rules(self, shape: Term, rate: Term) -> Rules:
        return [(shape > 0, "shape must be positive"), (rate > 0, "rate must be positive")]

    def _formula(self, y: Term, shape: Term, rate: Term) -> Term:
        return shape * log(rate) - lgamma(shape) + xlogy(shape - 1, log(y)) - rate * y

    def _tail(self, y: Term, upper: Term, shape: Term, rate: Term) -> Term:
        return gamma_tail(shape, rate * y, upper)

    def _generate(self, shape: Term, rate: Term) -> Term:
        return Draw("draw_gamma", shape) / rate

    def _centre(self, shape: Term, rate: Term) -> Term:
        return shape / rate

    def _scipy(self, stats: Any, shape: Term, rate: Term) -> Any:
        return stats.gamma(shape, scale=1 / rate)


class InverseGamma(Distribution):
    """The reciprocal of a Gamma(shape=shape, rate=scale) variable."""

    _arguments, _range, _closed, _by_keyword = ("shape", "scale"), (0.0, np.inf), False, True

    def __init__(self, *, shape: Term, scale: Term) -> None:
        super().__init__(shape, scale)

    def _rules(self, shape: Term, scale: Term) -> Rules:
        return [(shape > 0, "shape must be positive"), (scale > 0, "scale must be positive")]

    def _formula(self, y: Term, shape: Term, scale: Term) -> Term:
        return shape * log(scale) - lgamma(shape) - (shape + 1) * log(y) - scale / y

    def _tail(self, y: Term, upper: Term, shape: Term, scale: Term) -> Term:
        return gamma_tail(shape, scale / y, opposite(upper))

    def _generate(self, shape: Term, scale: Term) -> Term:
        return scale / Draw("draw_gamma", shape)

    def _centre(self, shape: Term, scale: Term) -> Term:
        return where(shape > 1, scale / (shape - 1), np.inf)

    def _scipy(self, stats: Any, shape: Term, scale: Term) -> Any:
        return stats.invgamma(shape, scale=scale)


class Exponential(Distribution):
    """The exponential distribution, as `Exponential(rate=)` or `Exponential(mean=)`."""

    _arguments, _range, _by_keyword = ("rate",), (0.0, np.inf), True

    def __init__(self, *, rate: Term = None, mean: Term = None) -> None:
        if (rate is None) == (mean is None):
            raise ModelError("Write Exponential(rate=...) or Exponential(mean=...).")
        super().__init__(apply("divide", 1.0, as_number(mean, "Exponential's mean")) if rate is None else rate)

    def _rules(self, rate: Term) -> Rules:
        return [(rate > 0, "the rate or mean must be positive")]

    def _formula(self, y: Term, rate: Term) -> Term:
        return log(rate) - rate * y

    def _tail(self, y: Term, upper: Term, rate: Term) -> Term:
        return either_tail(-rate * y, upper)

    def _generate(self, rate: Term) -> Term:
        return -log(Draw("draw_uniform")) / rate

    def _centre(self, rate: Term) -> Term:
        return 1 / rate

    def _scipy(self, stats: Any, rate: Term) -> Any:
        return stats.expon(scale=1 / rate)


class Beta(Distribution):
    """The beta distribution, with mean a / (a + b)."""

    _arguments, _range = ("a", "b"), (0.0, 1.0)

    def __init__(self, a: Term, b: Term) -> None:
        super().__init__(a, b)

    def _rules(self, a: Term, b: Term) -> Rules:
        return [(a > 0, "a must be positive"), (b > 0, "b must be positive")]

    def _formula(self, y: Term, a: Term, b: Term) -> Term:
        return lgamma(a + b) - lgamma(a) - lgamma(b) + xlogy(a - 1, log(y)) + xlogy(b - 1, log1p(-y))

    def _tail(self, y: Term, upper: Term, a: Term, b: Term) -> Term:
        return beta_tail(a, b, logit(y), upper)

    def _generate(self, a: Term, b: Term) -> Term:
        # On the log scale, because gamma draws of small shape underflow.
        return expit(Draw("draw_log_gamma", a) - Draw("draw_log_gamma", b))

    def _centre(self, a: Term, b: Term) -> Term:
        return a / (a + b)

    def _scipy(self, stats: Any, a: Term, b: Term) -> Any:
        return stats.beta(a, b)


class Uniform(Distribution):
    """The uniform distribution between `low` and `high`."""

    _arguments = ("low", "high")

    def __init__(self, low: Term, high: Term) -> None:
        super().__init__(low, high)

    def _rules(self, low: Term, high: Term) -> Rules:
        return [(low < high, "low must be below high"), (high - low < np.inf, "low and high must be finite")]

    def _formula(self, y: Term, low: Term, high: Term) -> Term:
        return where((y >= low) & (y <= high), -log(high - low), -np.inf)

    def _ends(self, *args: Term) -> tuple[Term, Term]:
        return args[-2], args[-1]

    def _tail(self, y: Term, upper: Term, low: Term, high: Term) -> Term:
        return log(where(upper, high - y, y - low) / (high - low))

    def _generate(self, low: Term, high: Term) -> Term:
        return low + (high - low) * Draw("draw_uniform")

    def _centre(self, low: Term, high: Term) -> Term:
        return 0.5 * (low + high)

    def _from_normal(self, z: Any) -> Any:
        from scipy.special import ndtr

        low, high = self.args
        from_end = (high - low) * ndtr(-np.abs(z))
        return np.where(z > 0, high - from_end, low + from_end)[()]

    def _scipy(self, stats: Any, low: Term, high: Term) -> Any:
        return stats.uniform(low, high - low)

    @property
    def support(self) -> tuple[float, float]:
        return float(np.nanmin(self.args[0])), float(np.nanmax(self.args[1]))


class LogUniform(Uniform):
    """A variable between `low` and `high` whose logarithm is uniform."""

    _range, _closed = (0.0, np.inf), False

    def _rules(self, low: Term, high: Term) -> Rules:
        return [(low > 0, "low must be positive"), *super()._rules(low, high)]

    def _formula(self, y: Term, low: Term, high: Term) -> Term:
        return where((y >= low) & (y <= high), -log(log(high) - log(low)) - log(y), -np.inf)

    def _tail(self, y: Term, upper: Term, low: Term, high: Term) -> Term:
        return super()._tail(log(y), upper, log(low), log(high))

    def _generate(self, low: Term, high: Term) -> Term:
        return exp(super()._generate(log(low), log(high)))

    def _centre(self, low: Term, high: Term) -> Term:
        return (high - low) / (log(high) - log(low))

    def _from_normal(self, z: Any) -> Any:
        return np.clip(np.exp(unchecked("Uniform", *map(np.log, self.args))._from_normal(z)), *self.args)

    def _scipy(self, stats: Any, low: Term, high: Term) -> Any:
        return stats.loguniform(low, high)
