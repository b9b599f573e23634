"""The quick form of experiments/calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from experiments.calibration import evidence, hard_cases, ranks, weak_spots
from experiments.calibration.linear import kalman
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.particle.likelihood_bounds import sharpness
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from smcpop.montecarlo import importance
from smcpop.montecarlo.mixture import Mixture
from tests.references import likelihood_z_score

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")
LEVEL = 0.001


@pytest.mark.slow
def test_the_ranks_are_uniform_and_a_wrong_sampler_is_caught():
    results = [ranks.one_data_set("Ricker", index, ("smc2",), particles=100, target_se=0.2) for index in range(40)]
    right, wrong = (pd.DataFrame([each[key].ranks for each in results]) for key in ("smc2", ranks.DEGENERATE))
    assert ranks.uniformity(right) > LEVEL > ranks.uniformity(wrong)


@pytest.mark.slow
def test_the_standard_errors_are_the_size_of_the_errors():
    z = np.concatenate([evidence.one_comparison(index, particles=100, target_se=0.2)["z"] for index in range(30)])
    low, high = stats.chi2.interval(1 - LEVEL, len(z))
    assert low < np.square(z).sum() < high
    assert np.square(2 * z).sum() > high  # half the standard error would be caught


ALMOST_EXACT = "a prior that allows almost no observation error"
WARNED = {"a gross outlier", "a prior that excludes the truth"}  # both are pressed against a bound


@pytest.mark.slow
@pytest.mark.parametrize("case", sorted(set(hard_cases.CASES) - {"2,000 observations"}))
def test_a_hard_case_is_right(case):
    outcome = hard_cases.attempt((case, "smc2"))
    assert outcome.right
    assert bool(outcome.warnings) == (case in WARNED)


def test_a_lost_mode_that_the_proposal_cannot_reach_is_reported(monkeypatch):
    elsewhere = Mixture(np.ones(1), np.full((1, 1), 1.5), np.full((1, 1, 1), 0.001))
    monkeypatch.setattr(importance, "pooled", lambda found: elsewhere)
    monkeypatch.setattr(importance.EvidenceState, "refit", lambda state, *samples: state)
    outcome = hard_cases.attempt(("a mode that the first rows rule out", "smc2"))
    assert not outcome.right and any("missed the main mode" in each for each in outcome.warnings)


def test_mass_where_a_blind_filter_cannot_go_is_reported():
    model, data, truth = hard_cases.CASES[ALMOST_EXACT]()
    outcome = hard_cases.judged(
        smc.smc2(model, data, filter="bootstrap", particles=200, max_state_particles=512, target_se=0.05, seed=1), truth
    )
    assert not outcome.right
    assert any("smaller observation errors" in warning for warning in outcome.warnings)


@pytest.mark.slow
def test_a_short_series_gets_the_particles_that_its_small_errors_need():
    model = smc.models.get("theta-logistic")
    data = smc.simulate(model, range(11), seed=4).series()
    fit, plenty = (
        smc.smc2(model, data, filter="bootstrap", seed=1),
        smc.smc2(model, data, filter="bootstrap", particles=200, state_particles=4096, target_se=0.03, seed=1),
    )
    assert abs(fit.log_evidence - plenty.log_evidence) < 4 * np.hypot(fit.log_evidence_se, plenty.log_evidence_se)


def test_sharp_observations_get_more_blind_particles_and_stay_unbiased():
    model, data, _ = hard_cases.CASES[ALMOST_EXACT]()
    likelihood, values = likelihood_for(bind(model, data), "bootstrap"), np.tile([[0.02], [0.5]], (300, 1))
    graded = FilterSetting(64, usual_sharpness=sharpness(likelihood.problem, values[1:2])[0], most=4096)
    found, plain = (likelihood.estimate(values, 1, each).log_likelihoods for each in (graded, FilterSetting(64)))
    for start, error in enumerate([0.02, 0.5]):
        assert likelihood_z_score(found[start::2], kalman(data["y"], **model.fixed, r=error)) < 4
    assert found[::2].var() < plain[::2].var() / 16


@pytest.mark.slow
def test_a_posterior_that_jumps_to_another_mode_keeps_its_history():
    """The first counts suggest a fast turnover, and the third a slow one."""
    model = smc.models.get("aphid-birth-death").with_observation(lambda x, p, t: {"count": smc.Poisson(x.N)})
    data = smc.TimeSeries([0, 1.1, 2.3], {"count": [30, 50, 260]})
    fit = smc.smc2(model, data, particles=500, target_se=0.05, seed=1)
    assert abs(fit.history.log_evidence[-1] - fit.log_evidence) < 1


@pytest.mark.slow
@pytest.mark.parametrize("group", ["Nonlinear, an outlier", "Nonlinear, SDs that reach 0"])
def test_the_standard_errors_hold_at_the_weak_spots(group):
    z = [weak_spots.attempt(task, particles=200, target_se=0.06).z for task in weak_spots.tasks(group, range(16))]
    assert np.square(z).sum() < stats.chi2.isf(LEVEL, len(z)) < np.square(3 * np.array(z)).sum()


def test_a_blind_filter_points_out_a_gross_outlier():
    model, data, truth = hard_cases.CASES["a gross outlier"]()
    outcome = hard_cases.judged(
        smc.smc2(model, data, filter="bootstrap", particles=200, max_state_particles=256, seed=1), truth
    )
    assert not outcome.right
    assert any("time 10" in warning and "outlier" in warning for warning in outcome.warnings)
