"""The Kalman filter and smoother against published values, and against one big normal distribution."""

import concurrent.futures
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood
from smcpop.likelihood.problem import bind

pytest_plugins = ["tests.cluster_fixture"]

SITES = ["SJF", "SJI", "EBays", "PSnd"]


def test_the_published_gompertz_likelihood_and_evidence(shared_data):
    data = smc.read_series(shared_data / "gompertz_jss.csv")
    model = smc.models.get("gompertz").with_parameters(K=1, N0=1)
    found = smc.kalman_filter(model, data, {"r": 0.1, "sigma": 0.1, "tau": 0.1})
    assert found.log_likelihood == pytest.approx(36.00855, abs=1e-5)
    fit = smc.ensemble(model, data, likelihood="kalman", seed=1, progress=False)
    assert fit.log_evidence == pytest.approx(28.31, abs=4 * fit.log_evidence_se + 0.005)


def test_the_published_harbour_seal_likelihoods(shared_data):
    data = smc.read_series(shared_data / "harbour_seal_wa.csv", time="Year", columns=SITES)
    offsets, errors = [0, 0.79583, 0.27528, -0.54335], np.sqrt([0.02883, 0.03063, 0.01661, 0.01168])
    one = smc.Model(
        parameters={},
        initial=lambda p: {"X": 6.2281},
        process=smc.Map(lambda x, p, t: {"X": x.X + smc.Normal(0.05537, 0.00642**0.5)}),
        observe=lambda x, p, t: {s: smc.Normal(x.X + a, sd) for s, a, sd in zip(SITES, offsets, errors, strict=True)},
        lead_time=1,
    )
    assert smc.kalman_filter(one, data).log_likelihood == pytest.approx(21.629312, abs=1e-6)

    def step(x, p, t):
        shared = smc.Normal(0.05735, (0.01317 * 0.80483) ** 0.5)
        return {site: x[site] + shared + smc.Normal(0, (0.01317 * (1 - 0.80483)) ** 0.5) for site in SITES}

    variances = dict(zip(SITES, [0.02452, 0.00275, 0.00172, 0.00817], strict=True))
    four = smc.Model(
        parameters={},
        initial=lambda p: dict(zip(SITES, [6.05582, 6.70586, 6.56605, 5.75566], strict=True)),
        process=smc.Map(step),
        observe=lambda x, p, t: {site: smc.Normal(x[site], variances[site] ** 0.5) for site in SITES},
        lead_time=1,
    )
    found = smc.kalman_filter(four, data)
    assert found.log_likelihood == pytest.approx(34.0944, abs=1e-4)
    assert list(found.to_frame()["mean"]) == SITES and found.sd.shape == (len(data), 4)


