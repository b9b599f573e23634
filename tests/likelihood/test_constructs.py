"""Every likelihood on the language's constructs, against a joint normal density that is written out by hand."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc

SIDE = stats.binom(40, 0.6).logpmf(23)
ERROR = np.array([[0.5, 0.3], [0.3, 0.8]])
RAIN = smc.TimeSeries([0, 1.25, 4], {"rain": [1, -1, 2]})
TABLE = smc.TimeSeries([1, 2, 3], {"a": [0.9, None, 1.5], "b": [0.2, -0.4, 0.8]}, t0=0).with_covariates(RAIN)


def wandering(states, **more):
    def step(x, p, t, dt):
        moved = smc.Normal(p.s * x.X + p.rain * dt, smc.sqrt(dt))
        return {"X": moved, **{name: x[name] + moved * dt for name in states[1:]}}

    return smc.Model(
        parameters={"s": 0.6},
        initial=lambda p: dict.fromkeys(states, 0),
        process=smc.Euler(step, 0.6),
        observe=lambda x, p, t: {("a", "b"): smc.MultivariateNormal([x.X, x[states[-1]]], ERROR)},
        covariates={"rain": "linear"},
        side_data=lambda p: [(smc.Binomial(40, p.s), 23)],
        **more,
    )


def exact(accumulated):
    lags = np.subtract.outer(range(6), range(6))
    memory = np.tril(0.6**lags)
    picks = np.kron(np.eye(3), [[0, 1], [0.5, 0.5] if accumulated else [0, 1]]) @ memory
    mean = picks @ np.interp(np.arange(6) / 2, RAIN.times, RAIN["rain"]) / 2
    covariance, y = picks @ picks.T / 2 + np.kron(np.eye(3), ERROR), np.column_stack([TABLE["a"], TABLE["b"]]).ravel()
    seen = ~np.isnan(y)
    return stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(y[seen]) + SIDE


COUNTING = wandering(["X", "H"], accumulators=["H"])


@pytest.mark.parametrize("method", [smc.kalman_filter, smc.grid_filter, smc.laplace])
def test_the_exact_likelihoods(method):
    assert method(wandering(["X"]), TABLE).log_likelihood == pytest.approx(exact(False), abs=1e-6)


def test_the_kalman_filter_resets_accumulators():
    assert smc.kalman_filter(COUNTING, TABLE).log_likelihood == pytest.approx(exact(True), abs=1e-9)


def test_the_bootstrap_filter():
    found = smc.particle_filter(COUNTING, TABLE, particles=2000, runs=40, seed=1)
    assert abs(found.log_likelihood - exact(True)) < 4 * found.se < abs(found.log_likelihood - exact(False))
