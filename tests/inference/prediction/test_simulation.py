from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from tests.panels import BY_TRAIT, PANEL, POOLED, SHARED, SMALL, fitted

PATHS = 4000
DRIFT = smc.Model(
    name="drift",
    parameters={"m": smc.Normal(0, 1), "sigma": 0.5},
    initial=lambda p: {"X": 0.0},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.m, p.sigma)}),
    observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.5)},
    outputs=lambda x, p, t: {"N": smc.exp(x.X)},
)
WATERED = SHARED.by_unit(
    {"level": lambda p, unit: p.level + p.effect * (unit.water == "wet")}, {"effect": smc.Normal(0, 1)}
)
DATA = smc.TimeSeries([2, 3, 4], {"y": [0.9, 1.1, 2.0]}, t0=0)


def simulated(*arguments, paths=PATHS, **options):
    return smc.simulate(*arguments, paths=paths, **{"seed": 1, "threads": 1, **options})


@pytest.fixture(scope="module")
def fit():
    return smc.smc2(DRIFT, DATA, seed=1, threads=1)


def agrees(draws, mean, variance, fit):
    worth = 1 / (1 / len(draws) + 1 / fit.effective_sample_size)
    return abs(draws.mean() - mean) < 4 * np.sqrt(variance / worth) and abs(draws.var() / variance - 1) < 4 * np.sqrt(
        2 / worth
    )


def test_paths_have_posterior_parameters_and_fresh_noise(fit):
    times = DATA.times
    weights = np.linalg.solve(0.25 * (np.minimum.outer(times, times) + np.eye(3)), times)
    variance = 1 / (1 + weights @ times)
    expected = 4 * variance * weights @ DATA["y"], 16 * variance + 4 * 0.25
    paths = simulated(fit)
    assert paths.times.tolist() == [2, 3, 4] and paths.t0 == 0 and agrees(paths["X"][:, -1], *expected, fit)
    assert agrees(simulated(fit, [4, 9])["X"][:, 0], *expected, fit)
    assert not agrees(smc.smooth(fit, paths=PATHS, threads=1)["X"][:, -1], *expected, fit)
    assert not agrees(simulated(DRIFT, DATA)["X"][:, -1], *expected, fit)


def test_values_and_another_start(fit):
    paths = simulated(fit, [-1, 1], {"sigma": 0}, t0=-2, paths=20)
    assert paths["X"] == pytest.approx(np.outer(paths.parameters["m"], [1, 3]))
    assert np.isin(paths.parameters["m"], fit.draws["m"]).all()
    assert simulated(fit, values={"sigma": 0, "m": 2}, paths=1)["X"].tolist() == [[4, 6, 8]]
    assert simulated(fit, values={"m": smc.Uniform(5, 6)}, paths=20).parameters["m"].min() > 5


@pytest.mark.slow
def test_covariates_and_dates_come_from_the_data():
    model = smc.Model(
        parameters={"b": 1.0},
        covariates=["rain"],
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X + p.b * p.rain}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 1)},
    )
    data = smc.TimeSeries(
        range(4), {"y": [0, 1, 3, 7], "rain": [1, 2, 4, 8]}, origin=date(2024, 5, 1), time_unit="week"
    )
    fit = smc.sis(model, data, particles=100, seed=1, threads=1)
    assert simulated(fit, [1, "2024-05-22"], paths=1)["X"].tolist() == [[1, 7]]
    table = pd.DataFrame({"date": pd.to_datetime(["2024-05-01", "2024-05-15", "2024-06-05"]), "rain": [1, 10, 0]})
    assert simulated(fit, table, paths=1)["X"].tolist() == [[0, 2, 32]]
    with pytest.raises(smc.DataError, match='"rain" ends at time 3'):
        simulated(fit, range(9))


@pytest.mark.slow
def test_later_years_are_fresh_given_the_posteriors_hyperparameters():
    model = smc.Model(
        parameters={"m": smc.Normal(0, 1), "e": smc.ByTime(lambda p: smc.Normal(p.m, 0.3), range(4))},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.e, 0.1)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.5)},
    )
    fit = smc.smc2(model, DATA, **SMALL)
    values = simulated(fit, range(7)).parameters
    assert {*zip(values["m"], values["e[3]"], strict=True)} <= {*zip(fit.draws["m"], fit.draws["e[3]"], strict=True)}
    assert abs((values["e[5]"] - values["m"]).var() / 0.09 - 1) < 4 * np.sqrt(2 / PATHS)
    assert simulated(fit, range(7), {"m": 9}, paths=20).parameters["e[5]"].min() > 7
    with pytest.warns(smc.SmcpopWarning, match="for m changes no path"):
        simulated(fit, values={"m": 9}, paths=1)


