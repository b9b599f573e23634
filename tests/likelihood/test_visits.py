import gc
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import smcpop as smc
from smcpop.inference.updating import extended
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.gaussian.by_rows import moment_filter
from smcpop.likelihood.problem import bind
from tests.autoregression import fit_from
from tests.visits import COUNTING, FREE, NAN, SURVEYED, VISITS, counting, exact

pytestmark = pytest.mark.filterwarnings("error::smcpop.errors.SmcpopWarning", "error::RuntimeWarning")

FIRST_FOR_BOTH = replace(VISITS, columns={**VISITS.columns, "se1": [0.3, 0.3, 0.5, 0.5, 0.2]})
WRONG = exact(FIRST_FOR_BOTH, (("y1", "se1"), ("y2", "se1")))
QUICK = {"seed": 1, "threads": 1, "particles": 100, "target_se": 0.05, "progress": False}


def series(**columns):
    return smc.TimeSeries(range(len(next(iter(columns.values())))), columns)


def log_likelihood(data, model=COUNTING):
    return smc.particle_filter(model, data, threads=1).log_likelihood


def poisson(counts, means):
    return pytest.approx(stats.poisson.logpmf(counts, means).sum())


def test_effort_is_needed_only_where_there_is_a_count():
    found = log_likelihood(series(count=[9, NAN, 22], effort=[1, NAN, 2]))
    assert found == poisson([9, 22], [10, 20]) and round(found, 3) == -4.644
    late = smc.TimeSeries([3, 4, 5], {"count": [9, 22, NAN]}, t0=0)
    assert log_likelihood(late.with_covariates(smc.TimeSeries([3, 4], {"effort": [1, 2]}))) == pytest.approx(found)


@pytest.mark.parametrize(
    "names",
    [
        "count count2 effort effort2",
        "count1 count2 effort1 effort2",
        "count count.1 effort effort.1",
        "Count_3 Count_7 effort3 EFFORT_7",
        "count0 count1 effort0 effort1",
    ],
)
def test_each_visit_has_its_own_effort(names):
    columns = dict(zip(names.split(), [[9, 12], [31, 48], [1, 1], [3, 5]], strict=True))
    found = log_likelihood(series(**dict(reversed(columns.items()))))
    assert found == poisson([9, 12, 31, 48], [10, 10, 30, 50]) and round(found, 3) == -9.987


@pytest.mark.parametrize(
    ("columns", "means"),
    [
        ({"effort": [2]}, [20, 20]),
        ({"effort": [2], "effort10": [7.5]}, [20, 20]),
        ({"effort": [4], "effort1": [1], "effort2": [3]}, [10, 30]),
        ({"effort1": [1], "effort2": [3], "effort3": [8], "count3": [NAN]}, [10, 30]),
        ({"effort1": [1], "effort2": [3], "count3": [NAN]}, [10, 30]),
    ],
)
def test_which_columns_serve(columns, means):
    data = series(count1=[9], count2=[31], **columns)
    assert log_likelihood(data) == log_likelihood(bind(COUNTING, data).data) == poisson([9, 31], means)


def test_one_visit_of_several_keeps_its_own_and_a_model_may_name_them_itself():
    data = series(count=[9], count2=[31], effort=[1], effort2=[3])
    assert log_likelihood(data.select("count2", "effort", "effort2")) == poisson([31], [30])
    by_hand = counting(
        covariates=["effort", "effort2"],
        observe=lambda x, p, t: {"count": smc.Poisson(x.N * p.effort), "count2": smc.Poisson(x.N * p.effort2)},
    )
    assert bind(by_hand, data).model is by_hand and log_likelihood(data, by_hand) == poisson([9, 31], [10, 30])
    added = by_hand.with_observation(lambda x, p, t: {"count": smc.Poisson(x.N * (p.effort + p.effort2))})
    assert log_likelihood(data, added) == poisson([9, 31], [40, 40])


