"""The surrogate's values, gradients and coordinates, against the filters, differences and the priors' own maps."""

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.streams import Streams
from smcpop.inference.samplers.options import target_for
from smcpop.montecarlo.centring import Centring
from smcpop.montecarlo.sample import log_prior
from tests.families import FAMILIES, ours

RNG = np.random.default_rng
TIMES = np.arange(1, 9)


def walk(observe, parameters=None, step=None, **more):
    declaration = {
        "parameters": {"a": smc.Uniform(0.2, 0.8), "s": smc.LogNormal(-1.2, 0.2), **(parameters or {})},
        "initial": lambda p: {"X": smc.Normal(0, 0.4)},
        "process": smc.Map(step or (lambda x, p, t: {"X": smc.Normal(p.a * x.X, p.s)})),
        "observe": lambda x, p, t: {"y": observe(x, p)},
    }
    return smc.Model(**declaration | more)


def counted(observe, step=None):
    step = step or (lambda x, p, t: {"X": smc.Binomial(x.X, p.a) + smc.Poisson(5 * p.s)})
    return walk(observe, step=step, initial=lambda p: {"X": smc.Poisson(3)})


def prepared(model, data=None, count=5):
    """The target, its surrogate under an arbitrary centring, and some points."""
    data = smc.simulate(model, TIMES, t0=0, seed=1, threads=1).series() if data is None else data
    target = target_for(model, data, {"guided": None, "state_particles": None, "max_state_particles": 4096}, 1, None)
    surrogate, rng = target.surrogate(), RNG(1)
    effects = len(surrogate.effects)
    centred = surrogate.centred(Centring(rng.uniform(0, 5, effects), rng.normal(0, 1, effects)))
    return target, centred, 0.6 * rng.standard_normal((count, surrogate.dimension))


def assert_gradient_is_right(surrogate, points):
    logs, slopes = surrogate.gradient(points)
    steps = 1e-6 * np.eye(surrogate.dimension)
    differences = [
        (surrogate.log_density(points + each) - surrogate.log_density(points - each)) / 2e-6 for each in steps
    ]
    assert np.isfinite(logs).all()
    np.testing.assert_allclose(slopes.T, differences, rtol=1e-4, atol=1e-4)


def assert_is_exact(target, surrogate, points):
    placed = target.as_judge().placed(surrogate.scores(points))
    exact = target.as_judge().estimate_given(placed, Streams(1)).log_likelihoods
    np.testing.assert_allclose(surrogate.log_likelihood(points), exact, atol=2e-5)


def assert_keeps_the_prior(surrogate, points):
    """The density of the points is that of standard normal scores, times the Jacobian of the map to them."""
    steps = 1e-5 * np.eye(surrogate.dimension)
    slopes = np.stack([surrogate.scores(points + each) - surrogate.scores(points - each) for each in steps], axis=1)
    expected = log_prior(surrogate.scores(points)) + np.linalg.slogdet(slopes / 2e-5)[1]
    np.testing.assert_allclose(surrogate.log_density(points) - surrogate.log_likelihood(points), expected, atol=1e-5)


