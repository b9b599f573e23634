"""Reverse-mode derivatives against differences of NumPy's values of the same formulas."""

import pickle

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.autodiff.tape import Block, Tape
from smcpop.language.distribution import unchecked
from smcpop.language.expression import OPERATIONS, Symbol, apply, substitute
from tests.families import FAMILIES, ours, theirs
from tests.language.test_calculus import UNARY

INPUTS = X, Y, Z, W = [Symbol("parameter", name) for name in "xyzw"]


def assert_differentiates(term, points):
    points = np.array(points, dtype=float)
    keys = [(each.op, each.name) for each in INPUTS[: points.shape[1]]]
    tape = Tape(len(keys))
    tape.add(Block(np.zeros(1), totals=[term], variables=dict(zip(keys, tape.inputs, strict=True))))
    totals, slopes = tape.finish().gradient(points)

    def at(values):
        return substitute([term], dict(zip(keys, values.T, strict=True)))[0] * np.ones(len(values))

    differences = [(at(points + step) - at(points - step)) / 2e-6 for step in 1e-6 * np.eye(len(keys))]
    assert np.isfinite(differences).all()
    np.testing.assert_allclose(totals[:, 0], at(points), rtol=1e-9, atol=2e-6)
    np.testing.assert_allclose(slopes.T, differences, rtol=2e-5, atol=2e-5)  # the kernel's digamma has six digits


@pytest.mark.parametrize("op", sorted(set(OPERATIONS) - {"trigamma", "growth_rate", "element"}))
def test_every_operation(op):
    a, b = X * X + Y * X, 3 - X * Y
    triples = {"where": [a > b, a, b], "log_gamma_tail": [a, b, 1.0], "log_beta_tail": [a, b, X - 1]}
    term = apply(op, *triples.get(op, [a] if op in UNARY else [a, b]))
    assert_differentiates(term * Y, [[0.3, 1.3], [0.9, 0.4], [2.2, 1.1]])


@pytest.mark.parametrize("name", FAMILIES)
def test_every_density_by_its_real_arguments_and_its_value(name):
    arguments = FAMILIES[name][2][0]
    whole = {"Binomial": 1, "BetaBinomial": 1, "DiscreteUniform": 2}.get(name, 0)
    free = unchecked(name, *map(float, arguments[:whole]), *INPUTS[: len(arguments) - whole])
    for value in theirs(name, arguments).ppf([0.1, 0.8]):
        assert_differentiates(free.log_density(value) + 0 * X, [arguments[whole:] or [1.0]])
        if not free.discrete:
            assert_differentiates(ours(name, arguments).log_density(X), [[value]])


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (smc.ZeroInflated(smc.Poisson(X), Y), [0, 3]),
        (smc.Rounded(smc.Gamma(shape=X, rate=Y)), [0, 4]),
        (smc.Censored(smc.LogNormal(X, Y), low=2, high=9), [2, 5, 9]),
        (smc.Censored(smc.NegativeBinomial(mean=X, size=Y), high=4), [1, 4]),
        (smc.Censored(smc.StudentT(df=X, scale=Y), low=-1), [-1]),
    ],
)
def test_modified_densities(distribution, values):
    for value in values:
        assert_differentiates(distribution.log_density(value), [[2.5, 0.6]])


def test_a_branch_that_is_not_taken_may_be_undefined():
    assert_differentiates(smc.where(X > 0, smc.sqrt(X) * smc.log(X * Y), X * Y), [[-1.0, 2.0], [0.5, 2.0]])


def recurrence(rows=300):
    """x' = a x / (1 + x²) + exp(b) d + c, in which two symbols share the slot of a in every other row."""
    tape, data, state, datum = Tape(3), np.cos(np.arange(rows)), Symbol("state", "x"), Symbol("datum", "d")
    states, (a, b, _) = np.append(tape.inputs[2], tape.slots(rows)), tape.inputs
    after = X * state / (1 + state**2) + smc.exp(Y) * datum + Z
    variables = {("state", "x"): states[:-1], ("parameter", "x"): a, ("parameter", "y"): b}
    variables["parameter", "z"] = np.where(np.arange(rows) % 2, a, tape.constant(0.25))
    tape.add(Block(np.arange(rows), [(after, states[1:])], [after * after], variables, {("datum", "d"): data}))

    def plainly(points):
        a, b, x = points.T
        return sum(
            (x := a * x / (1 + x * x) + np.exp(b) * d + (a if row % 2 else 0.25)) ** 2 for row, d in enumerate(data)
        )

    return tape.finish(), plainly


def test_derivatives_pass_back_through_the_rows():
    (tape, plainly), points = recurrence(), np.random.default_rng(1).uniform(-0.9, 0.9, (20, 3))
    totals, slopes = tape.gradient(points)
    np.testing.assert_allclose(totals[:, 0], plainly(points), rtol=1e-12)
    differences = [(plainly(points + step) - plainly(points - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(slopes.T, differences, rtol=1e-6, atol=1e-6)


def test_a_point_has_one_result_in_any_batch_thread_and_process():
    tape, points = recurrence()[0], np.random.default_rng(2).uniform(-0.9, 0.9, (1000, 3))
    points[1] = np.nan
    together = np.hstack(tape.gradient(points, threads=2))
    assert np.isnan(together[1]).all() and np.isfinite(np.delete(together, 1, axis=0)).all()
    np.testing.assert_array_equal(np.hstack(pickle.loads(pickle.dumps(tape)).gradient(points[5:8])), together[5:8])
