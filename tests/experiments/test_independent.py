"""The filter behind the aphid references, against likelihoods from the master equation."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from experiments.thesis.independent import log_likelihood

EXACT = {False: -30.9057, True: -29.9903}  # of sim-b, by whether immigration continues


@pytest.mark.slow
def test_the_independent_filter_is_unbiased():
    data, values, rng = smc.datasets.load("sim-b"), np.array([1.7, 0.01, 4, 4, 10]), np.random.default_rng(1)
    times, counts = np.array(data.times), np.array(data["count"])
    for continues, exact in EXACT.items():
        found = np.exp([log_likelihood(values, times, counts, continues, False, rng) for _ in range(600)])
        assert abs(found.mean() - np.exp(exact)) < 4 * stats.sem(found)
        assert abs(found.mean() - np.exp(EXACT[not continues])) > 4 * stats.sem(found)
