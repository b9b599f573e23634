"""The bootstrap filter against exact likelihoods, and what it says when it cannot give one."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from smcpop.likelihood.problem import bind
from tests.references import APHID_LOG_LIKELIHOODS, APHID_VALUES, kalman, likelihood_z_score, z_score

NAN = math.nan
APHIDS, SIM_B = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b")
RICKER = smc.models.get("ricker").with_parameters(r=44.7, sigma=0.3, phi=10, N0=7)


def run(*arguments, **options):
    return smc.particle_filter(*arguments, **{"seed": 1, "threads": 1, **options})


def run_quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)
        return run(*arguments, **options)


def counts(*values, **options):
    return smc.TimeSeries(range(len(values)), {"count": values}, **options)


@pytest.mark.parametrize(("model", "data"), APHID_LOG_LIKELIHOODS)
def test_the_aphid_likelihood_is_unbiased(model, data):
    exact = APHID_LOG_LIKELIHOODS[model, data]
    result = run_quietly(smc.models.get(model), smc.datasets.load(data), APHID_VALUES, particles=64, runs=4000)
    assert likelihood_z_score(result.log_likelihoods, exact) < 4
    assert abs(result.log_likelihood - exact) < 4 * result.se < 0.1
    assert z_score(result.log_likelihoods, exact) > 4  # the control: the mean of the logarithms is biased


def test_control_a_switch_a_week_late_misses_the_aphid_likelihood():
    result = run_quietly(APHIDS, SIM_B, {**APHID_VALUES, "tau": 5}, particles=200, runs=200)
    assert likelihood_z_score(result.log_likelihoods, APHID_LOG_LIKELIHOODS[APHIDS.name, "sim-b"]) > 4


# Two coupled states, a covariate, a trend in time, two observed variables, and replicate columns for one of them.
def linear_step(x, p, t):
    shared = smc.Normal(0, 0.4)
    return {
        "U": 0.8 * x.U + 0.3 * x.V + p.rain + shared,
        "V": -0.2 * x.U + 0.9 * x.V + 0.1 * t + shared + smc.Normal(0, 0.3),
    }


LINEAR = smc.Model(
    parameters={"sd": 1.0},
    initial=lambda p: {"U": smc.Normal(1, 1), "V": smc.Normal(0, 0.5)},
    process=smc.Map(linear_step, dt=0.5),
    observe=lambda x, p, t: {"u": smc.Normal(x.U, p.sd), "total": smc.Normal(x.U + x.V, 1.5)},
    covariates=["rain"],
)
LINEAR_DATA = smc.TimeSeries(
    [2, 2.5, 3, 5, 5.5, 7, 7.5],
    {
        "u1": [1.6, 0.9, NAN, 0.4, NAN, 3.1, 2.4],
        "u2": [0.8, NAN, NAN, -0.3, NAN, 2.2, NAN],
        "total": [NAN, 2.0, NAN, 1.9, 2.8, 4.0, 5.3],
        "rain": [0.5, 0.0, -0.4, 0.2, 0.6, -0.1, 9.0],
    },
)


def linear_kalman(keep=slice(None)):
    times, rain = LINEAR_DATA.times, LINEAR_DATA["rain"]
    matrix, noise = [[0.8, 0.3], [-0.2, 0.9]], np.array([[0.16, 0.16], [0.16, 0.25]])
    moves = [[]] + [
        [(matrix, [held, 0.1 * t], noise) for t in np.arange(begin, end, 0.5)][keep]
        for begin, end, held in zip(times, times[1:], rain, strict=False)
    ]
    return kalman(
        np.column_stack([LINEAR_DATA[name] for name in ("u1", "u2", "total")]),
        moves,
        mean=[1, 0],
        covariance=np.diag([1, 0.25]),
        design=[[1, 0], [1, 0], [1, 1]],
        error=np.diag([1, 1, 2.25]),
    )


@pytest.mark.parametrize("particles", [1, 2, 7, 16, 33, 500])
def test_the_kalman_likelihood_is_met_with_any_number_of_particles(particles):
    result = run_quietly(LINEAR, LINEAR_DATA, particles=particles, runs=200_000 // particles)
    assert likelihood_z_score(result.log_likelihoods, linear_kalman().log_likelihood) < 4
    # The control takes one step between rows, however far apart they are.
    assert likelihood_z_score(result.log_likelihoods, linear_kalman(keep=slice(1)).log_likelihood) > 4


def test_each_rows_figures_are_the_kalman_filters():
    exact, results = linear_kalman(), [run(LINEAR, LINEAR_DATA, particles=5000, seed=seed) for seed in range(100)]
    conditional = np.array([result.conditional_log_likelihood for result in results])
    means = np.array([np.column_stack([result.filtered_mean[name] for name in "UV"]) for result in results])
    seen = exact.conditional != 0
    assert z_score(conditional[:, seen], exact.conditional[seen]).max() < 4.5
    np.testing.assert_allclose(conditional[:, ~seen], 0, atol=1e-12)
    assert z_score(means, exact.means).max() < 4.5
    assert z_score(means[:, 1:], exact.means[:-1]).max() > 4.5  # the control is off by one row

    # The first row weighs U ~ Normal(1, 1) by a normal curve about 1.2 with variance 1/2.
    share = stats.norm.pdf(1.2, 1, 1.5**0.5) ** 2 / (stats.norm.pdf(1.2, 1, 1.25**0.5) / (2 * math.pi) ** 0.5)
    sizes = np.array([result.effective_sample_size for result in results])
    assert z_score(sizes[:, 0], 5000 * share) < 4.5
    np.testing.assert_allclose(sizes[:, ~seen], 5000)


def test_pooled_rows_add_up_and_the_standard_error_is_the_spread():
    results = [run(LINEAR, LINEAR_DATA, particles=200, runs=20, seed=seed) for seed in range(100)]
    errors = np.array([result.log_likelihood for result in results]) - linear_kalman().log_likelihood
    assert z_score(errors**2 - np.array([result.se for result in results]) ** 2, 0) < 4
    frame = results[0].to_frame()
    assert frame["conditional_log_likelihood"].sum() == pytest.approx(results[0].log_likelihood)
    assert list(frame.index) == list(LINEAR_DATA.times)
    assert math.isnan(run(LINEAR, LINEAR_DATA, particles=200).se)


def test_a_diffusion_at_irregular_times_has_the_kalman_likelihood_of_its_euler_steps():
    model = smc.Model(
        parameters={},
        initial=lambda p: {"X": 2},
        process=smc.Diffusion(lambda x, p, t: {"X": t - 1.5 * x.X}, lambda x, p, t: {"X": 0.8}, dt=0.25),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.5)},
        lead_time=0.7,
    )
    data = smc.TimeSeries([0.3, 0.31, 1.31, 2.0, 4.1], {"y": [0.9, 0.5, NAN, 1.4, 2.0]})

    def exact(t0):
        grids = (
            np.linspace(begin, end, math.ceil(round((end - begin) / 0.25, 6)), endpoint=False, retstep=True)
            for begin, end in zip([t0, *data.times], data.times, strict=False)
        )
        moves = [[(1 - 1.5 * dt, t * dt, 0.64 * dt) for t in starts] for starts, dt in grids]
        return kalman(data["y"], moves, mean=2, covariance=0, design=1, error=0.25).log_likelihood

    by_lead_time, by_t0 = (run(model, each, particles=200, runs=1000) for each in (data, data.with_t0(0.1)))
    assert likelihood_z_score(by_lead_time.log_likelihoods, exact(-0.4)) < 4
    assert likelihood_z_score(by_t0.log_likelihoods, exact(0.1)) < 4
    assert likelihood_z_score(by_t0.log_likelihoods, exact(-0.4)) > 4  # the control starts too early


def test_an_observation_at_t0_sees_the_initial_state():
    assert run(RICKER, counts(68)).log_likelihood == pytest.approx(stats.poisson.logpmf(68, 70))


def test_a_dropped_row_is_the_same_as_a_missing_value():
    values = {"r": 5, "sigma": 0, "N0": 1}
    gap = run(RICKER, counts(9, NAN, NAN, 17), values, particles=5)
    dropped = run(RICKER, smc.TimeSeries([0, 3], {"count": [9, 17]}), values, particles=5)
    n = 1
    for _ in range(3):
        n *= 5 * math.exp(-n)
    exact = stats.poisson.logpmf([9, 17], [10, 10 * n]).sum()
    assert [gap.log_likelihood, dropped.log_likelihood] == pytest.approx([exact, exact])


def test_a_tiny_likelihood_is_not_floored():
    result = run(RICKER, counts(5000), {"N0": 0.5})
    assert result.log_likelihood == pytest.approx(stats.poisson.logpmf(5000, 5))


def test_data_that_nothing_explains_give_minus_infinity_and_say_where():
    with pytest.warns(smc.SmcpopWarning, match=r"No particle explains the observation at time 2 \(count = 3\)"):
        result = run(RICKER, counts(0, 0, 3, 0), {"N0": 0}, runs=2)
    assert (result.log_likelihood, result.failed_at) == (-math.inf, 2)
    assert list(result.conditional_log_likelihood[:3]) == [0, 0, -math.inf]
    assert result.warnings


def test_a_collapse_to_a_few_particles_is_reported():
    with pytest.warns(smc.SmcpopWarning, match=r"Only about \S+ of 1,000 .* time 1 \(count = 900\)"):
        assert run(RICKER, counts(68, 900), particles=1000).failed_at is None
    assert not run(RICKER, counts(68, 2), particles=1000).warnings


def test_paths_past_the_work_bound_are_counted_and_reported():
    exploding = {**APHID_VALUES, "lam": 40, "mu": 0, "tau": 0}
    with pytest.warns(smc.SmcpopWarning) as caught:
        result = run(APHIDS, counts(5, 9), exploding, particles=20)
    assert (result.log_likelihood, result.abandoned) == (-math.inf, 20)
    assert any("20 paths took more than 100,000 events" in str(each.message) for each in caught)


def test_one_seed_gives_one_result_on_any_number_of_threads():
    first, *others = (run(APHIDS, SIM_B, APHID_VALUES, particles=1000, runs=7, threads=n) for n in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.log_likelihoods, first.log_likelihoods)
        pd.testing.assert_frame_equal(other.to_frame(), first.to_frame(), check_exact=True)
    other_seed = run(APHIDS, SIM_B, APHID_VALUES, particles=1000, runs=7, seed=2)
    assert len({*first.log_likelihoods, *other_seed.log_likelihoods}) == 14


def test_a_result_without_a_seed_reports_the_one_that_repeats_it():
    first, second = (run(LINEAR, LINEAR_DATA, particles=500, seed=None) for _ in range(2))
    assert first.log_likelihood != second.log_likelihood
    assert run(LINEAR, LINEAR_DATA, particles=500, seed=first.seed).log_likelihood == first.log_likelihood


def test_columns_are_found_whatever_their_case_and_container():
    expected = run(LINEAR, LINEAR_DATA, particles=500).log_likelihood
    frame = LINEAR_DATA.to_frame().rename(columns={"rain": "Rain", "total": "TOTAL"}).assign(other=1.0)
    assert run(LINEAR, frame.iloc[::-1].reset_index(), particles=500).log_likelihood == expected
    assert bind(RICKER, smc.TimeSeries([0], {"moths": [3]})).observed == {"moths": "count"}


def changed(**columns):
    merged = {**LINEAR_DATA.columns, **columns}
    return smc.TimeSeries(LINEAR_DATA.times, {name: each for name, each in merged.items() if each is not None})


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (RICKER, smc.TimeSeries([0], {"cuont": [1], "rain": [2]}), 'observes "count".*Did you mean "cuont"'),
        (RICKER, pd.DataFrame({"time": [0, 1, 1], "count": [1, 2, 3]}), "(?i)time 1 |repeat"),
        (RICKER, counts(1, 2.5), 'time 1: 2.5 in column "count" is not a whole number.*Poisson'),
        (RICKER, counts(1, 2.0000001), "2.0000001 in column"),
        (RICKER, counts(1, -2), r'time 1: -2 in column "count" is outside \[0, inf\]'),
        (
            smc.models.get("gompertz").with_parameters(r=1, K=1, sigma=1, tau=1, N0=1),
            counts(1, 0),
            "time 1: 0 .*LogNormal",
        ),
        (RICKER, counts(NAN, NAN), "holds no observation"),
        (RICKER, smc.TimeSeries([0, 1.5], {"count": [1, 2]}), "steps of 1, but from time 0 to 1.5"),
        (RICKER, counts(1, 2, t0=-0.5), "from time -0.5 to 0"),
        (RICKER, smc.TimeSeries([0, 1e9], {"count": [1, 2]}), "above the limit of 1,000,000. Check the unit"),
        (LINEAR, LINEAR_DATA.with_t0(1.5), '"rain" starts at time 2.*never extrapolated'),
        (LINEAR, changed(rain=[1, 1, 1, 1, 1, 1, NAN]), '"rain" is missing at time 7.5'),
        (LINEAR, changed(rain=None, rainy=np.ones(7)), 'needs the covariate "rain".*Did you mean "rainy"'),
    ],
)
def test_data_that_do_not_suit_the_model_are_refused_by_name(model, data, message):
    with pytest.raises(smc.DataError, match=message):
        run(model, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {**APHID_VALUES, "lamda": 1}}, 'Unknown parameter "lamda". Did you mean "lam"'),
        ({"values": {"lam": 1}}, "needs a value for mu, alpha, tau, sigma2"),
        ({"values": {**APHID_VALUES, "mu": -0.01}}, '"mu" is -0.01, outside its support'),
        ({"values": {**APHID_VALUES, "mu": NAN}}, '"mu" must be a finite number'),
        ({"model": "aphid-stops"}, r"smc.models.get\('aphid-stops'\)"),
        ({"particles": 10**12}, "particles .* above the limit of 10,000,000"),
        ({"particles": 0}, "particles must be at least 1"),
        ({"particles": 2.5}, "particles must be a whole number"),
        ({"runs": 10**12}, "runs .* above the limit"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_wrong_arguments_are_refused_by_name(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        run(**{"model": APHIDS, "data": SIM_B, "values": APHID_VALUES, **options})


@pytest.mark.parametrize(
    ("model", "data", "values", "message"),
    [
        (
            RICKER,
            counts(NAN, 3),
            {"phi": -1, "sigma": 0},
            r'time 1, with r=44.7, sigma=0, phi=-1, N0=7. At the state N=0.285.*"count" = 3 .*Poisson.*not be negative',
        ),
        (RICKER, counts(68, NAN, 3), {"sigma": -1}, "time 1, .*sigma=-1.*N=nan on the way from time 0"),
        (APHIDS.with_parameters(APHID_VALUES), SIM_B, {"mu": -1}, "time 5, .*mu=-1.*rate that is negative"),
        (APHIDS.with_parameters(APHID_VALUES), SIM_B, {"alpha": -1}, "time 1, .*alpha=-1.*rate that is negative"),
    ],
)
def test_nan_is_reported_with_its_time_state_and_parameters(model, data, values, message):
    with pytest.raises(smc.ModelError, match=message):
        run(model, data, values, particles=100)


def test_a_rare_nan_weight_is_neither_hidden_nor_spread():
    model = RICKER.with_observation(lambda x, p, t: {"count": smc.Poisson(x.N - 0.12)})
    with pytest.raises(smc.ModelError, match=r"time 1.*N=0\.(0|1[01]).*Poisson\(-"):  # about 1 particle in 500
        run(model, counts(7, 0))
