import warnings

import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.comparison import prepare
from smcpop.likelihood.problem import bind


def model(**more):
    return smc.Model(
        parameters={"level": 10.0},
        initial=lambda p: {"N": p.level},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
        **more,
    )


def frame(**columns):
    return pd.DataFrame({"time": [0, 1], "count": [8, 9], **columns})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "names", [("count.1", "count.2"), ("count2", "count3"), ("Count_1", "Count_2"), ("count (rep 2)", "count (rep 3)")]
)
def test_replicates_beside_the_variables_own_column(names):
    data = frame(**dict(zip(names, ([11, 14], [3, 25]), strict=True)))
    for given in (data, smc.as_series(data)):
        assert list(bind(model(), given).observed) == ["count", *names]


def test_every_replicate_is_in_the_likelihood():
    data = frame(**{"count.1": [11, 14], "count.2": [3, 25]})
    expected = stats.poisson(10).logpmf([8, 11, 3, 9, 14, 25]).sum()
    assert smc.particle_filter(model(), data, {}, particles=16, seed=1).log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(
    "others",
    [{"count1": [3, 4], "count2": [5, 5]}, {"count1": [6, 9], "count2": [10, 10]}, {"count2019": [3, 4]}]
    + [{"count_b": [3, 4]}, {"second": [11, 14]}, {"density": [0.5, 1.5]}],
)
def test_counts_that_are_not_used_bring_a_warning(others):
    for given in (frame(**others), smc.as_series(frame(**others))):
        with pytest.warns(smc.SmcpopWarning, match=f'"{next(iter(others))}".* like counts'):
            assert list(bind(model(), given).observed) == ["count"]


def test_other_columns_bring_none():
    data = frame(rain=[3, 8], moisture=[0.2, 0.4], flooded=[0, 1], site=["A", "A"], voles=[30, 41])
    with warnings.catch_warnings(action="error"):
        prepare([model(), model(covariates=["voles"])], data, None)
        bind(model(), data.drop(columns="voles"))
