"""Every likelihood on the language's constructs, against a joint normal density that is written out by hand."""

import math

import pytest

import smcpop as smc
from tests.constructs import COUNTING, DELAYED, TABLE, exact, wandering


@pytest.mark.parametrize("method", [smc.kalman_filter, smc.grid_filter, smc.laplace])
def test_the_exact_likelihoods(method):
    assert method(wandering(["X"]), TABLE).log_likelihood == pytest.approx(exact(False), abs=1e-6)


def test_the_kalman_filter_resets_accumulators():
    assert smc.kalman_filter(COUNTING, TABLE).log_likelihood == pytest.approx(exact(True), abs=1e-9)


@pytest.mark.parametrize("kind", ["bootstrap", "lookahead"])
def test_the_particle_filters(kind):
    found = smc.particle_filter(COUNTING, TABLE, particles=2000, runs=40, filter=kind, seed=1)
    # Steering is exact for this model, which leaves only rounding error.
    assert abs(found.log_likelihood - exact(True)) < 4 * found.se + 1e-9 < abs(found.log_likelihood - exact(False))


def test_steering_through_lags_and_joint_draws_keeps_the_likelihood():
    def estimate(kind, s):
        return smc.particle_filter(DELAYED, TABLE, {"s": s}, particles=2000, runs=40, filter=kind, seed=1)

    steered, blind, other = estimate("lookahead", 0.6), estimate("bootstrap", 0.6), estimate("bootstrap", 0.65)
    errors = [abs(steered.log_likelihood - each.log_likelihood) for each in (blind, other)]
    assert errors[0] < 4 * math.hypot(steered.se, blind.se) < errors[1]
