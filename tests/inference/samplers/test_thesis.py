"""The thesis's tau of 4.9, for a truth of 4, comes from the shift in its listing."""

import numpy as np
import pytest
from scipy import stats

from experiments.thesis.listing import PRINTED, listing_fits
from experiments.thesis.references import REFERENCES
from tests.references import z_score

RUNS = 6
LIMIT = stats.t.isf(0.001, RUNS - 1)
TAU = 3
THESIS, EXACT = PRINTED["sim-b"][-1, TAU], REFERENCES["aphid-continues-sim", "sim-b"].means[TAU]


@pytest.mark.slow
@pytest.mark.parametrize(("shifted", "right", "wrong"), [(True, THESIS, EXACT), (False, EXACT, THESIS)])
def test_the_shift_decides_between_the_printed_tau_and_the_true_one(shifted, right, wrong):
    fits = listing_fits("continues", "sim-b", shifted=shifted, runs=RUNS, particles=15_000)
    means = np.array([fit.draws["tau"].mean() for fit in fits])
    assert z_score(means, right) < LIMIT < z_score(means, wrong)
