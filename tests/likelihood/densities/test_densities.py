import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.language.expression import substitute
from smcpop.likelihood.densities.inversion import draws, replace_node


def mapped(step, states=("N",), observe=lambda x, p, t: {"y": smc.Normal(x.N, 1)}, **options):
    return smc.Model(
        parameters={"a": 1.5},
        initial=lambda p: dict.fromkeys(states, 1.0),
        process=smc.Map(step),
        observe=observe,
        **options,
    )


def test_ricker_is_log_normal_with_its_jacobian():
    new, old = np.array([[0.1], [2.0], [30.0]]), np.array([0.5, 3.0])
    found = smc.transition_density(smc.models.get("ricker"), {"N": new}, {"N": old}, {"r": 40, "sigma": 0.3})
    np.testing.assert_allclose(found, stats.lognorm.logpdf(new, 0.3, scale=40 * old * np.exp(-old)), rtol=1e-12)


FORMS = {
    "draw": lambda n, a: smc.Gamma(mean=a * n, sd=0.5),
    "falling line": lambda n, a: 3 - a * n * smc.Exponential(rate=2),
    "reciprocal": lambda n, a: n / smc.Gamma(shape=3, rate=a),
    "log": lambda n, a: smc.log(n + smc.LogNormal(0, a)),
    "log1p": lambda n, a: -smc.log1p(n * smc.Beta(2, 3)),
    "expm1": lambda n, a: smc.expm1(smc.Uniform(-1, n)),
    "root": lambda n, a: smc.sqrt(n + smc.Exponential(rate=a)),
    "power": lambda n, a: (smc.LogNormal(n, 0.2) + 1) ** -a,
    "exponent": lambda n, a: 0.3 ** smc.Normal(n, a),
    "expit": lambda n, a: smc.expit(smc.Normal(n, a)),
    "twice in a line": lambda n, a: (1 - (w := smc.Beta(2, 2))) * a + w * n,
    "twice in a ratio": lambda n, a: (z := n * smc.LogNormal(0, 1)) / (1 + a * z),
    "branches": lambda n, a: smc.where(n > 1, n + (z := smc.Normal(0, 1)), a * z),
    "truncated": lambda n, a: smc.TruncatedNormal(n, a, low=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_density_gives_each_slice_of_the_draw_its_probability(form):
    """Push quantiles of the draw forward, and integrate the density between their images."""
    model = mapped(lambda x, p, t: {"N": FORMS[form](x.N, p.a)})
    [term] = substitute(model._equations.dynamics.update.values(), {("state", "N"): 0.7, ("parameter", "a"): 1.5})
    [draw] = draws(term)
    edges = np.array([replace_node([term], draw, draw.quantile(p))[0] for p in (0.05, 0.3, 0.6, 0.95)])
    places, weights = np.polynomial.legendre.leggauss(200)
    half = np.diff(edges)[:, np.newaxis] / 2
    density = np.exp(smc.transition_density(model, {"N": edges[:-1, np.newaxis] + half * (1 + places)}, {"N": 0.7}))
    np.testing.assert_allclose(np.abs(half * density) @ weights, [0.25, 0.3, 0.35], rtol=1e-7)


@pytest.mark.parametrize(("form", "beyond"), [("root", -2), ("power", -1), ("expit", 1.5), ("twice in a ratio", 0.9)])
def test_what_cannot_be_reached_has_no_density(form, beyond):
    model = mapped(lambda x, p, t: {"N": FORMS[form](x.N, p.a)})
    found = smc.transition_density(model, {"N": [beyond, np.nan]}, {"N": 0.7})
    assert found[0] == -np.inf and np.isnan(found[1])


def test_states_may_share_a_draw():
    def step(x, p, t):
        weather = smc.Normal(t + p.rain, 1)
        return {"N": x.N + weather + smc.Normal(0, 2), "M": p.a * weather}

    model = mapped(step, ("N", "M"), covariates=["rain"])
    found = smc.transition_density(model, {"N": 4, "M": 6}, {"N": 1, "M": 0}, t=2, covariates={"rain": 0.5})
    assert found == pytest.approx(stats.multivariate_normal.logpdf([4, 6], [3.5, 3.75], [[5, 1.5], [1.5, 2.25]]))
    with pytest.raises(smc.SmcpopError, match='covariate "rain"'):
        smc.transition_density(model, {"N": 4, "M": 6}, {"N": 1, "M": 0})


def test_budmoth_against_a_numerical_jacobian():
    def step(memory, fecundity, luck):
        z = 1.7 * np.exp(luck) * 0.2 * 3
        return np.array(
            [
                (1 - memory) * 50 / 53 + memory * 0.8,
                fecundity * 3 * 0.8 * np.exp(-0.08 * 3 - 10 * 0.2),
                1 - 1e-6 - np.exp(-(z + 2e-6) / (1 + 0.15 * z)),
            ]
        )

    drawn = np.array([0.52, 21.8, 0.05])
    jacobian = [(step(*(drawn + move)) - step(*(drawn - move))) / 2e-6 for move in 1e-6 * np.eye(3)]
    expected = (
        stats.norm.logpdf(np.log(0.52 / 0.48), 0, 0.1)
        - np.log(0.52 * 0.48)
        + stats.gamma.logpdf(21.8, 88**2, scale=22 / 88**2)
        + stats.norm.logpdf(0.05, 0, 0.1)
        - np.linalg.slogdet(jacobian)[1]
    )
    new, old = dict(zip("QNS", step(*drawn), strict=True)), {"Q": 0.8, "N": 3, "S": 0.2}
    assert smc.transition_density(smc.models.get("budmoth-tri"), new, old) == pytest.approx(expected, abs=1e-6)


def test_whole_number_draws_have_a_probability_and_no_jacobian():
    model = mapped(lambda x, p, t: {"N": x.N + 0.1 * smc.Poisson(p.a * x.N)})
    found = smc.transition_density(model, {"N": [2.3, 2.35, 1.9]}, {"N": 2})
    np.testing.assert_allclose(found, [stats.poisson.logpmf(3, 3), -np.inf, -np.inf])


def test_diffusions():
    found = smc.transition_density(smc.models.get("exponential"), {"X": 3}, {"X": 1}, {"r": 0.5, "sigma": 2}, dt=9)
    assert found == pytest.approx(stats.norm.logpdf(3, 5.5, 6))
    arguments = smc.models.get("logistic"), {"X": 1.1}, {"X": 1}, {"r": 2, "b": 0.1, "sigma": 2}
    assert smc.transition_density(*arguments) == pytest.approx(stats.norm.logpdf(1.1, 1.02 - 0.001 * np.e, 0.2))
    with pytest.raises(smc.SmcpopError, match="Euler steps of at most 0.01"):
        smc.transition_density(*arguments, dt=1)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (lambda n: 2 * n, "no random draw"),
        (lambda n: smc.Poisson(n * smc.LogNormal(0, 1)), "mixes 2"),
        (lambda n: smc.maximum(0, smc.Normal(n, 1)), "maximum"),
        (lambda n: smc.Normal(n, 1) ** 2, "power"),
        (lambda n: (z := smc.Normal(n, 1)) + smc.floor(z), "floor"),
        (lambda n: (z := smc.Normal(n, 1)) + (z > 0), "comparison"),
        (lambda n: (z := smc.Normal(n, 1)) * smc.exp(z), "multiply"),
    ],
)
def test_refusals_give_the_reason(step, reason):
    with pytest.raises(smc.ModelError, match=f"no transition density.*{reason}"):
        smc.transition_density(mapped(lambda x, p, t: {"N": step(x.N)}), {"N": 1}, {"N": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": smc.models.get("aphid-stops")}, "jump process"),
        ({"values": {"r": 4}}, "needs a value for sigma"),
        ({"new": {"n": 1}}, 'Did you mean "N"'),
        ({"new": {}}, "new needs a value for N"),
        ({"old": 1.0}, "dictionary"),
        ({"old": {"N": "many"}}, "must be a number"),
        ({"old": {"N": [1, 2, 3]}}, "do not broadcast"),
        ({"dt": 2}, "its own step"),
        ({"dt": -1}, "positive"),
    ],
)
def test_bad_input(change, message):
    good = {"model": smc.models.get("ricker"), "new": {"N": [1, 2]}, "old": {"N": 1}, "values": {"r": 4, "sigma": 1}}
    with pytest.raises(smc.SmcpopError, match=message):
        smc.transition_density(**{**good, **change})


def test_observations_add_up_and_may_be_missing():
    observed, states = {"Nobs": [2.0, np.nan], "Qobs": 30.0}, {"Q": 0.85, "N": 3.0}
    quality = stats.lognorm.logpdf(30, 0.03, scale=35 * 0.85)
    found = smc.observation_density(smc.models.get("budmoth"), observed, states)
    np.testing.assert_allclose(found, [quality + stats.lognorm.logpdf(2, 0.5, scale=3), quality])


def test_an_observation_with_a_hidden_draw_is_refused():
    model = mapped(lambda x, p, t: {"N": x.N}, observe=lambda x, p, t: {"y": smc.Poisson(smc.LogNormal(x.N, 1))})
    with pytest.raises(smc.ModelError, match="random draw among its arguments"):
        smc.observation_density(model, {"y": 1}, {"N": 1})
