import json
import warnings
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import smcpop as smc
from tests.autoregression import DATA, PLAIN, RAINFED, Joint, exact_fit, fit_from
from tests.references import APHID_VALUES, z_score

pytestmark = pytest.mark.filterwarnings("error")

RAIN = [0.5, -0.4, 0.0, 0.6, 0.6, -0.3, 1.0, -2.0, 0.5, 3.0]  # at times 0 to 9
WET = smc.TimeSeries(DATA.times, {"y": DATA["y"], "rain": np.take(RAIN, [0, 1, 2, 3, 5, 6])})
CALENDAR = {"origin": datetime(2024, 5, 6), "time_unit": "week"}


@pytest.fixture
def last_is_idle():
    warnings.filterwarnings("ignore", "The value .* has no effect")


def team_z(values, expected):
    """Eight neighbouring paths share a parameter draw, so only their means are independent."""
    values = np.asarray(values, dtype=float)
    return z_score(values.reshape(-1, 8, *values.shape[1:]).mean(axis=1), expected)


@pytest.fixture(scope="module")
def fit():
    return exact_fit()


@pytest.fixture(scope="module")
def wet():
    return exact_fit(RAINFED, WET, RAIN)


@pytest.fixture(scope="module")
def outlook(fit):
    return smc.forecast(fit, ahead=4, threshold=2.8, paths=16_000)


def test_a_forecast_speaks_in_the_words_on_which_its_models_agree(fit):
    def worded(name, unit, **labels):
        return replace(fit, model=fit.model._with(name=name, time_unit=unit, _labels=labels), log_evidence_se=0.01)

    first = worded("first", "day", X="depth", y="depth read")
    found = smc.forecast(first, ahead=2, peak=True, paths=80)
    assert repr(found).startswith(
        'Forecast of the true level of "y" (depth read), without observation error, after day 6,'
    )
    assert "from day 0 to day 8 " in found.conclusion
    assert found.paths.labels == {"X": "depth", "y": "depth read", "expected y": "depth read, without error"}
    mixed = smc.forecast(smc.Comparison((first, worded("second", "week", X="height"))), ahead=2, variable="X", paths=80)
    assert repr(mixed).startswith('Forecast of the true state "X", after time 6,')
    assert mixed.paths.labels["y"] == "depth read"


def test_means_variances_and_bands_are_the_kalman_forecasts(outlook):
    mean, variance = Joint(end=10).states([7, 8, 9, 10])
    assert outlook.times.tolist() == [7, 8, 9, 10] and (outlook["expected y"] == outlook["X"]).all()
    for name, spread in [("X", variance), ("y", variance + 0.36)]:
        assert team_z(outlook[name], mean).max() < 4 and team_z((outlook[name] - mean) ** 2, spread).max() < 4
        levels = stats.norm.cdf(outlook.bands(name).T, mean, np.sqrt(spread)).T
        chances = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
        assert (np.abs(levels - chances) < 4 * np.sqrt(chances * (1 - chances) / 2000)).all()


def test_control_a_forecast_at_the_best_parameters_is_too_narrow(outlook):
    mean, variance = Joint(PLAIN.with_parameters(m=Joint().mean[0]), end=10).states(10)
    assert team_z(outlook["X"][:, -1], mean) < 4 and team_z((outlook["X"][:, -1] - mean) ** 2, variance) > 10


