"""Every likelihood on the language's constructs, against a joint normal density that is written out by hand."""

import pytest

import smcpop as smc
from tests.constructs import COUNTING, TABLE, exact, wandering


@pytest.mark.parametrize("method", [smc.kalman_filter, smc.grid_filter, smc.laplace])
def test_the_exact_likelihoods(method):
    assert method(wandering(["X"]), TABLE).log_likelihood == pytest.approx(exact(False), abs=1e-6)


def test_the_kalman_filter_resets_accumulators():
    assert smc.kalman_filter(COUNTING, TABLE).log_likelihood == pytest.approx(exact(True), abs=1e-9)


def test_the_bootstrap_filter():
    found = smc.particle_filter(COUNTING, TABLE, particles=2000, runs=40, seed=1)
    assert abs(found.log_likelihood - exact(True)) < 4 * found.se < abs(found.log_likelihood - exact(False))
