"""Large binomial and Poisson draws are exactly the quantiles at their normal draws, far into both tails."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import special

from smcpop.engine.cache import load_kernel

KERNEL = """
from smcpop.engine.vector.basics import *
from smcpop.engine.vector.draws import _count_at

def kernel(scores: Floats, n: int, arguments: Floats, counts: Floats, checked: int):
    for i in range(0, n, WIDTH):
        wanted = first_lanes(WIDTH * checked)
        store(counts, i, _count_at(load(scores, i), lanes(arguments[0]), lanes(arguments[1]), wanted))
"""
LARGEST_NORMAL = 8.6  # that 52 random bits can give


def normal_scores(mean, p):
    """Of the distribution function at 0, 1, ..., in 50 digits. SciPy's has only about 9 where n is in the millions."""
    with localcontext(prec=50):
        size, mean, p = int(mean + 10 * mean**0.5 + 40), Decimal(mean), Decimal(p)
        masses = [(1 - p) ** (mean / p) if p else (-mean).exp()]
        for k in range(size):
            masses.append(masses[-1] * max(mean - k * p, 0) / ((1 - p) * (k + 1)))
        below, above = np.array([(total, max(1 - total, 0)) for total in itertools.accumulate(masses)], float).T
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def mistakes(mean, p, checked=True):
    """Count wrong quantiles, on a fine grid and just either side of every step of the distribution function."""
    mean = round(mean / p) * p if p else mean
    steps = normal_scores(mean, p)
    scores = np.concatenate([steps - 1e-9, steps + 1e-9, np.linspace(-LARGEST_NORMAL, LARGEST_NORMAL, 400)])
    scores = scores[np.abs(scores) <= LARGEST_NORMAL]
    scores = np.resize(scores, 16 * (len(scores) // 16 + 1))
    counts = np.empty(len(scores))
    load_kernel(KERNEL)(
        scores=scores, n=len(scores), arguments=np.array([mean, p], float), counts=counts, checked=checked
    )
    return (counts != np.searchsorted(steps, scores)).sum()


@pytest.mark.parametrize("p", [0, 1e-6, 0.01, 0.1, 0.25, 0.4, 0.49, 0.5])
def test_the_quantiles_are_exact(p):
    assert [mean for mean in [*np.geomspace(10, 100, 25), 300, 2e3, 2e4] if mistakes(mean, p)] == []


def test_control_the_series_alone_is_not_exact():
    assert mistakes(30, 0.1, checked=False) > 0
