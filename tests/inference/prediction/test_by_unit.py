"""Smoothing, forecasts and checks of a panel, against the normal distribution that a linear model implies."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import smcpop as smc
from experiments.calibration.linear import LINEAR
from experiments.calibration.linear_panels import design
from tests.panels import BY_TRAIT, EMPTY, PANEL, PATH, POOLED, SHARED, SMALL, fitted

A, Q, R, SPREAD, STEPS = 0.5, 0.5, 0.5, 0.6, 8
KNOWN = POOLED.with_parameters(a=A, level_spread=SPREAD)


@pytest.fixture(scope="module")
def fit():
    return smc.smc2(KNOWN, PANEL, seed=1, threads=1)


def exact(unit, time, state=False):
    """The posterior mean and SD of level + X, or of X alone. A unit that is not in the panel is a new one."""
    cells = [(name, t, y) for name in PANEL for t, y in zip(PANEL[name].times, PANEL[name]["y"], strict=True) if y == y]
    units, times, values = map(np.array, zip(*cells, (unit, time, 0), strict=True))
    same = units[:, None] == units
    process = (
        same * Q**2 * A ** np.abs(times[:, None] - times) * (1 - A ** (2 * np.minimum.outer(times, times))) / (1 - A**2)
    )
    levels = np.where(same, 1, 1 - SPREAD**2)
    last = (process + (not state) * levels)[-1]
    weights = np.linalg.solve((process + levels)[:-1, :-1] + R**2 * np.eye(len(cells)), last[:-1])
    return (not state) + weights @ (values[:-1] - 1), np.sqrt(last[-1] - weights @ last[:-1])


def agrees(draws, mean, sd):
    """Paths share parameter draws and filters, so 2,000 are worth at least 250."""
    return abs(draws.mean() - mean) < 4 * sd / 250**0.5 and abs(draws.std() / sd - 1) < 4 / 500**0.5


def test_smoothed_states(fit):
    paths = smc.smooth(fit, paths=2000, threads=1)
    assert isinstance(paths, smc.PanelPaths) and list(paths) == list(PANEL)
    for unit in PANEL:
        assert agrees(paths[unit]["X"][:, 2], *exact(unit, 3, state=True))
    assert not agrees(paths["north"]["X"][:, 2], *exact(PATH, 3, state=True))
    np.testing.assert_array_equal(smc.smooth(fit, unit=PATH, paths=2000, threads=2)["X"], paths[PATH]["X"])


def test_forecasts_of_old_empty_and_new_units(fit):
    found = smc.forecast(fit, [7, 8], paths=2000, threads=1)
    for unit in PANEL:
        assert agrees(found[unit]["expected y"][:, 0], *exact(unit, 7))
    new = smc.forecast(fit, new_unit=True, paths=2000, threshold=2, threads=1)
    assert new.times.tolist() == PANEL["north"].times.tolist() and new.peak.past == new.exceedance.already == 0
    assert agrees(new["expected y"][:, 3], *exact("new", 4))
    assert not agrees(new["expected y"][:, 3], *exact("north", 4))
    assert smc.forecast(fit, new_unit=True, ahead=2, paths=10).times.tolist() == [1, 2]
    assert found.summary().index.names == ["unit", "time"] and "5 units" in repr(found)
    one = smc.forecast(fit, [7, 8], unit=EMPTY, paths=2000, threads=1)
    assert json.dumps(one.to_dict()) == json.dumps(found.to_dict()["units"][EMPTY])


def test_a_new_unit_follows_its_traits():
    fit = fitted(BY_TRAIT)
    wet, dry = (smc.forecast(fit, new_unit={"water": level}).paths.parameters["level"] for level in ("wet", "dry"))
    assert wet.mean() - dry.mean() == pytest.approx(fit.draws["effect"].mean()) and wet.mean() > dry.mean() + 0.5


def test_a_comparison_weighs_its_models_by_the_whole_panel():
    result = smc.compare([fitted(POOLED), fitted(BY_TRAIT)])
    for options in ({"unit": "north"}, {"new_unit": {"water": "wet"}}):
        found = smc.forecast(result, paths=400, threshold=1, **options)
        assert found.path_models.mean() == pytest.approx(result.probabilities[1], abs=1 / 400)
    shares = result.unit_shares()
    assert shares.loc[EMPTY, "trait"] == 0 and not shares.pooled.any()
    assert shares.trait.tolist() == (result[1].unit_log_likelihoods - result[0].unit_log_likelihoods).tolist()


def test_covariates_of_units_and_of_a_new_one():
    driven = smc.Model(
        parameters={"b": smc.Normal(1, 0.01)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(0, 0.01)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X + p.b * p.rain, 0.1)},
        covariates=["rain"],
        lead_time=0,
    )
    units = {
        name: smc.TimeSeries([1, 2], {"y": rain, "rain": rain}) for name, rain in {"a": [1, 2], "b": [3, 4]}.items()
    }
    fit = smc.smc2(driven.by_unit({"b": "separate"}), smc.Panel(units), **SMALL)
    future = smc.Panel({name: smc.TimeSeries([3], {"rain": [rain]}) for name, rain in {"a": 5, "b": 7}.items()})
    assert smc.forecast(fit, covariates=future, paths=50).summary()["median"].round().tolist() == [5, 7]
    table = smc.TimeSeries([1, 2], {"rain": [6, 8]})
    for options in ({"times": table}, {"covariates": {"rain": [6, 8]}}):
        assert smc.forecast(fit, new_unit=True, paths=50, **options).summary()["median"].round().tolist() == [6, 8]
    assert smc.forecast(fit, [4], new_unit=True, covariates={"rain": 2}, paths=50).bands()["median"].round()[4] == 2
    with pytest.raises(smc.DataError, match="rain"):
        smc.forecast(fit, new_unit=True, variable="y")
    assert smc.forecast(fit, new_unit=True, paths=50).variable == "X"


def test_checks_pass_a_sound_model_of_many_units_and_catch_a_shared_level():
    panel = smc.simulate(KNOWN, design([STEPS] * 40), {"level": 1}, seed=1).panel()
    check = smc.predictive_check(smc.smc2(KNOWN, panel, **SMALL), threads=1)
    assert not check.warnings and check.summary().index.names == ["unit", "column", "statistic"]
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.predictive_check(smc.smc2(SHARED.with_parameters(a=A), panel, **SMALL), threads=1)
    assert any("SD between units of the mean" in str(each.message) for each in caught)


def test_one_wild_unit_among_many_is_named():
    panel = smc.simulate(LINEAR, design([STEPS] * 40), seed=1).panel()
    fit = smc.smc2(SHARED, panel, **SMALL)
    wild = replace(panel["u7"], columns={"y": panel["u7"]["y"] + 9 * (np.arange(STEPS) == 3)})
    with warnings.catch_warnings(action="ignore"):
        check = smc.predictive_check(replace(fit, data=fit.data.with_units({**panel.units, "u7": wild})), threads=1)
    assert any(each.startswith('Unit "u7": The model does not reproduce the maximum') for each in check.warnings)
    json.dumps(check.to_dict(), allow_nan=False)


def test_scores_by_unit(fit):
    scores = smc.one_step_scores(fit, draws=800, threads=1)
    assert scores.groupby("unit").size().to_dict() == {
        unit: np.isfinite(PANEL[unit]["y"]).sum() for unit in PANEL if unit != EMPTY
    }
    assert scores["median"][scores.unit == PATH].min() > scores["median"][scores.unit == "north"].max()
    assert not scores.out_of_sample.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: smc.smooth(fit, unit="nort"), 'Did you mean "north"'),
        (lambda fit: smc.forecast(fit, unit="south"), "use new_unit"),
        (lambda fit: smc.forecast(fit, [5]), 'Unit "north": A forecast starts after'),
        (lambda fit: smc.forecast(fit, new_unit=True), 'reads the trait "water"'),
        (lambda fit: smc.forecast(fit, new_unit={"water": "damp"}), "The choices are: dry, wet"),
        (lambda fit: smc.forecast(fit, new_unit={"wter": "dry"}), 'Did you mean "water"'),
        (lambda fit: smc.forecast(fit, new_unit="south"), "True, or the unit's traits"),
        (lambda fit: smc.forecast(fit, new_unit=True, unit="north"), "not both"),
        (lambda fit: smc.one_step_scores(fit, unit=EMPTY), "nothing to score"),
        (lambda fit: smc.smooth(fit.for_unit("north"), unit="north"), "is one series"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(smc.SmcpopError, match=message):
        call(fitted(BY_TRAIT))
