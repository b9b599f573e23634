"""The data are normal around m + c m², so every evidence is a low-dimensional integral."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import smcpop as smc
from smcpop.inference.priors.widths import stretched
from tests.walks import DATA as WALKED, DRIFT, NOISE, WALK, contents

pytestmark = pytest.mark.filterwarnings("error::smcpop.SmcpopWarning")

Y = np.array([1.9, 0.6, 2.4, 1.1])
DATA = smc.TimeSeries(range(1, 5), {"y": Y}, t0=0)
MEAN = smc.Model(
    name="mean",
    parameters={"m": smc.Normal(0, 2), "h": smc.Uniform(1, 3), "c": 0, "s": 1},  # the likelihood is level in h
    initial=lambda p: {"x": p.m + p.c * p.m**2},
    process=smc.Map(lambda x, p, t: {"x": x.x}),
    observe=lambda x, p, t: {"y": smc.Normal(x.x, p.s)},
)
NULL = MEAN.with_parameters(m=0).with_name("null")
OPTIONS = {"particles": 200, "seed": 1, "threads": 1}


def fitted(**changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)
        return smc.smc2(MEAN.with_parameters(changes), DATA, **OPTIONS)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def likelihood(m):
    return stats.norm.pdf(Y, m).prod()


def exact(density, low=-8, high=10):
    """The log evidence, and the posterior's mean and SD, for a prior density of m."""
    z, first, second = (
        integrate.quad(lambda m, k=k: m**k * likelihood(m) * density(m), low, high)[0] for k in range(3)
    )
    return np.log(z), first / z, np.sqrt(second / z - (first / z) ** 2)


def agrees(fit, log_evidence, mean, sd):
    worth = 1 / (1 / fit.effective_sample_size + 1 / len(fit.draws["m"]))
    return (
        abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se
        and abs(fit.draws["m"].mean() - mean) < 4 * sd / np.sqrt(worth)
        and abs(fit.draws["m"].std() - sd) < 4 * sd / np.sqrt(worth)
    )


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (smc.Normal(2, 3), (stats.norm(2, 3).pdf,)),
        (smc.Normal(0, 100), (stats.norm(0, 100).pdf,)),
        (smc.Normal(1, 0.2), (stats.norm(1, 0.2).pdf, -1, 3)),
        (smc.Uniform(0, 1.6), (lambda m: 1 / 1.6, 0, 1.6)),
        (smc.Gamma(shape=2, rate=4), (stats.gamma(2, scale=1 / 4).pdf, 0)),
    ],
)
def test_the_fit_is_the_exact_one_under_the_new_prior(fit, prior, known):
    new = smc.reweight(fit, {"m": prior})
    assert agrees(new, *exact(*known)) and not agrees(fit, *exact(*known))
    assert new.model.priors["m"] == prior and new.history is None and new.log_evidence_se < 0.06


def test_the_standard_error_is_the_spread_over_seeds():
    known, errors = exact(stats.norm(0.7, 0.25).pdf, -2, 3)[0], []
    for seed in range(20):
        old = smc.smc2(MEAN, DATA, particles=50, seed=seed, threads=1)
        new = smc.reweight(old, {"m": smc.Normal(0.7, 0.25)})
        errors.append((new.log_evidence - known) / np.array([new.log_evidence_se, old.log_evidence_se]))
    own, inherited = np.square(errors).sum(axis=0)
    assert stats.chi2(20).ppf(0.001) < own < stats.chi2(20).ppf(0.999) < inherited


def scale_mixture(low, high):
    return lambda m: integrate.quad(lambda h: stats.norm.pdf(m, 0, h), low, high)[0] / (high - low)


def test_priors_may_depend_on_other_parameters_before_and_after(fit):
    shifted = exact(lambda m: (stats.norm.cdf(3, m, 0.5) - stats.norm.cdf(1, m, 0.5)) / 2)
    assert agrees(smc.reweight(fit, {"m": lambda p: smc.Normal(p.h, 0.5)}), *shifted) and not agrees(fit, *shifted)
    dependent = fitted(m=lambda p: smc.Normal(p.h, 1))
    assert agrees(smc.reweight(dependent, {"m": smc.Normal(0, 2)}), *exact(stats.norm(0, 2).pdf))
    of_parent = exact(stats.norm(1.6, np.hypot(1, 0.15)).pdf)
    assert agrees(smc.reweight(dependent, {"h": smc.Normal(1.6, 0.15)}), *of_parent) and not agrees(
        dependent, *of_parent
    )


def test_a_fixed_value_may_change_if_only_a_prior_holds_it():
    old = fitted(h=1, m=lambda p: smc.Normal(0, p.h))
    assert agrees(smc.reweight(old, {"h": 4}), *exact(stats.norm(0, 4).pdf))


