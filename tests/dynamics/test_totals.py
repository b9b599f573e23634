from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.inference.prediction.posterior_draws import matched
from smcpop.likelihood.particle.smoother import Smoother

UNITS, PATHS = ["a", "b", "c", "4"], 4000
TRAITS = pd.DataFrame({"water": ["high", "low", "high", "none"], "area": [1, 2, 3, 0.5]}, index=UNITS)
LEVEL = smc.Model(
    parameters={"m": smc.Normal(0, 1)},
    initial=lambda p: {"X": smc.Normal(p.m, 0.5)},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.m, 0.5)}),
    observe=lambda x, p, t: {"y": smc.Normal(x.X, 2)},
    outputs=lambda x, p, t: {"twice": 2 * x.X},
    labels={"X": "level"},
)
PANEL = smc.Panel({unit: smc.TimeSeries([0, 1], {"y": [k, np.nan]}) for k, unit in enumerate(UNITS)}, TRAITS)


@pytest.fixture(scope="module")
def paths():
    return smc.simulate(LEVEL, PANEL, paths=PATHS, seed=1, threads=1)


def has_variance(draws, variance, worth=PATHS):
    return abs(draws.var() / variance - 1) < 4 * np.sqrt(2 / worth)


def shuffled(paths, name):
    rng = np.random.default_rng(1)
    return sum(rng.permutation(each[name]) for each in paths.units.values())


def test_a_simulated_total_holds_the_covariance_of_a_shared_parameter(paths):
    total = paths.total()
    assert has_variance(total["X"][:, 1], 4**2 + 4 * 0.25) and has_variance(total["y"][:, 1], 17 + 4 * 4)
    assert not has_variance(shuffled(paths, "X")[:, 1], 17)
    assert total["twice"] == pytest.approx(2 * total["X"]) and total.labels["X"] == "level"
    assert total.parameters["m"].tolist() == paths.parameters["m"].tolist()


def test_so_does_a_smoothed_total():
    fit = smc.smc2(LEVEL, PANEL, seed=1, threads=1)
    paths = smc.smooth(fit, paths=PATHS, threads=1)
    variance, worth = 4**2 / (1 + 4 / 4.25) + 4 * 0.25, 1 / (1 / PATHS + 1 / fit.effective_sample_size)
    assert has_variance(paths.total()["X"][:, 1], variance, worth)
    assert not has_variance(shuffled(paths, "X")[:, 1], variance, worth)
    assert all((each.parameters["m"] == paths.parameters["m"]).all() for each in paths.units.values())


def test_smoothed_units_stay_in_step_where_paths_share_draws_or_a_unit_is_empty(monkeypatch):
    empty = replace(PANEL["a"], columns={"y": np.full(2, np.nan)})
    fit = smc.smc2(LEVEL, PANEL.with_units({**PANEL.units, "a": empty}), particles=200, seed=1, threads=1)
    monkeypatch.setattr(Smoother, "affordable", lambda self, wanted: 7 + int(self.likelihood.problem.data["y"][0]))
    paths = smc.smooth(fit, paths=50, threads=1)
    assert len(set(paths.parameters["m"])) <= 8
    assert all((each.parameters["m"] == paths.parameters["m"]).all() for each in paths.units.values())
    assert (smc.smooth(fit, unit="c", paths=50, threads=1)["X"] == paths["c"]["X"]).all()


def test_a_failed_draw_leaves_the_later_ones_in_step():
    found = np.array([0, 0, 2, 2, 3, 3])
    assert found[matched(found, np.array([0, 0, 1, 1, 2, 3]))].tolist() == [0, 0, 2, 2, 2, 3]


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"units": ["c", 4]}, [0, 0, 1, 1]),
        ({"units": "b"}, [0, 1, 0, 0]),
        ({"where": {"water": "high"}}, [1, 0, 1, 0]),
        ({"where": {"water": ["low", "none"]}}, [0, 1, 0, 1]),
        ({"where": {"water": "high", "area": 3}}, [0, 0, 1, 0]),
        ({"weights": "area"}, [1, 2, 3, 0.5]),
        ({"weights": TRAITS["area"][::-1]}, [1, 2, 3, 0.5]),
        ({"weights": np.array([4, 0, 2, 1])}, [4, 0, 2, 1]),
        ({"units": ["a", "b"], "weights": {"b": -1, "a": 1}}, [1, -1, 0, 0]),
        ({"units": ["a", "b"], "where": {"water": "high"}, "weights": [5, 6, 7, 8]}, [5, 0, 0, 0]),
    ],
)
def test_choices_and_weights(paths, options, weights):
    expected = sum(weight * paths[unit]["X"] for unit, weight in zip(UNITS, weights, strict=True))
    np.testing.assert_allclose(paths.total(**options)["X"], expected)


def test_only_common_times_count():
    times = {"a": np.arange(4) * 0.1, "b": [0.1, 0.3, 0.5], "c": [0.2, 0.4]}
    model = smc.Model(
        parameters={},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X + 1}, dt=0.1),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 2)},
    )
    paths = smc.simulate(model, times, t0=0, seed=1, threads=1)
    with pytest.warns(smc.SmcpopWarning, match='only at the 2 times .* others in 2 units, such as 0, 0.2 in "a"'):
        total = paths.total(["a", "b"])
    assert total.times == pytest.approx([0.1, 0.3]) and total["X"].tolist() == [[2, 6]] and total.warnings
    with pytest.raises(smc.SmcpopError, match='no time in common.*Unit "c" has the times 0.2, 0.4'):
        paths.total()
    with pytest.raises(smc.SmcpopError, match="the panel has no traits"):
        paths.total(where={"water": "high"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": ["a", "z"]}, 'In units: .*"z"'),
        ({"units": ["a", "a"]}, "named 2 times"),
        ({"units": []}, "at least one unit"),
        ({"where": "high"}, "levels by trait"),
        ({"where": {"wter": "high"}}, 'Did you mean "water"'),
        ({"where": {"water": "wet"}}, "No unit has the level 'wet'"),
        ({"units": ["b"], "where": {"water": "high"}}, "None of the units b"),
        ({"weights": "water"}, 'weight of unit "a" must be a finite number'),
        ({"weights": [1, 2, np.nan, 1]}, 'weight of unit "c" must be a finite number'),
        ({"weights": {"a": 1}}, 'Unit "b" has no weight'),
        ({"weights": {"z": 1}}, 'In weights: .*"z"'),
        ({"weights": [1, 2]}, "4 units, in its order"),
        ({"units": UNITS[::-1], "weights": [1, 2, 3, 4]}, "another order"),
        ({"weights": 2}, "weights is a dictionary"),
        ({"weights": [0] * 4}, "weight 0"),
    ],
)
def test_refusals(paths, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        paths.total(**options)
