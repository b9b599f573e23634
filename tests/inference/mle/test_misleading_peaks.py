"""Models that a user might well write, on which a search could stop without complaint at a misleading answer."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.mle import if2, search
from smcpop.inference.mle.search import _is_slope
from tests.independent import DATA, NORMAL, Y, normal_model

pytestmark = pytest.mark.filterwarnings("error")

SMALL = {"starts": 4, "particles": 200, "iterations": 30, "seed": 1, "threads": 1}
TOP = stats.norm.logpdf(Y, Y.mean(), 1).sum()


def skeleton_fit(model, data=DATA):
    return smc.maximise(model, data, likelihood="skeleton")


def mixing(**parameters):
    """Each y is Normal(a b + c² + d, 1), of whose variance the state has the share sd²."""
    return smc.Model(
        parameters={"a": 0, "b": 0, "c": 0, "d": 0, "sd": 0.5, **parameters},
        initial=lambda p: {"X": smc.Normal(0, p.sd)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(0, p.sd)}),
        observe=lambda x, p, t: {"y": smc.Normal(p.a * p.b + p.c * p.c + p.d + x.X, smc.sqrt(1 - p.sd**2))},
    )


WIDE = smc.Uniform(0, 10)
PRODUCT, SUM, SQUARE = mixing(a=WIDE, b=WIDE), mixing(a=WIDE, b=1, d=WIDE), mixing(c=smc.Uniform(-5, 5))


def loss(fit):
    values = fit.model.fixed
    return TOP - stats.norm.logpdf(Y, values["a"] * values["b"] + values["c"] ** 2 + values["d"], 1).sum()


@pytest.mark.parametrize("fit", [skeleton_fit, smc.least_squares])
def test_a_second_peak_is_named(fit):
    with pytest.warns(smc.SmcpopWarning, match=r'Another peak, with "c" = -?2.156'):
        assert abs(fit(SQUARE, DATA).estimates["c"]) == pytest.approx(np.sqrt(Y.mean()))


@pytest.mark.parametrize("model", [PRODUCT, SUM])
def test_a_ridge_has_no_standard_errors(model):
    with pytest.warns(smc.SmcpopWarning, match="not a single smooth peak|no standard error"):
        assert np.isnan(list(skeleton_fit(model).standard_errors.values())).any()


@pytest.mark.parametrize("model", [PRODUCT, SQUARE])
def test_iterated_filtering_does_not_stop_at_the_mean_of_a_spread_swarm(model):
    """A loss of 0.125 is half a standard error."""
    for each, allowed in [(model, 0.125), (model.skeleton(), 1e-6)]:
        with pytest.warns(smc.SmcpopWarning) as caught:
            assert loss(smc.mle(each, DATA, **{**SMALL, "starts": 12})) < allowed
        assert any("a ridge or several peaks" in str(warning.message) for warning in caught)


def test_control_a_single_round_does(monkeypatch):
    monkeypatch.setattr(if2, "MAX_ROUNDS", 1)
    monkeypatch.setattr(if2.If2, "_check", lambda *_: None)
    assert loss(smc.mle(PRODUCT, DATA, start={"a": 2.2, "b": 2.2}, **{**SMALL, "starts": 1})) > 0.125


def test_a_chain_of_peaks_along_a_switch_time(monkeypatch):
    model, data = smc.models.get("aphid-stops").with_parameters(cv=0), smc.datasets.load("j8")
    start = {"lam": 1.1, "mu": 0.0056, "alpha": 9, "tau": 4.8, "sigma2": 13}
    best = smc.maximise(model, data, likelihood="skeleton", start=start)
    monkeypatch.setattr(search, "_hops", lambda *_: [])
    nearest = smc.maximise(model, data, likelihood="skeleton", start=start)
    assert nearest.estimates["tau"] < 5 < best.estimates["tau"] and best.log_likelihood > nearest.log_likelihood + 0.2


def test_a_switch_time_is_named_as_the_cause_and_fixing_it_helps():
    model = NORMAL.with_observation(lambda x, p, t: {"y": smc.Normal(smc.where(t < p.m, 4, 5), p.precision**-0.5)})
    with pytest.warns(smc.SmcpopWarning, match='level or has an edge along "m"'):
        found = skeleton_fit(model)
    assert skeleton_fit(model.with_parameters(m=found.estimates["m"])).standard_errors["precision"] > 0


def test_a_rate_of_zero_gets_advice_that_works():
    model = NORMAL.with_parameters(precision=1).with_observation(lambda x, p, t: {"y": smc.Poisson(p.m)})
    zeros = smc.TimeSeries(range(4), {"y": [0, 0, 0, 0]})
    with pytest.warns(smc.SmcpopWarning, match="Fix it at 0, or use profile"):
        skeleton_fit(model, zeros)
    found = smc.profile(model, zeros, "m", np.linspace(0, 2, 9), seed=1)
    assert found.interval == pytest.approx((0, stats.chi2.ppf(0.95, 1) / 2 / 4))


@pytest.mark.parametrize("fit", [skeleton_fit, smc.least_squares, lambda *given: smc.mle(*given, **SMALL)])
def test_a_prior_meant_as_a_random_effect_is_not_one(fit):
    model = normal_model({"a": smc.Uniform(0, 9), "m": lambda p: smc.Normal(p.a, 0.1), "precision": 1})
    with pytest.warns(smc.SmcpopWarning) as caught:
        assert fit(model, DATA).estimates["m"] == pytest.approx(Y.mean())
    assert any("not as a random effect" in str(each.message) for each in caught)


def test_a_bound_that_moves_with_another_parameter_is_checked():
    with pytest.warns(smc.SmcpopWarning, match=r'"m" = 4.65 is outside 0 to 1.329'):
        skeleton_fit(NORMAL.with_parameters(precision=WIDE, m=lambda p: smc.Uniform(0, p.precision)))


def test_least_squares_says_that_it_ignores_censoring():
    model = NORMAL.with_observation(lambda x, p, t: {"y": smc.Censored(smc.Normal(p.m, 1), high=4.5)})
    with pytest.warns(smc.SmcpopWarning, match="censored values .* at face value"):
        smc.least_squares(model, smc.TimeSeries(DATA.times, {"y": np.minimum(Y, 4.5)}))


def test_derived_quantities_have_the_errors_and_intervals_of_the_delta_method():
    model = normal_model(
        NORMAL.parameters, derived=lambda p: {"variance": 1 / p.precision, "cv": p.precision**-0.5 / p.m}
    )
    table, z = skeleton_fit(model).summary(), stats.norm.ppf(0.975)
    cv = Y.std() / Y.mean()
    for name, value, relative in [("variance", Y.var(), np.sqrt(2 / 8)), ("cv", cv, np.sqrt((0.5 + cv**2) / 8))]:
        expected = value * np.array([1, relative, np.exp(-z * relative), np.exp(z * relative)])
        np.testing.assert_allclose(table.loc[name], expected, rtol=1e-3)
    found = smc.mle(model, DATA, **SMALL)
    assert found.to_dict()["derived"] == pytest.approx({"variance": Y.var(), "cv": cv}, rel=1e-4) and "cv=" in repr(
        found
    )


def test_a_slice_without_noise_does_not_ask_for_particles():
    model = NORMAL.with_parameters(precision=1).with_observation(lambda x, p, t: {"y": smc.Poisson(p.m)})
    with pytest.warns(smc.SmcpopWarning, match='cannot give these data at some values of "m", first at 0'):
        smc.likelihood_slice(model, smc.TimeSeries([0], {"y": [2]}), "m", [0, 1], seed=1)


@pytest.mark.parametrize(("depth", "slope"), [(0.0, True), (0.5, False)])
def test_an_end_on_a_plateau_is_another_peak_only_beyond_a_valley(depth, slope):
    def heights(u):
        return np.exp(-(u[:, 0] ** 2)) - depth * np.exp(-((u[:, 0] + 5) ** 2))

    assert _is_slope(heights, np.array([-10.0]), np.zeros(1)) == slope
