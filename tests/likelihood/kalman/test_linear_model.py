"""Which models have a Kalman filter, and that it is the filter of the model that the particles simulate."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood, kalman_obstacle
from smcpop.likelihood.problem import bind

COUNTS = smc.TimeSeries([1, 2, 4, 5], {"y": [11.0, 21.0, 16.0, 25.0]}, t0=0)
PRIORS = {"b": smc.Uniform(0, 1), "K": smc.Normal(20, 5), "s": smc.Uniform(0, 1)}
VALUES = np.array([[0.6, 20.0, 0.3]])


def single(step, observe=lambda n, p: smc.LogNormal(smc.log(n), 0.2), initial=lambda p: 10.0):
    return smc.Model(
        parameters=PRIORS,
        initial=lambda p: {"N": initial(p)},
        process=smc.Map(lambda x, p, t: {"N": step(x.N, p)}),
        observe=lambda x, p, t: {"y": observe(x.N, p)},
    )


def exact(model, values=VALUES, data=COUNTS):
    return KalmanLikelihood(bind(model, data)).log_likelihoods(values)[0]


GOMPERTZ = [
    lambda n, p: p.K ** (1 - p.b) * n**p.b * smc.LogNormal(0, p.s),
    lambda n, p: n * smc.exp((1 - p.b) * (smc.log(p.K) - smc.log(n)) + smc.Normal(0, p.s)),
    lambda n, p: n * smc.exp(-(1 - p.b) * smc.log(n / p.K)) * smc.exp(p.s * smc.Normal(0, 1)),
    lambda n, p: smc.LogNormal(smc.log(p.K) + p.b * smc.log(n / p.K), p.s),
    lambda n, p: n * (p.K / n) ** (1 - p.b) / smc.LogNormal(0, p.s),
    lambda n, p: p.K * smc.sqrt((n / p.K) ** (2 * p.b)) * 10 ** smc.Normal(0, p.s / np.log(10)),
    lambda n, p: smc.where(p.b > 0, p.K * ((n + 3 * n) / 4 / p.K) ** p.b, 1.0) * smc.LogNormal(0, p.s),
]


@pytest.mark.parametrize("step", GOMPERTZ)
def test_the_spellings_of_gompertz(step):
    t, logs = COUNTS.times, np.log(COUNTS["y"])
    loadings = np.where(t[:, None] > np.arange(5), 0.3 * 0.6 ** (t[:, None] - 1 - np.arange(5)), 0)
    joint = stats.multivariate_normal(np.log(20) + 0.6**t * np.log(0.5), loadings @ loadings.T + 0.04 * np.eye(4))
    assert exact(single(step)) == pytest.approx(joint.logpdf(logs) - logs.sum(), abs=1e-10)
    assert exact(single(step), np.array([[0.6, -20.0, 0.3]])) == -np.inf


def test_a_logged_state_keeps_its_sign():
    model = single(lambda n, p: p.K / 18 * n * smc.LogNormal(0, p.s))
    flipped, even = VALUES * [1, -1, 1], smc.TimeSeries([2, 4], {"y": [11.0, 21.0]}, t0=0)
    assert exact(model, flipped) == -np.inf < exact(model, flipped, even) == exact(model, VALUES, even)
    gaps = smc.TimeSeries([1, 2], {"y": [np.nan, 21.0]}, t0=0)
    assert np.sign(smc.kalman_filter(model, gaps, {"b": 0.5, "K": -20, "s": 0.3}).mean).tolist() == [-1, 1]


def walk(n, p):
    return n + smc.Normal(0, p.s)


def normal(n, p):
    return smc.Normal(n, 1)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (single(lambda n, p: n * smc.exp(1 - n / p.K + smc.Normal(0, p.s))), 'the step of "N" is not linear'),
        (single(lambda n, p: n * smc.LogNormal(0, p.s) + 1), 'the step of "N" is not linear'),
        (single(lambda n, p: n * smc.LogNormal(0, p.s) + n), 'the step of "N" is not linear'),
        (single(lambda n, p: n * smc.Normal(1, p.s), normal), "is not linear"),
        (single(lambda n, p: abs(walk(n, p)), normal), "is not linear"),
        (single(lambda n, p: smc.maximum(walk(n, p), 0), normal), "is not linear"),
        (single(lambda n, p: smc.where(n > 5, walk(n, p), n), normal), "is not linear"),
        (single(lambda n, p: smc.Normal(n, p.s * n), normal), "standard deviation that depends on a random state"),
        (single(lambda n, p: n + smc.Uniform(-1, 1), normal), "Uniform draw"),
        (single(walk, normal, lambda p: smc.LogNormal(0, 1)), "is not linear"),
        (single(walk, normal, lambda p: smc.Uniform(0, 1)), 'the initial "N" has a Uniform draw'),
        (single(walk), "is not linear"),
        (single(GOMPERTZ[0], normal), 'the observation of "y" is not linear'),
        (single(walk, lambda n, p: smc.Normal(n, smc.LogNormal(0, 1))), 'the observation of "y" has a standard'),
        (single(walk, lambda n, p: smc.Poisson(n)), '"y" is observed with Poisson error'),
        (single(walk, lambda n, p: smc.TruncatedNormal(n, 1, low=0)), "TruncatedNormal error"),
        (smc.models.get("aphid-birth-death"), "reactions"),
    ],
)
def test_other_models_are_refused_with_the_reason(model, reason):
    assert reason in kalman_obstacle(bind(model, COUNTS))
    with pytest.raises(smc.ModelError, match="has no Kalman filter, because"):
        KalmanLikelihood(bind(model, COUNTS))


def test_a_diffusion_takes_the_particles_steps_with_their_times_and_covariates():
    def declared(dt):
        return smc.Model(
            parameters={"pull": 1.5},
            initial=lambda p: {"X": smc.Normal(p.rain, 0.3), "K": 0.5},
            process=smc.Diffusion(
                lambda x, p, t: {"X": p.pull * (x.K - x.X) + p.rain * smc.sin(3 * t), "K": x.K * (2 - x.K)},
                lambda x, p, t: {"X": 0.3 + 0.2 * x.K},
                dt=dt,
            ),
            observe=lambda x, p, t: {"y": smc.LogitNormal(x.X - p.rain + 0.1 * t, 0.3)},
            covariates=["rain"],
        )

    data = smc.TimeSeries([0, 0.7, 1.9, 2.4], {"y": [0.5, 0.3, np.nan, 0.8], "rain": [1.0, 2.0, -1.0, 0.5]})
    particles = smc.particle_filter(declared(0.4), data, particles=20_000, runs=20, seed=1)
    found, finer = (smc.kalman_filter(declared(dt), data).log_likelihood for dt in (0.4, 0.3))
    assert abs(found - particles.log_likelihood) < 4 * particles.se < abs(finer - particles.log_likelihood)
    means = KalmanLikelihood(bind(declared(0.4), data)).estimate(np.empty((1, 0)), keep_details=True).means[0]
    assert means[:, 1] == pytest.approx(particles.filtered_mean["K"], rel=1e-9)
