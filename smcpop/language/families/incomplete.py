"""The logarithms of the incomplete gamma and beta functions, on numbers. `engine.vector.maths` has them compiled.

SciPy's values underflow far out in a tail, which is where continued fractions converge fastest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_UNDERFLOW = 1e-280  # SciPy loses digits a little before it reaches 0
_DEPTH = 60


def _fraction(first: Any, terms: Callable[[int], tuple[Any, Any]]) -> Any:
    """log(b0 + a1 / (b1 + a2 / (b2 + ...))), where `terms(n)` is (an, bn)."""
    rest = 0.0
    for n in range(_DEPTH, 0, -1):
        above, below = terms(n)
        rest = above / (below + rest)
    return np.log(first + rest)


def _log_of(tail: Any, other: Any, far_out: Callable[[], Any]) -> Any:
    found = np.where(tail > 0.5, np.log1p(-other), np.log(tail))
    return np.where(tail < _UNDERFLOW, far_out(), found) if np.any(tail < _UNDERFLOW) else found


def log_gamma_tail(a: Any, x: Any, upper: Any) -> Any:
    """log P(G < x), or log P(G > x) where `upper`, for G ~ Gamma(a, 1) (DLMF 8.9.1 and 8.9.2)."""
    from scipy.special import gammainc, gammaincc, gammaln

    def far_out() -> Any:
        low = _fraction(a, lambda n: (x * (-(a + n // 2) if n % 2 else n // 2), a + n))
        high = _fraction(x + 1 - a, lambda n: (n * (a - n), x + 2 * n + 1 - a))
        return np.where(x < np.inf, a * np.log(x) - x - gammaln(a) - np.where(upper, high, low), -np.inf)

    below, above = gammainc(a, x), gammaincc(a, x)
    return _log_of(np.where(upper, above, below), np.where(upper, below, above), far_out)


def log_beta_tail(a: Any, b: Any, logit: Any) -> Any:
    """log P(B < x) for B ~ Beta(a, b), from the logit of x, which keeps 1 - x accurate too (DLMF 8.17.22)."""
    from scipy.special import betainc, betaincc, betaln, expit, log_expit

    x, rest = expit(logit), expit(-logit)

    def terms(n: int) -> tuple[Any, float]:
        m = n // 2
        return x * (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) / ((a + n - 1) * (a + n)), 1.0

    def far_out() -> Any:
        return a * log_expit(logit) + b * log_expit(-logit) - betaln(a, b) - np.log(a) - _fraction(1.0, terms)

    below = np.where(logit < 0, betainc(a, b, x), betaincc(b, a, rest))
    return _log_of(below, np.where(logit < 0, betaincc(a, b, x), betainc(b, a, rest)), far_out)
