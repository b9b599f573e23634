"""A skeleton keeps the draws in its observation model, and integrates them out."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import smcpop as smc
from smcpop.engine.observation_draws import ObservationDensity
from smcpop.language.expression import Symbol

N, SIZES = Symbol("state", "N"), np.array([1.0, 30, 2000, 1e5])
COUNTS = np.array([11, 45, 18, 90, 31, 160, 52, 210])
GROWTH = smc.Model(
    parameters={"r": smc.Uniform(0, 1)},
    initial=lambda p: {"N": 20},
    process=smc.Diffusion(lambda x, p, t: {"N": p.r * x.N}),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N * smc.Gamma(shape=2, rate=2))},
)


class Smeared:
    """Uniform(n / 2, n) plus Normal(0, n / 10)."""

    def __init__(self, n):
        self.n = n

    def ppf(self, share):
        return 1.3 * share * self.n

    def logpdf(self, y):
        return np.log((stats.norm.sf(10 * y / self.n - 10) - stats.norm.sf(10 * y / self.n - 5)) * 2 / self.n)


@pytest.mark.parametrize(
    ("column", "same"),
    [
        (smc.Poisson(N * smc.Gamma(shape=2, rate=2)), lambda n: stats.nbinom(2, 2 / (2 + n))),
        (smc.Poisson(smc.Gamma(shape=0.1, rate=0.1 / N)), lambda n: stats.nbinom(0.1, 0.1 / (0.1 + n))),
        (smc.Normal(N + smc.Normal(0, N), 0.01), lambda n: stats.norm(n, np.hypot(n, 0.01))),
        (smc.Poisson(N * smc.LogNormal(0, 0 * N)), lambda n: stats.poisson(n)),
        (smc.Normal(N * smc.Uniform(0.5, 1), N / 10), Smeared),
        (smc.Binomial(N, smc.Beta(2, 5)), lambda n: stats.betabinom(n.astype(int), 2, 5)),
        (smc.Binomial(smc.Poisson(N), 0.3), lambda n: stats.poisson(0.3 * n)),
        (smc.Binomial(smc.NegativeBinomial(mean=N, size=1), 0.5), lambda n: stats.nbinom(1, 1 / (1 + n / 2))),
    ],
)
@pytest.mark.parametrize("quantile", [0.01, 0.5, 0.999])
def test_mixtures_with_a_closed_form(column, same, quantile):
    expected = same(SIZES)
    seen = expected.ppf(quantile)
    found = ObservationDensity([column])({("state", "N"): SIZES, ("value", "0"): seen}, len(SIZES))
    np.testing.assert_allclose(found, expected.logpmf(seen) if column.discrete else expected.logpdf(seen), atol=1e-5)


def test_replicates_share_their_draw_and_may_be_missing():
    column = smc.Poisson(N * smc.Binomial(1, 0.7))
    values = {("value", "0"): np.array([0.0, 0, 0]), ("value", "1"): np.array([0, 3, np.nan])}
    found = ObservationDensity([column, column])({("state", "N"): 2.0, **values}, 3)
    np.testing.assert_allclose(
        np.exp(found), [0.3 + 0.7 * np.exp(-4), 0.7 * np.exp(-4) * 8 / 6, 0.3 + 0.7 * np.exp(-2)]
    )


@pytest.mark.parametrize(
    "column", [smc.Poisson(N * smc.Beta(2, 2) * smc.LogNormal(0, 1)), smc.Poisson(N * (smc.Uniform(0, 1) < 0.5))]
)
def test_what_cannot_be_integrated_is_refused(column):
    with pytest.raises(smc.ModelError, match=r"smc.mle\(model.skeleton\(\), data\)"):
        ObservationDensity([column])


@pytest.mark.slow
def test_the_skeletons_evidence_and_maximum_are_the_negative_binomials():
    data, rates = smc.TimeSeries(range(8), {"count": COUNTS}), (np.arange(4000) + 0.5) / 4000
    means = 20 * np.exp(np.outer(rates, data.times))
    exact = stats.nbinom.logpmf(COUNTS, 2, 2 / (2 + means)).sum(axis=1)
    fit = smc.ensemble(GROWTH, data, seed=1)
    assert abs(fit.log_evidence - (logsumexp(exact) - np.log(len(rates)))) < 4 * fit.log_evidence_se < 0.2
    found = smc.maximise(GROWTH, data, likelihood="skeleton")
    assert found.log_likelihood == pytest.approx(exact.max(), abs=1e-4)
    assert smc.trajectory(GROWTH, [0, 1], {"r": 0})["count"].tolist() == [20, 20]
