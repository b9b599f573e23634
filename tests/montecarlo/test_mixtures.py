import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from experiments.calibration.linear import LINEAR
from smcpop.inference.transforms import values_at
from smcpop.montecarlo.mixture_fit import fit_mixture
from tests.references import z_score


def test_a_mixture_draws_from_its_own_density_and_finds_both_modes():
    rng = np.random.default_rng(1)
    centres = np.array([[-1e3, 0], [1e3, 5]])
    mixture = fit_mixture(centres[np.arange(1000) % 2] + rng.standard_normal((1000, 2))).with_defensive_component()
    drawn = mixture.sample(50_000, rng)
    for centre in centres:
        weights = np.exp(stats.multivariate_normal.logpdf(drawn, centre) - mixture.log_density(drawn))
        assert z_score(weights, 1.0) < 4 < z_score(weights, 1.1)


@pytest.mark.parametrize(
    "points",
    [np.ones((100, 3)), np.repeat(np.eye(3)[:2], 50, axis=0), np.linspace(0, 1, 500)[:, np.newaxis] * [1, 2, 0]],
    ids=["one point", "two points", "a line"],
)
def test_a_singular_cloud_still_gives_a_proposal(points):
    mixture = fit_mixture(points).with_defensive_component()
    assert np.isfinite(mixture.log_density(mixture.sample(100, np.random.default_rng(1)))).all()


@pytest.mark.parametrize("shape", [0.01, 0.1, 0.5, 3, 1e4])
def test_scores_map_to_a_gamma_priors_quantiles(shape):
    scores = np.linspace(-9 if shape > 0.05 else -2, 9, 2001)
    values = values_at(LINEAR.with_parameters(q=smc.Gamma(shape=shape, rate=2)), scores[:, np.newaxis])[:, 0]
    prior, tail = stats.gamma(shape, scale=0.5), stats.norm.sf(abs(scores))
    np.testing.assert_allclose(values, np.where(scores < 0, prior.ppf(tail), prior.isf(tail)), rtol=1e-8)