class RandomLinear:
    """x' = c t + A x + B e, and y = H x + G v + error. Some states are exponentiated, and many entries are 0."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n = n = 1 + seed % 5

        def sparse(*shape):
            return rng.normal(size=shape) * (rng.random(shape) < 0.6)

        self.c, self.A, self.B, self.start = sparse(n) / 9, sparse(n, n) / n, sparse(n, 2), sparse(n, 2)
        self.H, self.G, self.errors = sparse(2, n), sparse(2), rng.uniform(0.2, 1, 2)
        self.logged, self.names = rng.random(n) < 0.5, [f"x{i}" for i in range(n)]
        self.times = np.cumsum(rng.integers(1, 4, 6))
        self.y = np.where(rng.random((6, 3)) < 0.25, np.nan, rng.normal(size=(6, 3)))
        self.data = smc.TimeSeries(
            self.times, {"a1": self.y[:, 0], "a2": self.y[:, 1], "b": np.exp(self.y[:, 2])}, t0=0
        )
        self.model = smc.Model(
            parameters={"scale": smc.Uniform(0, 2)},
            initial=lambda p: self._named(self._times(self.start, [smc.Normal(0, 1), smc.Normal(0, 1)])),
            process=smc.Map(self._step),
            observe=self._observe,
        )

    @staticmethod
    def _times(matrix, vector):
        return [sum(float(a) * b for a, b in zip(row, vector, strict=True) if a) for row in matrix]

    def _named(self, values):
        return {k: smc.exp(v) if log else v for k, v, log in zip(self.names, values, self.logged, strict=True)}

    def _linear(self, x):
        return [smc.log(x[name]) if log else x[name] for name, log in zip(self.names, self.logged, strict=True)]

    def _step(self, x, p, t):
        inputs = [t, *self._linear(x), smc.Normal(0, p.scale), smc.Normal(0, p.scale)]
        return self._named(self._times(np.column_stack([self.c, self.A, self.B]), inputs))

    def _observe(self, x, p, t):
        a, b = self._times(np.column_stack([self.H, self.G]), [*self._linear(x), smc.Normal(0, 1)])
        return {"a": smc.Normal(a, self.errors[0]), "b": smc.LogNormal(b, self.errors[1])}

    def reference(self, scale):
        """The log-likelihood, and the mean and covariance of all states at all rows, from their joint distribution."""
        noises = iter(np.eye(100))
        mean, loading, states, seen = np.zeros(self.n), self.start @ [next(noises), next(noises)], [], []
        for t in range(self.times[-1]):
            mean = self.c * t + self.A @ mean
            loading = self.A @ loading + scale * self.B @ [next(noises), next(noises)]
            if t + 1 in self.times:
                states.append(np.column_stack([mean, loading]))
                shared = next(noises)
                for k in (0, 0, 1):
                    seen.append(self.H[k] @ states[-1] + np.r_[0, self.G[k] * shared + self.errors[k] * next(noises)])
        kept = ~np.isnan(self.y.ravel())
        x, y, values = np.vstack(states), np.array(seen)[kept], self.y.ravel()[kept]
        spread, cross = y[:, 1:] @ y[:, 1:].T, x[:, 1:] @ y[:, 1:].T
        total = stats.multivariate_normal(y[:, 0], spread).logpdf(values) - np.nansum(self.y[:, 2])
        gain = np.linalg.solve(spread, cross.T).T
        return total, x[:, 0] + gain @ (values - y[:, 0]), x[:, 1:] @ x[:, 1:].T - gain @ cross.T


@pytest.mark.parametrize("seed", range(30))
def test_random_linear_models_agree_with_dense_matrices(seed):
    case = RandomLinear(seed)
    total, mean, covariance = case.reference(0.7)
    mean, variance = mean.reshape(6, -1), np.maximum(np.diag(covariance), 0).reshape(6, -1)
    sd = np.where(case.logged, np.exp(mean + variance / 2) * np.sqrt(np.expm1(variance)), np.sqrt(variance))
    found = smc.kalman_filter(case.model, case.data, {"scale": 0.7})
    assert found.log_likelihood == pytest.approx(total, abs=1e-8)
    assert found.mean.reshape(6, -1) == pytest.approx(np.where(case.logged, np.exp(mean + variance / 2), mean), 1e-7)
    assert found.sd.reshape(6, -1) == pytest.approx(sd, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", [2, 8, 14])
def test_drawn_paths_have_the_joint_distribution_given_the_data(seed):
    case, size, rng = RandomLinear(seed), 4000, np.random.default_rng(1)
    likelihood, values = KalmanLikelihood(bind(case.model, case.data)), np.full((size, 1), 0.7)
    _, mean, covariance = case.reference(0.7)

    def agrees(draws, part):
        draws = np.array([np.log(each) if log else each for each, log in zip(draws, case.logged, strict=True)])
        gaps, wanted = np.moveaxis(draws, 0, -1).reshape(size, -1) - mean[part], covariance[part, part]
        variances = np.abs(np.diag(wanted))
        errors = np.sqrt((np.outer(variances, variances) + wanted**2) / size)
        centred = (np.abs(gaps.mean(axis=0)) <= 4.5 * np.sqrt(variances / size) + 1e-7).all()
        return centred and (np.abs(gaps.T @ gaps / size - wanted) <= 4.5 * errors + 1e-7).all()

    paths = likelihood.draw_paths(values, rng)
    assert paths.shape == (case.n, size, 6) and agrees(paths, slice(None))
    assert not agrees(rng.permuted(paths, axis=1), slice(None))  # the right margins are not enough
    last = likelihood.draw_states(likelihood.estimate(values, keep_states=True).states, rng)
    assert agrees(last, slice(-case.n, None))


def test_a_result_depends_on_neither_the_batch_nor_the_stops_nor_the_workers(send_everything):
    case = RandomLinear(4)
    problem, values = bind(case.model, case.data), np.linspace(-0.1, 2, 500)[:, np.newaxis].round(2)
    likelihood = KalmanLikelihood(problem, threads=2)
    whole = likelihood.estimate(values, keep_states=True)
    assert np.array_equal(whole.invalid > 0, values[:, 0] < 0)
    for index in (0, 24, 499):  # impossible, without noise, and ordinary
        assert np.array_equal(likelihood.estimate(values[[index]]).increments[0], whole.increments[index])
    first = likelihood.estimate(values, stop=2, keep_states=True)
    rest = likelihood.estimate(values, start=2, states=first.states)
    assert np.array_equal(np.hstack([first.increments, rest.increments]), whole.increments)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert np.array_equal(KalmanLikelihood(problem, 1, pool).estimate(values).increments, whole.increments)


def trend(start, error, noise=0.1):
    return smc.Model(
        parameters={},
        initial=lambda p: {"level": smc.Normal(0, start), "slope": smc.Normal(0, start)},
        process=smc.Map(lambda x, p, t: {"level": x.level + x.slope, "slope": smc.Normal(x.slope, noise)}),
        observe=lambda x, p, t: {"y": smc.Normal(3 * x.level, error)},
    )


def trend_in_fractions(start, error, values):
    """The textbook filter without rounding: the log-likelihood, and the last slope's variance."""
    move, seen = np.array([[1, 1], [0, 1]], dtype=object), np.array([3, 0], dtype=object)
    mean, covariance, total = np.zeros(2, dtype=object), np.diag([Fraction(start) ** 2] * 2), 0.0
    for value in values:
        variance, gap = seen @ covariance @ seen + Fraction(error) ** 2, Fraction(value) - seen @ mean
        total += stats.norm.logpdf(float(gap), 0, float(variance) ** 0.5)
        gain = covariance @ seen / variance
        mean, filtered = move @ (mean + gain * gap), covariance - np.outer(gain, gain) * variance
        covariance = move @ filtered @ move.T + np.diag([0, Fraction(0.1) ** 2])
    return total, float(filtered[1, 1])


