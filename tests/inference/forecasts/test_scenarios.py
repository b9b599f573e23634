import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import smcpop as smc
from tests.autoregression import PLAIN, exact_fit, fit_from
from tests.references import fit_p_value, z_score

pytestmark = pytest.mark.filterwarnings("error")

NOTHING = smc.Scenario()
STOCK = smc.Model(
    name="stock",
    parameters={"r": smc.Uniform(0, 1), "B0": 100.0},
    covariates=["catch"],
    initial=lambda p: {"B": p.B0},
    process=smc.Map(lambda x, p, t: {"B": (1 + p.r) * x.B - p.catch}),
    observe=lambda x, p, t: {"y": smc.Normal(x.B, 1)},
    outputs=lambda x, p, t: {"rate": p.catch / x.B},
)
RATES = np.linspace(0.1, 0.3, 200)
FISHED = fit_from(STOCK, smc.TimeSeries([0], {"y": [100], "catch": [7]}), {"r": RATES})
BIRDS = smc.Model(
    name="birds",
    parameters={"s": smc.Beta(6, 4), "f": 0.35, "N0": 12},
    initial=lambda p: {"N": p.N0},
    process=smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, p.s) + smc.Poisson(p.f * x.N)}),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
)
COUNTED = fit_from(BIRDS, smc.TimeSeries([2020], {"count": [12]}), {"s": np.linspace(0.45, 0.7, 4000)})


def one(fit, ahead=3, paths=400, **scenario):
    return smc.scenarios(fit, {"plan": smc.Scenario(**scenario)}, ahead=ahead, paths=paths)["plan"]


def test_an_empty_scenario_is_the_forecast_on_any_number_of_threads():
    options = {"ahead": 5, "below": 3, "threshold": 20, "paths": 5000}
    plans = smc.scenarios(COUNTED, {"more": smc.Scenario(parameters={"f": 0.5}), "none": NOTHING}, threads=2, **options)
    assert plans["none"].to_dict() == smc.forecast(COUNTED, threads=1, **options).to_dict()
    assert list(plans) == ["more", "none"] and plans.chance_higher("none", "none") == 0


@pytest.mark.parametrize("when", [{"ahead": 6}, {"times": [6]}])
def test_a_harvest_that_offsets_growth(when):
    plans = {
        "held": smc.Scenario(covariates=lambda x, p, t: {"catch": p.r * x.B}),
        "shut": smc.Scenario(covariates={"catch": 0}),
    }
    found = smc.scenarios(FISHED, plans, paths=200, **when)
    rates = found["held"].paths.parameters["r"]
    np.testing.assert_allclose(found["held"]["B"], 100)
    np.testing.assert_allclose(found["held"]["catch"][:, -1], 100 * rates)
    np.testing.assert_allclose(found["held"]["rate"][:, -1], rates)
    np.testing.assert_allclose(found["shut"]["B"][:, -1], 100 * (1 + rates) ** 6)
    assert sorted(rates) == sorted(RATES) and found.chance_higher("shut", "held") == 1


def test_an_action_comes_just_after_each_state_is_recorded():
    cull = smc.Scenario(action=lambda x, p, t: {"B": x.B / (1 + p.r)}, covariates={"catch": 0})
    late = smc.Scenario(action=lambda x, p, t: {"B": x.B + 5 * (t == 2)}, parameters={"r": 0}, covariates={"catch": 0})
    found = smc.scenarios(FISHED, {"cull": cull, "late": late}, ahead=4, paths=16)
    np.testing.assert_allclose(found["cull"]["B"], 100)
    assert found["late"]["B"][0].tolist() == [100, 100, 105, 105]


@pytest.mark.parametrize(
    ("given", "planned", "left"),
    [
        ({"catch": 1}, None, [99, 98, 97]),
        ({"catch": [1, 2, 4]}, None, [99, 97, 93]),
        ({"catch": [1, 2, 4, 50]}, {"catch": 9}, [99, 97, 93]),
        (smc.TimeSeries([0, 2, 3], {"Catch": [1, 4, 0]}), None, [99, 98, 94]),
        (pd.DataFrame({"year": [1, 2, 3], "catch": [2, 4, 0]}), None, [93, 91, 87]),
        (None, {"catch": 2}, [93, 91, 89]),
        (lambda x, p, t: {"catch": p.catch / 2}, {"catch": 2}, [96.5, 95.5, 94.5]),
        (lambda x, p, t: {"catch": smc.where(x.B > 98, 3, 0)}, None, [97, 97, 97]),
    ],
)
def test_covariates_hold_from_the_last_observation_on(given, planned, left):
    plan = smc.Scenario(parameters={"r": 0}, covariates=given)
    assert smc.scenarios(FISHED, {"a": plan}, ahead=3, covariates=planned, paths=16)["a"]["B"][0].tolist() == left


