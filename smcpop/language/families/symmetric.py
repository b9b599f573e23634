"""Student's t distribution, and the positive halves of the normal and the Cauchy."""
# mypy: disable-error-code="override"

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smcpop.language.distribution import Distribution, Draw, Rules
from smcpop.language.expression import Term, apply
from smcpop.language.families.tails import LARGEST_SHAPE, NO_LIMIT, beta_tail, either_tail, log_rising
from smcpop.language.functions import cos, exp, log, log1p, minimum, sin, sqrt, where
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI, normal_log_density


@functools.lru_cache(maxsize=64)
def _t_quantiles(df: float) -> Callable[[Any], np.ndarray]:
    """The inverse hyperbolic sine of a standard t's quantiles at normal scores. It is NaN beyond the table."""
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtr, stdtrit

    if not df >= 1:
        return lambda z: np.full(np.shape(z), np.nan)
    knots = np.linspace(-8, 8, 4097)
    return CubicSpline(knots, np.arcsinh(-np.sign(knots) * stdtrit(df, ndtr(-np.abs(knots)))), extrapolate=False)


class StudentT(Distribution):
    """`location` plus `scale` times a t variable with `df` degrees of freedom. A large `df` approaches the normal."""

    _arguments, _by_keyword = ("df", "location", "scale"), True

    def __init__(self, *, df: Term, location: Term = 0.0, scale: Term = 1.0) -> None:
        super().__init__(df, location, scale)

    def _rules(self, df: Term, location: Term, scale: Term) -> Rules:
        return [
            (df > 0, "df must be positive"),
            (location == location, "location must be a number"),
            (scale >= 0, "scale must not be negative"),
        ]

    def _has_spread(self, df: float, location: float, scale: float) -> bool:
        return math.isfinite(location) and 0 < scale < math.inf

    def _formula(self, y: Term, df: Term, location: Term, scale: Term) -> Term:
        half, z = minimum(df, NO_LIMIT) / 2, (y - location) / scale
        return log_rising(half, 0.5) - (log(scale) + LOG_ROOT_TWO_PI) - (half + 0.5) * log1p(z * z / (2 * half))

    def _tail(self, y: Term, upper: Term, df: Term, location: Term, scale: Term) -> Term:
        # Twice the inverse hyperbolic sine of t / √df is the logit of a Beta(df / 2, df / 2) variable.
        half = minimum(df / 2, LARGEST_SHAPE)
        u = (y - location) / (scale * sqrt(2 * half))
        return beta_tail(half, half, where(u < 0, -2.0, 2.0) * log(abs(u) + sqrt(1 + u * u)), upper)

    def _generate(self, df: Term, location: Term, scale: Term) -> Term:
        half = minimum(df, NO_LIMIT) / 2
        return location + scale * Draw("draw_normal") * exp(0.5 * (log(half) - Draw("draw_log_gamma", half)))

    def _centre(self, df: Term, location: Term, scale: Term) -> Term:
        return location

    def _from_normal(self, z: Any) -> Any:
        """A panel asks for millions, so for one number of degrees of freedom they come from a table."""
        df, location, scale = self.args
        if np.ndim(df) and np.ptp(df):
            return super()._from_normal(z)
        standard = np.sinh(_t_quantiles(float(np.ravel(df)[0]))(z))
        if (beyond := ~np.isfinite(standard)).any():
            return np.where(beyond, super()._from_normal(np.where(beyond, z, np.nan)), location + scale * standard)[()]
        return location + scale * standard

    def _scipy(self, stats: Any, df: Term, location: Term, scale: Term) -> Any:
        return stats.t(df, location, scale)


class HalfNormal(Distribution):
    """The size of a Normal(0, sd) variable: a usual prior for a standard deviation."""

    _arguments, _range = ("sd",), (0.0, np.inf)

    def __init__(self, sd: Term) -> None:
        super().__init__(sd)

    def _rules(self, sd: Term) -> Rules:
        return [(sd > 0, "sd must be positive")]

    def _formula(self, y: Term, sd: Term) -> Term:
        return normal_log_density(y, 0.0, sd) + math.log(2)

    def _tail(self, y: Term, upper: Term, sd: Term) -> Term:
        return either_tail(math.log(2) + apply("log_ndtr", -y / sd), upper)

    def _generate(self, sd: Term) -> Term:
        return sd * abs(Draw("draw_normal"))

    def _centre(self, sd: Term) -> Term:
        return sd * math.sqrt(2 / math.pi)

    def _from_normal(self, z: Any) -> Any:
        from scipy.special import erfinv, ndtr, ndtri

        tail = np.maximum(ndtr(-np.abs(z)), 1e-300)  # SciPy's own quantile is 0 for a small probability
        return self.args[0] * np.where(z > 0, -ndtri(tail / 2), math.sqrt(2) * erfinv(tail))[()]

    def _scipy(self, stats: Any, sd: Term) -> Any:
        return stats.halfnorm(scale=sd)


class HalfCauchy(Distribution):
    """The size of a Cauchy variable. Its median is `scale`, and it has no mean."""

    _arguments, _range = ("scale",), (0.0, np.inf)

    def __init__(self, scale: Term) -> None:
        super().__init__(scale)

    def _rules(self, scale: Term) -> Rules:
        return [(scale > 0, "scale must be positive")]

    def _formula(self, y: Term, scale: Term) -> Term:
        return math.log(2 / math.pi) - log(scale) - log1p((y / scale) ** 2)

    def _tail(self, y: Term, upper: Term, scale: Term) -> Term:
        return beta_tail(0.5, 0.5, 2 * log(y / scale), upper)

    def _generate(self, scale: Term) -> Term:
        angle = math.pi / 2 * Draw("draw_uniform")
        return scale * cos(angle) / sin(angle)

    def _centre(self, scale: Term) -> Term:
        return scale

    def _from_normal(self, z: Any) -> Any:
        from scipy.special import ndtr

        ratio = np.tan(math.pi / 2 * np.maximum(ndtr(-np.abs(z)), 1e-300))
        return self.args[0] * np.where(z > 0, 1 / ratio, ratio)[()]

    def _scipy(self, stats: Any, scale: Term) -> Any:
        return stats.halfcauchy(scale=scale)
