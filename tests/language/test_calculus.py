import numpy as np
import pytest

import smcpop as smc
from smcpop.language.calculus import derivative
from smcpop.language.expression import OPERATIONS, Symbol, apply, substitute

X, Y = Symbol("state", "x"), Symbol("parameter", "x")
POINTS = np.array([0.3, 0.9, 2.2])
UNARY = [
    "negative",
    "absolute",
    "floor",
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "lgamma",
    "digamma",
    "log_ndtr",
    "logical_not",
]


def at(term, x):
    return substitute([term], {("state", "x"): x, ("parameter", "x"): 1.3})[0] * np.ones(3)


@pytest.mark.parametrize("op", sorted(set(OPERATIONS) - {"trigamma", "growth_rate"}))
def test_every_operation_agrees_with_differences(op):
    a, b = X * X + Y * X, 3 - X
    triples = {"where": [a > b, a, b], "log_gamma_tail": [a, b, 1.0], "log_beta_tail": [a, b, X - 1]}
    triples["element"] = [apply("floor", X), a, b, a * b]
    term = apply(op, *triples.get(op, [a] if op in UNARY else [a, b]))
    slope = (at(term, POINTS + 1e-6) - at(term, POINTS - 1e-6)) / 2e-6
    np.testing.assert_allclose(at(derivative(term, X), POINTS), slope, rtol=1e-6, atol=1e-9)


def test_second_derivatives_and_powers_of_negative_numbers():
    np.testing.assert_allclose(at(derivative(derivative(X**3, X), X), -POINTS), -6 * POINTS)
    np.testing.assert_allclose(at(derivative(abs(X), X), -POINTS), -1)


def test_symbols_match_by_role_and_name():
    assert derivative(smc.exp(Y), X) == 0.0
    assert derivative(2 * X, Symbol("state", "x")) == 2.0


def test_draws_are_held_fixed():
    noise = smc.Normal(0, Y)
    assert derivative(X * noise, X) is noise
    with pytest.raises(smc.ModelError, match="Normal has no derivative"):
        derivative(noise, Y)