def test_a_covariate_of_the_observations_has_a_value_for_each_time():
    seen = STOCK.with_observation(lambda x, p, t: {"y": smc.Normal(p.catch, 1)})
    steady = seen._with(
        _equations=replace(seen._equations, dynamics=replace(seen._equations.dynamics, update={"B": 1.0}))
    )
    with pytest.warns(smc.SmcpopWarning, match='follows the covariate "catch"'):
        found = one(replace(FISHED, model=steady), covariates={"catch": [1, 2, 4]})
    assert found["expected y"][0].tolist() == [1, 2, 4]


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_a_rule_follows_a_covariate_that_changes_between_the_times(kind):
    model = smc.Model(
        parameters={"k": 1.0},
        covariates={"rain": kind},
        initial=lambda p: {"W": 0.0},
        process=smc.Diffusion(lambda x, p, t: {"W": p.rain}),
        observe=lambda x, p, t: {"y": smc.Normal(x.W, 1)},
    )
    rain = smc.TimeSeries(np.arange(13) / 4, {"rain": np.resize([1, 5, 9, 2], 13)})
    fit = fit_from(model, smc.TimeSeries([0], {"y": [0]}).with_covariates(rain))
    wetter = smc.Scenario(covariates=lambda x, p, t: {"rain": (p.k + 0.2 + 0 * x.W) * p.rain})
    found = smc.scenarios(fit, {"none": NOTHING, "wetter": wetter}, ahead=3, paths=16)
    np.testing.assert_allclose(found["none"]["W"][0], [4.25, 8.5, 12.75])
    np.testing.assert_allclose(found["wetter"]["W"], 1.2 * found["none"]["W"])
    np.testing.assert_allclose(found["wetter"]["rain"], 1.2)


def test_an_action_is_taken_at_the_time_that_is_shown():
    model = STOCK._with(_equations=replace(STOCK._equations, dynamics=replace(STOCK._equations.dynamics, dt=0.1)))
    fit = replace(FISHED, model=model, data=smc.TimeSeries([0.6, 0.7], {"y": [100, 100], "catch": [0, 0]}))
    quiet = {"parameters": {"r": 0}, "covariates": {"catch": 0}, "ahead": 0.4, "paths": 16}
    found = one(fit, action=lambda x, p, t: {"B": x.B + (t == 0.8) + (t == 0.9)}, **quiet)["B"][0]
    np.testing.assert_allclose(found - found[0], [0, 1, 2, 2], atol=1e-9)
    with pytest.warns(smc.SmcpopWarning, match="changed no path"):
        one(fit, action=lambda x, p, t: {"B": x.B + (t == 0.85)}, **quiet)


def test_lost_paths_are_not_read_as_a_collapse():
    model = smc.Model(
        parameters={"b": 2.0},
        initial=lambda p: {"N": 3},
        process=smc.Jumps(
            lambda x, p, t: [smc.Reaction(p.b * x.N, {"N": 1}), smc.Reaction(x.N, {"N": -1})], max_events=500
        ),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    )
    plans = {"none": NOTHING, "culled": smc.Scenario(parameters={"b": 0.5})}
    with pytest.warns(smc.SmcpopWarning):
        found = smc.scenarios(fit_from(model, smc.TimeSeries([0], {"count": [3]})), plans, ahead=15, paths=64)
    assert np.isnan(found.chance_higher("none", "culled")) and found.summary()["median"].isna().tolist() == [
        True,
        False,
    ]
    assert "is not known" in found["none"].conclusion and "Too many paths were lost" in found.conclusion


