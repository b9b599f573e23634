"""Every distribution beside its counterpart in scipy, at ordinary and extreme arguments."""

from math import inf

import numpy as np
from scipy import special, stats

import smcpop as smc


class _LogitNormal(stats.rv_continuous):
    def _argcheck(self, mean, sd):
        return sd > 0

    def _logpdf(self, y, mean, sd):
        return stats.norm.logpdf(special.logit(y), mean, sd) - np.log(y * (1 - y))

    def _cdf(self, y, mean, sd):
        return stats.norm.cdf(special.logit(y), mean, sd)

    def _ppf(self, q, mean, sd):
        return special.expit(stats.norm.ppf(q, mean, sd))

    _support_mask = stats.rv_continuous._open_support_mask


# For each family: how smcpop makes it, how scipy does, and the arguments to try. The first are ordinary.
FAMILIES = {
    "Normal": (smc.Normal, stats.norm, [(1, 2), (-1e8, 1e-3), (0, 1e150), (0, 1e-150)]),
    "LogNormal": (smc.LogNormal, lambda m, s: stats.lognorm(s, scale=np.exp(m)), [(1, 0.5), (-300, 20), (5, 1e-4)]),
    "LogitNormal": (smc.LogitNormal, _LogitNormal(a=0, b=1), [(0.5, 1), (-30, 5), (0, 1e-4)]),
    "TruncatedNormal": (
        smc.TruncatedNormal,
        lambda m, s, low, high: stats.truncnorm((low - m) / s, (high - m) / s, m, s),
        [(1, 2, 0, 4), (0, 1, -inf, inf), (0, 1, 40, inf), (0, 1, -inf, -300), (0, 1, 8, 8.01), (0, 1, -1e-4, 1e-4)],
    ),
    "Gamma": (
        lambda shape, rate: smc.Gamma(shape=shape, rate=rate),
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        [(2.5, 3), (0.5, 0.1), (1, 1e100), (0.999, 1), (0.002, 1), (1e6, 1e-3)],
    ),
    "InverseGamma": (
        lambda shape, scale: smc.InverseGamma(shape=shape, scale=scale),
        lambda shape, scale: stats.invgamma(shape, scale=scale),
        [(3, 2), (0.05, 1), (1e5, 1e-20)],
    ),
    "Exponential": (
        lambda rate: smc.Exponential(rate=rate),
        lambda rate: stats.expon(scale=1 / rate),
        [(2,), (1e-200,), (1e200,)],
    ),
    "Beta": (smc.Beta, stats.beta, [(2, 5), (1, 1), (0.5, 0.5), (0.002, 0.003), (0.1, 1e5), (1e5, 2e5)]),
    "Uniform": (smc.Uniform, lambda low, high: stats.uniform(low, high - low), [(-1, 3), (0, 1e-200), (-1e200, 1e200)]),
    "LogUniform": (smc.LogUniform, stats.loguniform, [(0.1, 20), (1e-200, 1e200), (2, 2.001)]),
    "StudentT": (
        lambda df, location, scale: smc.StudentT(df=df, location=location, scale=scale),
        stats.t,
        [(4, 1, 2), (0.3, 0, 1), (1, -1e6, 1e-2), (3e4, 0, 1)],
    ),
    "HalfNormal": (smc.HalfNormal, lambda sd: stats.halfnorm(scale=sd), [(2,), (1e-100,)]),
    "HalfCauchy": (smc.HalfCauchy, lambda scale: stats.halfcauchy(scale=scale), [(2,), (1e100,)]),
    "BetaBinomial": (smc.BetaBinomial, stats.betabinom, [(20, 2, 5), (1, 1, 1), (300, 0.01, 0.02), (50, 2e4, 3e4)]),
    "DiscreteUniform": (
        smc.DiscreteUniform,
        lambda low, high: stats.randint(low, high + 1),
        [(4, 6), (-3, 0), (0, 10**12)],
    ),
    "Poisson": (
        smc.Poisson,
        stats.poisson,
        [(3,), (0.002,), (0.7,), (9.9,), (10,), (25,), (40,), (150,), (3000,), (1e8,)],
    ),
    "Binomial": (
        smc.Binomial,
        stats.binom,
        [(10, 0.3), (1, 0.5), (19, 0.5), (20, 0.5), (500, 0.9), (1000, 0.999), (10**9, 3e-9), (10**8, 0.4)],
    ),
    "NegativeBinomial": (
        lambda mean, size: smc.NegativeBinomial(mean=mean, size=size),
        lambda mean, size: stats.nbinom(size, size / (size + mean)),
        [(5, 2), (0.01, 1), (30, 0.01), (1e5, 50), (300, 9999), (300, 10001), (20, 1e6)],
    ),
}
CASES = [(name, arguments) for name, (_, _, cases) in FAMILIES.items() for arguments in cases]
IMPOSSIBLE = [
    ("Normal", (0, -1)),
    ("Normal", (np.nan, 1)),
    ("LogNormal", (0, np.nan)),
    ("LogitNormal", (0, -1)),
    ("TruncatedNormal", (0, 0, -1, 1)),
    ("TruncatedNormal", (0, 1, 2, 2)),
    ("Gamma", (0, 1)),
    ("Gamma", (1, -1)),
    ("InverseGamma", (-1, 1)),
    ("Exponential", (0,)),
    ("Beta", (1, 0)),
    ("Uniform", (1, 1)),
    ("Uniform", (0, inf)),
    ("LogUniform", (0, 1)),
    ("StudentT", (0, 0, 1)),
    ("StudentT", (3, 0, -1)),
    ("HalfNormal", (0,)),
    ("HalfCauchy", (-1,)),
    ("BetaBinomial", (2.5, 1, 1)),
    ("BetaBinomial", (2, 1, 0)),
    ("DiscreteUniform", (0.5, 3)),
    ("DiscreteUniform", (3, 2)),
    ("Poisson", (-1e-300,)),
    ("Poisson", (np.nan,)),
    ("Binomial", (2.5, 0.5)),
    ("Binomial", (3, 1.01)),
    ("NegativeBinomial", (-1, 1)),
    ("NegativeBinomial", (1, 0)),
]


def ours(name, arguments):
    return FAMILIES[name][0](*arguments)


def theirs(name, arguments):
    return FAMILIES[name][1](*arguments)


def density_table(name, arguments):
    """Points all over the support and outside it, and scipy's log density at each."""
    reference = theirs(name, arguments)
    with np.errstate(all="ignore"):
        inside = reference.ppf([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
        inside = inside[(np.abs(inside) > 1e-300) & np.isfinite(inside)]
        points = np.concatenate([inside, [-5, -0.5, 0, 0.5, 1, 2, 1e4, np.nan]])
        discrete = isinstance(reference.dist, stats.rv_discrete)
        return points, reference.logpmf(points) if discrete else reference.logpdf(points)


def assert_densities_agree(found, expected, arguments):
    # Both sides subtract log-gamma terms of about n log n, and lose that many ulp.
    largest = max((abs(each) for each in arguments if abs(each) < 1e10), default=1)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10 + 2e-14 * largest)
