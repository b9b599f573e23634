"""Fits whose main mode is easy to lose, or that are easy to doubt. SMCPOP_SEEDS sets the number of seeds."""

import os
import runpy

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")]
seeds = pytest.mark.parametrize("seed", range(1, 1 + int(os.environ.get("SMCPOP_SEEDS", 1))))
ROUNDING = 0.005  # of the references, which come from grids


@pytest.fixture(scope="module")
def cases(shared_data):
    return runpy.run_path(str(shared_data.parent / "faults" / "fits.py"))


def is_right(fit, log_evidence):
    return abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se + ROUNDING


@seeds
@pytest.mark.parametrize(
    "name", ["two_cycles", "a_period_for_each_site", "a_peak_day_for_each_site", "one_odd_site", "bugs_priors"]
)
def test_the_fit_is_right_and_does_not_warn(cases, name, seed):
    model, data, log_evidence = cases[name]()
    fit = smc.smc2(model, data, seed=seed, threads=1)
    assert is_right(fit, log_evidence) and fit.log_evidence_se < 0.06 and fit.warnings == ()


def normal_effects_log_evidence(panel):
    """Given the spread, all is normal, so one integral is left."""
    t, spreads = np.arange(1, 11), np.linspace(0.0005, 0.9995, 1000)
    weights = np.linalg.solve(noise := 0.03**2 * np.minimum.outer(t, t) + 0.05**2 * np.eye(10), t)
    rows = np.array([series["y"] for series in panel.units.values()])
    rates, variance = rows @ weights / (t @ weights), 1 / (t @ weights)
    rest = stats.multivariate_normal.logpdf(rows - np.outer(rates, t), cov=noise) + np.log(2 * np.pi * variance) / 2
    given = [stats.multivariate_normal.logpdf(rates, cov=1 + (s**2 + variance) * np.eye(len(rates))) for s in spreads]
    return rest.sum() + special.logsumexp(given + stats.halfnorm.logpdf(spreads, scale=0.5)) + np.log(0.001)


@seeds
def test_an_odd_site_among_normal_effects(cases, seed):
    model, panel, _ = cases["one_odd_site"]()
    fit = smc.smc2(model.by_unit({"r": lambda p, unit: smc.Normal(p.r, p.spread)}), panel, seed=seed, threads=1)
    assert is_right(fit, normal_effects_log_evidence(panel)) and fit.warnings == ()


@seeds
def test_a_fallback_does_not_erase_a_doubt_that_it_has_not_answered(cases, seed):
    model, data, log_evidence = cases["crash_or_bad_surveys"]()
    fit = smc.smc2(model, data, seed=seed, threads=1)
    assert is_right(fit, log_evidence) or any("paths of the states" in each for each in fit.warnings)
