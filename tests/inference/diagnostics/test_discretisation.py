"""A fit checks its Euler step, against the move that the closed form gives."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import smcpop as smc
from tests.stepped_models import RELAXING

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")

DATA = smc.TimeSeries(np.arange(1, 61) / 5, {"y": np.random.default_rng(1).normal(0, 0.12, 60)}, t0=0)


def log_likelihood(sigma, k, dt):
    """Rows are far enough apart to be independent, each with the stationary variance of the Euler steps."""
    sd = np.sqrt(sigma[:, np.newaxis] ** 2 / (2 * k - k * k * dt) + 0.05**2)
    return norm.logpdf(DATA["y"], 0, sd).sum(axis=1)


def about_steps(fit):
    return [each for each in fit.warnings if "too long" in each]


def test_a_fit_gives_the_move_of_its_likelihood():
    fit = smc.smc2(RELAXING.with_parameters(k=120), DATA, particles=100, target_se=0.1, seed=1)
    (warning,) = about_steps(fit)
    moves = log_likelihood(fit.draws["sigma"], 120, 0.005) - log_likelihood(fit.draws["sigma"], 120, 0.01)
    move, se = re.search(r"by (\S+?)(?: ± (\S+))?,", warning).groups()
    limit = 4 * (float(se) if se else moves.std() / 4)
    assert abs(float(move) - moves.mean()) < limit < abs(moves.mean())


def test_a_fit_with_a_short_enough_step_is_not_warned():
    model = RELAXING.with_parameters(k=1)
    data = smc.simulate(model, DATA.times[:20], {"sigma": 0.2}, t0=0, seed=1).series()
    assert not about_steps(smc.smc2(model, data, particles=100, target_se=0.1, seed=1))
