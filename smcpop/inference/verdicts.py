"""A Bayes factor in words, on the scale of Kass and Raftery (1995)."""

from __future__ import annotations

import math

_STRENGTHS = {"weak": 1, "moderate": 3, "strong": 20, "very strong": 150}  # each word's least factor
MARGIN = 2  # standard errors, within which another seed could give another verdict


def spoken(log_factor: float) -> str:
    """A factor of 1 or more, to two digits."""
    if log_factor > math.log(1e6):
        return f"about 10^{log_factor / math.log(10):.0f}"
    factor = math.exp(log_factor)
    return f"{factor:.1f}" if factor < 10 else f"{float(f'{factor:.2g}'):,.0f}"


def strengths(log_factor: float, se: float) -> list[str]:
    """The words that a factor of 1 or more could have, within its Monte Carlo error."""
    words, margin = list(_STRENGTHS), MARGIN * se if se > 0 else 0.0
    first, last = (
        sum(end >= math.log(_STRENGTHS[word]) for word in words[1:])
        for end in (log_factor - margin, log_factor + margin)
    )
    return words[first : last + 1]


def strength(log_factor: float, se: float) -> str:
    """Such as "weak", or "weak to moderate" at a boundary."""
    words = strengths(log_factor, se)
    return words[0] if len(words) == 1 else f"{words[0]} to {words[-1]}"


def about_boundary(log_factor: float, se: float) -> str:
    """A sentence if the factor is within its error of a boundary between two words, and otherwise nothing."""
    bounds = [str(_STRENGTHS[word]) for word in strengths(log_factor, se)[1:]]
    kind = "boundaries" if len(bounds) > 1 else "boundary"
    return f"The factor is within its Monte Carlo error of the {kind} at {' and '.join(bounds)}." if bounds else ""