NEARLY_NORMAL = {
    "small counts": walk(lambda x, p: smc.Poisson(2 * smc.exp(x.X))),
    "large counts": walk(lambda x, p: smc.Poisson(40 * smc.exp(x.X))),
    "negative binomial": walk(lambda x, p: smc.NegativeBinomial(mean=9 * smc.exp(x.X), size=20 * p.a)),
    "binomial": walk(lambda x, p: smc.Binomial(12, smc.expit(x.X))),
    "gamma": walk(lambda x, p: smc.Gamma(mean=smc.exp(x.X), sd=p.s * smc.exp(x.X))),
    "beta": walk(lambda x, p: smc.Beta(9 * smc.expit(x.X), 9 * smc.expit(-x.X))),
    "t": walk(lambda x, p: smc.StudentT(df=3, location=x.X, scale=p.s)),
    "normal of a level": walk(lambda x, p: smc.Normal(5 * smc.exp(x.X), 1)),
    "censored": walk(lambda x, p: smc.Censored(smc.Normal(x.X, p.s), low=0)),
    "zero-inflated": walk(lambda x, p: smc.ZeroInflated(smc.Poisson(9 * smc.exp(x.X)), p.a)),
    "gamma noise": walk(
        lambda x, p: smc.LogNormal(smc.log(x.X), 0.3),
        step=lambda x, p, t: {"X": x.X**p.a * smc.Gamma(mean=1, sd=p.s)},
        initial=lambda p: {"X": smc.TruncatedNormal(1, 0.2, 0)},
    ),
    "a few animals, thinned": counted(lambda x, p: smc.Binomial(x.X, 0.5)),
    "a few animals, with Poisson errors": counted(lambda x, p: smc.Poisson(x.X)),
    "jumps": walk(
        lambda x, p: smc.Normal(x.X, 4),
        initial=lambda p: {"X": 40},
        process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.s * x.X, {"X": -1}), smc.Reaction(24 * p.a, {"X": 1})]),
    ),
}


@pytest.mark.parametrize("name", NEARLY_NORMAL)
def test_its_gradient_is_that_of_its_value(name):
    assert_gradient_is_right(*prepared(NEARLY_NORMAL[name])[1:])


@pytest.mark.slow
@pytest.mark.parametrize("name", NEARLY_NORMAL)
def test_it_is_within_a_twentieth_of_a_log_unit_for_each_row(name):
    target, surrogate, points = prepared(model := NEARLY_NORMAL[name])
    for point, values in zip(points[:2], target.values(points), strict=False):
        known = dict(zip(model.priors, values, strict=True))
        filtered = smc.particle_filter(model, target.problem.data, known, particles=50_000, seed=1, threads=1)
        assert abs(surrogate.log_likelihood(point[np.newaxis])[0] - filtered.log_likelihood) < len(TIMES) / 20


def shifted(prior, **parameters):
    """A linear model whose likelihood shows the value of e."""
    return walk(lambda x, p: smc.Normal(x.X + p.e / (1 + abs(p.e)), 0.1), {**parameters, "e": prior})


@pytest.mark.parametrize("name", [*FAMILIES, "atom"])
def test_every_prior_gives_its_own_values(name):
    prior = smc.ZeroInflated(smc.Normal(0, 1), 0.3) if name == "atom" else ours(name, FAMILIES[name][2][0])
    target, surrogate, points = prepared(shifted(prior), count=20)
    assert_is_exact(target, surrogate, 3 * points if name != "atom" else points)
    assert_gradient_is_right(surrogate, points[:3])


@pytest.mark.parametrize(
    "prior",
    [
        lambda p: smc.Normal(p.a, p.s),
        lambda p: smc.LogNormal(p.a, p.s),
        lambda p: smc.LogitNormal(p.a, p.s),
        lambda p: smc.Gamma(mean=p.a, sd=p.s),
        lambda p: smc.InverseGamma(shape=3 / p.a, scale=p.s),
        lambda p: smc.Beta(p.a / p.s, 1 / p.s),
        lambda p: smc.Exponential(mean=p.s),
        lambda p: smc.StudentT(df=2 / p.a, location=p.a, scale=p.s),
        lambda p: smc.HalfNormal(p.s),
        lambda p: smc.HalfCauchy(p.s),
        lambda p: smc.Uniform(-p.a, p.s),
        lambda p: smc.LogUniform(p.s, 2 + p.a),
        lambda p: smc.TruncatedNormal(p.a, p.s, high=1),
        smc.ByTime(lambda p, last: smc.Normal(p.a * last, p.s), range(9), first=smc.Normal(0, 1)),
    ],
)
def test_any_centring_keeps_a_dependent_prior(prior):
    target, surrogate, points = prepared(shifted(prior))
    assert len(surrogate.effects)
    assert_is_exact(target, surrogate, points)
    assert_keeps_the_prior(surrogate, points)
    assert_gradient_is_right(surrogate, points)
    plain = surrogate.centred(Centring.none(len(surrogate.effects)))
    np.testing.assert_allclose(plain.scores(surrogate.moved_to(plain, points)), surrogate.scores(points), atol=1e-7)


