import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.engine.side_data import side_log_likelihood
from smcpop.likelihood.problem import bind
from tests.constructs import ERROR, TABLE, wandering


def with_side_data(side_data, high=1):
    return wandering(["X"], side_data=side_data, parameters={"s": smc.Uniform(0, high)})


def test_every_form_has_the_density_of_scipy():
    def side_data(p):
        return [
            (smc.Binomial(40, p.s), [23, None, 20]),
            (smc.Poisson(p.s * np.array([5, 9])), [2, 7]),
            (smc.Multinomial(10, [p.s / 2, p.s / 2, 1 - p.s]), [[3, 2, 5], [1, 9, 0]]),
            (smc.MultivariateNormal([p.s, 0], ERROR), [0.4, -1]),
        ]

    def reference(s):
        parts = [
            stats.binom(40, s).logpmf([23, 20]),
            stats.poisson([5 * s, 9 * s]).logpmf([2, 7]),
            stats.multinomial(10, [s / 2, s / 2, 1 - s]).logpmf([[3, 2, 5], [1, 9, 0]]),
            stats.multivariate_normal([s, 0], ERROR).logpdf([0.4, -1]),
        ]
        return sum(map(np.sum, parts))

    shares = np.array([1e-6, 0.3, 0.999])
    found = side_log_likelihood(with_side_data(side_data), shares[:, np.newaxis])
    np.testing.assert_allclose(found, list(map(reference, shares)), rtol=1e-9)


@pytest.mark.parametrize(
    ("side_data", "message"),
    [
        (lambda p: (smc.Binomial(40, p.s), 23), r"a list of \(distribution, value\) pairs"),
        (lambda p: [(23, smc.Binomial(40, p.s))], "The distribution comes first"),
        (lambda p: [(smc.Binomial(40, p.s), 41)], "41 is outside the support"),
        (lambda p: [(smc.Poisson([p.s, p.s]), 3)], "shapes do not match"),
        (lambda p: [(smc.Multinomial(9, [p.s, 1 - p.s]), [3, 4])], "add up to 7, but"),
        (lambda p: [(smc.Multinomial(7, [p.s, 0.5]), [3, 4])], "do not add up to 1.*all of 1,000 draws"),
        (lambda p: [(smc.Poisson(p.s * p.rain), 3)], "the parameters only"),
    ],
)
def test_a_mistake_is_named(side_data, message):
    with pytest.raises(smc.ModelError, match=message):
        bind(with_side_data(side_data), TABLE)


def test_a_prior_that_can_leave_them_without_a_distribution_brings_a_warning():
    def doubts(high):
        return bind(with_side_data(lambda p: [(smc.Binomial(40, p.s), 23)], high), TABLE).warnings

    (doubt,) = doubts(2)
    assert "Binomial(40, 1." in doubt and "% of the prior" in doubt and not doubts(1)
