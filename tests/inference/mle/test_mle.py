import json

import numpy as np
import pytest
from scipy import optimize

import smcpop as smc
from tests.autoregression import LONG, TWO_FREE, log_likelihood

pytestmark = pytest.mark.filterwarnings("error")

SMALL = {"starts": 3, "particles": 300, "iterations": 30, "seed": 1}


@pytest.fixture(scope="module")
def peak():
    found = optimize.minimize(lambda x: -log_likelihood(m=x[0], q=x[1]), [0, 1], method="Nelder-Mead")
    return -found.fun


@pytest.fixture(scope="module")
def search():
    return smc.mle(TWO_FREE, LONG, seed=1)


def test_every_search_ends_at_the_kalman_maximum(search, peak):
    """A loss of 0.125 is half a standard error of the estimates. The best end is chosen by noisy filters."""
    heights = np.array([log_likelihood(m=m, q=q) for m, q in zip(search.ends["m"], search.ends["q"], strict=True)])
    assert (peak - heights < 0.125).all()
    assert search.model.fixed == {**TWO_FREE.fixed, **search.estimates}
    assert abs(search.log_likelihood - log_likelihood(**search.estimates)) < 4 * search.se < 0.15
    assert search.aic == 4 - 2 * search.log_likelihood
    noise = np.sqrt(np.mean(search.log_likelihood_ses**2))
    excess = np.mean(search.log_likelihoods - heights) / noise
    assert -4 / np.sqrt(12) < excess < 1 / np.sqrt(np.pi) + 4 / np.sqrt(12)  # each is the better of two normals


def test_control_a_search_that_cannot_move_stays_below_it(peak):
    stuck = smc.mle(TWO_FREE, LONG, start={"m": 0.2, "q": 1.2}, random_walk=1e-6, **SMALL)
    assert stuck.estimates == pytest.approx({"m": 0.2, "q": 1.2}, abs=1e-4)
    assert peak - stuck.log_likelihood > 1


def test_the_prior_gives_only_the_start(peak):
    found = smc.mle(TWO_FREE.with_parameters(q=smc.LogNormal(1, 0.01)), LONG, seed=1, starts=3)
    assert peak - log_likelihood(**found.estimates) < 0.125


def test_a_parameter_of_the_initial_state_in_a_model_without_noise():
    model = smc.models.get("ricker").with_parameters(r=5, phi=10, sigma=0.1).skeleton()
    data = smc.TimeSeries([0, 1, 2], {"count": [5, 14, 19]})
    exact, found = smc.maximise(model, data, likelihood="skeleton"), smc.mle(model, data, starts=2, seed=1)
    assert found.se == 0 and -1e-12 < exact.log_likelihood - found.log_likelihood < 0.01  # they may tie, to rounding


def test_the_walk_stays_in_bounds_and_says_when_it_ends_on_one():
    with pytest.warns(smc.SmcpopWarning, match='"q" is at its prior\'s bound, 1.5'):
        found = smc.mle(TWO_FREE.with_parameters(q=smc.Uniform(1.5, 3)), LONG, start={"q": [1.5, 2, 3]}, **SMALL)
    assert (found.traces["q"] >= 1.5).all() and (found.traces["q"] <= 3).all()


def test_an_estimate_far_outside_its_prior_is_reported():
    with pytest.warns(smc.SmcpopWarning, match='"q", .* is far above'):
        smc.mle(TWO_FREE.with_parameters(q=smc.LogNormal(-3, 0.3)), LONG, start={"q": 1}, **SMALL)


def test_a_noisy_filter_and_a_lone_peak_are_reported():
    with pytest.warns(smc.SmcpopWarning, match="noisy at the estimate"):
        smc.mle(TWO_FREE, LONG, starts=1, particles=2, iterations=2, seed=1)
    with pytest.warns(smc.SmcpopWarning, match="Only one search"):
        smc.mle(TWO_FREE, LONG, start={"m": [0.5, 3, 4], "q": 0.5}, random_walk=1e-6, **SMALL)


def test_one_seed_gives_one_result_on_any_threads():
    one, two = (smc.mle(TWO_FREE, LONG, threads=threads, **SMALL) for threads in (1, 2))
    assert one.to_dict() == two.to_dict() != smc.mle(TWO_FREE, LONG, **{**SMALL, "seed": 2}).to_dict()


def test_the_result(search):
    table = search.summary()
    assert table.log_likelihood.is_monotonic_decreasing and table.iloc[0][["m", "q"]].to_dict() == search.estimates
    assert search.traces["q"].shape == search.perturbed_log_likelihoods.shape == (12, 100)
    assert json.loads(json.dumps(search.to_dict(), allow_nan=False))["estimates"] == search.estimates
    assert f"AIC {search.aic:.2f}" in repr(search) and "<table" in search._repr_html_()


def test_data_that_nothing_explains():
    extinct = smc.models.get("ricker").with_parameters(N0=0)
    with pytest.raises(smc.DataError, match="No parameter value"):
        smc.mle(extinct, smc.TimeSeries([0, 1], {"count": [0, 3]}), **SMALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": TWO_FREE.with_parameters(m=0, q=1)}, "no free parameter"),
        ({"model": TWO_FREE.with_parameters(m=smc.Poisson(1))}, "whole-number"),
        ({"starts": 0}, "at least 1"),
        ({"start": [1, 2]}, "dictionary"),
        ({"start": {"a": 1}}, 'free parameter "a"'),
        ({"start": {"q": -1}}, "outside its support"),
        ({"start": {"q": [1, 2]}}, "one for each"),
        ({"random_walk": {"Q": 1}}, 'Did you mean "q"'),
        ({"random_walk": 0}, "positive"),
        ({"cooling": 2}, "at most 1"),
        ({"particles": 1}, "at least 2"),
        ({"iterations": 0.5}, "whole number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.mle(**{"model": TWO_FREE, "data": LONG, **options})
