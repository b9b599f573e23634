import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.likelihood.particle import genealogy
from tests.autoregression import DATA, PLAIN, Joint, exact_fit, fit_from
from tests.references import APHID_VALUES, kalman, z_score

pytestmark = pytest.mark.filterwarnings("error")

SAMPLERS = {
    "smc2": lambda: smc.smc2(PLAIN, DATA, particles=200, target_se=0.05, seed=1),
    "updated": lambda: smc.update(
        smc.smc2(PLAIN, DATA.to_frame().iloc[:3], particles=200, target_se=0.05, seed=1), DATA
    ),
    "pmmh": lambda: smc.pmmh(PLAIN, DATA, seed=1),
    "sis": lambda: smc.sis(PLAIN, DATA, seed=1),
    "sir": lambda: smc.sir(PLAIN, DATA, seed=1),
    "laplace": lambda: smc.ensemble(PLAIN, DATA, likelihood="laplace", target_se=0.05, seed=1),
}


@pytest.fixture(scope="module")
def paths():
    return smc.smooth(exact_fit(), paths=3000)


def test_the_reference_agrees_with_the_kalman_filter():
    moves = [[(0.7, 0.3, 0.25)] * steps for steps in [0, 1, 1, 1, 2, 1]]
    exact = kalman(DATA["y"], moves, mean=0, covariance=1, design=1, error=0.36)
    joint = Joint(PLAIN.with_parameters(m=0.3))
    assert joint.log_evidence == pytest.approx(exact.log_likelihood)
    assert joint.states(6) == pytest.approx((exact.means[-1, 0], exact.covariances[-1, 0, 0]))


def test_paths_and_parameters_have_the_joint_posterior(paths):
    joint, places = Joint(), [0, *(DATA.times.astype(int) + 1)]
    centred = np.column_stack([paths.parameters["m"], paths["X"]]) - joint.mean[places]
    products = centred[:, :, np.newaxis] * centred[:, np.newaxis]
    assert z_score(centred, 0).max() < 4
    assert z_score(products, joint.covariance[np.ix_(places, places)]).max() < 4


def test_control_filtered_means_are_rejected(paths):
    filtered = [Joint(before=time + 1).states(time)[0] for time in DATA.times]
    assert z_score(paths["X"], filtered).max() > 10


def test_new_observations_are_drawn_around_each_path(paths):
    assert z_score(np.square(paths["y"] - paths["X"]), 0.36).max() < 4


@pytest.mark.parametrize("method", SAMPLERS)
def test_after_every_sampler(method):
    fit, (mean, variance) = SAMPLERS[method](), Joint(end=8).states([*DATA.times, 7, 8])
    found = np.append(smc.smooth(fit)["X"].mean(axis=0), smc.forecast(fit, ahead=2)["X"].mean(axis=0))
    assert (np.abs(found - mean) < 4 * np.sqrt(variance * (1 / 500 + 1 / fit.effective_sample_size))).all()
    scores = smc.one_step_scores(fit)
    assert scores.out_of_sample.tolist() == [method in ("smc2", "updated", "sis")] * 5 and not scores.missed.any()
    assert smc.predictive_check(fit).summary().tail_probability.min() > 0.01


def test_after_a_fit_of_the_skeleton_paths_are_its_trajectories():
    fit = smc.ensemble(PLAIN, DATA, target_se=0.05, seed=1)
    past, future = smc.smooth(fit, paths=20), smc.forecast(fit, ahead=2, paths=20).paths
    for found in (past, future):
        np.testing.assert_allclose(found["X"], np.outer(found.parameters["m"], (1 - 0.7**found.times) / 0.3))
    assert len(np.unique(future.parameters["m"])) == 20
    assert len(smc.one_step_scores(fit)) == 5 and len(smc.predictive_check(fit).paths) == 1000


