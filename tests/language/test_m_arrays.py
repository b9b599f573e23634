import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from smcpop.engine.evaluation import Formulas
from smcpop.engine.side_data import side_log_likelihood
from smcpop.inference.comparable import check_comparable
from smcpop.language.expression import walk
from smcpop.language.serialisation import model_from_dict, model_to_dict
from smcpop.likelihood.problem import bind
from smcpop.reporting.report.formulas import formulas
from tests.constructs import TABLE, wandering

COUNTS = np.array([[5, 2, 0, 1, 20], [0, 0, 0, 0, 0], [0, 0, 7, 3, 11], [0, 0, 0, 4, 9]])


def enumerated(dead, survival, finding, first_survival, first_finding):
    """Each cell's chance, summed over every sequence of coins for surviving and for being found."""
    size = len(survival)
    cells = np.zeros((size, size + 1))
    for release in range(size):
        survives = [first_survival[release], *survival[release + 1 :]]
        finds = [first_finding[release], *finding[release + 1 :]]
        for coins in itertools.product([False, True], repeat=2 * len(survives)):
            chance = np.prod(np.where(coins, survives + finds, 1 - np.array(survives + finds)))
            alive = np.cumprod([True, *coins[: len(survives)]]).astype(bool)
            found = np.flatnonzero((alive[:-1] & ~alive[1:] if dead else alive[1:]) & coins[len(survives) :])
            cells[release, release + found[0] if found.size else size] += chance
    return cells


def multinomial(counts, cells):
    with np.errstate(divide="ignore"):
        kernel = np.sum(counts[counts > 0] * np.log(cells[counts > 0]))
    even = [stats.multinomial(row.sum(), np.ones(len(row)) / len(row)).logpmf(row) for row in counts if row.any()]
    return kernel + sum(even) + counts.sum() * np.log(counts.shape[1])


def marked(declare, counts=COUNTS, size=4, high=1):
    rates = {name: [smc.Uniform(0, high)] * size for name in "abcd"}
    return wandering(["X"], side_data=lambda p: [(declare(p), counts)], parameters={**rates, "s": 0.5})


