import numpy as np
import pytest

import smcpop as smc
from smcpop.language.serialisation import same_model
from tests.year_effects import COUNTS, YEARS, given_data, walk

QUIET = {"threads": 1, "progress": False}
OTHER = [0.5, 0.6, 1.3, 2.0, 3.3, 2.8]
PANEL = smc.Panel({"a": COUNTS, "b": smc.TimeSeries(YEARS, {"y": OTHER})})
NEW = smc.TimeSeries([2006, 2007], {"y": [3.1, 3.0]})


@pytest.fixture(scope="module")
def fit():
    return smc.smc2(walk(), COUNTS, particles=300, seed=1, **QUIET)


@pytest.fixture(scope="module")
def panel_fit():
    return smc.smc2(walk(), PANEL, particles=300, seed=1, **QUIET)


def assert_normal(values, mean, covariance, worth):
    """The rows of `values` are worth so many independent draws of a normal vector."""
    variances = np.diag(covariance)
    assert np.all(np.abs(values.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / worth))
    errors = np.sqrt((np.outer(variances, variances) + np.square(covariance)) / worth)
    assert np.all(np.abs(np.cov(values.T) - covariance) < 4.5 * errors)


def assert_exact(found, rows, years):
    evidence, mean, covariance = given_data(rows, years)
    assert list(found.draws) == ["m", *(f"e[{2000 + year}]" for year in range(years - 1))]
    assert abs(found.log_evidence - evidence) < 4 * found.log_evidence_se
    worth = 1 / (1 / found.effective_sample_size + 1 / len(found.draws["m"]))
    assert_normal(found.to_frame().to_numpy(), mean[:years], covariance[:years, :years], worth)


def test_fits_meet_the_closed_form(fit, panel_fit):
    assert_exact(fit, COUNTS["y"], 6)
    assert_exact(panel_fit, [COUNTS["y"], OTHER], 6)


def test_a_forecast_has_fresh_years_around_the_fitted_mean(fit):
    paths = smc.forecast(fit, ahead=3, threads=1).paths
    _, mean, covariance = given_data(COUNTS["y"], 9)
    picks = [4, 5, 6, 7, 8, 15, 16, 17]
    values = np.column_stack([*(paths.parameters[f"e[{year}]"] for year in range(2003, 2008)), paths["y"]])
    assert_normal(values, mean[picks], covariance[np.ix_(picks, picks)], 400)
    assert len(np.unique(paths.parameters["e[2007]"])) == len(paths) and not paths.covariates


def test_smoothed_paths_go_with_their_year_effects(fit):
    paths = smc.smooth(fit, paths=1000, threads=1)
    noise = np.diff(paths["X"]) - np.column_stack([paths.parameters[f"e[{year}]"] for year in YEARS[:-1]])
    assert np.all(noise.std(axis=0) < 0.3 * (1 + 4.5 / np.sqrt(2000)))  # the data can only narrow the prior's 0.3


def test_the_units_of_a_forecast_meet_the_same_years(panel_fit):
    outlook = smc.forecast(panel_fit, ahead=3, threads=1)
    _, mean, covariance = given_data([COUNTS["y"], OTHER], 9)
    picks = [15, 16, 17, 24, 25, 26]
    values = np.hstack([outlook[unit]["y"] for unit in "ab"])
    assert_normal(values, mean[picks], covariance[np.ix_(picks, picks)], 400)
    others = [
        outlook["b"],
        smc.forecast(panel_fit, unit="b", ahead=5, threads=1),
        smc.forecast(panel_fit, new_unit=True, ahead=9, threads=1),
    ]
    for other in others:
        for name, drawn in outlook["a"].paths.parameters.items():
            assert np.array_equal(other.paths.parameters[name], drawn)


@pytest.mark.slow
def test_a_units_own_walk_goes_on_from_its_own_last_value():
    e = smc.ByTime(lambda p, last: smc.Normal(last, 0.5), [2000, 2003], first=smc.Normal(0, 1))
    found = smc.smc2(walk(e).with_parameters(m=0).by_unit({"e": "separate"}), PANEL, seed=1, **QUIET)
    outlook = smc.forecast(found, ahead=5, threads=1)
    values = [outlook[unit].paths.parameters for unit in "ab"]
    steps = np.column_stack([each[f"e[{t + 3}]"] - each[f"e[{t}]"] for each in values for t in (2003, 2006)])
    assert_normal(steps, 0, 0.25 * np.eye(4), len(steps))
    assert smc.to_arviz(found, threads=1)["posterior"]["e"].dims == ("chain", "draw", "unit", "time")


def test_an_update_adds_the_new_years(fit):
    updated = smc.update(fit, NEW, model=walk(), **QUIET)
    assert_exact(updated, [*COUNTS["y"], *NEW["y"]], 8)
    history = updated.history
    assert history.means["m"][:6] == pytest.approx(fit.history.means["m"])
    unseen = (history.draws["e[2006]"] - history.draws["m"])[:6].ravel()
    assert unseen.var() == pytest.approx(0.25, rel=4.5 * np.sqrt(2 / len(unseen)))


