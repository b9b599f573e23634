import numpy as np
import pytest
from scipy import optimize, stats

import smcpop as smc
from smcpop.inference.mle.mcap import adjust, smoothed_profile
from tests.autoregression import LONG, PLAIN, TWO_FREE, log_likelihood
from tests.independent import DATA, NORMAL, Y
from tests.references import z_score

pytestmark = pytest.mark.filterwarnings("error")

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
RIDGE = PLAIN.with_parameters(a=smc.Uniform(-1, 1))  # a and m trade off, so a slice is far narrower than the profile


def interval(height, low, high):
    top = optimize.minimize_scalar(lambda x: -height(x), bounds=(low, high))
    return [optimize.brentq(lambda x: height(x) + top.fun + CUTOFF, top.x, end) for end in (low, high)]


def profile_of_m(m):
    return -optimize.minimize_scalar(lambda a: -log_likelihood(m, 0.5, a), bounds=(-1, 1)).fun


def test_a_slice_against_the_kalman_filter():
    grid = [0.8, 0.4, 0.6, 1.2]
    found = smc.likelihood_slice(TWO_FREE, LONG, "q", grid, {"m": 0.5}, particles=1000, runs=40, seed=1)
    assert found.index.name == "q" and found.index.tolist() == sorted(grid)
    for m, agrees in [(0.5, True), (0.7, False)]:
        scores = np.abs(found.log_likelihood - [log_likelihood(m, q) for q in found.index]) / found.se
        assert ((scores < 4) == agrees).all()


def test_a_slice_of_a_fixed_parameter_that_reaches_zero_likelihood():
    model, data = (
        smc.models.get("ricker").with_parameters(r=5, sigma=0.1, phi=10, N0=1),
        smc.TimeSeries([0], {"n": [9]}),
    )
    with pytest.warns(smc.SmcpopWarning, match='At 1 of the values of "phi", first at 0'):
        found = smc.likelihood_slice(model, data, "phi", [0, 5, 9], seed=1)
    np.testing.assert_allclose(found.log_likelihood, stats.poisson.logpmf(9, [0, 5, 9]))


def test_a_profile_against_the_kalman_filter():
    """A loss of 0.125, half a standard error, is allowed to IF2. The ends may be off by as much in height."""
    grid = np.linspace(-0.1, 1.3, 15)
    found = smc.profile(RIDGE, LONG, "m", grid, seed=1)
    reached = [log_likelihood(m, 0.5, a) for m, a in found.points.a.items()]
    assert (np.subtract([profile_of_m(m) for m in grid], reached) < 0.125).all()
    assert z_score((found.points.log_likelihood - reached) / found.points.se, 0) < 4
    top, exact = profile_of_m(found.estimate), interval(profile_of_m, -0.5, 2)
    assert top - profile_of_m(exact[0]) == pytest.approx(CUTOFF, abs=0.01) and CUTOFF < found.cutoff < CUTOFF + 0.1
    assert [top - profile_of_m(end) for end in found.interval] == pytest.approx([CUTOFF] * 2, abs=0.125)
    best_a = np.interp(found.estimate, grid, found.points.a)
    sliced = interval(lambda m: log_likelihood(m, 0.5, best_a), -0.5, 2)
    assert all(top - profile_of_m(end) < CUTOFF - 1 for end in sliced)


def test_a_profile_of_the_only_parameter_at_another_level():
    found = smc.profile(PLAIN, LONG, "m", np.linspace(0, 1, 21), level=0.8, seed=1)
    drops = [log_likelihood(found.estimate, 0.5) - log_likelihood(end, 0.5) for end in found.interval]
    assert drops == pytest.approx([stats.chi2.ppf(0.8, 1) / 2] * 2, abs=4 * found.points.se.median())
    assert "80% interval" in repr(found)


def test_an_exact_parabola_needs_no_adjustment():
    x = np.linspace(-3, 5, 9)
    found = adjust(x, -((x - 1) ** 2) / 2, 0.95)
    assert found.cutoff == pytest.approx(CUTOFF) and found.interval == pytest.approx(
        stats.norm.interval(0.95, 1), abs=8 / 1000
    )


def test_the_adjustment_is_the_variance_of_a_fitted_parabolas_peak():
    rng, x, count = np.random.default_rng(1), np.linspace(-6, 6, 31), 200
    noisy = rng.normal(-x * x / 2, 0.5, (count, 31))
    a, b, _ = np.polyfit(x, noisy.T, 2, w=np.sqrt(np.maximum(1 - np.abs(x / 4.45) ** 3, 0) ** 3))
    found = [adjust(x, y, 0.95) for y in noisy]
    variance = np.mean([each.monte_carlo_se**2 for each in found])
    assert stats.chi2.ppf(1e-4, count) < np.square(b / (2 * a)).sum() / variance < stats.chi2.isf(1e-4, count)
    assert np.mean([each.cutoff / CUTOFF - 1 for each in found]) == pytest.approx(variance, rel=0.02)