def test_counts_share_their_luck_and_keep_their_distribution():
    more = smc.Scenario(parameters=lambda p: {"f": 1.2 * p.f, "s": p.s + 0.02})
    plans = smc.scenarios(COUNTED, {"none": NOTHING, "more": more}, ahead=15, variable="N", paths=4000)
    assert (plans["more"]["N"] >= plans["none"]["N"]).all() and plans.chance_higher("none", "more") == 0
    apart = smc.scenarios(COUNTED, {"more": more}, ahead=15, variable="N", paths=4000, seed=2)
    assert (apart["more"]["N"][:, -1] < plans["none"]["N"][:, -1]).mean() > 0.1
    for start, chance in [(12, 0.3), (12, 0.9), (300, 0.4), (300, 0.7)]:
        changed = {"action": lambda x, p, t, n=start: {"N": n}, "ahead": 1, "paths": 40_000}
        survivors = one(COUNTED, parameters={"s": chance, "f": 0}, **changed)["N"][:, 0]
        recruits = one(COUNTED, parameters={"s": 0, "f": chance}, **changed)["N"][:, 0]
        assert fit_p_value(survivors, stats.binom(start, chance)) > 1e-4
        assert fit_p_value(recruits, stats.poisson(start * chance)) > 1e-4
        assert fit_p_value(recruits, stats.binom(start, chance)) < 1e-4


def test_jumps_share_their_luck():
    model = smc.Model(
        parameters={"mu": 0.3},
        initial=lambda p: {"N": 40},
        process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.mu * x.N, {"N": -1})]),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    )
    plans = {"none": NOTHING, "spray": smc.Scenario(action=lambda x, p, t: {"N": smc.Binomial(x.N, 0.9)})}
    found = smc.scenarios(fit_from(model, smc.TimeSeries([0], {"count": [40]})), plans, ahead=2, paths=4000)
    ends = [found[name]["N"][:, -1] for name in plans]
    assert fit_p_value(ends[1], stats.binom(40, 0.81 * np.exp(-0.6))) > 1e-4 and np.corrcoef(ends)[0, 1] > 0.5


