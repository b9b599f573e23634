from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import smcpop as smc
from smcpop.reporting.plots.scales import scale_of
from tests.walks import COUNT, DATA, DRIFT, LEVEL, NAME, NOISE, STILL

plots = smc.plots
OF_PARAMETERS = [plots.prior_posterior, plots.posterior_over_time, plots.traces, plots.pairs]


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    plt.close("all")


def drawn_texts(axes):
    """Drawing raises if a name is taken for mathematics."""
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()
    return {text.get_text() for text in figure.findobj(Text)}


def ladder(name=COUNT):
    """At each time, the paths are the time plus 1 to 1000."""
    values = DATA.times + np.arange(1, 1001)[:, np.newaxis]
    return smc.Paths(DATA.times, 1.0, {LEVEL: -values}, {name: values})


@pytest.mark.parametrize("plot", OF_PARAMETERS)
def test_parameters_names_stay_text_and_no_setting_is_left_changed(plot, fit):
    before = dict(matplotlib.rcParams)
    assert {DRIFT, NOISE} <= drawn_texts(plot(fit))
    assert dict(matplotlib.rcParams) == before


def test_a_plain_label_would_fail_on_those_names():
    _, ax = plt.subplots()
    ax.set_xlabel(NOISE)
    with pytest.raises(ValueError, match="Unknown symbol"):
        drawn_texts(ax)


@pytest.mark.parametrize("name", [NAME, NOISE, COUNT, "_hidden"])
def test_variables_and_models_names_stay_text(name, fit, comparison):
    assert name in drawn_texts(plots.bands(ladder(name)))
    renamed = smc.compare([comparison[1], replace(fit, model=fit.model.with_name(name))])
    assert {name, f"{STILL.name} (baseline)"} <= drawn_texts(plots.evidence_over_time(renamed))


def test_long_and_unprintable_names_are_tamed():
    assert "a b\ufffd\ufffd" in drawn_texts(plots.bands(ladder("a\nb\0\udcff")))
    assert len(plots.bands(ladder("long " * 100)).get_ylabel()) == 40


def test_bands_are_the_paths_quantiles_under_the_data():
    _, given = plt.subplots()
    assert plots.bands(ladder(), DATA, ax=given) is given
    median, points = given.lines
    np.testing.assert_array_equal(median.get_ydata(), DATA.times + 500)
    np.testing.assert_array_equal(points.get_ydata(), DATA[COUNT])
    for band, ends in zip(given.collections, [{26, 976}, {251, 751}], strict=True):
        assert {y for x, y in band.get_paths()[0].vertices if x == 1} == ends
    assert given.get_xlabel() == "weeks since 2021-04-06"


def test_bands_leave_out_lost_paths():
    paths = ladder()
    paths.observations[COUNT][500:, 1:], paths.observations[COUNT][:, -1] = np.nan, np.nan
    np.testing.assert_array_equal(plots.bands(paths).lines[0].get_ydata(), [501, *(DATA.times[1:-1] + 250), np.nan])


def test_the_prior_is_on_the_histograms_scale(fit):
    """Where the draws are the prior's own quantiles, the two must coincide."""
    (ax,) = plots.prior_posterior(replace(fit, draws={DRIFT: stats.norm.ppf((np.arange(4000) + 0.5) / 4000)}))
    np.testing.assert_allclose(ax.patches[0].get_data().values, ax.lines[0].get_ydata(), atol=1e-3)


def test_a_magnified_prior_says_so(fit):
    narrow = replace(fit, draws={DRIFT: fit.draws[DRIFT] * 1e-3})
    assert any(text.startswith("prior ×") for text in drawn_texts(plots.prior_posterior(narrow)))


@pytest.mark.parametrize(
    ("draws", "log", "whole"),
    [
        (np.exp(np.linspace(-20, 5, 1000)), True, False),
        (np.arange(1000.0) % 3, False, True),
        (np.full(1000, 0.25), False, False),
        (1e9 + np.linspace(0, 1e-3, 1000), False, False),
    ],
)
def test_the_axis_suits_the_draws(draws, log, whole):
    scale = scale_of(draws)
    assert (scale.log, scale.whole) == (log, whole) and scale.density(draws).sum() > 0.99


def test_traces_have_a_line_for_each_chain(chains):
    (ax,) = plots.traces(chains, parameters=[NOISE])
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], chains.draws[NOISE].reshape(3, -1))


def test_pairs_keep_each_draw_together(fit):
    grid = plots.pairs(fit)
    assert grid[0, 1] is None and (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == (DRIFT, NOISE)
    assert set(map(tuple, grid[1, 0].lines[0].get_xydata())) <= set(zip(*fit.draws.values(), strict=True))


def test_plots_over_time_show_the_history(fit, comparison):
    (ax,) = plots.posterior_over_time(fit, parameters=[DRIFT])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(fit.history.draws[DRIFT], axis=1), atol=0.05)
    np.testing.assert_array_equal(plots.evidence_over_time(fit).lines[0].get_ydata(), fit.history.log_evidence)
    first, second = (each.history.log_evidence for each in comparison.fits)
    np.testing.assert_array_equal(plots.evidence_over_time(comparison).lines[1].get_ydata(), second - first)


@pytest.mark.parametrize("plot", OF_PARAMETERS)
def test_a_fit_without_parameters_says_so(plot, fit):
    assert "The model has no free parameters." in drawn_texts(plot(replace(fit, draws={})))


def test_what_cannot_be_plotted_is_refused(fit, chains, comparison):
    for call, message in [
        (lambda: plots.pairs(comparison), "takes one fit"),
        (lambda: plots.traces(fit, parameters=["x"]), "Unknown free parameter"),
        (lambda: plots.prior_posterior(fit, axes=plt.subplots()[1]), "needs 2 axes"),
        (lambda: plots.posterior_over_time(chains), "smc2 or sis"),
        (lambda: plots.evidence_over_time(chains), "smc2 or sis"),
        (lambda: plots.bands(fit), "smc.smooth"),
        (lambda: plots.bands(ladder(), variable="N"), "Unknown state"),
    ]:
        with pytest.raises(smc.SmcpopError, match=message):
            call()
