"""Where jitter biases `sis`, it must say so; and where it does not, it must be right and silent."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.diagnostics.jitter import Descendants, about_jitter

pytestmark = pytest.mark.filterwarnings("error")

# The state grows at the rate r, and the counts rise by the factor `rise` from the time tau.
MODEL = smc.Model(
    parameters={"r": smc.Uniform(0, 0.5), "tau": smc.DiscreteUniform(1, 19), "rise": smc.Uniform(1, 3)},
    initial=lambda p: {"N": 5.0},
    process=smc.Map(lambda x, p, t: {"N": x.N * smc.exp(p.r)}),
    observe=lambda x, p, t: {"y": smc.Poisson(x.N * smc.where(t >= p.tau, p.rise, 1))},
)
TIMES = np.arange(20)
SWITCH = smc.TimeSeries(TIMES, {"y": [4, 6, 5, 3, 7, 5, 4, 8, 6, 9, 7, 8, 11, 9, 12, 10, 8, 13, 9, 11]})
GROWTH = smc.TimeSeries(TIMES, {"y": np.round(5 * np.exp(0.2 * TIMES))})


def posterior(data, means):
    likelihoods = np.exp(stats.poisson.logpmf(data["y"], means).sum(axis=1))
    return likelihoods / likelihoods.sum(), np.log(likelihoods.mean())


@pytest.mark.parametrize("jitter", ["liu-west", "thesis"])
def test_a_whole_number_switch_point_gets_its_exact_posterior(jitter):
    taus = np.arange(1, 20)
    exact, log_evidence = posterior(SWITCH, 5 * np.where(taus[:, np.newaxis] <= TIMES, 2, 1))
    fit = smc.sis(MODEL.with_parameters(r=0, rise=2), SWITCH, jitter=jitter, seed=1, threads=1)
    shares = (fit.draws["tau"][:, np.newaxis] == taus).mean(axis=0)
    assert np.abs(shares - exact).max() < 4 * 0.5 / np.sqrt(fit.effective_sample_size)
    assert abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se


def test_a_continuous_switch_point_is_biased_and_says_so():
    with pytest.warns(smc.SmcpopWarning, match="The jitter has biased this fit"):
        smc.sis(MODEL.with_parameters(r=0, rise=2, tau=smc.Uniform(0, 19)), SWITCH, seed=1, threads=1)


@pytest.mark.parametrize("jitter", ["liu-west", "thesis"])
def test_exponential_growth_is_biased_and_says_so_and_the_advice_works(jitter):
    model, rates = MODEL.with_parameters(tau=0, rise=1), np.linspace(0, 0.5, 5001)
    exact, _ = posterior(GROWTH, 5 * np.exp(np.outer(rates, TIMES)))
    sd = np.sqrt(exact @ (rates - exact @ rates) ** 2)
    with pytest.warns(smc.SmcpopWarning, match='biased this fit: the .* "r" .* spread=0'):
        biased = smc.sis(model, GROWTH, jitter=jitter, seed=1, threads=1)
    plain = smc.sis(model, GROWTH, jitter=jitter, spread=0, seed=1, threads=1)
    errors = [abs(fit.draws["r"].std() / sd - 1) * np.sqrt(2 * fit.effective_sample_size) for fit in (plain, biased)]
    assert errors[0] < 4 < errors[1]


def families(rng, shift=0.0):
    """Each of 400 draws with 25 copies, so that an error which ignored the families would be five times too small."""
    founders = np.repeat(np.arange(400), 25)
    return Descendants(rng.normal(shift, 1, (400, 1))[founders], founders, rng.normal(0, 0.05))


def test_chance_alone_seldom_warns():
    rng = np.random.default_rng(1)
    alarms = [
        sum(bool([*about_jitter(families(rng, shift), families(rng), ["a"])]) for _ in range(200)) for shift in (0, 0.5)
    ]
    assert alarms[0] <= stats.binom.isf(1e-3, 200, 8 * 2 * stats.norm.sf(3.5)) and alarms[1] > 190


def test_a_bias_that_cannot_be_measured_is_named():
    sample = families(np.random.default_rng(1))
    for plain in (None, Descendants(sample.values, sample.founders // 100, 0.0)):
        assert "cannot be measured" in next(about_jitter(sample, plain, ["a"]))
