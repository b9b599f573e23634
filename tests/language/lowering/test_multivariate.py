"""Joint draws and densities against SciPy."""

import itertools

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.language.serialisation import model_from_dict, model_to_dict

COLUMNS, COUNTS = ("a", "b", "c"), ("i", "j", "k")
SDS, CHANCES, RATES = np.array([0.5, 2.0, 1.0]), np.array([0.2, 0.5, 0.3]), np.array([0.8, 0.0, 1.7])
PATHS = 40_000


def covariance(rho):
    return np.outer(SDS, SDS) * np.array([[1, rho, 0.2], [rho, 1, -0.3], [0.2, -0.3, 1]])


MODEL = smc.Model(
    parameters={"rho": 0.6, "q": CHANCES, "rates": RATES},
    initial=lambda p: {"X": [1, 2, 3], "M": [0, 0, 0], "E": [0, 0, 0]},
    process=smc.Map(
        lambda x, p, t: {
            "X": smc.MultivariateNormal(x.X, covariance(p.rho)),
            "M": smc.Multinomial(4, p.q),
            "E": smc.EulerMultinomial(4, p.rates, 0.5),
        }
    ),
    observe=lambda x, p, t: {COLUMNS: smc.MultivariateNormal(x.X, covariance(p.rho)), COUNTS: smc.Multinomial(4, p.q)},
)
START = {f"X[{i}]": i + 1.0 for i in range(3)}


@pytest.fixture(scope="module")
def paths():
    return smc.simulate(MODEL, [0, 1], paths=PATHS, seed=1)


def normal_p_value(draws, matrix):
    white = np.linalg.solve(np.linalg.cholesky(matrix), (draws - [1, 2, 3]).T)
    tests = [*white, *((white[i] + white[j]) / 2**0.5 for i, j in itertools.combinations(range(3), 2))]
    return min(stats.kstest(each, "norm").pvalue for each in tests) * len(tests)


def count_p_value(draws, chances):
    cells, seen = np.unique(draws, axis=0, return_counts=True)
    expected = PATHS * stats.multinomial(4, chances).pmf(cells)
    return stats.chi2.sf(np.sum(seen**2 / expected) - PATHS, len(cells) - 1)


def test_correlated_draws_and_observations_have_the_covariance(paths):
    for draws in (paths["X"][:, 1], np.column_stack([paths[name][:, 0] for name in COLUMNS])):
        assert normal_p_value(draws, covariance(0.6)) > 1e-3 > normal_p_value(draws, covariance(0.5))


def test_multinomial_draws_and_observations_have_the_probabilities(paths):
    for draws in (paths["M"][:, 1], np.column_stack([paths[name][:, 0] for name in COUNTS])):
        assert count_p_value(draws, CHANCES) > 1e-3 > count_p_value(draws, [0.21, 0.5, 0.29])


def test_leavers_take_the_routes_in_proportion_to_the_rates(paths):
    draws = np.column_stack([paths["E"][:, 1], 4 - paths["E"][:, 1].sum(axis=1)])
    right = [*(RATES / 2.5 * (1 - np.exp(-1.25))), np.exp(-1.25)]
    in_turn = [1 - np.exp(-0.4), 0, np.exp(-0.4) - np.exp(-1.25), np.exp(-1.25)]
    assert count_p_value(draws, right) > 1e-3 > count_p_value(draws, in_turn)


@pytest.mark.parametrize("seen", list(itertools.product([True, False], repeat=3))[:-1])
def test_the_joint_density_is_that_of_the_values_that_are_there(seen):
    seen, y, counts = np.array(seen), np.array([-9.0, 40.0, 3.5]), np.array([1, 0, 3])
    normal = stats.multivariate_normal(np.array([1, 2, 3])[seen], covariance(0.6)[np.ix_(seen, seen)]).logpdf(y[seen])
    classes = stats.multinomial(4, [*CHANCES[seen], CHANCES[~seen].sum()]).logpmf([*counts[seen], counts[~seen].sum()])
    row = dict(zip(COLUMNS + COUNTS, np.where([*seen, *seen], [*y, *counts], np.nan), strict=True))
    data = smc.TimeSeries([0], {name: [value] for name, value in row.items()})
    assert smc.observation_density(MODEL, row, START) == pytest.approx(normal + classes, rel=1e-10)
    assert smc.particle_filter(MODEL, data, particles=16).log_likelihood == pytest.approx(normal + classes, rel=1e-10)


@pytest.mark.parametrize("counts", [(1, 1, 1), (3, 3, 0), (5, 0, 0)])
def test_counts_that_miss_the_total_are_impossible(counts):
    assert smc.observation_density(MODEL, dict(zip(COUNTS, counts, strict=True)), START) == -np.inf


def stepping(step, **parameters):
    return smc.Model(
        parameters=parameters,
        initial=lambda p: {"X": [0, 0]},
        process=smc.Map(lambda x, p, t: {"X": step(x.X, p)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X[0], 1)},
    )


def correlated(x, p):
    return smc.MultivariateNormal(x, [[1, p.rho], [p.rho, 1]])


def test_a_singular_covariance_is_allowed_and_an_impossible_one_is_named_when_it_runs():
    model = stepping(correlated, rho=smc.Uniform(1.5, 2))
    draws = smc.simulate(model, [0, 1], {"rho": 1}, paths=20, seed=1)["X"][:, 1]
    assert draws[:, 0].std() > 0 and np.array_equal(*draws.T)
    with pytest.raises(smc.ModelError, match="because the covariance of a MultivariateNormal is not positive semi-def"):
        smc.simulate(model_from_dict(model_to_dict(model)), [0, 1], seed=1)


def test_the_skeleton_drops_the_parameters_of_the_covariance():
    assert not stepping(correlated, rho=smc.Uniform(0, 1)).skeleton().parameters


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (correlated, "With rho=1.2, the covariance of a MultivariateNormal is not positive semi-definite"),
        (lambda x, p: smc.MultivariateNormal(x, [[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda x, p: smc.MultivariateNormal(x, [[0, 1], [1, 1]]), "not positive semi-definite"),
        (lambda x, p: smc.MultivariateNormal(x, [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda x, p: smc.MultivariateNormal(x, np.eye(3)), "needs a 2 by 2 covariance matrix, not a 3 by 3 matrix"),
        (lambda x, p: smc.Multinomial(5, [0.5, 0.4]), r"do not add up to 1 \(they add up to 0.9\)"),
        (
            lambda x, p: smc.Multinomial(5, [p.rho, 0.4]),
            "With rho=1.2, the probabilities of a Multinomial do not add up",
        ),
        (lambda x, p: smc.Multinomial(5, [p.rho, 1 - p.rho]), "a probability of a Multinomial is negative"),
        (lambda x, p: smc.Multinomial(x, [0.5, 0.5]), "n must be a single value"),
        (lambda x, p: smc.EulerMultinomial(5, [1, -p.rho], 1), "a rate of an EulerMultinomial is negative"),
    ],
)
def test_a_mistake_is_named_at_the_declaration(step, message):
    with pytest.raises(smc.ModelError, match=message):
        stepping(step, rho=1.2)
