"""Distributions on plain numbers, as priors use them. tests/engine has the compiled generators and densities."""

import math

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.language import distribution
from tests.families import CASES, FAMILIES, IMPOSSIBLE, assert_densities_agree, density_table, ours, theirs
from tests.references import fit_p_value

ORDINARY = [(name, cases[0]) for name, (_, _, cases) in FAMILIES.items()]


def test_every_family_is_compared_with_scipy():
    elsewhere = {"Exact", "ZeroInflated", "Rounded", "Censored", "Custom", "MArray"}
    assert {*FAMILIES, *elsewhere} == set(distribution.FAMILIES)


@pytest.mark.parametrize(("name", "arguments"), CASES, ids=str)
def test_the_density_is_scipys(name, arguments):
    points, expected = density_table(name, arguments)
    assert_densities_agree(ours(name, arguments).log_density(points), expected, arguments)


@pytest.mark.parametrize(("name", "arguments"), ORDINARY, ids=str)
def test_samples_quantiles_support_and_mean_are_scipys(name, arguments):
    made, reference = ours(name, arguments), theirs(name, arguments)
    assert fit_p_value(made.sample(20_000, seed=1), reference) > 1e-5
    assert made.sample(seed=2) == made.sample(seed=2)
    np.testing.assert_allclose(made.quantile([0.01, 0.4, 0.99]), reference.ppf([0.01, 0.4, 0.99]))
    assert made.support == reference.support()
    centre = reference.median() if name in ("LogitNormal", "HalfCauchy") else reference.mean()
    assert distribution.remove_noise([made]) == [pytest.approx(centre)]


def test_control_samples_of_a_slightly_different_distribution_are_rejected():
    assert fit_p_value(smc.Gamma(shape=2.5, rate=3.2).sample(20_000, seed=1), theirs("Gamma", (2.5, 3))) < 1e-5


@pytest.mark.parametrize(("name", "arguments"), IMPOSSIBLE, ids=str)
def test_impossible_arguments_are_refused(name, arguments):
    with pytest.raises(smc.ModelError, match=rf"^{name}\(.*must"):
        ours(name, arguments)


@pytest.mark.parametrize(
    ("made", "value"),
    [
        (smc.Poisson(0), 0),
        (smc.Binomial(0, 0.3), 0),
        (smc.Binomial(4, 0), 0),
        (smc.Binomial(4, 1), 4),
        (smc.NegativeBinomial(mean=0, size=2), 0),
        (smc.DiscreteUniform(3, 3), 3),
        (smc.Exact(3), 3),
    ],
    ids=repr,
)
def test_a_certain_count_has_probability_one(made, value):
    np.testing.assert_allclose(made.log_density([value, value + 1, value - 1]), [0, -np.inf, -np.inf], atol=1e-14)


@pytest.mark.parametrize("size", [1e14, 1e200, math.inf])
def test_the_negative_binomial_tends_to_the_poisson(size):
    counts = [0, 1, 20, 100]
    found = smc.NegativeBinomial(mean=20, size=size).log_density(counts)
    np.testing.assert_allclose(found, stats.poisson.logpmf(counts, 20), atol=1e-9)


def test_clashing_conventions_need_keywords():
    assert smc.Gamma(mean=6, sd=2) == smc.Gamma(shape=9, rate=1.5)
    assert smc.Exponential(mean=4) == smc.Exponential(rate=0.25)
    for family in (smc.Gamma, smc.InverseGamma, smc.NegativeBinomial):
        with pytest.raises(TypeError):
            family(2, 1)
    for wrong in ({"shape": 2}, {"shape": 2, "sd": 1}, {"mean": 2, "sd": -1}, {"mean": "2", "sd": 1}):
        with pytest.raises(smc.ModelError, match="Gamma"):
            smc.Gamma(**wrong)


@pytest.mark.filterwarnings("error")
def test_a_quantile_beyond_any_float_is_infinite_without_a_warning():
    assert smc.InverseGamma(shape=1e-4, scale=1e-4).quantile([0.07, 0.5]).tolist() == [math.inf, math.inf]
