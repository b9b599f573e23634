"""Panels under other priors, against Kalman quadrature under those priors."""

import re

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from experiments.calibration import linear_panels
from experiments.calibration.linear_panels import design, exact, model_of

QUIET = {"threads": 1, "seed": 1, "target_se": 0.02}


@pytest.fixture(scope="module")
def panel():
    return smc.simulate(
        model_of("pooled", "q"), design([120] * 16), {"a": 0.5, "q": 0.7, "q_spread": 0.3}, seed=2
    ).panel()


@pytest.fixture(scope="module")
def fit(panel):
    return smc.smc2(model_of("pooled", "q"), panel, **QUIET)


def errors(fit, truth):
    draws = {**fit.draws, "unit": fit.unit_draws["q"][:, 0]}
    se = np.sqrt(1 / fit.effective_sample_size + 1 / len(draws["a"]))
    means = [(draws[key].mean() - mean) / truth.sds[key] / se for key, mean in truth.means.items()]
    return np.abs([(fit.log_evidence - truth.log_evidence) / fit.log_evidence_se, *means])


def test_a_shared_prior(fit, panel, monkeypatch):
    monkeypatch.setattr(linear_panels, "_LOW", 0.5)
    other, truth = smc.reweight(fit, {"a": smc.Uniform(0.5, 0.9)}), exact("pooled", "q", panel)
    assert isinstance(other, smc.PanelFit) and errors(other, truth).max() < 4 < errors(fit, truth).max()


@pytest.mark.parametrize(
    ("prior", "frozen"),
    [
        (smc.LogNormal(-0.7, 1.2), stats.lognorm(1.2, scale=np.exp(-0.7))),
        (smc.LogNormal(-0.4, 0.3), stats.lognorm(0.3, scale=np.exp(-0.4))),
        (smc.Gamma(shape=2, rate=2), stats.gamma(2, scale=0.5)),
        (smc.Uniform(0, 3), stats.uniform(0, 3)),
    ],
    ids=["wider", "narrower", "skewed", "bounded"],
)
def test_a_pooled_prior_changes_the_units_too(fit, panel, prior, frozen, monkeypatch):
    other = smc.reweight(fit, {"q": prior})
    monkeypatch.setattr(linear_panels, "_value", lambda name, scores: frozen.ppf(stats.norm.cdf(scores)))
    truth = exact("pooled", "q", panel)
    assert errors(other, truth).max() < 4 < errors(fit, truth).max() and not other.warnings
    assert other.effective_sample_size > fit.effective_sample_size / 10


def test_the_same_priors_change_nothing(fit):
    there = smc.reweight(fit, {"q": smc.LogNormal(-0.7, 1.2)})
    back = smc.reweight(there, {"q": fit.model.priors["q"]})
    assert back.log_evidence == pytest.approx(fit.log_evidence) != there.log_evidence
    assert back.unit_log_likelihoods == pytest.approx(fit.unit_log_likelihoods)


def test_a_long_tail_of_the_spread_brings_a_warning_of_about_the_right_size(monkeypatch):
    model, wider = model_of("pooled", "q"), smc.LogNormal(-0.7, 1.2)
    panel = smc.simulate(model, design([30] * 16), {"a": 0.5, "q_spread": 0.35}, seed=2).panel()
    with pytest.warns(smc.SmcpopWarning, match='"q" lets the units differ more'):
        other = smc.reweight(smc.smc2(model, panel, **QUIET), {"q": wider})
    monkeypatch.setitem(linear_panels.PRIORS, "q", wider)
    claimed = int(re.search(r"about (\d+)%", other.warnings[0])[1]) / 100
    assert 1 / 3 < (exact("pooled", "q", panel).log_evidence - other.log_evidence) / claimed < 3


def test_a_wider_prior_is_refused_where_the_units_may_differ_more_than_the_old_one_allowed():
    model = model_of("pooled", "level")
    wide = model.with_parameters(level=smc.Normal(1, 2))
    panel = smc.simulate(wide, design([30] * 12), {"a": 0.5, "level_spread": 0.7}, seed=2).panel()
    with pytest.raises(smc.SmcpopError, match='"level" lets the units differ more'):
        smc.reweight(smc.smc2(model, panel, threads=1, seed=1), {"level": smc.Normal(1, 2)})


def test_what_is_inside_the_units_likelihoods_is_refused(fit, panel):
    separate = smc.smc2(model_of("separate", "q"), panel, threads=1, seed=1)
    for change in (smc.LogNormal(0, 1), 0.5):
        with pytest.raises(smc.SmcpopError, match='do not share "q"'):
            smc.reweight(separate, {"q": change})
    with pytest.raises(smc.SmcpopError, match='Fixing "q_spread"'):
        smc.reweight(fit, {"q_spread": 0.5})
    table = smc.compare([fit, separate]).sensitivity().set_index(["parameter", "change"])
    assert table.loc["q"].log_bayes_factor.isna().all() and "do not share" in table.loc["q"].warning.iloc[0]
    assert np.isfinite(table.loc[("a", "narrower")].log_bayes_factor)


def test_sensitivity_gives_what_reweight_gives(fit, panel):
    shared = smc.smc2(model_of("shared", "q"), panel, threads=1, seed=1)
    row = smc.compare([fit, shared]).sensitivity().set_index(["parameter", "change"]).loc[("q", "wider")]
    pooled, alike = (smc.reweight(each, {"q": smc.LogNormal(-0.7, 1.2)}) for each in (fit, shared))
    assert row.log_bayes_factor == pytest.approx(alike.log_evidence - pooled.log_evidence)