@pytest.mark.parametrize("sampler", ["smc2", "pmmh", "sir"])
def test_with_a_noisy_filter_it_matches_a_fresh_fit(sampler):
    priors = {DRIFT: smc.Normal(0.5, 0.2), NOISE: smc.Uniform(0.1, 0.7)}
    options = {"filter": "bootstrap", "target_se": 0.04, "threads": 1}
    old = getattr(smc, sampler)(WALK, WALKED, seed=1, **({"threads": 1} if sampler == "sir" else options))
    new, fresh = smc.reweight(old, priors), smc.smc2(WALK.with_parameters(priors), WALKED, seed=2, **options)
    for each, same in [(new, True), (old, False)]:
        error = np.hypot(each.log_evidence_se, fresh.log_evidence_se)
        assert (abs(each.log_evidence - fresh.log_evidence) < 4 * error) == same
        for name in priors:
            error = fresh.draws[name].std() * np.sqrt(1 / each.effective_sample_size + 1 / fresh.effective_sample_size)
            assert (abs(each.draws[name].mean() - fresh.draws[name].mean()) < 4 * error) == same
    assert new.chains == 1 and "r_hat" not in new.summary()


def test_a_prior_may_pass_a_bound_where_the_likelihood_is_negligible():
    new = smc.reweight(fitted(m=smc.Uniform(-3, 6)), {"m": smc.Normal(2, 30)})
    assert agrees(new, *exact(stats.norm(2, 30).pdf))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ({"m": smc.Uniform(-3, 2)}, {"m": smc.Normal(2, 3)}, '"m" reaches above 2,'),
        ({"m": smc.Uniform(-3, 2)}, {"m": smc.Uniform(-2, 3)}, '"m" reaches above 2,'),
        ({"m": smc.Exponential(mean=1), "s": 4}, {"m": smc.Normal(0, 1)}, '"m" reaches below'),
        ({"m": smc.DiscreteUniform(-2, 1)}, {"m": smc.DiscreteUniform(-2, 2)}, '"m" reaches above 1,'),
        ({"m": lambda p: smc.Uniform(-3, p.h)}, {"m": lambda p: smc.Uniform(-3, p.h + 1)}, '"m" reaches above'),
        ({}, {"h": smc.Uniform(1, 4)}, '"h" reaches above 3,'),
        ({"h": smc.Normal(0, 1)}, {"h": smc.Normal(0, 50)}, "worth only|reaches"),
        ({}, {"m": smc.Normal(9, 0.1)}, "worth only"),
        ({}, {"h": smc.Uniform(5, 6)}, "worth only 0"),
        ({"s": 100}, {"m": smc.Normal(0, 20)}, "worth only|reaches"),
        ({}, {"m": 1}, 'Fixing "m"'),
        ({}, {"s": 2}, '"s" was fixed at 1'),
        ({}, {"s": smc.Uniform(0, 2)}, '"s" was fixed at 1'),
        ({}, {"m": smc.Poisson(2)}, "no ratio"),
        ({}, {"M": smc.Normal(0, 1)}, 'Did you mean "m"'),
    ],
)
def test_a_change_that_the_draws_cannot_support_is_refused(fit, old, new, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.reweight(fitted(**old) if old else fit, new)


def test_a_little_past_a_bound_warns_of_how_much(fit):
    with pytest.warns(smc.SmcpopWarning, match="could add about"):
        new = smc.reweight(fit, {"h": smc.Uniform(1, 3.1)})
    assert abs(int(new.warnings[0].split("about ")[1].split("%")[0]) / 5 - 1) < 3 / np.sqrt(40)  # it is 0.1 / 2
    assert smc.reweight(new, {"h": smc.Uniform(1, 3)}).warnings == ()


def test_a_mode_that_the_old_prior_hid_is_warned_of():
    old = fitted(m=smc.Normal(1, 1), c=0.4, s=0.3)  # the modes are at 1.06 and -3.56
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.reweight(old, {"m": smc.Normal(-1.5, 1)})
    assert any("another mode" in str(each.message) for each in caught)


def test_warnings_about_the_old_prior_go_and_the_others_stay():
    doubted = fitted(m=smc.Uniform(-20, 0.5))
    assert "pressed against" in doubted.warnings[0]
    with pytest.warns(smc.SmcpopWarning) as caught:
        new = smc.reweight(replace(doubted, warnings=("Look.", *doubted.warnings)), {"m": smc.Uniform(-20, 0.4)})
    assert len(caught) == 2 and new.warnings[0] == "Look." and "bound at 0.4." in new.warnings[1]


def test_going_there_and_back_loses_nothing_even_through_a_saved_run(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("smcpop.runs.exports.report_files", lambda *_: iter([]))
    narrow = smc.reweight(fit, {"m": smc.Uniform(1, 2)})
    for name, each in {"original": fit, "narrow": narrow}.items():
        smc.save(each, tmp_path / name)
        assert contents(loaded := smc.load(tmp_path / name)) == contents(each)
        assert smc.reweight(loaded, {"m": smc.Normal(0, 2)}).log_evidence == fit.log_evidence
    with pytest.raises(smc.SmcpopError, match="reweighted. Fit the data afresh"):
        smc.update(narrow, smc.TimeSeries([5], {"y": [1.0]}))


def test_fits_without_weighted_draws_say_why():
    old = smc.load(Path(__file__).parents[2] / "runs" / "saved" / "format-1")
    for attempt in (old.sensitivity, lambda: smc.reweight(old[0], {DRIFT: smc.Normal(0, 2)})):
        with pytest.raises(smc.SmcpopError, match="saved by an earlier release.*Fit it again"):
            attempt()
    with pytest.raises(smc.SmcpopError, match="is by sis"):
        smc.reweight(smc.sis(MEAN, DATA, particles=2000, seed=1, threads=1), {})
    alone = smc.smc2(MEAN.by_unit(dict.fromkeys(MEAN.priors, "separate")), smc.Panel({"a": DATA, "b": DATA}), seed=1)
    with pytest.raises(smc.SmcpopError, match="no parameter that its units share"):
        smc.reweight(alone, {})
    with pytest.raises(smc.SmcpopError, match="reweight each of result.fits"):
        smc.reweight(old, {})


@pytest.fixture(scope="module")
def comparison(fit):
    return smc.compare([smc.smc2(NULL, DATA, **{**OPTIONS, "seed": 2}), fit])


def test_sensitivity_gives_the_exact_factors(comparison):
    table = comparison.sensitivity(3).set_index(["parameter", "change"])
    for change, sd in [("narrower", 2 / 3), ("wider", 6)]:
        row, known = table.loc["m", change], exact(stats.norm(0, sd).pdf)[0] - np.log(likelihood(0))
        assert (row.prior, row.changed_in, row.warning) == (repr(smc.Normal(0, sd)), "mean", "")
        assert abs(row.log_bayes_factor - known) < 4 * row.log_bayes_factor_se < abs(row["shift"])
        assert row.log_bayes_factor - row["shift"] == pytest.approx(comparison.log_bayes_factors[1])
    shared, past = table.loc["h", "narrower"], table.loc["h", "wider"]
    assert shared.changed_in == "null, mean" and abs(shared["shift"]) < 4 * shared.log_bayes_factor_se
    assert np.isnan(past.log_bayes_factor) and "may not be negligible" in past.warning


def test_sensitivity_stretches_a_dependent_prior(comparison):
    result = smc.compare([comparison[0], fitted(m=lambda p: smc.Normal(0, p.h))])
    row = result.sensitivity().set_index(["parameter", "change"]).loc["m", "wider"]
    known = exact(scale_mixture(2, 6))[0] - np.log(likelihood(0))
    assert abs(row.log_bayes_factor - known) < 4 * row.log_bayes_factor_se < abs(row["shift"])


@pytest.mark.parametrize("factor", [1, 0.5, "2", np.nan, np.inf])
def test_a_bad_factor_is_refused(comparison, factor):
    with pytest.raises(smc.SmcpopError, match="factor must be"):
        comparison.sensitivity(factor)


@pytest.mark.parametrize(
    ("prior", "wider"),
    [
        (smc.LogNormal(1, 0.5), smc.LogNormal(1, 1)),
        (smc.StudentT(df=3, location=1, scale=2), smc.StudentT(df=3, location=1, scale=4)),
        (smc.HalfCauchy(2), smc.HalfCauchy(4)),
        (smc.Exponential(mean=2), smc.Exponential(mean=4)),
        (smc.Gamma(shape=0.5, rate=0.1), smc.Gamma(shape=0.5, rate=0.05)),
        (smc.Gamma(mean=4, sd=1), smc.Gamma(mean=4, sd=2)),
        (smc.Beta(8, 4), smc.Beta(2, 1)),
        (smc.Uniform(0, 2), smc.Uniform(0, 4)),
        (smc.Uniform(-3, -2), smc.Uniform(-3.5, -1.5)),
        (smc.Uniform(1, 9), smc.Uniform(0, 13)),
        (smc.Uniform(0.5, 0.9), smc.Uniform(0.3, 1)),
        (smc.LogUniform(1, 100), smc.LogUniform(0.1, 1000)),
        (smc.DiscreteUniform(4, 6), smc.DiscreteUniform(3, 7)),
        (smc.Uniform(0, 1), None),
        (smc.Poisson(3), None),
    ],
    ids=repr,
)
def test_a_prior_is_widened_within_its_family_and_its_natural_range(prior, wider):
    assert repr(stretched(prior, 2)) == repr(wider)