FORMS = {
    "live": (lambda p: smc.Recaptures(p.a, p.b), lambda a, b, c, d: (False, a, b, a, b)),
    "young": (lambda p: smc.Recaptures(p.a, p.b, first_survival=p.c), lambda a, b, c, d: (False, a, b, c, b)),
    "shy": (lambda p: smc.Recaptures(p.a, p.b, first_detection=p.d), lambda a, b, c, d: (False, a, b, a, d)),
    "mixed": (
        lambda p: smc.Recaptures(p.a[0], 0.4, first_survival=p.c, first_detection=p.d[1]),
        lambda a, b, c, d: (False, [a[0]] * 4, [0.4] * 4, c, [d[1]] * 4),
    ),
    "dead": (lambda p: smc.Recoveries(p.a, p.b), lambda a, b, c, d: (True, a, b, a, b)),
    "dead young": (lambda p: smc.Recoveries(p.a, p.b, first_survival=p.c), lambda a, b, c, d: (True, a, b, c, b)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_density_is_that_of_every_fate_enumerated_also_at_rates_of_0_and_1(form):
    declare, rates = FORMS[form]
    rng = np.random.default_rng(1)
    values = rng.uniform(size=(16, 16))
    values[2:] = np.where(rng.uniform(size=(14, 16)) < 0.15, values[2:].round(), values[2:])
    values[-2:] = [[0], [1]]
    cells = [enumerated(*rates(*row.reshape(4, 4))) for row in values]
    expected = [multinomial(COUNTS, each) for each in cells]
    assert np.isfinite(expected[2:]).any() and np.isinf(expected).any()

    model = model_from_dict(json.loads(json.dumps(model_to_dict(marked(declare)))))
    np.testing.assert_allclose(side_log_likelihood(model, values), expected, rtol=1e-10)
    ((distribution, value),) = model._equations.side_data
    named = {("parameter", name): column for name, column in zip(model.priors, values.T, strict=True)}
    np.testing.assert_allclose(Formulas([distribution.log_density(value)])(named)[0], expected, rtol=1e-10)
    met = distribution.with_args(*Formulas(distribution.args)(named))
    np.testing.assert_allclose(np.moveaxis(met.cell_probabilities(), -1, 0), cells, atol=1e-14)


def test_certain_counts_have_probability_one():
    assert smc.Recaptures(1, 1).log_density([[4, 0, 0], [0, 3, 0]]) == 0
    assert smc.Recaptures(0, 0).log_density([[0, 0, 4], [np.nan, 0, 3]]) == 0
    assert smc.Recoveries(0, 1).log_density(pd.DataFrame([[4, 0, 0], [0, 3, 0]])) == 0
    assert side_log_likelihood(marked(FORMS["live"][0], 0 * COUNTS), np.zeros((2, 16))).tolist() == [0, 0]


def test_the_formula_grows_with_the_intervals_and_not_with_the_cells():
    def size(intervals):
        model = marked(FORMS["young"][0], np.triu(np.ones((intervals, intervals + 1))), intervals)
        ((distribution, value),) = model._equations.side_data
        return len(walk([distribution.log_density(value)]))

    assert size(30) - size(20) == size(20) - size(10) < 500


def changed(row, column, count):
    counts = COUNTS.astype(float)
    counts[row, column] = count
    return counts


@pytest.mark.parametrize(
    ("declare", "counts", "message"),
    [
        (None, COUNTS[:, :-1], "n by n . 1. This one is a 4 by 4 matrix"),
        (None, COUNTS[0], "This one is a vector of length 5"),
        (None, [[1, 2, 3], [4, 5]], "rows have one length"),
        (None, changed(2, 1, 3), "3 in row 3, column 2, which is below the diagonal"),
        (None, changed(0, 1, 2.5), "2.5 in row 1, column 2, but counts must be whole"),
        (None, changed(0, 4, np.nan), "nan in row 1, column 5"),
        (None, changed(0, 1, -2), "cannot be negative"),
        (lambda p: smc.Recaptures(p.a, p.b[1:]), COUNTS, "detection of Recaptures has length 3, but .* 4 rows"),
        (lambda p: smc.Recoveries(p.a, 0.1, first_survival=[0.5] * 5), COUNTS, "first_survival .* has length 5"),
        (lambda p: smc.Recoveries([p.a, p.b], 0.1), COUNTS, "not a 2 by 4 matrix"),
        (lambda p: smc.Recoveries(p.a, 10), COUNTS, "recovery of Recoveries must be between 0 and 1, not 10"),
        (lambda p: smc.Recaptures(p.a, None), COUNTS, "detection of Recaptures must be a number"),
        (lambda p: smc.Recaptures(p.a, smc.Beta(2, 2)), COUNTS, "the parameters only"),
        (lambda p: smc.Recaptures(p.a + 1, p.b), COUNTS, "survival must be between 0 and 1.*all of 1,000 draws"),
    ],
)
def test_a_mistake_is_named(declare, counts, message):
    with pytest.raises(smc.ModelError, match=message):
        bind(marked(declare or FORMS["live"][0], counts), TABLE)


def test_models_are_compared_only_on_the_same_counts():
    live = bind(marked(FORMS["live"][0]), TABLE)
    check_comparable([live, bind(marked(FORMS["young"][0]), TABLE)])
    moved = changed(0, 0, 6)
    moved[0, -1] -= 1
    with pytest.raises(smc.SmcpopError, match="different side data"):
        check_comparable([live, bind(marked(FORMS["live"][0], moved), TABLE)])


def test_an_m_array_is_one_line_of_the_equations():
    (line,) = formulas(marked(lambda p: smc.Recaptures(p.a, p.b[0])))["Side data"]
    assert line == "an m-array of 62 releases ~ Recaptures(survival=[a[0], …, a[3]], detection=b[0])"
