"""`power` against closed forms, and on every kind of comparison."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.power.analysis import run_trials
from tests.monitoring import (
    DRIFTS,
    LEAD,
    SEEN,
    SMALL,
    WALKS,
    after,
    chances,
    series,
    walk,
    walk_law,
    walks,
    z_scores,
)
from tests.walk_fixtures import no_report  # noqa: F401

OUTCOMES = ["right", "wrong", "undecided"]


def steady(name, mean, **more):
    """Independent observations about a mean."""
    step = smc.Map(lambda x, p, t: {"X": smc.Normal(p.u, 0.6)})
    return walk(name, mean, process=step, **{"observe": lambda x, p, t: {"y": smc.Normal(x.X, 0.8)}, **more})


def test_two_known_means_have_the_chances_of_a_normal_log_bayes_factor():
    """Two counts of one state have a mean of variance 0.36 + 0.64 / 2, which holds all that they say."""
    first, second = np.array([0.9, 1.2, 0.1]), np.array([1.1, 0.4, 0.8])
    data = smc.TimeSeries([2, 4, 6], {"y1": first, "y2": second}, t0=0)
    comparison = smc.compare([steady("high", 0.5), steady("low", 0.0)], data, **SMALL)
    table = smc.power(comparison, ahead=[41, 10], futures=500, threads=1)

    def exact(ahead, sign, variance=0.68, counts_the_past=True):
        information = ahead // 2 * 0.25 / variance
        past = counts_the_past * ((first + second) / 2 - 0.25).sum() * 0.5 / 0.68
        log_factor = stats.norm(sign * past + information / 2, math.sqrt(information))
        return log_factor.sf(LEAD), log_factor.cdf(-LEAD), log_factor.cdf(LEAD) - log_factor.cdf(-LEAD)

    def worst(**fault):
        rows = [(ahead, name, sign) for ahead in (41, 10) for name, sign in (("high", 1), ("low", -1))]
        return max(z_scores(table.loc[ahead, name], exact(ahead, sign, **fault)).max() for ahead, name, sign in rows)

    assert list(table.index) == [(41, "high"), (41, "low"), (10, "high"), (10, "low")]
    assert table.index.names == ["ahead", "model"] and np.allclose(table[OUTCOMES].sum(axis=1), 1)
    assert worst() < 3.5
    assert worst(counts_the_past=False) > 5 and worst(variance=1.0) > 5 and worst(variance=0.5) > 4


@pytest.mark.slow
def test_three_models_carry_their_posteriors_and_present_states():
    table, rng = smc.power(walks(3), ahead=40, futures=250, threads=1), np.random.default_rng(1)
    laws = [walk_law(46, *each) for each in DRIFTS.values()]
    for truth, name in enumerate(DRIFTS):
        assert z_scores(table.loc[40, name], chances(laws, truth, after(laws[truth], SEEN, 20_000, rng))).max() < 3.5
    without_doubt = after(walk_law(46, walks(3)["free"].draws["u"].mean(), 0), SEEN, 20_000, rng)
    assert z_scores(table.loc[40, "free"], chances(laws, 0, without_doubt)).max() > 3.5
    assert table.attrs["warnings"] == () and not table.doubtful.any()


@pytest.mark.slow
def test_the_standard_errors_are_those_of_repeated_fits_and_runs():
    laws = [walk_law(26, *each) for each in list(DRIFTS.values())[:2]]
    exact = chances(laws, 0, after(laws[0], SEEN, 100_000, np.random.default_rng(1)))[0]
    scores = []
    for seed in range(30):
        comparison = smc.compare(WALKS[:2], series(SEEN), **SMALL | {"seed": seed, "target_se": 0.1})
        row = smc.power(comparison, 20, futures=60, threads=1).loc[20, "free"]
        scores.append((row.right - exact) / row.right_se)
    assert abs(np.mean(scores)) < 3.5 / math.sqrt(30)
    assert 0.001 < stats.chi2.cdf(np.square(scores).sum(), 30) < 0.999


@pytest.mark.slow
def test_an_uncertain_present_evidence_widens_the_errors():
    rough = smc.compare([replace(walks()[0], log_evidence_se=1.5), walks()[1]])
    sure, unsure = (smc.power(each, 20, futures=100, threads=1).loc[20, "free"] for each in (walks(), rough))
    assert sure.right == unsure.right and unsure.right_se > 1.5 * sure.right_se


@pytest.mark.slow
def test_noisy_evidences_near_the_line_widen_the_errors():
    """The models differ only in the past, so no future can decide. But the line is within their filters' noise."""

    def model(name, mean):
        observe = lambda x, p, t: {"y": smc.Normal(smc.maximum(x.X, -99), 0.3)}  # noqa: E731
        return walk(name, 0.0, observe=observe, side_data=lambda p: [(smc.Normal(mean, 1), 0.0)])

    comparison = smc.compare([model("a", 0.0), model("b", 2.0)], series(SEEN[:1]), **SMALL)
    factor = math.exp(0.04 - comparison.log_bayes_factors[1])
    row = smc.power(comparison, 10, factor=factor, futures=100, threads=1).loc[10, "a"]
    assert row.right > 0.05 and row.right < 3 * row.right_se


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, options",
    [("pmmh", {}), ("sis", {"particles": 20_000, "spread": 0}), ("sir", {}), ("ensemble", {"likelihood": "kalman"})],
)
def test_any_samplers_fits_will_do(method, options):
    priors = [(0.0, 0.3), (0.0, 0.02)]
    models = [walk(name, smc.Normal(*each)) for name, each in zip("ab", priors, strict=True)]
    comparison = smc.compare(models, series(SEEN), method=method, seed=1, threads=1, progress=False, **options)
    table, laws = smc.power(comparison, 20, futures=100, threads=1), [walk_law(26, *each) for each in priors]
    wholes = after(laws[0], SEEN, 20_000, np.random.default_rng(1))
    assert z_scores(table.loc[20, "a"], chances(laws, 0, wholes)).max() < 3.5