def yearly(prior, draws, **more):
    model = smc.Model(
        parameters={"m": smc.Normal(0, 1), "sd": smc.Uniform(0, 2), "e": smc.ByTime(prior, range(3), **more)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": p.e}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 1)},
    )
    values = {"m": 0.5, "sd": 1.0, **{f"e[{year}]": each for year, each in enumerate(draws)}}
    return fit_from(model, smc.TimeSeries(range(3), {"y": [0, 0, 0]}), {k: np.full(50, v) for k, v in values.items()})


def test_years_to_come_follow_their_prior_and_stay_as_good():
    fit = yearly(lambda p: smc.Normal(p.m, p.sd), [0.1, 0.2, 1.5])
    plans = {
        "none": NOTHING,
        "richer": smc.Scenario(parameters=lambda p: {"m": p.m + 1}),
        "calmer": smc.Scenario(parameters=lambda p: {"sd": p.sd / 2}),
        "scaled": smc.Scenario(parameters=lambda p: {"e": p.e * smc.Uniform(1, 2)}),
        "once": smc.Scenario(parameters={"e[3]": 9}),
    }
    found = smc.scenarios(fit, plans, ahead=4, paths=2000)
    usual = found["none"]["X"]
    assert (usual[:, 0] == 1.5).all() and z_score(usual[:, 1:], 0.5).max() < 4
    np.testing.assert_allclose(found["richer"]["X"], usual + 1, atol=1e-9)
    np.testing.assert_allclose(found["calmer"]["X"] - 0.5, (usual - 0.5) / 2, atol=1e-9)
    factors = found["scaled"]["X"] / usual
    assert np.ptp(factors, axis=1).max() < 1e-9 and fit_p_value(factors[:, 0], stats.uniform(1, 1)) > 1e-4
    assert (found["once"]["X"] == np.where([0, 1, 0, 0], 9, usual)).all()


def test_a_change_to_a_random_walk_does_not_add_up_but_its_drift_does():
    fit = yearly(lambda p, last: smc.Normal(last + p.m, p.sd), [0.1, 0.2, 1.5], first=smc.Normal(0, 1))
    plans = {"none": NOTHING, "both": smc.Scenario(parameters=lambda p: {"e": p.e + 10, "m": p.m + 1})}
    found = smc.scenarios(fit, plans, ahead=4, paths=64)
    np.testing.assert_allclose(found["both"]["X"], found["none"]["X"] + [11, 12, 13, 14], atol=1e-9)


def test_a_count_by_year_keeps_its_rank():
    fit = yearly(lambda p: smc.Poisson(4 * p.sd), [1, 2, 4])
    found = one(fit, ahead=1, paths=4000, parameters={"sd": 5})["X"][:, 0]
    low, high = stats.poisson(20).ppf(stats.poisson(4).cdf([3, 4]))
    assert (found.min(), found.max()) == (low, high)


def test_scenarios_average_over_models():
    models = [PLAIN.with_parameters(m=0.15), PLAIN.with_parameters(a=1).with_name("walk")]
    both = smc.compare([exact_fit(model) for model in models])
    found = smc.scenarios(both, {"none": NOTHING, "up": smc.Scenario(action=lambda x, p, t: {"X": x.X + 1})}, ahead=1)
    gains = (found["up"]["X"] - found["none"]["X"])[:, 0]
    np.testing.assert_allclose(gains, np.take([0.7, 1], found["up"].path_models))
    assert gains.mean() == pytest.approx(special.softmax(both.log_bayes_factors) @ [0.7, 1], abs=1e-3)
    hopeless = replace(COUNTED, log_evidence=-1e3, data=smc.TimeSeries([6], {"y": [2]}))
    with pytest.raises(smc.SmcpopError, match='Scenario "a", in model "birds".*Unknown parameter "q"'):
        smc.scenarios(smc.Comparison((both[0], hopeless)), {"a": smc.Scenario(parameters={"q": 1})})


def test_the_errors_of_differences_are_their_spread_over_seeds():
    plans = {"none": NOTHING, "more": smc.Scenario(parameters={"f": 0.4})}
    rows = pd.DataFrame(
        smc.scenarios(COUNTED, plans, ahead=6, below=5, paths=400, seed=seed).summary().loc["more"]
        for seed in range(60)
    )
    for column in ("extinction_change", "higher"):
        ratio = rows[column].var() / (rows[f"{column}_se"] ** 2).mean()
        assert stats.chi2.ppf(1e-4, 59) < 59 * ratio < stats.chi2.isf(1e-4, 59)
    assert rows.extinction_change_se.mean() < 0.7 * np.sqrt(2) * rows.extinction_se.mean()


def test_the_result_in_words_tables_and_json():
    plans = {"<b>wait</b>": NOTHING, "release": smc.Scenario(action=lambda x, p, t: {"N": x.N + 3}), "same": NOTHING}
    found = smc.scenarios(COUNTED, plans, ahead=10, below=2, paths=400)
    table, words = found.summary(), found.conclusion
    assert table.index.tolist() == list(plans) and "<b>" not in found._repr_html_()
    assert table.extinction.tolist() == [found[name].extinction.probability for name in plans]
    assert table.higher["release"] == found.chance_higher("release", "<b>wait</b>")
    assert found.summary(against="release").lower["same"] == table.higher["release"]
    assert words.count("It lowers the chance of falling to 2 or below") == words.count("within the Monte Carlo") == 1
    saved = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert saved["summary"]["release"] == table.loc["release"].to_dict() and list(saved["scenarios"]) == list(plans)
    for misuse, message in [(lambda: found["relase"], 'Did you mean "release"'), (found.total, "units of a panel")]:
        with pytest.raises(smc.SmcpopError, match=message):
            misuse()


def test_doubts_name_their_scenario():
    with pytest.warns(smc.SmcpopWarning, match='Scenario "a": Changing "N0" has no effect'):
        smc.scenarios(COUNTED, {"none": NOTHING, "a": smc.Scenario(parameters={"N0": 50})}, paths=16)
    with pytest.warns(smc.SmcpopWarning, match='Scenario "a": "catch" keeps its last observed value, 7, until time 1'):
        smc.scenarios(FISHED, {"a": NOTHING, "b": smc.Scenario(covariates={"catch": 12})}, covariates={"catch": 15})
    with pytest.warns(smc.SmcpopWarning, match=r'Changing "e\[1\]" has no effect'):
        one(yearly(lambda p: smc.Normal(p.m, p.sd), [0, 0, 0]), parameters={"e[1]": 3})
    with pytest.warns(smc.SmcpopWarning, match='makes "B" negative'):
        one(FISHED, action=lambda x, p, t: {"B": x.B - 70}, covariates={"catch": 0})


@pytest.mark.parametrize(
    ("fit", "scenario", "message"),
    [
        (COUNTED, {"parameters": {"F": 1}}, 'Unknown parameter "F". Did you mean "f"'),
        (COUNTED, {"parameters": lambda p: {"f": p.g}}, 'Unknown parameter "g"'),
        (COUNTED, {"parameters": lambda p: {"s": 1.5 * p.s}}, r'"s" becomes 1\.0.*impossible.*at most 1'),
        (COUNTED, {"parameters": {"s": -0.1}}, "must not be negative"),
        (COUNTED, {"parameters": {"f": -0.1}}, r"f=-0\.1.*draws from Poisson\(-1\.2\), but"),
        (COUNTED, {"parameters": {"f": np.nan}}, "finite number"),
        (COUNTED, {"parameters": {"f": "more"}}, "must be a number"),
        (COUNTED, {"parameters": 0.2}, "dictionary by name"),
        (COUNTED, {"action": lambda x, p, t: {"n": 3}}, 'Unknown state "n". Did you mean "N"'),
        (COUNTED, {"action": lambda x, p, t: {"N": x.M}}, 'Unknown state "M"'),
        (COUNTED, {"action": lambda x, p, t: {"N": x.N - 13}}, 'time 2020 the action makes "N" negative'),
        (COUNTED, {"action": lambda x, p, t: {"N": 0.9 * x.N}}, 'makes "N" fractional.*from 12 to 10.8'),
        (COUNTED, {"action": lambda x, p, t: {"N": smc.Binomial(x.N, 2 * p.s)}}, 'makes "N" undefined'),
        (COUNTED, {"action": lambda x, p, t: {"N": x.N + 3 if t < 5 else x.N}}, "smc.where"),
        (COUNTED, {"action": lambda x, p, t: {"N": smc.lag(x.N, 1)}}, "no lag"),
        (COUNTED, {"action": lambda x: {}}, "failed with TypeError"),
        (COUNTED, {"action": {"N": 3}}, "must be a function"),
        (COUNTED, {"covariates": {"rain": 1}}, 'Unknown covariate "rain"'),
        (FISHED, {}, "never extrapolated"),
        (FISHED, {"parameters": {"catch": 1}}, "is a covariate"),
        (FISHED, {"covariates": {"catch": [1, 2]}}, "2 values for 3 times"),
        (FISHED, {"covariates": {"catch": "all"}}, "catch"),
        (FISHED, {"covariates": 5}, "a rule, a table"),
        (FISHED, {"covariates": smc.TimeSeries([1, 2], {"catch": [1, 2]})}, "never extrapolated"),
        (FISHED, {"covariates": smc.TimeSeries([1, 9], {"rain": [1, 2]})}, "holds no covariate"),
        (FISHED, {"covariates": lambda x, p, t: {"cach": 1}}, 'Did you mean "catch"'),
        (FISHED, {"covariates": lambda x, p, t: {"catch": p.catch}}, "never extrapolated"),
        (FISHED, {"covariates": lambda x, p, t: {"catch": smc.log(-x.B)}}, 'rule makes "catch" nan'),
        (yearly(lambda p: smc.Normal(p.m, p.sd), [0, 0, 0]), {"parameters": {"e[9]": 1}}, '"e" up to 4'),
        (yearly(lambda p: smc.Normal(0, p.m + 9), [0, 0, 0]), {"parameters": {"m": -10}}, "new m.*impossible"),
        (yearly(lambda p: smc.Normal(p.m, p.sd), [0, 0, 0]), {"parameters": {"e": [1, 2]}}, "one formula"),
        (yearly(lambda p: smc.Normal(p.m, p.sd), [0, 0, 0]), {"parameters": lambda p: {"m": p.e}}, "cannot follow"),
        (yearly(lambda p: smc.Normal(0, smc.exp(p.m)), [0, 0, 0]), {"parameters": {"sd": -1}}, "must not be negative"),
    ],
)
def test_bad_input_names_the_scenario(fit, scenario, message):
    with pytest.raises(smc.SmcpopError, match=f'^Scenario "plan": .*{message}'):
        one(fit, **scenario)


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ({}, "dictionary of them"),
        ([NOTHING], "dictionary of them"),
        ({1: NOTHING}, "must be text"),
        ({"a": {}}, '"a" must be'),
    ],
)
def test_bad_plans(plans, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.scenarios(COUNTED, plans)
