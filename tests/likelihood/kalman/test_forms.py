"""Whatever formula is read as linear or log-linear has the value of that form."""

import numpy as np

from smcpop.engine.kalman import Affine
from smcpop.language.expression import Symbol, apply, substitute
from smcpop.likelihood.kalman.forms import Exponential, NotLinear, Positive, Reader, is_known

LEAVES = [Symbol("state", "X"), Symbol("state", "N"), Symbol("parameter", "a"), Positive("parameter", "b"), 2.0, -1.0]
UNARY = ["exp", "log", "exp", "log", "sqrt", "negative", "absolute", "log1p", "floor"]
BINARY = ["add", "subtract", "multiply", "divide", "power", "maximum"]


def formula(rng, depth):
    if not depth or rng.random() < 0.2:
        return LEAVES[rng.integers(len(LEAVES))]
    op = rng.choice([*UNARY, *BINARY, *BINARY, "where"])
    condition = [formula(rng, 0) > 0.5] if op == "where" else []
    return apply(str(op), *condition, *(formula(rng, depth - 1) for _ in range(1 if op in UNARY else 2)))


def test_random_formulas():
    rng, accepted = np.random.default_rng(1), 0
    x, log_n, a, b = rng.uniform(-1.5, 1.5, (4, 12))
    known = {("state", "X"): x, ("state", "N"): np.exp(log_n), ("parameter", "a"): a, ("parameter", "b"): np.exp(b)}

    def value(form):
        if isinstance(form, Exponential):
            return value(form.factor) * np.exp(value(form.exponent))
        if isinstance(form, Affine):
            return value(form.constant) + sum(value(slope) * (x, log_n)[k] for k, slope in form.slopes.items())
        return substitute([form], known)[0]

    with np.errstate(all="ignore"):
        for _ in range(3000):
            term = formula(rng, 3)
            try:
                [form] = Reader({"X": Affine(0.0, {0: 1.0}), "N": Exponential(1.0, Affine(0.0, {1: 1.0}))}, 2).read(
                    [term]
                )
            except NotLinear:
                continue
            accepted += not is_known(form)
            found, wanted = np.broadcast_arrays(value(form), value(term))
            # Dividing by 0 may give NaN where the formula gives infinity: both make the likelihood 0.
            finite = np.isfinite(wanted)
            np.testing.assert_allclose(found[finite], wanted[finite], rtol=1e-9, atol=1e-12)
            assert not np.isfinite(found[~finite]).any()
    assert accepted > 300  # or else the reader could pass by refusing everything
