from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import smcpop as smc
from tests.panels import PANEL, POOLED, fitted
from tests.reporting.test_plots import drawn_texts, no_windows  # noqa: F401
from tests.walks import COUNT, DATA, DRIFT, LEVEL, RAIN

plots = smc.plots
AHEAD = {"ahead": 4, "covariates": {RAIN: 1}, "paths": 400, "threads": 1}
NAMES = ["_as it is", "$\\x$ <b>", "up"]


@pytest.fixture(scope="module")
def plans(fit):
    changes = {name: smc.Scenario(parameters={DRIFT: drift}) for name, drift in zip(NAMES, (0, -1, 5), strict=True)}
    return smc.scenarios(fit, changes, below=5, threshold=12, **AHEAD)


def test_a_forecast_goes_on_from_the_data_and_shows_its_level(fit):
    found = smc.forecast(fit, below=5, **AHEAD)
    ax = plots.forecast(found)
    points, median, level = ax.lines
    np.testing.assert_array_equal(points.get_ydata(), DATA[COUNT])
    assert median.get_xdata().tolist() == [8, 9, 10, 11, 12] and list(level.get_ydata()) == [5, 5]
    assert median.get_ydata().tolist() == [found.trend.start["median"], *found.bands()["median"]]
    assert "below 5" in drawn_texts(ax) and ax.get_yscale() == "linear"


def test_a_peak_is_marked_only_where_the_forecast_speaks_of_one(fit):
    for peak in (None, True):
        found = smc.forecast(fit, peak=peak, **AHEAD)
        marks = [line.get_xydata().tolist() for line in plots.forecast(found).lines if line.get_marker() == "D"]
        assert ("peak" in found.conclusion) == bool(peak)
        assert marks == [[[found.peak.time["median"], found.peak.height["median"]]]] * bool(peak)


@pytest.mark.slow
def test_data_are_drawn_only_on_their_own_scale(fit):
    def has_data(rain, **options):
        found = smc.forecast(fit, variable=LEVEL, **{**AHEAD, "covariates": {RAIN: rain}})
        return "data" in drawn_texts(plots.forecast(found, **options))

    assert has_data(0) and not has_data(0, data=False) and not has_data(1) and has_data(1, data=True)


@pytest.mark.parametrize(("lowest", "scale"), [(0, "symlog"), (0.5, "log"), (-1, "linear")])
def test_a_few_huge_paths_make_the_axis_logarithmic_and_hide_no_zero(fit, lowest, scale):
    found = smc.forecast(fit, **AHEAD)
    values = np.repeat([[lowest], [5.0], [5.0], [1e5]], 100, axis=0) * np.ones(4)
    ax = plots.forecast(replace(found, paths=replace(found.paths, states={found.variable: values})))
    assert ax.get_yscale() == scale and ax.get_ylim()[0] <= lowest and ax.get_ylim()[1] >= 1e5


def test_scenarios_stand_side_by_side_on_one_scale(plans):
    axes = plots.scenario_bands(plans)
    assert [ax.get_title("left") for ax in axes] == NAMES and set(NAMES) <= drawn_texts(axes)
    (limits,) = {ax.get_ylim() for ax in axes}
    assert limits[0] < plans[NAMES[1]].trend.end["q025"] and limits[1] > plans["up"].trend.end["q975"]
    assert [ax.lines[1].get_ydata()[-1] for ax in axes] == plans.summary()["median"].tolist()
    given = plt.subplots(3)[1]
    assert list(plots.scenario_bands(plans, axes=given)) == list(given)


def test_risk_has_a_line_for_each_scenario_with_two_errors_around_it(plans):
    ax = plots.risk(plans)
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        plans[name].extinction.by_time.tolist() for name in NAMES
    ]
    assert set(NAMES) <= drawn_texts(ax) and "5 or below" in ax.get_ylabel()
    chances = plans[NAMES[0]].extinction
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(chances.probability + 2 * chances.se)
    (line,) = plots.risk(plans["up"], of="exceedance").lines
    assert line.get_ydata().tolist() == plans["up"].exceedance.by_time.tolist()


@pytest.mark.slow
def test_a_panels_units_and_refusals(fit, plans):
    found = smc.forecast(fitted(POOLED), [7, 8], below=0, paths=50, threads=1)
    assert set(PANEL) <= drawn_texts(plots.risk(found)) and "below 0" in drawn_texts(plots.forecast(found.total()))
    for call, message in [
        (lambda: plots.forecast(found), "one unit"),
        (lambda: plots.forecast(plans), "Use scenario_bands"),
        (lambda: plots.risk(fit), r"smc.forecast\(fit\)"),
        (lambda: plots.scenario_bands(found), "result of smc.scenarios"),
        (lambda: plots.risk(smc.forecast(fit, **AHEAD)), "below= or threshold="),
        (lambda: plots.risk(found, of="exceedance"), "with threshold="),
        (lambda: plots.risk(found, of="doom"), "of must be"),
    ]:
        with pytest.raises(smc.SmcpopError, match=message):
            call()