@pytest.mark.parametrize("options", [{"ahead": 4}, {"times": [10]}])
def test_peak_and_threshold_see_every_step_whatever_is_reported(fit, options):
    exact = Joint(end=10).sample(400_000)[:, 1:]
    found = smc.forecast(fit, threshold=2.8, paths=16_000, **options)
    peak, chances, when = found.peak, found.exceedance, exact.argmax(axis=1)
    assert team_z(peak.times[:, np.newaxis] == np.arange(3, 11), np.bincount(when)[3:] / len(when)).max() < 4
    assert team_z(peak.heights, exact.max(axis=1).mean()) < 4
    assert team_z(peak.heights, exact[:, 7:].max(axis=1).mean()) > 10
    shares = [np.mean(when <= 6), np.mean((when > 6) & (when < 10)), np.mean(when == 10)]
    shares += [np.mean(exact[:, :7].max(axis=1) > 2.8), np.mean(exact[:, 10] > 2.8)]
    ours = [peak.past, peak.within, peak.beyond, chances.already, chances.at_time[-1]]
    assert (np.abs(np.subtract(ours, shares)) < 4 * np.sqrt(np.multiply(shares, np.subtract(1, shares)) / 2000)).all()
    assert abs(chances.probability - np.mean(exact[:, 7:].max(axis=1) > 2.8)) < 4 * chances.se < 0.03


def test_the_standard_error_is_the_spread_over_seeds(fit):
    runs = [smc.forecast(fit, ahead=4, threshold=2.8, paths=400, seed=seed).exceedance for seed in range(60)]
    ratio = np.var([run.probability for run in runs], ddof=1) / np.mean([run.se**2 for run in runs])
    assert stats.chi2.ppf(1e-4, 59) < 59 * ratio < stats.chi2.isf(1e-4, 59)


def test_the_peak_of_an_observed_variable_is_that_of_the_data_and_new_observations(fit):
    found = smc.forecast(fit, ahead=2, variable="y", threshold=2.5, paths=200)
    assert (found.peak.heights == np.maximum(found["y"].max(axis=1), 2.6)).all()
    assert set(found.peak.times) == {5, 7, 8} and found.exceedance.already == 1


@pytest.mark.parametrize(
    ("last", "options", "place"),
    [(3, {"ahead": 7}, "within"), (3, {"times": [7]}, "within"), (8, {}, "past"), (3, {"ahead": 2}, "beyond")],
)
def test_the_peak_of_a_curve_is_found_between_the_reported_times(last, options, place):
    lam, mu = 1.2, 0.001
    b = np.hypot(lam - mu, np.sqrt(2 * lam * mu))
    curve = {"n_max": b * b / (2 * lam * mu), "t_max": 2 * np.arctanh((lam - mu) / b) / b, "b": b}
    model = smc.models.get("aphid-birth-death").with_parameters(lam=lam, mu=mu, sigma2=9, cv=0).skeleton()
    times = np.arange(1, last + 1)
    fit = fit_from(model, smc.TimeSeries(times, {"count": smc.aphid_curve(times, **curve)}))
    found = smc.forecast(fit, peak=True, **options)
    time = found.peak.time["median"]
    assert getattr(found.peak, place) == 1 and ("or later" in found.conclusion) == (place == "beyond")
    assert time == pytest.approx(min(curve["t_max"], found.times[-1]), abs=1 / 16)
    assert found.peak.height["median"] == pytest.approx(smc.aphid_curve(time, **curve))


@pytest.fixture(scope="module")
def aphids():
    model = smc.models.get("aphid-stops-sim").with_parameters(APHID_VALUES)
    return fit_from(model, smc.TimeSeries([50, 51], {"count": [5, 9]}))


def test_reactions_still_switch_at_times_counted_from_t0(aphids):
    found = smc.forecast(aphids, [52, 54, 55], paths=2000)
    dead = found["C"] - found["N"] - 1
    assert team_z(found["N"][:, 1] - found["N"][:, 0], 8) < 4 and not dead[:, :2].any() and dead[:, 2].mean() > 5


def test_a_noisy_peak_does_not_depend_on_the_reported_times(aphids):
    many, one = (smc.forecast(aphids, times, paths=200).peak for times in (range(52, 58), [57]))
    assert one.beyond < 0.5 and (many.times == one.times).all() and (many.heights == one.heights).all()