def test_a_panels_update_adds_the_new_years(panel_fit):
    updated = smc.update(panel_fit, smc.Panel({"a": NEW, "b": NEW}), **QUIET)
    assert_exact(updated, [[*COUNTS["y"], *NEW["y"]], [*OTHER, *NEW["y"]]], 8)


@pytest.mark.slow
def test_a_saved_run_keeps_its_times_through_updates(fit, tmp_path):
    smc.save(fit, tmp_path)
    opened = smc.load(tmp_path)
    assert np.array_equal(*(smc.forecast(each, ahead=3, paths=50, threads=1)["y"] for each in (fit, opened)))
    longer = walk(smc.ByTime(lambda p: smc.Normal(p.m, 0.5), range(2000, 2008)))
    smc.update(tmp_path, NEW, model=longer, **QUIET)
    smc.update(tmp_path, smc.TimeSeries([2008], {"y": [3.5]}), model=walk(), **QUIET)
    assert same_model(smc.load(tmp_path).model, longer)
    with pytest.raises(smc.ModelError, match="has changed"):
        smc.update(tmp_path, smc.TimeSeries([2009], {"y": [3.5]}), model=walk().with_parameters(e=0), **QUIET)


def test_arviz_gets_a_dimension_of_time(fit, panel_fit):
    for each in (fit, panel_fit):
        tree = smc.to_arviz(each, threads=1)
        assert tree["posterior"]["e"].dims == tree["prior"]["e"].dims == ("chain", "draw", "time")
        assert tree["posterior"]["time"].values.tolist() == YEARS[:-1].tolist()
        assert np.array_equal(tree["posterior"]["e"].sel(time=2003).values.ravel(), each.draws["e[2003]"])


def test_other_times_get_a_dimension_of_their_own():
    parameters = {
        "e": smc.ByTime(smc.Normal(0, 1), [2000, 2003], first=0.5),
        "f": smc.ByTime(smc.Normal(0, 1), [1, 2, 3]),
    }
    tree = smc.to_arviz(smc.smc2(walk(parameters=parameters), COUNTS, particles=200, seed=1, **QUIET), threads=1)
    assert tree["posterior"]["f"].dims[-1] == "time"
    assert (tree["posterior"]["e"].sel(e_time=2000) == 0.5).all()


def test_other_priors_change_all_the_years_at_once(fit):
    def narrower(p):
        return smc.Normal(p.m, 0.45)

    found = smc.reweight(fit, {"e": narrower})
    afresh = smc.smc2(walk(smc.ByTime(narrower, YEARS[:-1])), COUNTS, particles=300, seed=2, **QUIET)
    assert abs(found.log_evidence - afresh.log_evidence) < 4 * np.hypot(found.log_evidence_se, afresh.log_evidence_se)
    with pytest.raises(smc.SmcpopError, match="Other times"):
        smc.reweight(fit, {"e": smc.ByTime(narrower, YEARS)})
    plain = smc.smc2(
        walk(smc.ByTime(smc.Normal(0, 1), YEARS[:-1]), name="plain"), COUNTS, particles=300, seed=1, **QUIET
    )
    assert set(smc.compare([fit, plain]).sensitivity().reset_index()["parameter"]) == {"m", "e"}


@pytest.mark.slow
def test_paths_stay_in_step_under_the_bootstrap_filter_and_across_models():
    def observe(x, p, t):
        return {"y": smc.Normal(x.X + smc.Uniform(-0.1, 0.1), 0.6)}  # a draw here leaves only the bootstrap filter

    models = [walk(smc.ByTime(smc.Normal(0, sd), [2000, 2003]), observe=observe, name=str(sd)) for sd in (0.5, 1)]
    short = smc.TimeSeries(YEARS[:3], {"y": OTHER[:3]})
    fits = [smc.smc2(each, smc.Panel({"a": COUNTS, "b": short}), particles=200, seed=1, **QUIET) for each in models]
    assert fits[0].diagnostics["filter"] == "bootstrap"
    outlook = smc.forecast(fits[0], [2010], paths=101, threads=1)
    for name, values in outlook["a"].paths.parameters.items():
        assert np.array_equal(outlook["b"].paths.parameters[name], values)
    averaged = smc.forecast(smc.compare(fits), [2060], paths=400, threads=1)
    assert np.array_equal(averaged["a"].path_models, averaged["b"].path_models)
    # Twenty shared effects of three years each add a variance of 45 or more, and a unit's own noise about 5.
    assert np.corrcoef(averaged["a"]["X"][:, 0], averaged["b"]["X"][:, 0])[0, 1] > 0.8
