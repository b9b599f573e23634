"""A fit checks its Euler step, against the move that the closed form gives."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import smcpop as smc
from tests.stepped_models import OWN_STEPS, RELAXING

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")

DATA = smc.TimeSeries(np.arange(1, 61) / 5, {"y": np.random.default_rng(1).normal(0, 0.12, 60)}, t0=0)


def log_likelihood(sigma, k, dt):
    """Rows are far enough apart to be independent, each with the stationary variance of the Euler steps."""
    sd = np.sqrt(sigma[:, np.newaxis] ** 2 / (2 * k - k * k * dt) + 0.05**2)
    return norm.logpdf(DATA["y"], 0, sd).sum(axis=1)


def about_steps(fit):
    return [each for each in fit.warnings if "too long" in each]


SAMPLERS = {
    "smc2": {"particles": 100, "target_se": 0.1},
    "pmmh": {"iterations": 100, "target_se": 0.1},
    "ensemble": {"likelihood": "kalman", "iterations": 20, "target_se": 0.1},
    "sis": {"particles": 5000},
    "sir": {"particles": 5000},
}


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_fit_gives_the_move_of_its_likelihood(method):
    model = RELAXING.with_parameters(k=120, sigma=smc.Uniform(1.4, 1.6))
    fit = getattr(smc, method)(model, DATA, seed=1, **SAMPLERS[method])
    (warning,) = about_steps(fit)
    moves = log_likelihood(fit.draws["sigma"], 120, 0.005) - log_likelihood(fit.draws["sigma"], 120, 0.01)
    move, se = re.search(r"by (\S+?)(?: ± (\S+))?,", warning).groups()
    limit = 4 * (float(se) if se else moves.std() / 4)
    assert abs(float(move) - moves.mean()) < limit < abs(moves.mean())


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_fit_with_a_short_enough_step_is_not_warned(method):
    model = RELAXING.with_parameters(k=1)
    data = smc.simulate(model, DATA.times[:20], {"sigma": 0.2}, t0=0, seed=1).series()
    assert not about_steps(getattr(smc, method)(model, data, seed=1, **SAMPLERS[method]))


def test_the_maximisers_check_their_step():
    model = RELAXING.with_parameters(k=120, sigma=smc.Uniform(1.4, 1.6))
    found = smc.maximise(model, DATA, likelihood="kalman")
    sigma = np.array([found.estimates["sigma"]])
    (move,) = log_likelihood(sigma, 120, 0.005) - log_likelihood(sigma, 120, 0.01)
    assert f"by {move:+.2f}," in about_steps(found)[0]
    assert about_steps(smc.mle(model, DATA, starts=1, iterations=2, particles=100, seed=1))


def test_a_users_own_steps_are_checked_too():
    model = OWN_STEPS.with_parameters(k=120, sigma=smc.Uniform(0.9, 1.2))
    (warning,) = about_steps(smc.smc2(model, DATA, seed=1, **SAMPLERS["smc2"]))
    assert "with_solver(dt=0.0025)" in warning
