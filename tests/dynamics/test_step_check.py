"""What steps in time get wrong is put right or warned of, and counts are whole."""

import numpy as np
import pytest

import smcpop as smc
from smcpop.dynamics.simulation import forward_rows
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.program import Program
from tests.stepped_models import OWN_STEPS, RELAXING, stepped

pytestmark = pytest.mark.filterwarnings("error")


def timing(process, times, initial=None):
    model = stepped(process, initial or {"N": 100})
    return " ".join(about_timing(model, forward_rows(model, times, None)[0], np.empty((1, 0))))


@pytest.mark.parametrize("paths", [1, 20_000])
def test_a_simulation_warns_of_a_long_euler_step_with_the_figures(paths):
    """The stationary variance of Euler steps is 1 / (2 k - k² dt): 0.0108 and then 0.0084, in place of 0.0068."""
    with pytest.warns(smc.SmcpopWarning, match=r"variance of 0\.01[01].* variance of 0\.008.*with_solver\(dt=0.001\)"):
        checked = smc.simulate(RELAXING, [0, 1], {"k": 73, "sigma": 1}, paths=paths, seed=1)
    unchecked = smc.simulate(RELAXING, [0, 1], {"k": 73, "sigma": 1}, paths=paths, seed=1, check_step=False)
    np.testing.assert_array_equal(checked["y"], unchecked["y"])


def test_rows_closer_than_the_step_do_not_hide_it():
    with pytest.warns(smc.SmcpopWarning, match="Euler step of 0.005 is too long"):
        smc.simulate(RELAXING, np.arange(20) * 0.005, {"k": 200, "sigma": 1})


@pytest.mark.parametrize("values", [{"k": 0.1, "sigma": 1}, {"k": 1, "sigma": 0.1}, {"k": 2}])
def test_a_short_step_brings_no_warning(values):
    assert not smc.simulate(RELAXING, range(5), values, paths=100).warnings


def test_a_users_own_steps_are_checked():
    with pytest.warns(smc.SmcpopWarning, match=r"Euler step of 0.01 is too long.*each SD by its square root"):
        smc.simulate(OWN_STEPS, [0, 1], {"k": 73, "sigma": 1})
    assert not smc.simulate(OWN_STEPS, [0, 1], {"k": 1, "sigma": 1}).warnings
    misscaled = stepped(smc.Euler(lambda x, p, t, dt: {"N": x.N + smc.Normal(0, 1) * dt}, dt=0.1), {"N": 1000})
    with pytest.warns(smc.SmcpopWarning, match="each SD by its square root"):
        smc.simulate(misscaled, [0, 1])
    forgetful = stepped(smc.Euler(lambda x, p, t, dt: {"N": 1.1 * x.N}, dt=0.5), {"N": 1})
    for run in (smc.simulate, smc.trajectory):
        with pytest.warns(smc.SmcpopWarning, match="never uses dt"):
            run(forgetful, [0, 1])


def test_another_step_compiles_nothing():
    leaps = smc.models.get("aphid-stops").with_leap(0.1)
    for one, other in [(leaps, leaps.with_leap(0.05)), (RELAXING, RELAXING.with_solver(dt=0.005))]:
        assert Program(one).source("advance") == Program(other).source("advance")


def test_competing_losses_in_a_leap_share_in_proportion_to_their_rates():
    def reactions(x, p, t):
        return [
            smc.Reaction(p.a * x.N, {"N": -1, "first": 1}),
            smc.Reaction(p.b * x.N * x.mate, {"N": -1, "mate": -1, "second": 1}),
        ]

    initial, paths = {"N": 1, "mate": 1, "first": 0, "second": 0}, 40_000
    model = stepped(smc.Jumps(reactions, leap=1), initial, a=0.5, b=0.5)
    for a, b in [(0.5, 0.5), (0.3, 1.2), (1.2, 0.3)]:
        found = smc.simulate(model, [0, 1], {"a": a, "b": b}, paths=paths, seed=1, check_step=False)
        assert (found["N"] + found["first"] + found["second"] == 1).all() and found["mate"].min() == 0
        for name, rate in [("first", a), ("second", b)]:
            chance = -np.expm1(-a - b) * rate / (a + b)
            limit = 4 * np.sqrt(chance * (1 - chance) / paths)
            assert abs(found[name][:, 1].mean() - chance) < limit
            assert abs(-np.expm1(-rate) - chance) > limit  # what the reaction would take if it went first


def test_a_simulation_warns_of_a_long_leap():
    model = stepped(smc.Jumps(lambda x, p, t: [smc.Reaction(2 * x.N, {"N": 1})], leap=0.25), {"N": 10})
    with pytest.warns(smc.SmcpopWarning, match=r"leap of 0.25 is too long.*with_leap\(0.025\)"):
        smc.simulate(model, [0, 1])


PULSES = [
    lambda t: (t % 1 > 0.3511) * (t % 1 < 0.3513),
    lambda t: smc.exp(-(((t - 1.4312) / 1e-5) ** 2)),
    lambda t: (t > 0.499) & (t < 0.5061),
]


