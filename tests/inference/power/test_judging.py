"""Verdicts where the carried weights are at their worst, against exact evidences of the same futures."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.power import judging, refitting
from smcpop.inference.power.evidence import IMPOSSIBLE, UNDECIDED, Evidence, is_settled, leader, most_in_need
from tests.monitoring import LEAD, SMALL, WALKS, series, trials_of, verdicts, walk, walk_law

RISE = 0.45 * np.arange(1, 13)  # which a drift explains about e^27 times as well as none


def exact_evidences(trial, *log_densities):
    wholes = np.array([trial.carriers[0].design.data(trial.futures[at])["y"] for at in range(len(trial.futures))])
    return np.column_stack([each(wholes) for each in log_densities])


def mistakes(found, exact):
    """Verdicts that differ from the exact ones, where those are more than three standard errors from the line."""
    clear = np.abs(np.abs(exact[:, 0] - exact[:, 1]) - LEAD) > 3 * math.hypot(0.1, 0.1)
    return int((np.array(found) != verdicts(exact))[clear].sum())


def given_verdicts(trial):
    return [trial.verdict(at, 0) for at in range(len(trial.futures))]


@pytest.mark.slow
def test_a_leader_whose_weights_collapse_is_fitted_afresh():
    """The level model is true, and the rival's posterior must travel seven standard deviations to follow it."""
    comparison = smc.compare(WALKS[:2], series(RISE), **SMALL)
    trial = trials_of(comparison, [150], 20)[1]
    exact = exact_evidences(trial, walk_law(162, 0, 0.3).logpdf, walk_law(162, 0, 0).logpdf)
    by_weights = np.array([[trial.carried(at, model)[0].value for model in (0, 1)] for at in range(20)])
    assert mistakes(given_verdicts(trial), exact) == 0 and not trial.distrusted
    assert mistakes(verdicts(by_weights), exact) > 10


def test_a_hopeless_rival_needs_no_fit_and_its_bounds_hold():
    narrow = walk("narrow", smc.Normal(-0.3, 0.01))
    trial = trials_of(smc.compare([narrow, WALKS[2]], series([0.0]), **SMALL), [60], 30)[1]
    exact = exact_evidences(trial, walk_law(61, -0.3, 0.01).logpdf, walk_law(61, 0.3, 0).logpdf)
    rival = [horizons[0][0] for horizons in trial.evidences]
    assert trial.refits == 2 and given_verdicts(trial) == [1] * 30 == list(verdicts(exact))
    assert all(each.low - 0.3 < value < each.high + 0.3 for each, value in zip(rival, exact[:, 0], strict=True))
    assert np.median(exact[:, 0] - [each.value for each in rival]) > 10


@pytest.mark.parametrize("audited", [True, False])
def test_an_audit_finds_a_mode_that_the_draws_lack(audited, monkeypatch):
    """The rival's drift is 0.45 or none. No draw has none, so its weights are even, and far too low."""
    either = walk(
        "either", smc.DiscreteUniform(0, 1), process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + 0.45 * p.u, 0.2)})
    )
    if not audited:
        monkeypatch.setattr(judging.Trial, "audit", lambda self, model: None)
    trial = trials_of(smc.compare([either, WALKS[1]], series(RISE), **SMALL), [60], 8)[1]
    level, rising = walk_law(72, 0, 0).logpdf, walk_law(72, 0.45, 0).logpdf
    exact = exact_evidences(trial, lambda y: np.logaddexp(level(y), rising(y)) - math.log(2), level)
    assert (mistakes(given_verdicts(trial), exact), trial.distrusted) == ((0, {0}) if audited else (8, set()))


@pytest.mark.slow
def test_a_verdict_that_rests_on_a_doubtful_fit_says_so(monkeypatch):
    monkeypatch.setattr(refitting, "_OF_THE_EVIDENCE", [lambda fit: ["The filters were noisy."]])
    comparison = smc.compare(WALKS[:2], series(RISE), **SMALL)
    with pytest.warns(smc.SmcpopWarning, match="If level is true.* a fit of free could not be trusted. The filters"):
        table = smc.power(comparison, 150, futures=6, threads=1)
    assert table.doubtful[150, "level"] > 0.5 and table.doubtful[150, "free"] == 0


@pytest.mark.slow
def test_a_rival_that_allows_no_recovery_is_ruled_out_without_a_fit_for_each_future():
    """Under pure death, which is seen without error, no count can rise."""

    def population(name, arrivals):
        return smc.Model(
            name=name,
            parameters={"phi": smc.Uniform(0.5, 1), "gamma": arrivals},
            initial=lambda p: {"N": 3},
            process=smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, p.phi) + smc.Poisson(p.gamma)}),
            observe=lambda x, p, t: {"y": smc.Binomial(x.N, 1)},
        )

    comparison = smc.compare([population("closed", 0.0), population("open", 0.7)], series([3, 2]), **SMALL)
    trial = trials_of(comparison, [12], 40)[1]
    rises = (np.diff(trial.futures.values[0][..., 0], prepend=2) > 0).any(axis=1)
    assert rises.sum() > 30 and set(np.compress(rises, given_verdicts(trial))) == {1} and trial.refits < 10
    assert not any(trial.doubt(at, 0) for at in range(40))


def test_bounds_settle_a_verdict_only_if_all_values_within_them_agree():
    rng = np.random.default_rng(1)
    for _ in range(300):
        lows = rng.normal(0, 4, 3)
        highs = lows + rng.exponential(1.5, 3)
        found = [Evidence(low, low, high) for low, high in zip(lows, highs, strict=True)]
        corners = np.where(stats.bernoulli.rvs(0.5, size=(200, 3), random_state=rng), lows, highs)
        if is_settled(found, LEAD):
            assert set(verdicts(corners)) == {leader(lows, highs, LEAD)} and most_in_need(found, LEAD) is None
        else:
            assert len(set(verdicts(corners))) > 1 and most_in_need(found, LEAD) is not None


def test_nothing_leads_where_every_model_is_ruled_out():
    assert leader([-math.inf] * 2, [-math.inf] * 2, LEAD) == UNDECIDED
    assert most_in_need([IMPOSSIBLE, replace(IMPOSSIBLE, high=math.inf, is_final=False)], LEAD) == 1