def test_numbered_covariates_do_not_look_like_counts():
    model = counting(covariates=["nets"], observe=lambda x, p, t: {"count": smc.Poisson(x.N * p.nets)})
    data = series(count1=[9, 31], count2=[31, 48], nets1=[1, 3], nets2=[3, 5])
    assert bind(model, data).observed == {"count1": "count1", "count2": "count2"}
    plain = counting(covariates=[], observe=lambda x, p, t: {"count": smc.Poisson(x.N)})
    assert bind(plain, data, rivals=[model]).observed == {"count1": "count", "count2": "count"}
    with pytest.warns(smc.SmcpopWarning, match="look like counts"):
        bind(plain, data)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"count": [9, 8], "effort": [1, NAN]}, '"effort" is missing at time 1, where "count" was observed'),
        ({"count1": [9], "count2": [8], "effort1": [1], "effort2": [NAN]}, '"effort2" is missing at time 0'),
        ({"count1": [9], "count2": [8], "effort1": [1]}, '"count2" has none'),
        ({"count1": [9], "count2": [8], "effort": [1], "effort2": [1]}, '"count1" has none'),
        ({"count": [9], "count2": [8], "effort2": [1]}, '"count" has none'),
        ({"count": [9], "count.1": [8], "effort": [1], "effort2": [1]}, '"count.1" has none'),
        ({"count": [9], "effort1": [1], "effort2": [2]}, "differs between its columns"),
        ({"count1": [9], "count2": [8], "effort1": [1], "effort_1": [2]}, "both .* at visit 1"),
        ({"count1": [9], "count2": [8]}, 'needs the covariate "effort"'),
    ],
)
def test_no_visit_borrows_from_another(columns, message):
    with pytest.raises(smc.DataError, match=message):
        bind(COUNTING, series(**columns))


def test_a_visit_that_a_table_of_efforts_skips_does_not_keep_an_older_one():
    table = series(effort1=[1, 1, 1], effort2=[3, NAN, 5])
    found = log_likelihood(series(count1=[9, 8, 7], count2=[31, NAN, 48]).with_covariates(table))
    assert found == poisson([9, 8, 7, 31, 48], [10, 10, 10, 30, 50])
    with pytest.raises(smc.DataError, match='"effort2" is missing at time 1, where "count2" was observed'):
        bind(COUNTING, series(count1=[9, 8, 7], count2=[31, 30, 48]).with_covariates(table))


def test_the_process_takes_the_value_on_which_the_visits_agree():
    model = counting(covariates=["effort", "rain"], process=smc.Map(lambda x, p, t: {"N": x.N * p.rain}))
    counts = {"count1": [9, NAN, 61], "count2": [31, 22, NAN], "effort1": [1, NAN, 1], "effort2": [3, 1, NAN]}
    data = series(**counts, rain1=[2, NAN, 1], rain2=[2, 3, NAN])
    assert log_likelihood(data, model) == poisson([9, 31, 22, 61], [10, 30, 20, 60])
    with pytest.raises(smc.DataError, match=r'time 0, the covariate "rain" differs .*rain1 = 2, rain2 = 2.5'):
        bind(model, series(**counts, rain1=[2, NAN, 1], rain2=[2.5, 3, NAN]))
    with pytest.raises(smc.DataError, match="differs"):
        bind(model, series(count=[9], count2=[7], effort=[1], rain=[1], rain2=[2]))
    assert bind(model, series(count=[9], effort=[1], rain=[3], rain2=[9])).covariates["rain"] == [3]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kalman_filter", "grid_filter", "laplace", "bootstrap", "lookahead"])
def test_every_filter_gives_the_joint_normal_density(method):
    if hasattr(smc, method):
        found, tolerance = getattr(smc, method)(SURVEYED, VISITS), 1e-6
    else:
        found = smc.particle_filter(SURVEYED, VISITS, filter=method, particles=2000, runs=20, seed=1, threads=1)
        tolerance = 4 * found.se + 1e-9
    assert abs(found.log_likelihood - exact()) < tolerance < abs(found.log_likelihood - WRONG)


@pytest.mark.slow
def test_visits_share_a_draw_that_reads_none_of_their_covariates():
    model = counting(observe=lambda x, p, t: {"count": smc.Poisson(x.N * smc.Gamma(shape=3, rate=3) * p.effort)})
    found = smc.particle_filter(
        model, series(count1=[4], count2=[50], effort1=[1], effort2=[3]), runs=20, seed=1, threads=1
    )

    def integral(counts, means):
        def density(luck):
            return stats.gamma.pdf(luck, 3, scale=1 / 3) * stats.poisson.pmf(counts, luck * np.array(means)).prod()

        return np.log(integrate.quad(density, 0, 10)[0])

    shared, apart = integral([4, 50], [10, 30]), integral([4], [10]) + integral([50], [30])
    assert abs(found.log_likelihood - shared) < 4 * found.se < abs(found.log_likelihood - apart)


@pytest.mark.slow
def test_a_panels_units_may_differ_in_their_visits():
    one, three = series(y=[0.5, 1.0], se=[0.3, 0.6]), series(y1=[1], y2=[2], y3=[-1], se1=[1], se2=[2], se3=[0.2])
    panel = smc.Panel({"two": VISITS, "one": one, "three": three, "none": series(y=[NAN, NAN])})

    def total_at(m):
        return exact(m=m) + exact(one, [("y", "se")], m) + exact(three, [(f"y{n}", f"se{n}") for n in "123"], m)

    for name in ("kalman", "lookahead", "grid"):
        found = smc.particle_filter(SURVEYED, panel, filter=name, seed=1, threads=1)
        assert found.log_likelihood == pytest.approx(total_at(0.3), abs=1e-6)
    peak = smc.maximise(FREE, panel, likelihood="laplace")
    assert peak.log_likelihood == pytest.approx(total_at(peak.estimates["m"]))