def test_models_are_averaged_by_their_probabilities():
    models = [PLAIN.with_parameters(m=0.15), PLAIN.with_parameters(a=1).with_name("walk")]
    joints = [Joint(model, end=9) for model in models]
    shares = special.softmax([joint.log_evidence for joint in joints])
    chances = np.array(
        [stats.norm.sf(2.5, mean, np.sqrt(variance)) for mean, variance in (j.states(9) for j in joints)]
    )
    found = smc.forecast(smc.compare([exact_fit(model) for model in models]), ahead=3, threshold=2.5, paths=16_000)
    assert found.models == pytest.approx({"plain": shares[0], "walk": shares[1]})
    assert np.bincount(found.path_models) == pytest.approx(16_000 * shares, abs=1)
    tolerance = 4 * np.sqrt(shares @ (chances * (1 - chances)) / 2000)
    assert abs(found.exceedance.at_time[-1] - shares @ chances) < tolerance
    assert (np.abs(found.exceedance.at_time[-1] - [*chances, chances.mean()]) > tolerance).all()
    assert "averaged over plain" in repr(found)


def test_an_average_after_compare_with_different_states_and_a_hopeless_model():
    ricker = smc.models.get("ricker").with_parameters(r=np.e, sigma=0.1, phi=10, N0=1)
    walk = smc.models.get("gompertz").with_parameters(r=0.5, K=10, sigma=0.1, N0=10).with_observation("poisson")
    models = [ricker.with_parameters(phi=40).with_name("hopeless"), ricker, walk]
    comparison = smc.compare(models, smc.TimeSeries([0, 1], {"Pop": [9, np.nan]}), seed=1)
    found = smc.forecast(comparison, variable="Pop", paths=400)
    assert set(found.path_models) == {1, 2} and found["count"].shape == found["expected count"].shape == (400, 5)
    with pytest.raises(smc.SmcpopError, match='Only some of the models have the state "N"'):
        smc.forecast(comparison, variable="N")


@pytest.mark.usefixtures("last_is_idle")
def test_covariates_act_from_their_row_on(wet):
    found = smc.forecast(wet, ahead=3, covariates={"rain": RAIN[7:]})
    assert team_z(found["X"], Joint(RAINFED, WET, 9, rain=RAIN).states([7, 8, 9])[0]).max() < 4
    assert team_z(found["X"], Joint(RAINFED, WET, 9, rain=RAIN[:6] + RAIN[7:]).states([7, 8, 9])[0]).min() > 10


