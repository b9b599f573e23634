"""The simulators against closed forms, the master equation and scipy's solver."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import smcpop as smc
from tests.references import APHID_VALUES, fit_p_value, z_score

APHIDS, RICKER = smc.models.get("aphid-stops-sim"), smc.models.get("ricker")


def simulate(*arguments, **options):
    return smc.simulate(*arguments, **{"seed": 1, "threads": 1, **options})


def variance_z_score(draws, variance):
    return z_score((draws - draws.mean(axis=0)) ** 2, variance)


def suite_reactions(x, p, t):
    return [
        smc.Reaction(p.birth * x.X, {"X": +1}),
        smc.Reaction(p.death * x.X, {"X": -1}),
        *(smc.Reaction(p[f"arrive{size}"], {"X": size}) for size in (1, 5, 10)),
        smc.Reaction(p.join * x.P * (x.P - 1) / 2, {"P": -2, "P2": +1}),
        smc.Reaction(p.split * x.P2, {"P": +2, "P2": -1}),
    ]


# The nine cases of Evans, Gillespie and Wilkinson (2008), Bioinformatics 24:285, as one model.
SUITE = smc.Model(
    parameters=dict.fromkeys(["birth", "death", "arrive1", "arrive5", "arrive10", "join", "split", "X0", "P0"], 0),
    initial=lambda p: {"X": p.X0, "P": p.P0, "P2": 0},
    process=smc.Jumps(suite_reactions),
    observe=lambda x, p, t: {"y": smc.Exact(x.X)},
)
SUITE_CASES = {
    "001-01": {"birth": 0.1, "death": 0.11, "X0": 100},
    "001-03": {"birth": 1, "death": 1.1, "X0": 100},
    "001-04": {"birth": 0.1, "death": 0.11, "X0": 10},
    "002-01": {"arrive1": 1, "death": 0.1},
    "002-02": {"arrive1": 10, "death": 0.1},
    "003-01": {"join": 0.001, "split": 0.01, "P0": 100},
    "003-02": {"join": 0.0002, "split": 0.004, "P0": 1000},
    "004-01": {"arrive5": 1, "death": 0.2},
    "004-02": {"arrive10": 1, "death": 0.4},
}


def worst_suite_z_score(shared_data, case, values):
    paths, scores = simulate(SUITE, range(51), values, paths=20_000), []
    table = pd.read_csv(shared_data / "dsmts.csv").query(f"case == 'dsmts-{case}'")
    for species, rows in table.groupby("species"):
        draws, mean, sd = paths[species], rows["mean"].to_numpy(), rows["sd"].to_numpy()
        assert (draws[:, 0] == mean[0]).all()
        scores += [z_score(draws[:, 1:], mean[1:]), variance_z_score(draws[:, 1:], sd[1:] ** 2)]
    return np.max(scores)


@pytest.mark.parametrize("case", SUITE_CASES)
def test_exact_simulation_has_the_exact_means_and_variances(shared_data, case):
    assert worst_suite_z_score(shared_data, case, SUITE_CASES[case]) < 5  # 1,100 comparisons share the limit


def test_control_a_rate_two_percent_off_fails_the_suite(shared_data):
    assert worst_suite_z_score(shared_data, "002-01", {"arrive1": 1.02, "death": 0.1}) > 5


def windowed(x, p, t):
    return [
        smc.Reaction(p.arrive, {"A": +1}, start=p.open, until=p.close),
        smc.Reaction(p.die * x.N, {"N": -1, "D": +1}, start=p.spray, until=p.wash),
        smc.Reaction(p.take, {"N": -2, "D": +2}, start=p.harvest),
    ]


WINDOWS = smc.Model(
    parameters={
        "arrive": 30,
        "open": 0.25,
        "close": 1.6,
        "die": 0.8,
        "spray": 1.3,
        "wash": 3,
        "take": 0,
        "harvest": 99,
    },
    initial=lambda p: {"A": 0, "N": 21, "D": 0},
    process=smc.Jumps(windowed),
    observe=lambda x, p, t: dict.fromkeys(["left", "right"], smc.Poisson(x.N)),
)
TIMES = np.array([0, 0.25, 0.3, 1.3, 2, 3, 4.5])
OPEN_FOR, SPRAYED_FOR = np.clip(TIMES, 0.25, 1.6) - 0.25, np.clip(TIMES, 1.3, 3) - 1.3


@pytest.mark.parametrize("t0", [0, 1990.5])
def test_reactions_switch_exactly_at_times_counted_from_t0(t0):
    paths = simulate(WINDOWS, t0 + TIMES, paths=20_000)
    arrived, alive = paths["A"].T, paths["N"].T
    assert (arrived[:2] == 0).all() and (arrived[4:] == arrived[4]).all()
    assert (alive[:4] == 21).all() and (alive[6] == alive[5]).all()
    for row in (2, 3, 4):
        assert fit_p_value(arrived[row], stats.poisson(30 * OPEN_FOR[row])) > 1e-5
    for row in (4, 5):
        assert fit_p_value(alive[row], stats.binom(21, math.exp(-0.8 * SPRAYED_FOR[row]))) > 1e-5
    assert fit_p_value(alive[4], stats.binom(21, math.exp(-0.8 * 0.72))) < 1e-5  # the control switches 0.02 early


@pytest.mark.parametrize("leap", [None, 0.4])
def test_each_path_switches_at_its_own_time(leap):
    paths = simulate(WINDOWS.with_leap(leap), [0, 1, 2], {"arrive": 1e3, "open": smc.Uniform(-1, 2)}, paths=2000)
    expected = 1e3 * np.maximum(1.6 - np.maximum(paths.parameters["open"], 0), 0)
    arrived, ran = paths["A"][:, 2], expected > 0
    assert (arrived[~ran] == 0).all()
    scores = (arrived[ran] - expected[ran]) / np.sqrt(expected[ran])
    assert z_score(scores, 0) < 4 and z_score(scores**2, 1) < 4


@pytest.mark.parametrize("leap", [None, 0.4])
def test_nothing_fires_with_nothing_left(leap):
    model = WINDOWS.with_leap(leap).with_parameters(take=50, harvest=0)
    assert (simulate(model, [0, 5], {"die": 0}, paths=500)["N"][:, 1] == 1).all()  # pairs leave one of 21
    rivals = simulate(model, TIMES, {"die": 9, "spray": 0}, paths=500)
    assert (rivals["N"] >= 0).all() and (rivals["N"] + rivals["D"] == 21).all()


def test_the_tau_leap_converges_to_the_exact_process():
    exact, errors = 21 * math.exp(-0.8 * 1.7), []
    for leap in (0.4, 0.1, 0.002):
        alive = simulate(WINDOWS.with_leap(leap), [0, 4], paths=10_000)["N"][:, 1]
        errors.append(z_score(alive, exact))
    assert errors[0] > 2 * errors[1] > 2 * 4 > 2 * errors[2]
    assert fit_p_value(alive, stats.binom(21, exact / 21)) > 1e-5


def test_the_skeleton_of_a_jump_process_solves_its_rate_equations():
    paths = simulate(WINDOWS.skeleton(), 7 + TIMES)
    np.testing.assert_allclose(paths["A"][0], 30 * OPEN_FOR, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(paths["N"][0], 21 * np.exp(-0.8 * SPRAYED_FOR), rtol=1e-7)


def test_one_distribution_under_two_names_gives_two_independent_counts():
    paths = simulate(WINDOWS, [0], paths=20_000)
    assert fit_p_value(paths["left"][:, 0], stats.poisson(21)) > 1e-5
    assert z_score((paths["left"] - 21) * (paths["right"] - 21), 0) < 4


def test_a_rate_that_varies_in_time_is_followed_between_events():
    model = smc.Model(
        parameters={},
        initial=lambda p: {"N": 0},
        process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.warmth * (1 + smc.sin(t)), {"N": +1})], leap=0.05),
        observe=lambda x, p, t: {"y": smc.Exact(x.N)},
        covariates=["warmth"],
    )
    paths = simulate(model, smc.TimeSeries([5, 8, 9], {"Warmth": [0.5, 3, 100]}), paths=20_000)
    first, second = 0.5 * (3 + math.cos(5) - math.cos(8)), 3 * (1 + math.cos(8) - math.cos(9))
    assert fit_p_value(paths["N"][:, 1], stats.poisson(first)) > 1e-5
    assert fit_p_value(paths["N"][:, 2], stats.poisson(first + second)) > 1e-5
    assert fit_p_value(paths["N"][:, 1], stats.poisson(1.5 * (1 + math.sin(5)))) < 1e-5  # the control is frozen
    assert list(paths.series()["warmth"]) == [0.5, 3, 100]
    with pytest.raises(smc.DataError, match='covariate "warmth". In place of the times'):
        simulate(model, [5, 8, 9])
    with pytest.raises(smc.DataError, match="never extrapolated"):
        simulate(model, paths.series(), t0=4)


def predation(x, p, t):
    return {"H": (1 + 0.3 * smc.cos(t)) * x.H - 0.1 * x.H * x.L + p.burst * x.H**2, "L": 0.05 * x.H * x.L - x.L}


PREDATION = smc.Model(
    parameters={"H0": smc.Uniform(5, 60), "burst": 0},
    initial=lambda p: {"H": p.H0, "L": 4},
    process=smc.Diffusion(predation),
    observe=lambda x, p, t: {"y": smc.Exact(0)},
)


def test_an_ordinary_equation_is_solved_as_scipy_solves_it():
    times = [3, 3.001, 4, 15]
    paths = simulate(PREDATION, times, paths=5)

    def slopes(t, y):
        return [(1 + 0.3 * math.cos(t)) * y[0] - 0.1 * y[0] * y[1], 0.05 * y[0] * y[1] - y[1]]

    for path, start in enumerate(paths.parameters["H0"]):
        exact = integrate.solve_ivp(slopes, (3, 15), [start, 4], "DOP853", times, rtol=1e-11, atol=1e-12).y
        np.testing.assert_allclose([paths["H"][path], paths["L"][path]], exact, rtol=1e-6)


def test_an_equation_that_explodes_is_abandoned_with_a_warning():
    with pytest.warns(smc.SmcpopWarning, match="3 of 3 paths took more than 100,000 solver steps"):
        paths = simulate(PREDATION, [0, 1, 2], {"burst": 5}, paths=3)
    assert np.isfinite(paths["H"][:, 0]).all() and np.isnan(paths["H"][:, 1:]).all()


def test_constant_coefficients_give_the_exact_law_at_any_time():
    paths = simulate(smc.models.get("exponential"), [0, 0.003, 7.7], {"r": -0.4, "sigma": 2, "tau": 1}, paths=20_000)
    for span, change in zip([0.003, 7.697], np.diff(paths["X"]).T, strict=True):
        assert fit_p_value(change, stats.norm(-0.4 * span, 2 * span**0.5)) > 1e-5


def test_overflow_ends_its_own_paths_with_a_warning():
    unchecked = {"a": smc.LogUniform(1, 1e300), "b": 0, "sigma": 0, "N0": 1}  # N = a^t, until 0 times infinity
    with pytest.warns(smc.SmcpopWarning, match="of 200 paths overflowed") as caught:
        paths = simulate(smc.models.get("beverton-holt"), [1, 2, 3], unchecked, paths=200)
    steps_to_overflow = math.log(np.finfo(float).max) / np.log(paths.parameters["a"])
    assert str(caught[0].message).startswith(f"{(steps_to_overflow < 3).sum()} of")
    np.testing.assert_array_equal(np.isfinite(paths["N"][:, 2]), steps_to_overflow > 3)
    np.testing.assert_array_equal(np.isnan(paths["count"][:, 2]), steps_to_overflow < 2)


def test_only_paths_past_the_work_bound_are_abandoned():
    with pytest.warns(smc.SmcpopWarning, match="paths took more than 100,000 events.*with_leap"):
        paths = simulate(SUITE, [0, 1, 2], {"arrive1": smc.LogUniform(1e4, 1e6), "death": 1e-9}, paths=40)
    rate, lost = paths.parameters["arrive1"], np.isnan(paths["X"][:, 1])
    assert lost[rate > 1.02e5].all() and not lost[rate < 0.98e5].any() and 0 < lost.sum() < 40
    assert np.isnan(paths["y"][lost, 1:]).all() and np.isfinite(paths["y"][:, 0]).all()


def test_nan_is_reported_with_its_time_and_parameters():
    with pytest.raises(smc.ModelError, match="NaN at time 2, with .*die=-1.*rate that is negative"):
        simulate(WINDOWS, TIMES, {"die": -1})
    with pytest.raises(smc.ModelError, match=r'phi=-1.*"count" has the distribution Poisson\(-7\)'):
        simulate(RICKER.with_parameters(phi=1), [0], {"phi": -1, "N0": 7})


def test_parameters_without_values_come_from_their_priors():
    paths = simulate(RICKER, [0, 1], {"sigma": 0}, paths=20_000)
    r, start = paths.parameters["r"], paths.parameters["N0"]
    assert list(paths.parameters) == ["r", "phi", "N0"]
    assert fit_p_value(r, stats.lognorm(1.5, scale=math.exp(2))) > 1e-5
    np.testing.assert_allclose(paths["N"][:, 1], r * start * np.exp(-start), atol=1e-300)


def test_one_seed_gives_one_result_on_any_number_of_threads():
    first, second, other = (
        simulate(WINDOWS, TIMES, {"die": smc.Uniform(0, 1)}, paths=5000, seed=seed, threads=threads).to_frame()
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert not first["A"].equals(other["A"])


def test_paths_become_tables_and_data():
    paths = simulate(WINDOWS, [1, 2, 4], {"die": smc.Uniform(0, 1)}, paths=9, t0=0)
    frame = paths.to_frame()
    assert list(frame) == ["path", "time", "left", "right", "A", "N", "D", "die"]
    np.testing.assert_array_equal(frame.pivot(index="path", columns="time", values="N"), paths["N"])
    np.testing.assert_array_equal(paths.bands("N")[0.5], np.median(paths["N"], axis=0))
    assert paths.series(8) == smc.TimeSeries([1, 2, 4], {name: paths[name][8] for name in ("left", "right")}, t0=0)
    with pytest.raises(smc.SmcpopError, match='Did you mean "left"'):
        paths["lft"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 10**8, "times": [0]}, "paths .* above the limit of 10,000,000"),
        ({"paths": 10**7, "times": range(1000)}, "values, above the limit"),
        ({"times": range(10**12)}, "times are above the limit of 1,000,000"),
        ({"model": APHIDS.with_leap(0.01), "times": [0, 1e5]}, "steps of 0.01, above the limit"),
        ({"paths": 0}, "paths must be at least 1"),
        ({"times": [0, 1, 1]}, "Time 1 is repeated"),
        ({"times": []}, "at least one time"),
        ({"times": 10}, "flat list"),
        ({"t0": 0.5}, "after the first time"),
        ({"values": {"alfa": 1}}, 'Did you mean "alpha"'),
    ],
)
def test_wrong_arguments_are_refused_before_any_work(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        simulate(**{"model": APHIDS, "times": [0, 1], "values": APHID_VALUES, **options})
