"""ZeroInflated, Rounded and Censored against SciPy, on numbers and compiled."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from smcpop.inference.comparable import check_comparable
from smcpop.inference.transforms import values_at
from smcpop.language.calculus import derivative
from smcpop.language.distribution import remove_noise
from smcpop.language.expression import Symbol, substitute
from smcpop.language.parsing import parse_prior
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.likelihood.problem import bind
from smcpop.reporting.report.formulas import formulas
from tests.engine.conftest import compiled  # noqa: F401
from tests.families import CASES, ours, theirs

WITH_TAILS = [case for case in CASES if case[0] != "BetaBinomial"]


@pytest.mark.parametrize(("name", "arguments"), WITH_TAILS, ids=str)
def test_a_limit_has_the_probability_of_its_tail(name, arguments):
    made, reference = ours(name, arguments), theirs(name, arguments)
    with np.errstate(all="ignore"):
        limits = reference.ppf([1e-9, 0.01, 0.5, 0.9, 1 - 1e-6])
    for limit in limits[np.isfinite(limits) & (np.abs(limits) > 1e-300)]:
        found = [smc.Censored(made, low=limit).log_density(limit), smc.Censored(made, high=limit).log_density(limit)]
        wanted = [reference.cdf(limit), reference.sf(limit - made.discrete)]
        np.testing.assert_allclose(np.exp(found), wanted, rtol=1e-6, atol=1e-15)


def summed(reference, values):
    return special.logsumexp(reference.logpmf(values))


FAR_TAILS = [
    (smc.Censored(smc.Poisson(1), high=300), 300, summed(stats.poisson(1), np.arange(300, 400))),
    (smc.Censored(smc.Poisson(5000), low=20), 20, summed(stats.poisson(5000), np.arange(21))),
    (smc.Censored(smc.Binomial(5000, 0.4), low=9), 9, summed(stats.binom(5000, 0.4), np.arange(10))),
    (
        smc.Censored(smc.NegativeBinomial(mean=2, size=2), high=2000),
        2000,
        summed(stats.nbinom(2, 0.5), range(2000, 2200)),
    ),
    (smc.Censored(smc.Normal(60, 1), low=0), 0, stats.norm.logcdf(-60)),
    (smc.Rounded(smc.Normal(0, 1)), 60, stats.norm.logsf(59.5)),
    (smc.Rounded(smc.Normal(0, 1)), -60, stats.norm.logsf(59.5)),
    (smc.Rounded(smc.Gamma(shape=1, rate=2)), 900, -1799 + np.log1p(-np.exp(-2))),
    (smc.ZeroInflated(smc.Poisson(2000), 0), 0, -2000),
]


@pytest.mark.parametrize(("made", "value", "wanted"), FAR_TAILS, ids=str)
def test_a_far_tail_does_not_underflow(made, value, wanted):
    assert made.log_density(value) == pytest.approx(wanted, rel=1e-11)


def test_the_compiled_tails_are_those_on_numbers(compiled):  # noqa: F811
    def tails(p):
        gamma, beta = smc.Gamma(shape=p.a, rate=1), smc.Beta(p.a, p.b)
        return {
            f"{each.op} {upper}": each._log_tail(y, np.bool_(upper))
            for each, y in [(gamma, p.x * p.a), (beta, p.x * p.a / (p.x * p.a + p.b))]
            for upper in (False, True)
        }

    shapes, ratios = [0.01, 0.5, 1, 3, 40, 1e3, 1e6], [0, 1e-30, 0.1, 0.9, 0.999, 1, 1.001, 1.3, 20, 1e6]
    a, b, x = (each.ravel() for each in np.meshgrid(shapes, shapes, ratios))
    symbols = type("p", (), {name: Symbol("parameter", name) for name in "abx"})
    known = {("parameter", "a"): a, ("parameter", "b"): b, ("parameter", "x"): x}
    found = compiled(tails, ["a", "b", "x"])(a, b, x)
    for name, term in tails(symbols).items():
        np.testing.assert_allclose(found[name], substitute([term], known)[0], rtol=1e-7, atol=1e-8, err_msg=name)


K = np.arange(-3.0, 40)
NORMAL, POISSON = stats.norm(2, 3), stats.poisson(2.5)


def rounded(reference):
    return reference.cdf(K + 0.5) - reference.cdf(K - 0.5)


MEASLES = np.where(K > 0, rounded(NORMAL), (K == 0) * NORMAL.cdf(0.5))
COUNTS = {
    "ZeroInflated(Poisson(2.5), zero=0.3)": 0.3 * (K == 0) + 0.7 * POISSON.pmf(K),
    "Censored(Poisson(2.5), low=1, high=4)": np.select(
        [K == 1, K == 4, (K > 1) & (K < 4)], [POISSON.cdf(1), POISSON.sf(3), POISSON.pmf(K)]
    ),
    "Censored(Rounded(Normal(2, 3)), low=0)": MEASLES,
    "Rounded(Censored(Normal(2, 3), low=0))": MEASLES,
    "Rounded(LogNormal(0, 0.6))": rounded(stats.lognorm(0.6)),
    "Rounded(ZeroInflated(Gamma(shape=3, rate=1), zero=0.2))": 0.2 * (K == 0) + 0.8 * rounded(stats.gamma(3)),
    "ZeroInflated(DiscreteUniform(-2, 2), zero=0.5)": 0.5 * (K == 0) + 0.1 * (np.abs(K) <= 2),
}


def agree(draws, chances):
    seen = (draws[:, np.newaxis] == K).sum(axis=0)
    tails = np.minimum(stats.binom.cdf(seen, len(draws), chances), stats.binom.sf(seen - 1, len(draws), chances))
    return tails.min() > 1e-6


@pytest.fixture(scope="module")
def drawn(compiled):  # noqa: F811
    return compiled(lambda p: {text: parse_prior(text) for text in COUNTS}, ["unused"])(0.0, size=40_000)


@pytest.mark.parametrize("text", COUNTS)
def test_counts_have_the_probabilities_and_draws_of_their_definitions(drawn, text):
    made, chances = parse_prior(text), COUNTS[text]
    assert made.discrete and repr(made) == text and pickle.loads(pickle.dumps(made)) == made
    np.testing.assert_allclose(np.exp(made.log_density(K)), chances, rtol=1e-9, atol=1e-15)
    assert made.log_density(1.5) == -np.inf and made.support[0] == K[chances > 0][0]
    assert made.quantile(0.9) == K[np.searchsorted(chances.cumsum(), 0.9 - 1e-12)]
    assert agree(drawn[text], chances) and agree(made.sample(40_000, seed=1), chances)
    assert not agree(drawn[text], 0.95 * chances + 0.05 * (K == 1))


def test_a_continuous_distribution_keeps_its_density_between_the_atoms():
    censored = smc.Censored(smc.Normal(2, 3), low=0, high=5)
    wanted = [-np.inf, NORMAL.logcdf(0), NORMAL.logpdf(1), NORMAL.logsf(5), -np.inf, np.nan]
    np.testing.assert_allclose(censored.log_density([-1, 0, 1, 5, 6, np.nan]), wanted)
    found = np.exp(smc.ZeroInflated(censored, 0.2).log_density([0, 1]))
    np.testing.assert_allclose(found, [0.2 + 0.8 * NORMAL.cdf(0), 0.8 * NORMAL.pdf(1)])
    found = np.exp(smc.ZeroInflated(smc.LogNormal(0, 1), 0.2).log_density([-1, 0, 2]))
    np.testing.assert_allclose(found, [0, 0.2, 0.8 * stats.lognorm.pdf(2, 1)])
    assert remove_noise([smc.ZeroInflated(smc.Poisson(5), 0.2), smc.Censored(smc.Normal(2, 3), high=1)]) == [4, 1]
    assert smc.Rounded(smc.Normal(1, 2)) != smc.Rounded(smc.LogNormal(1, 2))


@pytest.mark.parametrize(("mean", "value"), [(0, 0), (-2, 0), (0.49, 0), (0.5, 1), (2.5, 3), (3, 3)])
def test_a_rounded_normal_without_spread_is_certain(mean, value):
    normal = smc.Normal(mean, 0)
    for made in (smc.Censored(smc.Rounded(normal), low=0), smc.Rounded(smc.Censored(normal, low=0))):
        assert np.array_equal(np.exp(made.log_density(K)), value == K)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: smc.Censored(smc.Rounded(smc.Normal(m, smc.sqrt(m * (0.5 + 0.01 * m)))), low=0),
        lambda m: smc.Rounded(smc.Censored(smc.Normal(m, 0.3 * m), low=0)),
        lambda m: smc.Rounded(smc.LogNormal(smc.log(m), 0.4)),
        lambda m: smc.Rounded(smc.Gamma(mean=m, sd=2)),
        lambda m: smc.Censored(smc.StudentT(df=4, location=m, scale=2), low=0, high=7),
        lambda m: smc.Censored(smc.Poisson(m), high=7),
        lambda m: smc.Censored(smc.NegativeBinomial(mean=m, size=m), low=0, high=7),
        lambda m: smc.ZeroInflated(smc.NegativeBinomial(mean=m, size=3), 1 / m),
        lambda m: smc.ZeroInflated(smc.LogNormal(smc.log(m), 1), 1 / m),
        lambda m: smc.ZeroInflated(smc.Poisson(m), 0),
        lambda m: smc.BetaBinomial(9, m, 2),
        lambda m: smc.Normal(m, 2),
        lambda m: smc.HalfNormal(m),
        lambda m: smc.HalfCauchy(m),
    ],
)
def test_a_log_density_has_two_derivatives(make):
    mean, values, h = Symbol("state", "m"), np.array([0.0, 3, 7]), 1e-3
    density = make(mean).log_density(Symbol("value", "y"))
    slope = derivative(density, mean)
    found = substitute([slope, derivative(slope, mean)], {("state", "m"): np.float64(3), ("value", "y"): values})
    below, at, above = (make(m).log_density(values) for m in (3 - h, 3, 3 + h))
    np.testing.assert_allclose(found, [(above - below) / (2 * h), (above - 2 * at + below) / h**2], atol=2e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZeroInflated(Poisson(2), 1.5)", "zero must be between 0 and 1"),
        ("ZeroInflated(Poisson(2))", r"Write it as ZeroInflated\(distribution, zero\)"),
        ("Rounded(3)", "takes a distribution first"),
        ("Censored(Normal(0, 1))", "needs a limit"),
        ("Censored(Normal(0, 1), low=2, high=1)", "low must be below high"),
        ("Censored(Poisson(1), high=2.5)", "limits of a count must be whole"),
        ("Censored(BetaBinomial(5, 1, 1), high=2)", "BetaBinomial has none"),
        ("Normal(Normal(0, 1), 1)", "plain numbers"),
        ("Custom(log_density=1)", "not a prior"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(smc.ModelError, match=message):
        parse_prior(text)


def observed_by(make, **parameters):
    return smc.Model(
        parameters={"m": smc.HalfNormal(5), **parameters},
        initial=lambda p: {"N": p.m},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"y": make(x.N, p)},
    )


def test_a_model_is_saved_shown_and_filtered_with_its_modifiers():
    def make(n, p):
        return smc.Censored(smc.ZeroInflated(smc.Poisson(n), 0.3), high=p.most)

    model = observed_by(make, most=smc.Rounded(smc.Uniform(3, 6)))
    loaded = model_from_dict(model_to_dict(model))
    assert same_model(loaded, model) and loaded.priors == model.priors
    assert formulas(loaded)["Observations"] == ["y ~ Censored(ZeroInflated(Poisson(N), zero=0.3), high=most)"]
    found = smc.particle_filter(loaded, smc.TimeSeries([1, 2, 3], {"y": [0, 2, 4]}), {"m": 2.5, "most": 4}, particles=1)
    wanted = (0.3 + 0.7 * POISSON.pmf(0)) * 0.7 * POISSON.pmf(2) * 0.7 * POISSON.sf(3)
    assert found.log_likelihood == pytest.approx(np.log(wanted), abs=1e-12)


def test_a_value_beyond_a_limit_is_refused():
    with pytest.raises(smc.DataError, match="outside.*written as its limit"):
        bind(observed_by(lambda n, p: smc.Censored(smc.Normal(n, 1), low=1)), smc.TimeSeries([1], {"y": [0.5]}))


def test_only_probabilities_of_the_same_values_are_compared():
    def check(values, *makers):
        data = smc.TimeSeries([1, 2], {"y": values})
        check_comparable([bind(observed_by(make), data) for make in makers])

    def normal(n, p):
        return smc.Normal(n, 1)

    def censored(n, p):
        return smc.Censored(normal(n, p), low=0)

    check([0, 2], lambda n, p: smc.Poisson(n), lambda n, p: smc.Rounded(censored(n, p)))
    check([0, 2], censored, lambda n, p: smc.ZeroInflated(smc.LogNormal(n, 1), 0.2))
    check([1, 2], censored, normal)
    for other in (normal, lambda n, p: smc.Poisson(n), lambda n, p: smc.Censored(normal(n, p), high=2)):
        with pytest.raises(smc.SmcpopError, match="no Bayes factor"):
            check([0, 2], censored, other)
    with pytest.raises(smc.SmcpopError, match="limit"):
        check([1, 2], normal, lambda n, p: smc.Censored(normal(n, p), low=p.m))


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (lambda p: smc.HalfNormal(p.m), lambda m, u: stats.halfnorm.ppf(u, scale=m)),
        (lambda p: smc.StudentT(df=3, scale=p.m), lambda m, u: stats.t.ppf(u, 3, scale=m)),
        (lambda p: smc.BetaBinomial(9, p.m, 2), lambda m, u: stats.betabinom.ppf(u, 9, m, 2)),
        (lambda p: smc.Censored(smc.Poisson(p.m), high=4), lambda m, u: np.minimum(stats.poisson.ppf(u, m), 4)),
        (
            lambda p: smc.ZeroInflated(smc.Exponential(mean=p.m), 0.3),
            lambda m, u: stats.expon.ppf(np.maximum(u - 0.3, 0) / 0.7, scale=m),
        ),
    ],
)
def test_a_prior_may_depend_on_another_parameter(prior, reference):
    model, scores = observed_by(lambda n, p: smc.Normal(n, 1), a=prior), np.random.default_rng(1).normal(size=(50, 2))
    m, a = values_at(model, scores).T
    np.testing.assert_allclose(a, reference(m, special.ndtr(scores[:, 1])))
    assert model.priors["a"].support[0] <= a.min() and a.max() <= model.priors["a"].support[1]
