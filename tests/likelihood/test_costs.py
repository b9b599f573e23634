"""The samplers divide their budgets by a likelihood's cost, so every kind of process must have a sound one."""

import numpy as np
import pytest

import smcpop as smc
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("skeleton", [False, True])
@pytest.mark.parametrize("name", ["ricker", "gompertz", "aphid-stops", "logistic"])
def test_the_cost_is_positive_and_grows_with_the_rows(name, skeleton):
    model = smc.models.get(name).skeleton() if skeleton else smc.models.get(name)

    def cost(rows):
        likelihood = likelihood_for(bind(model, smc.TimeSeries(range(1, rows + 1), {"count": np.ones(rows)})))
        return likelihood.cost(FilterSetting(16, likelihood.filters[0]))

    assert 0 < 5 * cost(10) < cost(100) < 20 * cost(10)
