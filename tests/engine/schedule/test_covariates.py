"""Euler steps, accumulators, and covariates on their own times, against sums and integrals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.dynamics.refinement import refined
from smcpop.engine.layout import END
from smcpop.engine.skeleton import Skeleton
from smcpop.likelihood.problem import bind

KNOTS, RAIN = np.array([-1, 0.4, 1.0, 1.3, 2.75, 4.5, 9]), np.array([2, 5, 1, 4, 0.5, 3, 6])
TABLE = smc.TimeSeries(KNOTS, {"rain": RAIN})
TIMES = np.array([1.0, 2, 3, 4])
DATA = smc.TimeSeries(TIMES, {"y": [3, None, 2, 1]}, t0=0).with_covariates(TABLE)
PROCESSES = {
    "map": smc.Map(lambda x, p, t: {"H": x.H + p.rain * 0.25}, dt=0.25),
    "euler": smc.Euler(lambda x, p, t, dt: {"H": x.H + p.rain * dt}, dt=0.3),
    "ode": smc.Diffusion(lambda x, p, t: {"H": p.rain}),
    "sde": smc.Diffusion(lambda x, p, t: {"H": p.rain}, lambda x, p, t: {"H": 0}, dt=0.25),
    "exact": smc.Jumps(lambda x, p, t: [smc.Reaction(p.rain, {"H": 1})]),
    "leap": smc.Jumps(lambda x, p, t: [smc.Reaction(p.rain, {"H": 1})], leap=0.3),
}


def gauge(kind, interpolation="step", accumulators=("H",)):
    return smc.Model(
        parameters={"sd": 1.0},
        initial=lambda p: {"H": 0},
        process=PROCESSES[kind],
        observe=lambda x, p, t: {"y": smc.Normal(x.H + 100 * p.rain, p.sd)},
        covariates={"rain": interpolation},
        accumulators=accumulators,
    )


def rain(times, interpolation):
    return (
        np.interp(times, KNOTS, RAIN) if interpolation == "linear" else RAIN[np.searchsorted(KNOTS, times, "right") - 1]
    )


def totals(interpolation, in_steps):
    within = np.arange(4) / 4 if in_steps else (np.arange(2000) + 0.5) / 2000
    return rain(TIMES[:, None] - 1 + within, interpolation).mean(axis=1)


@pytest.mark.parametrize(
    ("kind", "interpolation", "in_steps"),
    [
        ("map", "step", True),
        ("euler", "step", True),
        ("euler", "linear", True),
        ("sde", "step", False),
        ("sde", "linear", True),
        ("ode", "linear", False),
    ],
)
def test_an_accumulator_holds_the_rain_since_the_last_row(kind, interpolation, in_steps):
    model, expected = gauge(kind, interpolation), totals(interpolation, in_steps)
    paths = smc.simulate(model, DATA, {"sd": 0})
    assert paths["H"][0] == pytest.approx(expected, rel=1e-7)
    assert paths["y"][0] == pytest.approx(expected + 100 * rain(TIMES, interpolation), rel=1e-7)
    assert paths.series().covariates == DATA.covariates
    fine, places = refined(model, bind(model, DATA).rows, 1.0)
    assert len(fine) > 12 and fine[places, END].tolist() == TIMES.tolist()
    assert Skeleton(model, fine).states(np.empty((1, 0)))[0, 0, places] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("kind", "interpolation"), [("exact", "step"), ("leap", "linear")])
def test_the_incidence_of_a_jump_process_follows_the_covariate(kind, interpolation):
    means = smc.simulate(gauge(kind, interpolation), DATA, paths=20_000, seed=1)["H"].mean(axis=0)
    errors = np.sqrt(means / 20_000)
    assert (abs(means - totals(interpolation, False)) < 4 * errors).all()
    assert not (abs(means - totals(interpolation, True)) < 4 * errors).all()


def test_the_filter_resets_after_a_missing_row_too():
    found = smc.particle_filter(gauge("euler", "linear"), DATA, particles=16)
    residuals = DATA["y"] - totals("linear", True) - 100 * rain(TIMES, "linear")
    assert found.log_likelihood == pytest.approx(np.nansum(smc.Normal(0, 1).log_density(residuals)))


def test_a_linear_covariate_in_the_rows_bridges_its_gaps():
    data = smc.TimeSeries([0, 1, 2], {"y": [1, 1, 1], "rain": [0, None, 8]})
    assert smc.simulate(gauge("euler", "linear"), data)["H"][0] == pytest.approx([0, 1.5, 5.5])


def test_a_forecast_goes_on_with_the_covariates_own_times():
    model = gauge("euler", "linear").with_parameters(sd=smc.Uniform(200, 300))
    fit = smc.sir(model, DATA, particles=200, seed=1, progress=False)
    ahead = smc.forecast(fit, ahead=2, paths=8).paths["H"][0]
    assert ahead == pytest.approx(rain(np.array([[4], [5]]) + np.arange(4) / 4, "linear").mean(axis=1))
    dry = smc.forecast(fit, ahead=2, paths=8, covariates=smc.TimeSeries([4, 6], {"rain": [0, 0]}))
    assert not dry.paths["H"].any()
    with pytest.raises(smc.DataError, match="ends at time 9.*never extrapolated"):
        smc.forecast(fit, ahead=6, paths=8)


@pytest.mark.parametrize(("rows", "message"), [(slice(1, None), "starts at time 0.4"), (slice(5), "ends at time 2.75")])
def test_a_covariate_must_cover_the_times(rows, message):
    short = DATA.with_covariates(smc.TimeSeries(KNOTS[rows], {"rain": RAIN[rows]}))
    with pytest.raises(smc.DataError, match=f'"rain" {message}.*never extrapolated'):
        bind(gauge("euler"), short)


def test_declarations_that_cannot_work_are_refused():
    with pytest.raises(smc.ModelError, match="is linear, so a rate varies with t"):
        gauge("exact", "linear")
    with pytest.raises(smc.ModelError, match='Unknown interpolation "spline"'):
        gauge("ode", "spline")
    with pytest.raises(smc.ModelError, match='In accumulators: Unknown state "h". Did you mean "H"'):
        gauge("ode", accumulators=["h"])


def test_a_table_may_be_a_frame_with_dates_and_gaps():
    data = smc.as_series(pd.DataFrame({"date": ["2021-04-08", "2021-04-22"], "y": [1, 2]}), time_unit="week")
    days = ["2021-04-01", "2021-04-15", "2021-04-29"]
    joined = data.with_covariates(pd.DataFrame({"date": days, "rain": [1, None, 3], "sun": [4, 5, 6]}))
    assert [each.times.tolist() for each in joined.covariates.values()] == [[-1, 3], [-1, 1, 3]]
    assert pickle.loads(pickle.dumps(joined)) == joined != data
    with pytest.raises(smc.DataError, match="a column of both"):
        data.with_covariates(smc.TimeSeries([0], {"y": [1]}))


@pytest.mark.parametrize(
    ("times", "t0", "message"),
    [([1, 2, 4, 5], 0, "unevenly spaced: from time 2 to 4"), ([3, 4, 5], 0, "first interval"), ([1, 2.1, 3], 0, None)],
)
def test_rows_that_change_what_an_accumulator_counts_bring_a_warning(times, t0, message):
    data = smc.TimeSeries(times, {"y": np.ones(len(times))}, t0=t0).with_covariates(TABLE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = gauge("euler")
        results = smc.simulate(model, data, check_step=False), smc.particle_filter(model, data, particles=16)
    for result in results:
        assert [message in each for each in result.warnings] == ([True] if message else [])


def test_a_row_of_very_many_pieces_does_not_overflow_the_stack():
    """The exact simulator's table, if it were made for each piece, would take 50 MB of it."""
    knots = np.linspace(0, 1, 100_001)
    data = smc.TimeSeries([1], {"y": [2000.0]}, t0=0).with_covariates(smc.TimeSeries(knots, {"rain": 20 * knots}))
    found = smc.particle_filter(gauge("exact"), data, {"sd": 100}, particles=16, runs=1, seed=1)
    assert found.log_likelihood == pytest.approx(-np.log(100 * np.sqrt(2 * np.pi)), abs=0.02)