@pytest.mark.parametrize("guided", [False, True])
def test_a_jump_process_against_its_hidden_markov_smoother(guided):
    """Before tau, N only gains Poisson arrivals, and the unobserved C is N + 1."""
    counts, n = [3, 14, np.nan, 15, 27], np.arange(80)
    move = stats.poisson.pmf(n - n[:, np.newaxis], 4)
    seen = np.nan_to_num(stats.norm.pdf(np.c_[counts], n, np.sqrt(10)), nan=1)
    forward, backward = [np.isin(n, [4, 5, 6]) * seen[0]], [np.ones(80)]
    for row in range(1, 5):
        forward.append(forward[-1] @ move * seen[row])
        backward.insert(0, move @ (seen[-row] * backward[0]))
    model = smc.models.get("aphid-stops-sim").with_parameters(APHID_VALUES)
    found = smc.smooth(fit_from(model, smc.TimeSeries(range(5), {"count": counts}), guided=guided), paths=2000)
    smoothed = np.multiply(forward, backward)
    assert z_score(found["N"], smoothed @ n / smoothed.sum(axis=1)).max() < 4
    assert z_score(found["N"], np.dot(forward, n) / np.sum(forward, axis=1)).max() > 10
    assert (found["C"] == found["N"] + 1).all() and (np.diff(found["N"]) >= 0).all()


def test_a_chaotic_map_against_the_grid_smoother():
    model = smc.models.get("ricker").with_parameters(r=44.7, sigma=0.3, phi=10, N0=7)
    data = smc.simulate(model, range(1, 21), t0=0, seed=1).series()
    assert z_score(smc.smooth(fit_from(model, data))["N"], smc.grid_filter(model, data).mean).max() < 4


def test_the_start_of_a_long_series_does_not_degenerate():
    model = PLAIN.with_parameters(m=0.3)
    data = smc.simulate(model, range(150), seed=1).series()
    found, (mean, variance) = smc.smooth(fit_from(model, data), paths=100)["X"], Joint(model, data, 149).states(0)
    assert len(np.unique(found[:, 0])) >= 90
    assert z_score(found[:, 0], mean) < 4 and z_score(np.square(found[:, 0] - mean), variance) < 4


def test_one_seed_gives_one_result_whatever_the_threads_and_the_pruning(monkeypatch):
    fit = exact_fit()
    first = smc.smooth(fit, paths=40, threads=1)["X"]
    monkeypatch.setattr(genealogy, "_PRUNE_AT", 10)
    assert (smc.smooth(fit, paths=40, seed=fit.seed, threads=2)["X"] == first).all()
    assert (smc.smooth(fit, paths=40, seed=2)["X"] != first).all()


def test_filters_that_cannot_follow_the_data_say_so():
    outlier = smc.TimeSeries([0, 1, 2], {"y": [0, 30, 0]})
    unsteerable = PLAIN.with_observation(lambda x, p, t: {"y": smc.Normal(x.X * smc.Uniform(0.9, 1.1), p.r)})
    with pytest.warns(smc.SmcpopWarning, match="follow the data poorly"):
        smc.smooth(fit_from(unsteerable.with_parameters(m=0), outlier), paths=5)


def test_draws_that_explain_nothing_are_counted_and_left_out():
    model, data = smc.models.get("ricker").with_parameters(r=5, sigma=0.1, phi=10), smc.TimeSeries([0], {"count": [9]})
    with pytest.warns(smc.SmcpopWarning) as caught:
        found = smc.smooth(fit_from(model, data, {"N0": np.array([0.0, 1.0])}), paths=10)
    assert "At 5 of 10 parameter draws" in str(caught[-1].message) and found["N"].tolist() == [[1]] * 10
    with pytest.raises(smc.SmcpopError, match="No filter"):
        smc.smooth(fit_from(model.with_parameters(N0=0), data), paths=2)


@pytest.mark.parametrize("function", [smc.smooth, smc.predictive_check, smc.one_step_scores])
def test_bad_input(function):
    fit, size = exact_fit(), "draws" if function is smc.one_step_scores else "paths"
    for given, options, message in [
        (PLAIN, {}, "needs the fit of a model, not a Model"),
        (smc.compare([fit, fit]), {}, r"comparison\['plain'\]"),
        (fit, {size: 0}, f"{size} must be at least"),
        (fit, {size: 10**9}, "above the limit"),
        (fit, {"seed": -1}, "seed"),
        (fit, {"threads": 0}, "threads"),
    ]:
        with pytest.raises(smc.SmcpopError, match=message):
            function(given, **options)
