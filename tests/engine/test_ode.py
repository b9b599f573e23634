"""The solver of ordinary equations, against SciPy and against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import smcpop as smc
from experiments.ode_problems import FAMILIES
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model

pytestmark = pytest.mark.filterwarnings("error")

PROBLEMS = 4  # of each family, since SciPy is slow; experiments/solver.py tries more


def ode(initial, drift, **solver):
    return smc.Model(
        parameters={},
        initial=lambda p: initial,
        process=smc.Diffusion(drift, **solver),
        observe=lambda x, p, t: {"y": smc.Poisson(1)},
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forced", "stiff"])
def test_a_seeded_family_agrees_with_scipy(name):
    family = FAMILIES[name]
    values = family.draw(PROBLEMS)
    np.testing.assert_allclose(family.solve(values), family.expected(values), rtol=1e-6)


def test_a_stiff_problem_is_finished_at_the_tightest_tolerance():
    family = FAMILIES["stiff"]
    values = family.draw(16, seed=2)
    np.testing.assert_allclose(family.solve(values, tolerance=1e-13), family.solve(values), rtol=1e-6)


@pytest.mark.slow
def test_deep_troughs_agree_with_scipy_as_closely_as_the_tolerance_asks():
    """An error in the time of an outbreak counts several hundred times over, since that is how fast it grows."""
    family = FAMILIES["trough"]
    values = family.draw(PROBLEMS)
    expected = family.expected(values)
    assert expected.min() < 1e-50
    np.testing.assert_allclose(family.solve(values), expected, rtol=1e-3)
    np.testing.assert_allclose(family.solve(values, tolerance=1e-12), expected, rtol=1e-6)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_lane_does_not_depend_on_its_neighbours(name):
    family = FAMILIES[name]
    values = family.draw(20)
    together = family.solve(values)
    assert (together >= 0).all()
    np.testing.assert_array_equal(family.solve(values[5:6])[0], together[5])


def test_what_happens_in_time_is_seen_however_it_is_written():
    def drift(x, p, t):
        return {
            "season": x.season * (0.75 * ((t % 1 > 0.35) & (t % 1 < 0.75)) - 0.1),
            "tent": 1e3 * smc.maximum(0, 1 - 1e3 * abs(t - 2000.3)),
            "crest": smc.sin(2 * np.pi * t) > 0.99999,
            "spike": 1 / (1 + ((t - 2000.6) / 1e-6) ** 2),
            "age": 1,
            "moult": 1e3 * smc.exp(-((1e3 * (x.age - 0.9)) ** 2)),
        }

    initial = {"season": 100, "tent": 0, "crest": 0, "spike": 0, "age": 0, "moult": 0}
    found = smc.trajectory(ode(initial, drift), [2000, 2001, 2002, 2003]).loc[2003]
    spike = 1e-6 * (np.arctan(2.4e6) + np.arctan(0.6e6))
    expected = [100 * np.exp(0.6), 1, 3 * np.arccos(0.99999) / np.pi, spike, 3, np.sqrt(np.pi)]
    np.testing.assert_allclose(found[list(initial)], expected, rtol=1e-6)


def test_a_solver_that_only_samples_the_slopes_misses_such_things():
    path = solve_ivp(lambda t, y: [1e3 * max(0, 1 - 1e3 * abs(t - 0.3))], (0, 1), [0], "DOP853", rtol=1e-8)
    assert path.y[0, -1] == 0


def test_states_stop_at_zero_only_where_the_equation_does():
    def drift(x, p, t):
        return {
            "root": -smc.sqrt(x.root),
            "guarded": smc.where(x.guarded > 0, -0.7, 0),
            "free": -1.3,
            "log": -smc.expm1(x.log),
        }

    initial = dict.fromkeys(["root", "guarded", "free", "log"], 1.0)
    found = smc.trajectory(ode(initial, drift), [0, 1, 3, 100])
    np.testing.assert_allclose(found["root"], [1, 0.25, 0, 0], rtol=1e-7)
    np.testing.assert_allclose(found["guarded"], [1, 0.3, 0, 0], rtol=1e-7)
    np.testing.assert_allclose(found["free"], 1 - 1.3 * found.index, rtol=1e-7)
    np.testing.assert_allclose(found["log"], -np.log1p(np.expm1(-1) * np.exp(-found.index)), rtol=1e-6)


def test_the_tail_of_an_epidemic_stays_positive():
    def reactions(x, p, t):
        return [
            smc.Reaction(5 * x.S * x.I / 1e4, {"S": -1, "E": 1}),
            smc.Reaction(0.8 * x.E, {"E": -1, "I": 1}),
            smc.Reaction(0.9 * x.I, {"I": -1}),
        ]

    model = smc.Model(
        parameters={},
        initial=lambda p: {"S": 9999, "E": 0, "I": 1},
        process=smc.Jumps(reactions),
        observe=lambda x, p, t: {"count": smc.Poisson(x.I)},
    )
    data = smc.TimeSeries(np.arange(0, 141, 7), {"count": [2, 1119, 264, 2] + [0] * 17})
    assert smc.particle_filter(model.skeleton(), data, particles=1).log_likelihood == pytest.approx(-13.64, abs=0.005)


def test_a_steady_harvest_in_a_jump_models_skeleton_takes_only_what_is_there():
    def reactions(x, p, t):
        return [smc.Reaction(5, {"N": -1, "caught": 1}), smc.Reaction(p.arrivals * (t % 100 < 2), {"N": 1})]

    model = smc.Model(
        parameters={"arrivals": 2},
        initial=lambda p: {"N": 3, "caught": 0},
        process=smc.Jumps(reactions, leap=0.1),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    )
    found = smc.trajectory(model, [0, 0.5, 1.5, 200])
    np.testing.assert_allclose(found[["N", "caught"]], [[3, 0], [1.5, 2.5], [0, 6], [0, 11]], atol=1e-7)
    assert (found["N"] >= 0).all()


def test_the_longest_step_finds_a_pulse_that_depends_on_a_state():
    model = ode({"N": 1, "M": 1}, lambda x, p, t: {"N": x.N, "M": x.N * smc.exp(-(((x.N - 5) / 0.003) ** 2))})
    found = smc.trajectory(model.with_solver(max_step=1e-3), [0, 3])["M"][3]
    assert found - 1 == pytest.approx(0.003 * np.sqrt(np.pi), rel=1e-4)


def test_the_settings_are_checked_and_kept():
    model = ode({"N": 1}, lambda x, p, t: {"N": x.N}, tolerance=1e-5, max_step=0.5)
    saved = model_from_dict(model_to_dict(model))._equations.dynamics
    assert (saved.tolerance, saved.max_step) == (1e-5, 0.5)
    assert not same_model(model, model.with_solver(tolerance=1e-6))
    jumps = smc.models.get("aphid-stops").with_solver(max_step=0.25)
    assert jumps.with_leap(0.1).skeleton()._equations.dynamics.max_step == 0.25
    for changed, bad, message in [
        (model, {"tolerance": 0}, "tolerance must be"),
        (model, {"max_step": -1}, "max_step must be"),
        (model, {"dt": 0.1}, "Use max_step="),
        (jumps, {"dt": 0.1}, "with_leap"),
        (smc.models.get("ricker"), {}, "is a map"),
    ]:
        with pytest.raises(smc.ModelError, match=message):
            changed.with_solver(**bad)
