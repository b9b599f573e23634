"""A user's own distribution behaves as the built-in one that it spells."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.comparable import check_comparable
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.likelihood.problem import bind
from smcpop.reporting.report.formulas import formulas
from tests.references import fit_p_value

DATA = smc.TimeSeries([1, 2, 3], {"y": [0, 4, 2]})


def poisson(mean, **options):
    return smc.Custom(log_density=lambda y: y * smc.log(mean) - mean - smc.lgamma(y + 1), **options)


def observed_by(make):
    return smc.Model(
        parameters={"m": 3.0},
        initial=lambda p: {"N": p.m},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"y": make(x.N)},
    )


OWN = observed_by(lambda n: poisson(n, draw=smc.Poisson(n)))


def test_it_is_filtered_simulated_saved_and_shown():
    loaded = model_from_dict(json.loads(json.dumps(model_to_dict(pickle.loads(pickle.dumps(OWN))))))
    assert same_model(loaded, OWN) and loaded._equations.deterministic
    found = smc.particle_filter(loaded, DATA, particles=1).log_likelihood
    assert found == pytest.approx(stats.poisson.logpmf(DATA["y"], 3).sum())
    assert fit_p_value(smc.simulate(loaded, range(3000), seed=1).series()["y"], stats.poisson(3)) > 1e-5
    assert formulas(loaded)["Observations"] == [
        "y ~ Custom(log density of value = value * log(N) - N - lgamma(value + 1), draw = Poisson(N))"
    ]


def test_a_skew_normal_by_the_normal_distribution_function():
    made = smc.Custom(log_density=lambda y: smc.Normal(0, 1).log_density(y) + smc.log(2 * smc.normal_cdf(3 * y)))
    points = np.array([-9, -1, 0, 0.5, 12])
    np.testing.assert_allclose(made.log_density(points), stats.skewnorm.logpdf(points, 3), rtol=1e-12)


def test_a_draw_that_both_formulas_hold_is_one_draw():
    def mixed(n):
        mean = n * smc.Gamma(shape=2, rate=2)
        return poisson(mean, draw=lambda: smc.Poisson(mean))

    made = observed_by(mixed)._equations.observations["y"]
    assert made.discrete and not observed_by(mixed)._equations.deterministic
    assert "Gamma" not in repr(made._form)


def test_it_takes_vectors_element_by_element():
    model = smc.Model(
        parameters={},
        initial=lambda p: {"N": [1.0, 5.0]},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"y": smc.ZeroInflated(poisson(x.N, draw=smc.Poisson(x.N)), [0.0, 0.5])},
    )
    found = smc.observation_density(model, {"y[0]": 2, "y[1]": 3}, {"N[0]": 1.0, "N[1]": 5.0})
    assert found == pytest.approx(stats.poisson.logpmf([2, 3], [1, 5]).sum() + np.log(0.5))


def test_what_it_may_be_compared_with_follows_from_its_draw():
    counts, normal = (bind(observed_by(make), DATA) for make in (smc.Poisson, lambda n: smc.Normal(n, 1)))
    check_comparable([bind(OWN, DATA), counts, bind(observed_by(lambda n: poisson(n, discrete=True)), DATA)])
    with pytest.raises(smc.SmcpopError, match="no Bayes factor"):
        check_comparable([bind(OWN, DATA), normal])
    with pytest.raises(smc.ModelError, match="discrete=True"):
        check_comparable([bind(observed_by(poisson), DATA), normal])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: smc.Custom(log_density=-1.0), "function of the value"),
        (lambda: smc.Custom(log_density=lambda y: -1.0), "depend on the value"),
        (lambda: poisson(2, draw=2), "must hold a distribution"),
        (lambda: OWN.with_parameters(m=poisson(2)), "not a prior"),
        (lambda: smc.Rounded(poisson(2)), "Custom has none"),
        (lambda: smc.simulate(observed_by(poisson), [1]), "Give it draw="),
        (lambda: smc.particle_filter(OWN, DATA, {"m": 0}), "NaN at time 1"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(smc.ModelError, match=message):
        mistake()