def test_known_units_keep_their_draws_and_a_new_one_follows_the_shared():
    fit = fitted(POOLED)
    paths = simulated(fit, {**dict.fromkeys(PANEL, range(1, 4)), "new": [1, 2]})
    own = np.column_stack([paths.parameters["a"], *(paths[unit].parameters["level"] for unit in PANEL)])
    assert {*map(tuple, own)} <= {*map(tuple, np.column_stack([fit.draws["a"], fit.unit_draws["level"]]))}
    spread = paths.parameters["level_spread"]
    centre = 1 + np.sqrt(1 - spread**2) * (paths.parameters["level"] - 1)  # its prior is Normal(1, 1)
    assert abs(((paths["new"].parameters["level"] - centre) / spread).var() - 1) < 4 * np.sqrt(2 / PATHS)
    assert [each.times.tolist() for each in simulated(fit, paths=1).units.values()] == [
        PANEL[u].times.tolist() for u in PANEL
    ]
    same = simulated(fit, [1, 2], {"level": 50}, paths=5)
    assert all(each["y"].min() > 40 for each in same.units.values())


def test_traits_come_from_the_data_and_formulas_follow_new_values():
    with pytest.warns(smc.SmcpopWarning, match="for effect changes no path"):
        simulated(fitted(BY_TRAIT), values={"effect": 100}, paths=1)
    fit = fitted(WATERED)
    assert list(simulated(fit, {"north": [1, 2]}, paths=2)) == ["north"]
    paths = simulated(fit, [1, 2], {"effect": 100}, paths=5)
    assert paths.total(where={"water": "wet"})["y"].min() > 150 > 50 > paths.total(where={"water": "dry"})["y"].max()
    with pytest.raises(smc.DataError, match='Did you mean "north".* its trait "water"'):
        simulated(fit, {"nort": [1, 2]})
    with pytest.raises(smc.DataError, match='Unit "new": .*damp'):
        simulated(fit, smc.Panel({"new": PANEL["north"]}, {"water": {"new": "damp"}}))


def test_a_comparisons_paths_come_from_its_models_by_their_probabilities(fit):
    other = smc.Model(
        name="level",
        parameters={"level": smc.Normal(1, 1)},
        initial=lambda p: {"N": p.level},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"count": smc.Normal(x.N, 0.5)},
    )
    result = smc.compare([fit, smc.smc2(other, DATA, **SMALL)])
    paths, share = simulated(result), result.probabilities[1]
    level = paths.parameters["model"] == 1
    assert 0.2 < share < 0.9 and level.mean() == pytest.approx(share, abs=1 / PATHS)
    assert abs(level[:400].mean() - share) < 4 * np.sqrt(0.25 / 400)
    assert list(paths.states) == ["expected y", "N"] and list(paths.observations) == ["y"]
    assert ((np.ptp(paths["expected y"], axis=1) == 0) == level).all()
    assert abs((paths["y"] - paths["expected y"]).var() / 0.25 - 1) < 4 * np.sqrt(2 / (3 * PATHS))
    with pytest.raises(smc.ModelError, match='Model "level": .*"m"'):
        simulated(result, values={"m": 1})


def test_a_comparison_on_a_panel_gives_a_path_one_model_in_every_unit():
    result = smc.compare([fitted(POOLED), replace(fitted(WATERED), log_evidence=fitted(POOLED).log_evidence)])
    paths = simulated(result, [1], paths=100)
    first, second = (paths[unit]["expected y"] - paths[unit]["X"] for unit in list(PANEL)[0:3:2])
    assert (np.isclose(first, second)[:, 0] == (paths.parameters["model"] == 1)).all()  # both units are dry
    assert paths.total().parameters["model"].sum() == 50


def test_a_pooled_parameter_can_be_fixed_whatever_its_prior_reads():
    model = SHARED.with_parameters(level=lambda p: smc.Normal(p.a, 1)).by_unit({"level": "pooled"})
    fit = replace(fitted(POOLED), model=model)
    assert simulated(fit, [1], {"level": 50}, paths=5)["north"]["y"].min() > 40


def test_refusals(fit):
    with pytest.raises(smc.ModelError, match=r"simulate\(fit, values="):
        smc.simulate(fit, {"m": 1})
    with pytest.raises(smc.SmcpopError, match="needs times"):
        smc.simulate(DRIFT)
    with pytest.raises(smc.ModelError, match="a Model, a Fit or a Comparison, not TimeSeries"):
        smc.simulate(DATA, [1])