def test_a_seed_gives_one_result_on_any_threads_and_from_a_saved_run(tmp_path, no_report):  # noqa: F811
    smc.save(walks(), tmp_path / "run")
    table = smc.power(walks(), [5, 30], futures=30, seed=3, threads=1)
    pd.testing.assert_frame_equal(table, smc.power(smc.load(tmp_path / "run"), [5, 30], futures=30, seed=3, threads=3))
    assert table.attrs["seed"] == 3 and not table.equals(smc.power(walks(), [5, 30], futures=30, seed=4, threads=1))


@pytest.mark.slow
def test_a_panel_with_particle_filters_and_refits_gives_one_result_on_any_threads():
    counts = walk("counts", smc.Normal(0, 0.3), observe=lambda x, p, t: {"y": smc.Poisson(10 * smc.exp(x.X))})
    panel = smc.Panel({"a": series([12, 15, 21]), "b": series([9, 13])})
    comparison = smc.compare([counts, counts.with_parameters(u=0)], panel, **SMALL | {"target_se": 0.1})
    one, three = (run_trials(comparison, [6], LEAD, 4, threads=threads) for threads in (1, 3))
    assert [each.evidences for each in one] == [each.evidences for each in three] and one[0].refits


@pytest.mark.slow
def test_a_value_that_a_rival_cannot_give_rules_it_out():
    """The true model gives a negative value at each survey with a chance of Φ(-1)."""
    positive = steady("positive", 0.0, observe=lambda x, p, t: {"y": smc.LogNormal(x.X, 0.8)})
    comparison = smc.compare([steady("any", 1.0), positive], series([1.0, 1.4]), **SMALL)
    row = smc.power(comparison, 4, factor=1e200, futures=200, threads=1).loc[4, "any"]
    negative = 1 - stats.norm.cdf(1) ** 4
    assert z_scores(row, [negative, 0, 1 - negative]).max() < 3.5


@pytest.mark.slow
def test_futures_that_overflow_are_undecided_and_bring_a_warning():
    step = smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u * smc.exp(x.X), 0.2)})
    models = [walk("explosive", 0.2, process=step), WALKS[1]]
    comparison = smc.compare(models, series(SEEN[:3]), **SMALL)
    with pytest.warns(smc.SmcpopWarning, match="If explosive is true, the chances at ahead=30 may be off.*overflowed"):
        table = smc.power(comparison, [1, 30], futures=10, threads=1)
    assert (
        table.doubtful[1, "explosive"] == 0
        and table.undecided[30, "explosive"] >= table.doubtful[30, "explosive"] > 0.5
    )


def test_a_fits_warnings_are_repeated():
    doubted = smc.compare([replace(walks()[0], warnings=("Beware.",)), walks()[1]])
    with pytest.warns(smc.SmcpopWarning, match="free: Beware."):
        assert smc.power(doubted, 2, futures=5, threads=1).attrs["warnings"] == ("free: Beware.",)


@pytest.mark.parametrize(
    "options, message",
    [
        *[
            ({"ahead": each}, "ahead must be a positive")
            for each in (0, -1, [], [5, math.nan], "10", None, True, [[5]])
        ],
        ({"ahead": [0.5, 5]}, "ahead=0.5 holds no survey, since they come every 1"),
        ({"ahead": 1e300}, "above the limit of 10,000"),
        *[({"factor": each}, "factor must be a Bayes factor above 1") for each in (1, 0.05, math.inf, "20", None)],
        ({"futures": 0}, "futures must be at least 1"),
        ({"futures": 2.5}, "futures must be a whole number"),
        ({"futures": 100_000, "ahead": 9000}, "Ask for fewer futures"),
        ({"covariates": {"rain": 1}}, "no model uses any"),
        ({"covariates": smc.Panel({"a": series(SEEN)})}, "the data are one series"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.power(walks(), **{"ahead": 5, **options})


def test_only_a_comparison_has_power():
    with pytest.raises(smc.SmcpopError, match="a comparison of two or more models, not a Fit. Make one with"):
        smc.power(walks()[0], 5)