def test_a_gamma_effect_whose_spread_vanishes_keeps_a_density_that_makes_sense():
    _, surrogate, points = prepared(shifted(lambda p: smc.Gamma(mean=p.a, sd=1e-9 * p.s)))
    assert_keeps_the_prior(surrogate, points)


def test_the_centring_finds_what_the_data_say_of_each_effect():
    sizes, ys = np.array([0.01, 1, 400.0]), np.array([3.0, -1, 0.5])
    effects = {"e": smc.ByTime(lambda p: smc.StudentT(df=3, location=p.a, scale=p.s), range(3))}
    model = walk(lambda x, p: smc.Normal(x.X, 1), effects, side_data=lambda p: [(smc.Normal(p.e, sizes**-0.5), ys)])
    _, surrogate, points = prepared(model, count=50)
    found = surrogate.recentred(points, RNG(1)).centring
    np.testing.assert_allclose([found.information, found.pull], [sizes, sizes * ys], rtol=0.02, atol=0.06)


def test_several_states_lags_gaps_and_m_arrays_are_exact_in_a_linear_model():
    def step(x, p, t):
        return {"X": smc.MultivariateNormal(p.a * x.X[::-1] + 0.2 * smc.lag(x.X, 1) + p.e, p.s**2 * (np.eye(2) + 0.5))}

    model = smc.Model(
        parameters={
            "a": smc.Uniform(0, 1),
            "s": smc.HalfNormal(1),
            "e": smc.ByTime(lambda p: smc.Normal(0, p.s), range(8)),
        },
        initial=lambda p: {"X": smc.Normal(np.zeros(2), 1)},
        process=smc.Map(step),
        observe=lambda x, p, t: {"u": smc.Normal(x.X[0], 0.2), "v": smc.LogNormal(x.X.sum(), p.s)},
        side_data=lambda p: [(smc.Recaptures(smc.expit(p.e[:2]), p.a), [[3, 1, 9], [0, 4, 7]])],
    )
    columns = {"u": [0.1, None, 0.5, -0.2, None, 0.3, 0.1, None], "v": [1, 2, None, 0.5, None, 1.5, 0.7, None]}
    target, surrogate, points = prepared(model, smc.TimeSeries(TIMES, columns, t0=0))
    assert_is_exact(target, surrogate, points)
    assert_gradient_is_right(surrogate, points)


@pytest.mark.parametrize(
    "varying",
    [
        {},
        {"a": "pooled", "s": "separate", "e": "separate"},
        {"a": "separate", "s": "pooled"},
        {"s": lambda p, unit: smc.Gamma(mean=p.s * unit.size, sd=0.1), "a": lambda p, unit: p.a * smc.Beta(9, 9 * p.s)},
    ],
)
def test_a_panel_moves_its_units_own_parameters_too(varying):
    effects = {"e": smc.ByTime(lambda p: smc.Normal(0, p.s), range(9))}
    model, rng = walk(lambda x, p: smc.Normal(x.X + p.e, 0.3), effects), RNG(3)
    rows = {"long": rng.normal(size=8), "empty": np.full(2, np.nan), "short": rng.normal(size=3)}
    units = {name: smc.TimeSeries(TIMES[: len(y)], {"y": y}, t0=0) for name, y in rows.items()}
    panel = smc.Panel(units, traits={"size": dict(zip(units, [1.0, 2.0, 3.0], strict=True))})
    target, surrogate, points = prepared(model.by_unit(varying) if varying else model, panel)
    assert_is_exact(target, surrogate, points)
    assert_keeps_the_prior(surrogate, points)
    assert_gradient_is_right(surrogate, points)