@pytest.mark.slow
def test_the_surrogate_has_the_visits_too():
    found = moment_filter(likelihood_for(bind(FREE, VISITS), "bootstrap", 1)).log_likelihood(np.array([[0.3], [-1.0]]))
    assert found == pytest.approx([exact(), exact(m=-1.0)])


@pytest.mark.slow
def test_a_run_keeps_the_declared_model_and_takes_further_visits(tmp_path):
    early = replace(VISITS, times=VISITS.times[:3], columns={name: each[:3] for name, each in VISITS.columns.items()})
    fit = smc.run(FREE, early, tmp_path / "run", **QUICK)
    assert same_model(smc.load(tmp_path / "run").model, FREE) and same_model(fit.model, FREE)
    assert abs(fit.log_evidence - exact(early, m=0, m_sd=1)) < 4 * fit.log_evidence_se
    assert "Observed y2, fitted" in (tmp_path / "run" / "report.html").read_text()
    new = pd.DataFrame({"time": [3, 4], "y1": [NAN, -0.4], "se1": [NAN, 0.2], "y3": [NAN, 2.1], "se3": [NAN, 1.9]})
    updated = smc.update(tmp_path / "run", new, threads=1, progress=False)
    assert abs(updated.log_evidence - exact(m=0, m_sd=1)) < 4 * updated.log_evidence_se
    assert set(updated.data.columns) == {"y1", "y2", "y3", "se1", "se2", "se3"}


@pytest.mark.slow
def test_checks_and_paths_draw_each_visit_that_was_made():
    data = series(count1=[9, NAN, 12, 10], count2=[95, 52, NAN, 99], effort1=[1, NAN, 1, 1], effort2=[10, 5, NAN, 10])
    fit = fit_from(COUNTING, data)
    check = smc.predictive_check(fit, paths=400, threads=1)
    assert not check.warnings
    for paths in (check.paths, smc.smooth(fit, paths=400, threads=1), smc.simulate(fit, paths=400, seed=1, threads=1)):
        for number in "12":
            means, found = 10 * data[f"effort{number}"], paths[f"count{number}"].mean(axis=0)
            assert (np.isnan(found) == np.isnan(means)).all()
            assert np.nanmax(np.abs(found - means) / np.sqrt(means / 400)) < 4
        assert paths.bands("count1").isna().all(axis=1).tolist() == [False, True, False, False]
    assert set(paths.series().columns) == set(data.columns)
    assert smc.trajectory(COUNTING, data).count2.tolist() == pytest.approx([100, 50, NAN, 100], nan_ok=True)
    assert smc.simulate(fit, series(effort=[3, 4]), seed=1, threads=1).observations.keys() == {"count"}
    with pytest.raises(smc.DataError, match="at time 4, and covariates are never extrapolated"):
        smc.simulate(fit, range(5))


@pytest.mark.slow
def test_a_missing_covariate_is_not_hidden_by_a_comparison():
    model = counting(observe=lambda x, p, t: {"count": smc.Poisson(smc.where(p.effort > 1, 2, 1) * x.N)})
    data = series(effort=[2, NAN])
    assert np.isnan(smc.simulate(model, data, seed=1, threads=1)["count"][0]).tolist() == [False, True]
    assert np.isnan(smc.trajectory(model, data)["count"]).tolist() == [False, True]


@pytest.mark.slow
def test_arviz_does_not_take_a_visit_that_was_not_made_for_a_lost_path():
    pytest.importorskip("xarray", minversion="2024.11")
    tree = smc.to_arviz(fit_from(FREE, VISITS, {"m": np.zeros(40)}), threads=1)
    assert tree["posterior_predictive"].attrs["lost"] == 0


def lagging(formula):
    return counting(covariates=["rain"], observe=lambda x, p, t: {"count": smc.Poisson(formula(p))})


RAIN = smc.TimeSeries(range(-2, 4), {"rain": range(8, 14)})
IN_ROWS = smc.TimeSeries(range(-2, 4), {"rain": range(8, 14), "count": [NAN, NAN, 7, 9, 12, 10]}, t0=0)
APART = smc.TimeSeries(range(4), {"count": [7, 9, 12, 10]}).with_covariates(RAIN)
TWO_BACK = lagging(lambda p: smc.lag(p.rain, 2))


