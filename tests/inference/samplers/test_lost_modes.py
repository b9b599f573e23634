"""Fits whose main mode is easy to lose, or that are easy to doubt. SMCPOP_SEEDS sets the number of seeds."""

import os
import runpy

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from smcpop.likelihood.panel.target import PanelTarget
from smcpop.montecarlo.moves import MOVES, Moves
from smcpop.montecarlo.search import Search
from tests.tuning import tuned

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


def a_shared_period_that_the_first_units_contradict():
    """The six longest units, with which the search starts, have another period than the other fourteen."""
    rng, periods, sds = np.random.default_rng(1), np.linspace(3.09, 3.11, 400), np.linspace(0.35, 0.55, 200)
    rows, logs = [], 0.0
    for length, period in [(320, 5.3)] * 6 + [(300, 3.1)] * 14:
        t = np.arange(length)
        rows.append(rng.normal() + 0.3 * np.sin(2 * np.pi * t / period) + rng.normal(0, 0.4, length))
        left, variances = rows[-1] - 0.3 * np.sin(2 * np.pi * t / periods[:, None]), sds[:, None] ** 2 + 0.1**2
        squares = np.square(left).sum(axis=1) - left.sum(axis=1) ** 2 / (variances + length)  # the level integrated out
        logs = logs - (length * np.log(2 * np.pi * variances) + np.log1p(length / variances) + squares / variances) / 2
    model = smc.Model(
        parameters={"period": smc.Uniform(2, 20), "sd": smc.Uniform(0, 2), "level": smc.Normal(0, 1)},
        initial=lambda p: {"X": smc.Normal(p.level, 0.1)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.level, 0.1)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X + 0.3 * smc.sin(2 * np.pi * t / p.period), p.sd)},
    )
    panel = smc.Panel({at: smc.TimeSeries(range(len(y)), {"y": y}) for at, y in enumerate(rows)})
    cell = np.diff(periods)[0] / 18 * np.diff(sds)[0] / 2
    return model.by_unit({"level": "separate"}), panel, special.logsumexp(logs) + np.log(cell)


@seeds
@pytest.mark.parametrize("climbs", [True, False])
def test_climbing_finds_a_shared_mode_that_the_first_units_rule_out(climbs, seed, monkeypatch):
    model, panel, log_evidence = a_shared_period_that_the_first_units_contradict()
    tuned(monkeypatch, first_units=(6, 6))
    monkeypatch.setattr(Search, "moves_for", lambda *_: Moves(MOVES.kinds[:2], 3))  # which never come on it by luck
    if not climbs:
        monkeypatch.setattr(PanelTarget, "without_noise", lambda _: None)
    assert is_right(smc.smc2(model, panel, seed=seed, threads=1), log_evidence) == climbs


@seeds
def test_a_fallback_does_not_erase_a_doubt_that_it_has_not_answered(cases, seed):
    model, data, log_evidence = cases["crash_or_bad_surveys"]()
    fit = smc.smc2(model, data, seed=seed, threads=1)
    assert is_right(fit, log_evidence) or any("paths of the states" in each for each in fit.warnings)
