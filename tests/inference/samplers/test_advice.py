"""Each sampler names what is wrong with its result, and advises only what can help."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import smcpop as smc
from experiments.calibration.linear import LINEAR
from smcpop.montecarlo.importance import EvidenceState
from tests.independent import DATA, NORMAL, normal_model
from tests.tuning import tuned

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["ensemble", "pmmh", "smc2"])
def test_a_sample_worth_two_draws_casts_doubt_on_the_posterior(method, monkeypatch):
    def with_draws(state, draws, add=EvidenceState.with_draws):
        state = add(state, draws)
        return replace(state, draws=replace(state.draws, log_weights=-12.0 * (np.arange(len(state.draws)) >= 2)))

    monkeypatch.setattr(EvidenceState, "with_draws", with_draws)
    with pytest.warns(smc.SmcpopWarning):
        fit = getattr(smc, method)(NORMAL, DATA, target_se=0.2, seed=1, threads=1)
    [found] = [each for each in fit.warnings if "means and intervals cannot be trusted" in each]
    assert "worth only 2." in found and "particles" not in found


def test_a_sharp_edge_is_no_heavy_tail_and_the_ensemble_is_not_told_to_use_particles(monkeypatch):
    model = NORMAL.with_observation(lambda x, p, t: {"y": smc.Uniform(0, p.m)}).with_parameters(m=smc.Uniform(0, 20))
    assert smc.ensemble(model, DATA, seed=1, threads=1).warnings == ()
    tuned(monkeypatch, heavy_tail=-np.inf)
    with pytest.warns(smc.SmcpopWarning, match="A few draws dominate"):
        fit = smc.ensemble(model, DATA, seed=1, threads=1)
    assert "particles" not in " ".join(fit.warnings)


@pytest.mark.parametrize("method", ["sir", "sis"])
def test_the_simple_samplers_check_the_priors_and_the_time_unit(method):
    sampler = getattr(smc, method)
    with pytest.warns(smc.SmcpopWarning, match="pressed against its prior's bound at 4.3"):
        sampler(NORMAL.with_parameters(m=smc.Uniform(0, 4.3), precision=4), DATA, seed=1, threads=1)
    weekly = normal_model({"m": smc.Uniform(0, 10), "precision": 1}, time_unit="week")
    with pytest.warns(smc.SmcpopWarning, match="were read in days"):
        sampler(weekly, replace(DATA, origin=date(2020, 5, 1), time_unit="day"), seed=1, threads=1)


@pytest.mark.parametrize(
    ("target", "proposal", "end"),
    [
        (smc.Normal(0, 1), smc.Exponential(mean=1), 0),
        (lambda x: -((x - 4) ** 2) / 2, smc.Uniform(0, 5), 5),
        (smc.Poisson(3), smc.DiscreteUniform(0, 5), 5),
    ],
)
def test_a_proposal_that_cuts_the_target_short_is_named(target, proposal, end):
    with pytest.warns(smc.SmcpopWarning, match=f"goes on beyond x = {end},"):
        smc.sir(target, proposal, particles=5000, seed=1)


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (lambda x: -2 * x, smc.Exponential(mean=1)),
        (lambda x: np.log(x) + np.log(1 - x), smc.Uniform(0, 1)),
        (smc.Poisson(1), smc.DiscreteUniform(0, 12)),
    ],
)
def test_one_that_covers_it_is_not(target, proposal):
    assert not smc.sir(target, proposal, particles=5000, seed=1).warnings


def test_a_density_is_not_weighed_against_probabilities():
    with pytest.raises(smc.SmcpopError, match="continuous values, so the proposal must be one too"):
        smc.sir(smc.Normal(3, 0.3), smc.DiscreteUniform(0, 15))


@pytest.mark.parametrize(("prior", "pressed"), [(smc.Uniform(0, 1), False), (smc.Uniform(0, 0.9), True)])
def test_a_probability_is_not_told_to_pass_one(prior, pressed, recwarn):
    model = NORMAL.with_observation(lambda x, p, t: {"y": smc.Binomial(200, p.seen)}, {"seen": prior})
    fit = smc.smc2(model, smc.TimeSeries([0], {"y": [200]}), seed=1, threads=1)
    assert any("pressed against" in each for each in fit.warnings) == pressed == bool(fit.warnings)


def test_more_particles_are_advised_only_where_they_were_seen_to_help():
    def warnings(q, r, particles):
        with pytest.warns(smc.SmcpopWarning):
            options = {"filter": "bootstrap", "state_particles": particles, "target_se": 0.2, "seed": 1}
            return " ".join(smc.smc2(LINEAR.with_parameters(q=q, r=r, a=0), swings, **options).warnings)

    swings = smc.TimeSeries(range(1, 101), {"y": np.resize([1.0, -1.0], 100)})
    assert "allow more state particles" in warnings(1, 0.5, 32)
    assert "More particles hardly help" in warnings(0.1, 0.05, 32)