def test_a_plateau_keeps_the_bound_that_it_has():
    rng, x = np.random.default_rng(1), np.linspace(0, 7, 10)
    lows = [adjust(x, rng.normal(-4.4 * np.exp(-1.5 * x), 0.1), 0.95).interval[0] for _ in range(50)]
    assert lows == pytest.approx([np.log(4.4 / CUTOFF) / 1.5] * 50, abs=(x[1] - x[0]) / 2)


def test_a_grid_that_misses_the_peak_says_so():
    with pytest.warns(smc.SmcpopWarning) as caught:
        found = smc.profile(PLAIN, LONG, "m", np.linspace(-0.3, 0.1, 7), seed=1)
    assert "upper end" in found.warnings[0] and len(caught) == len(found.warnings)


def test_a_noisy_profile_says_so():
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.profile(PLAIN, LONG, "m", np.linspace(0, 1, 11), particles=2, seed=1)
    assert any("filters disagree" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (smc.profile, {"parameter": "a"}, 'free parameter "a"'),
        (smc.profile, {"grid": [1, 2, 3, 4, 5, 6, 6]}, "at least 7 different"),
        (smc.profile, {"grid": range(-3, 7)}, "negative"),
        (smc.profile, {"level": 95}, "between 0 and 1"),
        (smc.likelihood_slice, {}, "needs a value for m"),
        (smc.likelihood_slice, {"parameter": "Q"}, 'Did you mean "q"'),
        (smc.likelihood_slice, {"parameter": ["q"]}, "one parameter"),
        (smc.likelihood_slice, {"grid": 3}, "list of numbers"),
        (smc.likelihood_slice, {"grid": [1, np.nan]}, "nan"),
        (smc.likelihood_slice, {"values": [1]}, "dictionary"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        function(**{"model": TWO_FREE, "data": LONG, "parameter": "q", "grid": range(1, 9), **options})


@pytest.mark.parametrize("grid", [np.linspace(0.01, 9, 12), np.geomspace(1e-3, 10, 7)])
def test_a_profile_without_noise_is_exact_on_any_grid(grid):
    found = smc.profile(NORMAL.with_parameters(precision=0.25), DATA, "m", grid, seed=1)
    assert (found.estimate, *found.interval) == pytest.approx(
        (Y.mean(), *stats.norm.interval(0.95, Y.mean(), 0.5**0.5))
    )
    assert found.cutoff == pytest.approx(CUTOFF) and found.curve.idxmax() == found.estimate


def test_it_is_exact_over_another_parameter_with_a_vague_prior():
    model = NORMAL.with_parameters(precision=smc.Gamma(shape=0.001, rate=0.001))
    found = smc.profile(model, DATA, "m", np.linspace(0.01, 9, 7), particles=100, iterations=20, seed=1)
    half = Y.std() * np.sqrt(np.exp(2 * CUTOFF / len(Y)) - 1)
    assert found.interval == pytest.approx((Y.mean() - half, Y.mean() + half))
    np.testing.assert_allclose(1 / found.points.precision, [np.mean((Y - m) ** 2) for m in found.points.index], 1e-4)


def test_a_whole_number_has_whole_numbers_for_its_interval():
    model = NORMAL.with_parameters(m=smc.DiscreteUniform(0, 9), precision=0.25)
    found = smc.profile(model, DATA, "m", range(10), seed=1)
    assert (found.estimate, found.interval) == (5, (4, 6))


def test_an_interval_beyond_the_prior_says_so():
    with pytest.warns(smc.SmcpopWarning, match="beyond the range that its prior"):
        smc.profile(NORMAL.with_parameters(m=smc.Uniform(0, 5), precision=0.25), DATA, "m", range(10), seed=1)


@pytest.mark.parametrize(
    ("curve", "grid"),
    [
        (lambda x: -((x - 3) ** 2) / 2, np.linspace(0.01, 7, 12)),
        (lambda x: 6 * np.log(x) - 2 * x, np.linspace(0.05, 12, 20)),
        (lambda x: -10 * np.log(x) - 5 / x**2, np.linspace(0.2, 3, 20)),
        (lambda x: 17 * np.log(x) + 3 * np.log(1 - x), np.linspace(0.3, 0.999, 15)),
    ],
    ids=["mean", "rate", "sd", "proportion"],
)
def test_smoothing_keeps_the_shape_of_the_usual_likelihoods(curve, grid):
    found = smoothed_profile(grid, curve(grid), 0.95)
    low, high = interval(curve, grid[0], grid[-1])
    assert found.interval == pytest.approx((low, high), abs=(high - low) / 50)
    on_log_scale = np.exp(adjust(np.log(grid), curve(grid), 0.95).interval)
    assert np.abs(np.subtract(found.interval, (low, high))).max() <= np.abs(on_log_scale - (low, high)).max()
