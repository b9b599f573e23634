"""Filtering and simulating panels at known shared values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import smcpop as smc
from experiments.calibration.linear import LINEAR, kalman
from experiments.calibration.linear_panels import design, model_of
from experiments.panels.published import CONTACTS, GOMPERTZ, contacts, gompertz

VALUES = {"a": 0.5, "level": 1.4, "level_spread": 0.6}
MEAN = 1 + 0.8 * 0.4  # of a unit's level


@pytest.fixture(scope="module")
def panel():
    return smc.simulate(model_of("pooled"), design([1, 50, 4, 20]), VALUES, seed=1).panel()


def integrated(panel, mean):
    levels, step = np.linspace(-5, 7, 2001, retstep=True)
    logs = [kalman(series["y"], **{**LINEAR.fixed, "level": levels}) for series in panel.units.values()]
    return special.logsumexp(logs + stats.norm.logpdf(levels, mean, 0.6), axis=1) + np.log(step)


@pytest.mark.parametrize("filter", ["bootstrap", "lookahead", "kalman"])
def test_a_units_own_parameters_are_integrated_out(panel, filter):
    found = smc.particle_filter(model_of("pooled"), panel, VALUES, particles=4000, runs=30, filter=filter, seed=1)
    table = found.to_frame()
    assert (np.abs(table.log_likelihood - integrated(panel, MEAN)) < 4 * table.se).all()
    assert abs(found.log_likelihood - integrated(panel, 0.8).sum()) > 4 * found.se
    assert (found.filter, found.log_likelihood) == (filter, pytest.approx(table.log_likelihood.sum()))


def test_a_formula_without_a_draw_gives_each_unit_its_value(panel):
    model = LINEAR.by_unit({"level": lambda p, unit: p.level + (unit.water == "wet")})
    found = smc.particle_filter(model, panel, filter="kalman")
    known = [kalman(panel[unit]["y"], **{**LINEAR.fixed, "level": 1 + place % 2}) for place, unit in enumerate(panel)]
    np.testing.assert_allclose([each.log_likelihood for each in found.units.values()], known)


def test_a_panel_of_one_has_the_filter_of_its_series(panel):
    one, alone = (smc.particle_filter(LINEAR, data, runs=3, seed=1) for data in (panel.subset("u2"), panel["u2"]))
    assert (one.log_likelihood, one.se) == (alone.log_likelihood, alone.se)


def test_equal_units_have_independent_filters(panel):
    twins = smc.particle_filter(LINEAR, smc.Panel({"a": panel["u2"], "b": panel["u2"]}), seed=1)
    assert len(set(twins.unit_log_likelihoods)) == 2


def test_simulated_units_share_what_is_shared_and_keep_their_own_times():
    times = {"north": range(3), "south": smc.TimeSeries([4, 9], {"y": [0, 0]}, t0=0)}
    paths = smc.simulate(model_of("pooled"), times, {"level": 1.4, "level_spread": 0.6}, paths=10_000, seed=1)
    north, south = (paths[unit].parameters for unit in times)
    np.testing.assert_array_equal(north["a"], south["a"])
    found = north["level"].mean(), (north["level"] - south["level"]).std() / 2**0.5
    assert found == pytest.approx((MEAN, 0.6), abs=4 * 0.6 / 100)
    assert np.polyfit(south["level"], paths["south"]["y"][:, 0], 1)[0] == pytest.approx(1, abs=4 * 0.8 / 0.6 / 100)
    assert (paths.panel(7)["south"].t0, paths.panel(7)["south"].times.tolist()) == (0, [4, 9])
    assert paths.to_frame().index.value_counts().to_dict() == {"north": 30_000, "south": 20_000}


def test_the_published_panel_gompertz_likelihood(shared_data):
    data, values = gompertz(pd.read_csv(shared_data / "panel_gompertz.csv")), dict.fromkeys(GOMPERTZ.priors, 0.1)
    assert smc.particle_filter(GOMPERTZ, data, values, filter="auto").log_likelihood == pytest.approx(
        2068.1713, abs=1e-4
    )


@pytest.mark.slow
def test_the_published_contacts_likelihood(shared_data):
    found = smc.particle_filter(
        CONTACTS, contacts(pd.read_csv(shared_data / "contacts.csv")), particles=2000, runs=5, seed=1
    )
    assert abs(found.log_likelihood + found.se**2 / 2 + 9554.4) < 4 * np.hypot(found.se, 0.3) < 6