@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_that_steps_miss_or_overstate_is_found(pulse):
    leaps = smc.Jumps(lambda x, p, t: [smc.Reaction(x.N * 50 * pulse(t), {"N": -1})], leap=0.01)
    assert "rate of reaction 1 changes with t too quickly for the leap" in timing(leaps, [0, 1, 2])
    steps = smc.Diffusion(lambda x, p, t: {"N": x.N * (0.1 - 50 * pulse(t))}, lambda x, p, t: {"N": 1})
    assert 'drift of "N" changes with t too quickly for the Euler step' in timing(steps, [0, 1, 2])


def test_own_steps_may_pick_out_a_time_but_not_pass_over_a_pulse():
    def culling(when):
        return smc.Euler(lambda x, p, t, dt: {"N": x.N * (1 + smc.sin(t) * dt - 0.5 * when(t, dt))}, dt=0.1)

    assert 'step of "N" changes with t too quickly' in timing(culling(lambda t, dt: abs(t - 0.55) < 0.04), [0, 1, 2])
    for when in [lambda t, dt: t == 1, lambda t, dt: abs(t - 1) < dt / 2, lambda t, dt: (t <= 0.55) & (t + dt > 0.55)]:
        assert not timing(culling(when), [0, 1, 2])


@pytest.mark.parametrize("times", [[0, 1, 2], np.arange(100) / 50])
@pytest.mark.parametrize("season", [lambda t: t % 1 < 0.403, lambda t: 1 + smc.sin(2 * np.pi * t), lambda t: t])
def test_a_season_that_steps_follow_is_not_doubted(season, times):
    assert not timing(smc.Jumps(lambda x, p, t: [smc.Reaction(season(t), {"N": 1})], leap=0.01), times)
    assert not timing(smc.Diffusion(lambda x, p, t: {"N": season(t)}, lambda x, p, t: {"N": 1}), times)


def test_a_maps_condition_that_rounding_decides_is_found():
    def harvest(when, dt):
        return smc.Map(lambda x, p, t: {"N": x.N - when(t)}, dt=dt)

    assert "step from time 0.3," in timing(harvest(lambda t: t == 0.3, 0.1), [0, 1])
    assert "rounding error" in timing(harvest(lambda t: smc.floor(12 * (t % 1)), 1 / 12), [2000, 2001])
    assert not timing(harvest(lambda t: smc.floor(12 * ((t + 1 / 24) % 1)), 1 / 12), [2000, 2001])
    assert not timing(harvest(lambda t: (t % 4 == 0) | (t > 2005), 1), [2000, 2010])


def test_a_start_on_the_datas_clock_is_noticed():
    def stocking(start):
        return smc.Jumps(lambda x, p, t: [smc.Reaction(1, {"N": 1}, start=start)])

    assert "For time 1995, give 5." in timing(stocking(1995), [1990, 2000])
    assert not timing(stocking(5), [1990, 2000]) and not timing(stocking(50), [0, 10])


def births_and_deaths(start, value, leap=None):
    def reactions(x, p, t):
        return [smc.Reaction(0.5 * x.N, {"N": 1, "ever": 1}), smc.Reaction(x.N, {"N": -1})]

    return smc.Model(
        parameters={"N0": value},
        initial=lambda p: {"N": start(p.N0), "ever": 0.5},
        process=smc.Jumps(reactions, leap=leap),
        observe=lambda x, p, t: {"y": smc.Poisson(x.N)},
    )


@pytest.mark.parametrize("leap", [None, 0.01])
@pytest.mark.parametrize(
    ("start", "value"),
    [
        (lambda n: 2.5, 1),
        (lambda n: n, 2.5),
        (lambda n: n, smc.Uniform(1, 5)),
        (lambda n: n / 2, smc.DiscreteUniform(1, 5)),
        (lambda n: smc.LogNormal(n, 1), 1),
        (lambda n: 0.5 * smc.Poisson(n), 4),
    ],
)
def test_a_fractional_count_is_refused_and_rounding_mends_it(start, value, leap):
    model, data = births_and_deaths(start, value, leap), smc.TimeSeries([0, 1], {"y": [2, 1]})
    for use in (smc.simulate, smc.smc2):
        with pytest.raises(smc.ModelError, match=r'"N" (starts at 2.5|can start at a fraction).*smc.floor'):
            use(model, data)
    forward_rows(model.skeleton(), data, None)
    forward_rows(births_and_deaths(lambda n: smc.floor(start(n) + 0.5), value, leap), data, None)


def test_a_negative_count_is_refused():
    with pytest.raises(smc.ModelError, match='"N" starts below zero'):
        smc.simulate(births_and_deaths(lambda n: n - 5, 2), [0, 1])


def test_a_count_that_is_whole_but_for_rounding_dies_out():
    assert 100 * 0.29 != 29
    found = smc.simulate(births_and_deaths(lambda n: 100 * n, 0.29), [0, 60], paths=100, seed=1)
    assert (found["N"] == [29, 0]).all()


def test_a_pulse_of_one_step_is_not_doubted_where_a_covariate_cuts_the_rows():
    model = smc.Model(
        parameters={},
        covariates={"births": "linear"},
        initial=lambda p: {"N": 10},
        process=smc.Euler(lambda x, p, t, dt: {"N": x.N + p.births * (abs(t % 1 - 0.52) < dt / 2)}, 0.1),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    )
    rows, _ = forward_rows(model, smc.TimeSeries([0, 1, 2], {"births": [5, 6, 7]}), None)
    assert not about_timing(model, rows, np.empty((1, 0)))