@pytest.mark.usefixtures("last_is_idle")
def test_every_way_to_give_covariates_is_the_same(wet):
    dated = replace(wet, data=replace(WET, **CALENDAR))
    sheet = smc.TimeSeries(
        [*WET.times, 7, 8, 9], {"y": [*WET["y"], None, None, None], "rain": [*WET["rain"], *RAIN[7:]]}
    )
    frame = pd.DataFrame({"date": pd.date_range("2024-06-17", periods=4, freq="7D"), "Rain": RAIN[6:]})
    expected = smc.forecast(wet, [7, 8, 9], covariates={"rain": RAIN[7:]}, paths=40)
    for given, options in [
        (wet, {"times": [9, 8, 7], "covariates": {"rain": RAIN[:6:-1]}}),
        (wet, {"times": smc.TimeSeries(range(10), {"rain": RAIN})}),
        (wet, {"covariates": pd.DataFrame({"week": range(11), "rain": [*RAIN, 0]}), "ahead": 3}),
        (replace(wet, data=sheet), {}),
        (dated, {"covariates": frame}),
        (dated, {"times": ["2024-06-24", date(2024, 7, 1), 9], "covariates": {"rain": RAIN[7:]}}),
    ]:
        found = smc.forecast(given, paths=40, **options)
        assert (found["X"] == expected["X"]).all() and found.paths.covariates["rain"].tolist() == RAIN[7:]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "never extrapolated"),
        ({"times": smc.TimeSeries([7], {"snow": [1]})}, "never extrapolated"),
        ({"covariates": WET}, "no row after time 6.*never extrapolated"),
        ({"covariates": smc.TimeSeries([7, 8], {"rain": [1, 1]}), "ahead": 3}, "no row at time 9"),
        ({"covariates": {"rain": [1, None, 1]}, "ahead": 3}, "missing at time 8"),
        ({"covariates": {"rain": [1, 1]}, "ahead": 3}, "2 values for 3 times"),
        ({"covariates": {"rian": 1}}, 'Did you mean "rain"'),
        ({"covariates": 1}, "table, or a dictionary"),
        ({"covariates": WET, "times": [7]}, "its own times"),
    ],
)
def test_covariates_are_never_extrapolated(wet, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.forecast(wet, **options)


@pytest.mark.usefixtures("last_is_idle")
def test_a_covariate_held_over_a_long_gap_is_reported(wet):
    with pytest.warns(smc.SmcpopWarning, match="keep their values of time 6 until the forecast's first time, 20"):
        smc.forecast(wet, [20], covariates={"rain": 0}, paths=8)


def test_empty_rows_at_the_end_are_the_future(fit):
    longer = replace(fit, data=smc.TimeSeries([*DATA.times, 7, 12], {"y": [*DATA["y"], None, None]}))
    assert smc.forecast(longer, paths=40).to_dict() == smc.forecast(fit, paths=40).to_dict()
    assert smc.forecast(smc.compare([fit, longer]), paths=40).times.tolist() == [7, 8, 9, 10, 11]


def test_lost_paths_and_the_fits_doubts_are_reported(aphids):
    exploding = replace(aphids, model=aphids.model.with_parameters(mu=0), warnings=("A doubt.",))
    with pytest.warns(smc.SmcpopWarning):
        found = smc.forecast(exploding, ahead=12, threshold=1000, paths=16)
    assert found.warnings[0] == "A doubt." and "100.00% of the paths were lost" in found.warnings[-1]
    assert found.peak.beyond == found.exceedance.probability == 1 and found.to_dict()["bands"]["median"][-1] is None


def test_the_result_in_words_tables_and_json(fit):
    named = replace(fit, model=PLAIN.with_name("<script>"), data=replace(DATA, **CALENDAR))
    found = smc.forecast(named, ahead=2, threshold=100, paths=80, threads=1)
    saved = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert saved["dates"] == ["2024-06-24", "2024-07-01"] and saved["bands"]["q75"] == found.bands().q75.tolist()
    assert saved == json.loads(json.dumps(smc.forecast(named, ahead=2, threshold=100, paths=80, threads=2).to_dict()))
    assert found.summary().passed.tolist() == [0, 0] and found.exceedance.se > 0
    assert "by 2024-07-01 is under 1%" in found.conclusion and "<script>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": PLAIN}, "needs the fit"),
        ({"times": 4}, "For a length of time use ahead"),
        ({"times": [7], "ahead": 1}, "not both"),
        ({"times": []}, "at least one time"),
        ({"times": [7, np.nan]}, "finite time"),
        ({"times": [7, 7]}, "repeated"),
        ({"times": [7.5]}, "whole steps"),
        ({"times": "soon"}, "a number, or a date"),
        ({"times": "2024-06-30"}, "are numbers"),
        ({"times": range(7, 10**9)}, "above the limit"),
        ({"ahead": 0}, "positive"),
        ({"ahead": 1e9}, "above the limit"),
        ({"ahead": 90_000}, "above the limit"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": "high"}, "finite number"),
        ({"variable": "x"}, 'Did you mean "X"'),
        ({"covariates": {"rain": 1}}, "no model uses any"),
        ({"paths": 0}, "at least 1"),
    ],
)
def test_bad_input(fit, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.forecast(**{"fit": fit, **options})
