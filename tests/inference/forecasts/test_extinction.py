"""The chance of falling to a level, against closed forms."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import smcpop as smc
from smcpop.inference.forecasts import present
from tests.autoregression import Joint, exact_fit, fit_from
from tests.references import z_score

pytestmark = pytest.mark.filterwarnings("error")
slow = pytest.mark.slow

START = smc.TimeSeries([2000], {"y": [1.0]})


def known(process, draws=None, parameters=None, accumulators=(), **initial):
    """A fit whose data say nothing, so that its paths start at `initial`."""
    model = smc.Model(
        parameters=parameters or {"one": 1.0},
        initial=lambda p: initial,
        process=process,
        observe=lambda x, p, t: {"y": smc.Normal(0, 1)},
        accumulators=accumulators,
    )
    return fit_from(model, START, draws)


def agrees(chances, exact, paths):
    return bool((np.abs(chances - exact) < 4 * np.sqrt(exact * (1 - exact) / paths) + 1e-9).all())


@pytest.mark.parametrize(
    "process",
    [
        smc.Jumps(lambda x, p, t: [smc.Reaction(p.mu * x.N, {"N": -1})]),
        smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, smc.exp(-p.mu))}),
    ],
)
def test_pure_death_at_an_uncertain_rate(process):
    rates = stats.gamma(8, scale=0.025).ppf((np.arange(4000) + 0.5) / 4000)
    fit = known(process, {"mu": rates}, {"mu": smc.Gamma(shape=8, rate=40)}, N=20)
    found = smc.forecast(fit, ahead=20, below=2, variable="N", paths=8000)
    risk, alive = found.extinction, np.exp(-rates[:, np.newaxis] * np.arange(1, 21))
    exact = stats.binom.cdf(2, 20, alive).mean(axis=0)
    assert agrees(risk.by_time[4:], exact[4:], 8000) and abs(risk.probability - exact[-1]) < 4 * risk.se
    assert not agrees(risk.by_time[4:], stats.binom.cdf(2, 20, np.exp(-0.2 * np.arange(5, 21))), 8000)
    assert not agrees(risk.by_time[4:], stats.binom.cdf(1, 20, alive).mean(axis=0)[4:], 8000)
    assert (risk.by_time == risk.at_time).all() and (risk.minima == found["N"][:, -1]).all()
    median = 2001 + np.searchsorted(exact, exact[-1] / 2)
    assert median - 1 < risk.time["median"] <= median and found.trend.decline == 1


def brownian_passage(times, distance=1.0, drift=-0.05, sd=0.4):
    """The inverse Gaussian of Dennis, Munholland and Scott (1991)."""
    spread = sd * np.sqrt(times)
    reflected = np.exp(-2 * drift * distance / sd**2) * stats.norm.cdf((drift * times - distance) / spread)
    return stats.norm.cdf((-distance - drift * times) / spread) + reflected


def drift(x, p, t):
    return {"X": -0.05}


@pytest.mark.parametrize(
    ("process", "start", "variable", "levels"),
    [
        (smc.Diffusion(drift, lambda x, p, t: {"X": 0.4}), 1.0, "X", (0, 2)),
        pytest.param(
            smc.Diffusion(drift, lambda x, p, t: {"X": [0.24, 0.32]}),
            1.0,
            lambda x, p, t: smc.exp(3 * x.X),
            (1, np.exp(6)),
            marks=slow,
        ),
        pytest.param(
            smc.Diffusion(lambda x, p, t: {"X": 0.03 * x.X}, lambda x, p, t: {"X": 0.4 * x.X}, dt=0.02),
            np.e,
            "X",
            (1, np.exp(2)),
            marks=slow,
        ),
    ],
)
def test_the_first_passage_of_brownian_motion_is_seen_between_steps(process, start, variable, levels):
    options = {"below": levels[0], "threshold": levels[1], "variable": variable, "paths": 40_000}
    found, times = smc.forecast(known(process, X=start), [2002, 2005, 2010], **options), np.array([2, 5, 10])
    assert agrees(found.extinction.by_time, brownian_passage(times), 40_000)
    assert agrees(found.exceedance.by_time, brownian_passage(times, drift=0.05), 40_000)
    # Eight looks a year would see a level that is 0.5826 sd sqrt(1 / 8) further away (Siegmund 1979).
    assert not agrees(found.extinction.by_time, brownian_passage(times, 1 + 0.5826 * 0.4 / 8**0.5), 40_000)


@pytest.mark.parametrize("leap", [None, pytest.param(0.0005, marks=slow)])
def test_a_dip_between_two_looks_counts(leap):
    """Arrivals and deaths so quick that the count forgets itself between looks."""
    process = smc.Jumps(lambda x, p, t: [smc.Reaction(60, {"N": 1}), smc.Reaction(6 * x.N, {"N": -1})], leap=leap)
    found = smc.forecast(known(process, N=10), ahead=3, below=3, variable="N", paths=8000)
    sizes = np.arange(4, 60)
    rates = np.diag(np.full(len(sizes) - 1, 60.0), 1) + np.diag(6.0 * sizes[1:], -1) - np.diag(60.0 + 6 * sizes)
    exact = np.array([1 - linalg.expm(rates * time)[6].sum() for time in (0.4, 1, 2, 3)])
    assert agrees(np.array([(found.extinction.times <= 2000.4).mean(), *found.extinction.by_time]), exact, 8000)
    assert 24 * stats.poisson.cdf(3, 10) < exact[-1] - 0.1  # which is the most that 24 looks could see


@pytest.mark.parametrize("options", [{"ahead": 4}, {"times": [10]}])
def test_a_map_is_seen_at_every_step_with_all_its_uncertainty(options):
    exact = Joint(end=10).sample(400_000)[:, 7:]
    found = smc.forecast(exact_fit(), below=1.2, paths=16_000, **options)
    assert abs(found.extinction.probability - (exact[:, 1:].min(axis=1) <= 1.2).mean()) < 4 * found.extinction.se
    assert abs(found.extinction.probability - (exact[:, -1] <= 1.2).mean()) > 10 * found.extinction.se
    assert z_score(found.extinction.minima, exact[:, 1:].min(axis=1).mean()) < 4
    assert abs(found.trend.decline - (exact[:, -1] < exact[:, 0]).mean()) < 4 * found.trend.se
    assert agrees(found.extinction.already, (exact[:, 0] <= 1.2).mean(), 16_000)


def test_many_steps_between_two_times_cost_no_memory():
    fit = known(smc.Map(lambda x, p, t: {"X": x.X + 2 * smc.Binomial(1, 0.5) - 1}), X=30)
    smc.forecast(fit, [2001], variable="X", threads=1)  # the smoother keeps its workspace
    tracemalloc.start()
    found = smc.forecast(fit, [3000], below=0, variable="X", paths=4000, threads=1)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = 2 * stats.binom.cdf(484, 1000, 0.5) + stats.binom.pmf(485, 1000, 0.5)  # by reflection
    assert agrees(found.extinction.probability, exact, 4000) and most < 4000 * 1000 * 8 / 5
    with pytest.warns(smc.SmcpopWarning, match="seen at only 400 times"):
        smc.forecast(fit, [200_000], below=0, variable="X", paths=16)


def test_a_count_that_is_still_accumulating_is_not_low():
    fit = known(smc.Jumps(lambda x, p, t: [smc.Reaction(10, {"C": 1})]), accumulators=["C"], C=0)
    found = smc.forecast(fit, ahead=3, below=5, variable="C", paths=4000)
    assert agrees(found.extinction.by_time, 1 - stats.poisson.sf(5, 10) ** np.arange(1, 4), 4000)


def test_the_standard_error_is_the_spread_over_seeds():
    fit = exact_fit()
    runs = [smc.forecast(fit, ahead=4, below=1.2, paths=400, seed=seed).extinction for seed in range(60)]
    ratio = np.var([run.probability for run in runs], ddof=1) / np.mean([run.se**2 for run in runs])
    assert stats.chi2.ppf(1e-4, 59) < 59 * ratio < stats.chi2.isf(1e-4, 59)


def wandering(step):
    process = smc.Map(lambda x, p, t: {"X": x.X + p.rise - p.bend * (t - 2000) + smc.Normal(0, 0.1)})
    return known(process, parameters=step, X=0.0)


@pytest.mark.parametrize(
    ("step", "options", "speaks"),
    [
        ({"rise": -1, "bend": 0}, {}, False),
        ({"rise": 1, "bend": 0}, {}, False),
        ({"rise": 0, "bend": 0}, {}, False),
        ({"rise": 1, "bend": 0.1}, {}, True),
        ({"rise": 1, "bend": 0.1}, {"peak": False}, False),
        ({"rise": -1, "bend": 0}, {"peak": True}, True),
        ({"rise": -1, "bend": 0}, {"threshold": 3}, True),
    ],
)
def test_a_forecast_leads_with_the_trend_and_speaks_of_a_peak_only_with_reason(step, options, speaks):
    found = smc.forecast(wandering(step), ahead=20, variable="X", paths=400, **options)
    assert found.conclusion.startswith("By time 2020 the level is about") and "decline" in found.conclusion
    assert ("peak" in found.conclusion) == speaks and "2020.0" not in repr(found)


def test_the_risk_in_words_tables_and_json():
    fit = wandering({"rise": -1, "bend": 0})
    found, safe = (smc.forecast(fit, ahead=8, variable="X", below=level, paths=400) for level in (-4.5, -100))
    assert "falling to -4.5 or below by time 2008 is over 99%" in found.conclusion
    assert "that is at about time 2005" in found.conclusion and "If it happens" not in safe.conclusion
    assert found.summary().extinction.tolist() == found.to_dict()["extinction"]["by_time"]
    saved = json.loads(json.dumps(safe.to_dict(), allow_nan=False))
    assert saved["extinction"]["time"]["median"] is None and saved["extinction"]["se"] > 0
    assert saved["trend"]["decline"] == 1 and smc.forecast(fit, paths=16).extinction is None


def test_a_function_or_an_output_can_be_the_variable():
    fit = exact_fit()
    plain = smc.forecast(fit, ahead=3, below=1.2, variable="X", paths=400)
    for function, name in [(lambda x, p, t: smc.exp(x.X), "value"), (lambda x, p, t: {"size": smc.exp(x.X)}, "size")]:
        found = smc.forecast(fit, ahead=3, below=np.exp(1.2), variable=function, paths=400)
        assert found.variable == name and found.extinction.probability == plain.extinction.probability
        np.testing.assert_allclose(found[name], np.exp(plain["X"]))
        np.testing.assert_allclose(found.trend.starts, np.exp(plain.trend.starts))
    change = smc.forecast(fit, ahead=3, variable=lambda x, p, t: x.X - smc.lag(x.X, 1), paths=400)
    np.testing.assert_allclose(change["value"][:, 1:], np.diff(change["X"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"below": "few"}, "below must be a finite number"),
        ({"below": np.inf}, "below must be a finite number"),
        ({"peak": 3}, "True or False"),
        ({"variable": lambda x, p, t: x.Z}, 'function for variable.*Unknown state "Z"'),
        ({"variable": lambda x, p, t: smc.Normal(x.X, 1)}, "random draw"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.forecast(exact_fit(), **options)


def test_a_variable_starts_at_its_value_of_the_last_year_even_if_the_fit_had_none():
    model = smc.Model(
        parameters={"e": smc.ByTime(smc.Normal(0, 1), [0, 1])},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": p.e}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 1)},
    )
    fit = fit_from(model, smc.TimeSeries(range(3), {"y": [0, 0, 0]}), {"e[0]": np.ones(9), "e[1]": np.ones(9)})
    found = smc.forecast(fit, ahead=2, variable=lambda x, p, t: p.e, paths=64)
    assert (found.trend.starts == found["X"][:, 0]).all() and (found["value"][:, 0] == found["X"][:, 1]).all()


def test_a_long_forecast_still_sees_the_seasons():
    fit = known(smc.Diffusion(lambda x, p, t: {"X": 2 * np.pi * smc.cos(2 * np.pi * t)}), X=3.0)
    assert smc.forecast(fit, [2200], below=2.1, variable="X", paths=16).extinction.probability == 1
    with pytest.warns(smc.SmcpopWarning, match="leave out the noise of the process"):
        smc.forecast(replace(fit, model=fit.model.with_name("walk-skeleton")), below=2.1, paths=16)


def test_counts_start_from_their_mean_at_the_last_row():
    fit = exact_fit()
    twice = replace(fit, data=smc.TimeSeries([0, 1], {"y1": [0, 1], "y2": [0, 4]}))
    assert smc.forecast(twice, variable="y", paths=16).trend.start["median"] == 2.5
    model = fit.model.with_observation(lambda x, p, t: {"y": smc.Normal(x.X, p.r), "z": smc.Normal(x.X, 1)})
    stale = replace(fit, model=model, data=smc.TimeSeries([0, 1], {"y": [0, 1], "z": [-5, None]}))
    found = smc.forecast(stale, variable="z", below=-4, paths=16)
    assert np.isnan([found.trend.decline, found.extinction.already]).all()
    assert "decline" not in found.conclusion and "already" not in found.conclusion


def test_paths_that_share_a_slow_grids_past_count_as_groups(monkeypatch):
    model = smc.Model(
        parameters={"s": 0.9},
        initial=lambda p: {"N": smc.Poisson(20)},
        process=smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, p.s)}),
        observe=lambda x, p, t: {"count": smc.Binomial(x.N, 0.5)},
    )
    fit = fit_from(model, smc.TimeSeries([0], {"count": [9]}))
    options = {"ahead": 1, "below": 16, "variable": "N"}
    alone = smc.forecast(fit, **options).extinction
    monkeypatch.setattr(present, "CHEAP_GRID", 0)
    found = smc.forecast(fit, **options)
    exact = stats.binom.pmf(np.arange(10), 9, 0.9) @ stats.poisson.cdf(16 - np.arange(10), 9)
    assert np.ptp(found.trend.starts.reshape(-1, 8), axis=1).max() == 0
    assert all(abs(risk.probability - exact) < 4 * risk.se for risk in (alone, found.extinction))
    assert found.extinction.se > 2 * alone.se
