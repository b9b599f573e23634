"""The mathematical functions of the model language. Each also works on plain numbers and arrays."""

from __future__ import annotations

from smcpop.language.expression import Term, apply


def exp(x: Term) -> Term:
    """Return e to the power `x`."""
    return apply("exp", x)


def expm1(x: Term) -> Term:
    """Return exp(x) - 1, accurately near 0."""
    return apply("expm1", x)


def log(x: Term) -> Term:
    """Return the natural logarithm."""
    return apply("log", x)


def log1p(x: Term) -> Term:
    """Return log(1 + x), accurately near 0."""
    return apply("log1p", x)


def sqrt(x: Term) -> Term:
    """Return the square root."""
    return apply("sqrt", x)


def sin(x: Term) -> Term:
    """Return the sine of an angle in radians."""
    return apply("sin", x)


def cos(x: Term) -> Term:
    """Return the cosine of an angle in radians."""
    return apply("cos", x)


def floor(x: Term) -> Term:
    """Round down to a whole number."""
    return apply("floor", x)


def minimum(x: Term, y: Term) -> Term:
    """Return the smaller of two values."""
    return apply("minimum", x, y)


def maximum(x: Term, y: Term) -> Term:
    """Return the larger of two values."""
    return apply("maximum", x, y)


def logit(x: Term) -> Term:
    """Return log(x / (1 - x))."""
    return log(x) - log1p(-x)


def expit(x: Term) -> Term:
    """Return 1 / (1 + exp(-x)), the inverse of `logit`."""
    return 1 / (1 + exp(-x))


def where(condition: Term, if_true: Term, if_false: Term) -> Term:
    """Choose between two values: the model language's `if`. Combine conditions with `&`, `|` and `~`.

    Examples
    --------
    >>> float(where(3 > 2, 1.0, 0.0))
    1.0
    """
    return apply("where", condition, if_true, if_false)


def lgamma(x: Term) -> Term:
    """Return the logarithm of the gamma function, for x >= 0."""
    return apply("lgamma", x)


def normal_cdf(x: Term) -> Term:
    """Return the probability that a standard normal variable is below `x`."""
    return exp(apply("log_ndtr", x))


def xlogy(x: Term, log_y: Term) -> Term:
    """Return x * log_y, taking 0 times an infinite logarithm as 0."""
    return where(x == 0, 0.0, x * log_y)