@pytest.mark.parametrize("start", [1.0, 1e6, 1e10])
@pytest.mark.parametrize("error", [0.0, 1e-9, 0.3])
def test_a_vague_start_and_a_tiny_error_lose_no_accuracy(start, error):
    values = [1.0, 2.1, 2.9, 4.3, 5.2, 6.6]
    found = smc.kalman_filter(trend(start, error), smc.TimeSeries(range(6), {"y": values}))
    total, variance = trend_in_fractions(start, error, values)
    assert found.log_likelihood == pytest.approx(total, abs=1e-8)
    assert found.sd[-1, 1] == pytest.approx(variance**0.5, rel=1e-8)
    if error < 1e-6:
        assert found.mean[:-1, 1] == pytest.approx(np.diff(values) / 3, abs=1e-8)
        assert found.sd[:, 0] == pytest.approx(error / 3, rel=1e-4, abs=1e-15)


def test_data_that_no_noise_can_explain_are_impossible():
    with pytest.warns(smc.SmcpopWarning, match="cannot give the observation at time 2"):
        found = smc.kalman_filter(trend(1.7, 0.0, noise=0.0), smc.TimeSeries(range(4), {"y": [1.0, 2.1, 2.9, 4.0]}))
    assert found.log_likelihood == -np.inf and np.isnan(found.mean).all()


def test_an_impossible_value_is_named():
    model = smc.Model(
        parameters={"sd": smc.Normal(0, 1)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X, 1)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, p.sd)},
    )
    with pytest.raises(smc.ModelError, match="at time 2, with sd=-1.*sd must not be negative"):
        smc.kalman_filter(model, smc.TimeSeries([1, 2], {"y": [np.nan, 1.0]}), {"sd": -1})


def test_a_hundred_states_of_delay():
    names, values = [f"x{k}" for k in range(100)], np.random.default_rng(1).normal(size=130)
    model = smc.Model(
        parameters={},
        initial=lambda p: dict.fromkeys(names, 0.0),
        process=smc.Map(
            lambda x, p, t: dict(zip(names, [smc.Normal(0.5 * x.x99, 1), *(x[k] for k in names[:-1])], strict=True))
        ),
        observe=lambda x, p, t: {"y": smc.Normal(x.x0, 0)},
        lead_time=1,
    )
    found = KalmanLikelihood(bind(model, smc.TimeSeries(range(130), {"y": values}))).log_likelihoods(np.empty((1, 0)))
    assert found[0] == pytest.approx(stats.norm.logpdf(values, np.r_[np.zeros(100), 0.5 * values[:30]]).sum())