@pytest.mark.parametrize("data", [IN_ROWS, APART])
def test_a_lag_starts_from_the_record_before_t0(data):
    saved = model_from_dict(model_to_dict(TWO_BACK))
    assert log_likelihood(data, saved) == poisson([7, 9, 12, 10], [8, 9, 10, 11])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "means"),
    [
        (lambda p: smc.lag(2 * smc.lag(p.rain, 1), 1), [16, 18, 20, 22]),
        (lambda p: smc.lag(p.rain, 3), [8, 8, 9, 10]),
        (lambda p: smc.lag(p.rain, 2, before=[1, 2]) + smc.lag(p.rain, 1), [10, 12, 21, 23]),
        (lambda p: smc.lag(p.rain, 1, before=p.rain) + smc.lag(p.rain, 1), [19, 20, 22, 24]),
    ],
)
def test_lags_of_formulas_and_past_the_record(formula, means):
    assert smc.trajectory(lagging(formula), RAIN, t0=0)["count"].tolist() == means


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kalman_filter", "grid_filter", "laplace"])
def test_a_lag_in_the_process_starts_from_the_record_in_every_filter(method):
    model = counting(
        covariates=["rain"],
        initial=lambda p: {"X": smc.Normal(0, 1)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(smc.lag(p.rain, 1), 1)}),
        observe=lambda x, p, t: {"count": smc.Normal(x.X, 1)},
    )
    expected = stats.norm.logpdf([7, 9, 12, 10], [0, 9, 10, 11], np.sqrt(2)).sum()
    assert getattr(smc, method)(model, IN_ROWS).log_likelihood == pytest.approx(expected)


def test_rows_before_t0_hold_no_observation_and_no_gap():
    for columns, message in [
        ({"rain": [NAN, 1, 1], "count": [3, 4, 5]}, "cannot come after an observation"),
        ({"rain": [1, NAN, 1], "count": [NAN, NAN, 5]}, '"rain" is missing at time -1'),
    ]:
        with pytest.raises(smc.DataError, match=message):
            bind(TWO_BACK, smc.TimeSeries([-2, -1, 0], columns, t0=-1 if columns["count"][0] == 3 else 0))


def test_an_update_may_repeat_the_record_before_t0_but_not_change_it():
    fit = replace(fit_from(TWO_BACK, bind(TWO_BACK, IN_ROWS).data), method="smc2")
    longer = pd.DataFrame({"time": range(-2, 5), "rain": range(8, 15), "count": [NAN, NAN, 7, 9, 12, 10, 11]})
    assert extended(fit, longer).covariates["rain"].tolist() == [10, 11, 12, 13, 14]
    with pytest.raises(smc.DataError, match='time -2, the covariate "rain" has changed from 8 to 5'):
        extended(fit, longer.replace({"rain": {8: 5}}))


@pytest.mark.parametrize("labels", [(0, 1, 2), ("v1", "v2", "v4"), ("April", "May", "June"), ("a", "b", "c")])
def test_two_tables_number_their_visits_alike(labels):
    counts = pd.DataFrame({"year": [1, 1, 2, 2], "round": [*labels[1:]] * 2, "count": [9, 31, 12, 28]})
    efforts = pd.DataFrame({"year": np.repeat([1, 2], 3), "round": [*labels[::-1]] * 2, "effort": [3, 1, 7] * 2})
    data = smc.as_series(counts, visit="round").with_covariates(smc.as_series(efforts, visit="round"))
    found = smc.particle_filter(COUNTING, data, particles=16, seed=1).log_likelihood
    assert found == pytest.approx(stats.poisson.logpmf(counts["count"], [10, 30, 10, 30]).sum())


def test_a_gap_in_a_table_of_efforts_is_pointed_out():
    counts = smc.TimeSeries([1, 2, 3], {"count": [9, 11, 10]})
    gappy, stepped = (smc.TimeSeries([1, 2, 3, 4], {"effort": each}) for each in ([7, NAN, 1, 1], [7, NAN, NAN, 1]))
    assert "no value at time 2" in bind(COUNTING, counts.with_covariates(gappy)).warnings[0]
    assert not bind(COUNTING, counts.with_covariates(stepped)).warnings


def test_binding_keeps_no_model_alive():
    model = counting()
    bound = bind(model, smc.TimeSeries([1], {"count1": [9], "count2": [31], "effort1": [1], "effort2": [3]})).model
    alive = [weakref.ref(model), weakref.ref(bound)]
    del model, bound
    for _ in range(3):  # each model holds the next
        gc.collect()
    assert [each() for each in alive] == [None, None]
