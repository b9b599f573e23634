import numpy as np
import pytest

import smcpop as smc
from tests.year_effects import YEARS, walk

PATHS = 4000


def summing(e=None, **more):
    """The state's changes are the year effects themselves."""
    return walk(e, initial=lambda p: {"X": 0}, process=smc.Map(lambda x, p, t: {"X": x.X + p.e}), **more)


def assert_moments(values, mean, covariance):
    """Each row of `values` is a draw of a normal vector."""
    variances = np.diag(covariance)
    assert np.all(np.abs(values.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / len(values)))
    errors = np.sqrt((np.outer(variances, variances) + np.square(covariance)) / len(values))
    assert np.all(np.abs(np.cov(values.T) - covariance) < 4.5 * errors)


def test_given_values_are_followed_by_fresh_ones_at_the_last_spacing():
    model = summing(smc.ByTime(lambda p: smc.Normal(p.m, 0.5), [2000, 2001, 2003]))
    paths = smc.simulate(model, range(2000, 2010), {"m": 3, "e": [1, 2, 5]}, paths=PATHS, seed=1, threads=1)
    steps = np.diff(paths["X"])
    assert list(paths.parameters) == ["e[2005]", "e[2007]"] and not paths.covariates
    assert (steps[:, :5] == [1, 2, 2, 5, 5]).all()
    assert steps[:, 6] == pytest.approx(paths.parameters["e[2005]"])
    assert_moments(steps[:, 5:], 3, 0.25 * np.kron(np.eye(2), np.ones((2, 2))))


def test_a_walk_goes_on_from_its_last_value():
    model = summing(smc.ByTime(lambda p, last: smc.Normal(last, 0.5), [2000, 2001], first=0))
    paths = smc.simulate(model, range(2000, 2006), {"m": 0, "e": [0, 7]}, paths=PATHS, seed=1, threads=1)
    assert_moments(np.diff(paths["X"])[:, 2:], 7, 0.25 * np.minimum.outer([1, 2, 3], [1, 2, 3]))


@pytest.mark.parametrize(
    ("varying", "shared", "own"),
    [
        ({}, 0.25, 0),
        ({"e": "separate"}, 0, 0.25),
        ({"e": "pooled"}, 0.25 * 0.64, 0.25 * 0.36),
        ({"e": lambda p, unit: p.e + smc.Normal(0, 0.4)}, 0.25, 0.16),
    ],
)
def test_units_share_what_by_unit_leaves_shared_also_past_the_last_time(varying, shared, own):
    model = summing(smc.ByTime(smc.Normal(0, 0.5), [2000, 2001])).by_unit(varying)
    values = {"m": 0} | ({"e_spread": 0.6} if "e_spread" in model.priors else {})
    paths = smc.simulate(
        model, {"a": range(2000, 2005), "b": range(2000, 2005)}, values, paths=PATHS, seed=1, threads=1
    )
    steps = np.hstack([np.diff(paths[unit]["X"]) for unit in paths])
    assert_moments(steps, 0, np.kron(shared + own * np.eye(2), np.eye(4)))


def test_each_unit_can_have_a_walk_of_its_own():
    model = summing(smc.ByTime(lambda p, last: smc.Normal(last, 0.5), [2000, 2001], first=0)).by_unit({"e": "separate"})
    paths = smc.simulate(model, dict.fromkeys("ab", range(2000, 2005)), {"m": 0}, paths=PATHS, seed=1, threads=1)
    steps = np.hstack([np.diff(paths[unit]["X"])[:, 1:] for unit in paths])
    assert_moments(steps, 0, np.kron(np.eye(2), 0.25 * np.minimum.outer([1, 2, 3], [1, 2, 3])))


def test_a_trajectory_needs_every_value():
    assert smc.trajectory(summing(), YEARS, {"e": [1, 2, 3, 4, 5]})["X"].tolist() == [0, 1, 3, 6, 10, 15]
    assert smc.trajectory(summing(), [2000, 2010], {"e": 2})["X"].tolist() == [0, 20]
    with pytest.raises(smc.ModelError, match=r'need "e\[2005\]", which is random'):
        smc.trajectory(summing(), [2000, 2010], {"e": [1, 2, 3, 4, 5]})
    with pytest.raises(smc.ModelError, match="changes with time"):
        smc.bifurcation(summing(), "m", [1, 2], {"e": 2})


def test_no_value_is_made_up_before_the_first_time():
    with pytest.raises(smc.DataError, match="do not cover time 1999"):
        smc.simulate(summing(), range(1999, 2003))


def test_a_lag_gives_the_value_of_the_step_before():
    model = walk(initial=lambda p: {"X": 0}, process=smc.Map(lambda x, p, t: {"X": smc.lag(p.e, 1)}))
    assert smc.simulate(model, YEARS, {"e": [1, 2, 3, 4, 5]}, threads=1)["X"].tolist() == [[0, 1, 1, 2, 3, 4]]
