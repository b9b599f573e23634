"""Draws of several values at once, written as scalar draws; and their densities, as scalar conditional ones."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.continuous import Normal
from smcpop.language.discrete import Binomial
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Term, apply, as_number
from smcpop.language.functions import expm1, maximum, sqrt, where
from smcpop.language.lowering.requirements import required
from smcpop.language.lowering.written import noted
from smcpop.language.vectors import Vector, as_array, describe_shape, is_array, is_number, product, total

MAX_CORRELATED = 30  # with formulas in it, a covariance's factor grows as the cube of its size
_SUM_TOLERANCE = 1e-6  # lets probabilities be typed to six decimals
_ROUNDING = 1e-12  # the share of a variance, or of a total probability, that subtraction can get wrong

Conditionals = Callable[[Sequence[Term]], list[Distribution]]


class Joint(Vector):
    """A vector draw that can also be observed.

    `conditionals(values)` gives each element's distribution given the values before it, skipping any that are NaN.
    Their densities multiply to the joint density of the values that are there.
    """

    conditionals: Conditionals | None = None  # a slice or a copy is only a vector of draws
    call: Term = None  # as it is shown

    @classmethod
    def _of(cls, draws: Sequence[Term], conditionals: Conditionals, *args: Any) -> Self:
        made = as_array(list(draws)).view(cls)
        made.conditionals, made.call = conditionals, noted(cls.__name__, args, list(draws))
        return made


def _listed(values: Any, what: str) -> list[Term]:
    array = as_array(values)
    if array.ndim != 1 or not array.size:
        raise ModelError(
            f"The shapes do not match: {what} must be a list or vector, not {describe_shape(array.shape)}."
        )
    return [as_number(each, f"Each of {what}") for each in array]


def _single(value: Any, what: str) -> Term:
    if is_array(value):
        raise ModelError(
            f"The shapes do not match: {what} must be a single value, not {describe_shape(as_array(value).shape)}. "
            "Make one draw for each element, in a list."
        )
    return as_number(value, what)


def _all(conditions: Iterable[Term]) -> Term:
    return functools.reduce(lambda a, b: apply("logical_and", a, b), conditions)


def _share(part: Term, whole: Term) -> Term:
    return 0.0 if is_number(part, 0) else where(whole == 0, 0.0, apply("divide", part, whole))


def _tails(weights: Sequence[Term]) -> list[Term]:
    """Each weight plus those after it. Summed from the end, so that no weight exceeds its tail by rounding."""
    tails = [weights[-1]]
    for weight in weights[-2::-1]:
        tails.append(total([weight, tails[-1]]))
    return tails[::-1]


def _split(n: Term, weights: Sequence[Term], tails: Sequence[Term]) -> list[Term]:
    """Share `n` out: count k is Binomial(n - the counts before it, weight k / the weights from k on)."""
    counts = []
    for weight, tail in zip(weights[:-1], tails, strict=False):
        counts.append(0.0 if is_number(weight, 0) else Binomial(n, _share(weight, tail)))
        n = n if is_number(weight, 0) else n - counts[-1]
    return [*counts, n]


class Multinomial(Joint):
    """How many of `n` trials fall in each class. The `probabilities` must add up to 1.

    In a formula it is a vector of counts. In `observe`, under a tuple of column names, it is their joint distribution.

    Examples
    --------
    >>> import smcpop as smc
    >>> def step(x, p, t):
    ...     stay, mature, die = smc.Multinomial(x.J, [p.s * (1 - p.g), p.s * p.g, 1 - p.s])
    ...     return {"J": stay + smc.Poisson(p.f * x.A), "A": mature + smc.Binomial(x.A, p.s)}
    """

    def __new__(cls, n: Term, probabilities: Any) -> Self:
        n, given = _single(n, "Multinomial's n"), _listed(probabilities, "Multinomial's probabilities")
        added = total(given)
        shown = "" if isinstance(added, Expr) else f" (they add up to {added:.10g})"
        n = required(
            abs(added - 1) <= _SUM_TOLERANCE, n, f"the probabilities of a Multinomial do not add up to 1{shown}"
        )
        n = required(_all(each >= -_ROUNDING for each in given), n, "a probability of a Multinomial is negative")
        weights = [maximum(each, 0.0) for each in given]
        tails = _tails(weights)

        def conditionals(values: Sequence[Term]) -> list[Distribution]:
            found: list[Distribution] = []
            left, unseen = n, 0.0
            for weight, tail, value in zip(weights, tails, values, strict=True):
                found.append(Binomial(left, _share(weight, total([tail, unseen]))))
                left = maximum(left - where(value == value, value, 0.0), 0.0)
                unseen = total([unseen, where(value == value, 0.0, weight)])
            return found

        return cls._of(_split(n, weights, tails), conditionals, n, given)


class EulerMultinomial(Vector):
    """How many of `n` individuals leave by each of several competing routes, at the given `rates`, in a time `dt`.

    Binomial(n, 1 - exp(-dt * the sum of the rates)) leave, and they take the routes in proportion to the rates
    (Bretó, He, Ionides and King 2009).

    Examples
    --------
    >>> import smcpop as smc
    >>> def step(x, p, t, dt):
    ...     recovered, died = smc.EulerMultinomial(x.I, [p.gamma, p.mu], dt)
    ...     return {"I": x.I - recovered - died, "R": x.R + recovered}
    """

    def __new__(cls, n: Term, rates: Any, dt: Term) -> Self:
        n, dt = _single(n, "EulerMultinomial's n"), _single(dt, "EulerMultinomial's dt")
        rates = _listed(rates, "EulerMultinomial's rates")
        tails = _tails(rates)
        sound = _all(rate >= 0 for rate in rates)
        chance = required(sound, -expm1(-tails[0] * dt), "a rate of an EulerMultinomial is negative or NaN")
        leavers = _split(Binomial(n, chance), rates, tails)
        noted(cls.__name__, (n, rates, dt), leavers)
        return as_array(leavers).view(cls)


def _eliminated(covariance: np.ndarray, used: Sequence[Term]) -> tuple[list[Term], np.ndarray, list[Term]]:
    """Condition on each element in turn, where it is `used`: C <- C - c c' / v, with c its column and v its variance.

    Return the conditional variances v, the slopes c / v below the diagonal, and the conditions under which
    `covariance` is positive semi-definite.
    """
    size, rest = len(covariance), covariance.copy()
    variances, slopes, conditions = [], np.zeros((size, size), dtype=object), []
    for j in range(size):
        variance, noise = rest[j, j], _ROUNDING * covariance[j, j]
        positive = variance > noise
        variances.append(where(positive, variance, 0.0))
        conditions.append(variance >= -noise)
        informative = apply("logical_and", positive, used[j])
        for k in range(j + 1, size):
            if is_number(rest[k, j], 0):
                continue
            conditions.append(apply("logical_or", positive, rest[k, j] * rest[k, j] <= 4 * noise * covariance[k, k]))
            slopes[k, j] = where(informative, apply("divide", rest[k, j], variance), 0.0)
            for i in range(j + 1, k + 1):
                if not is_number(explained := product(slopes[k, j], rest[i, j]), 0):
                    rest[k, i] = rest[k, i] - explained
    return variances, slopes, conditions


def _checked_covariance(covariance: Any, size: int) -> np.ndarray:
    matrix = as_array(covariance)
    if matrix.shape != (size, size):
        raise ModelError(
            f"The shapes do not match: a MultivariateNormal with {size} means needs a {size} by {size} covariance "
            f"matrix, not {describe_shape(matrix.shape)}."
        )
    for index in np.ndindex(size, size):
        matrix[index] = as_number(matrix[index], "Each entry of MultivariateNormal's covariance")
    linked = sum(any(isinstance(each, Expr) for each in row[:place]) for place, row in enumerate(matrix))
    if linked >= MAX_CORRELATED:
        raise ModelError(
            f"A covariance of formulas links {linked + 1} elements, above the limit of {MAX_CORRELATED}. Build the "
            "noise from a few shared draws, as in smc.Normal(x.X, p.own) + smc.Normal(0, p.shared)."
        )
    return matrix


class MultivariateNormal(Joint):
    """Correlated normal values, by their `mean` vector and their `covariance` matrix, which may be singular.

    In a formula it is a vector of draws. In `observe`, under a tuple of column names, it is their joint distribution,
    and a row may lack some of them.

    Examples
    --------
    >>> import smcpop as smc
    >>> def step(x, p, t):
    ...     covariance = p.sd**2 * np.array([[1, p.rho], [p.rho, 1]])
    ...     return {"X": smc.MultivariateNormal(x.X + p.u, covariance)}
    """

    def __new__(cls, mean: Any, covariance: Any) -> Self:
        if not is_array(mean) and is_array(covariance):
            mean = [mean] * len(covariance)
        means = _listed(mean, "MultivariateNormal's means")
        size, matrix = len(means), _checked_covariance(covariance, len(means))
        variances, slopes, conditions = _eliminated(matrix, [True] * size)
        pairs = [
            (matrix[k, j], matrix[j, k]) for k in range(size) for j in range(k) if matrix[k, j] is not matrix[j, k]
        ]
        symmetric = _all([True, *(abs(a - b) <= 1e-9 * abs(a) + _ROUNDING * abs(matrix[0, 0]) for a, b in pairs)])
        definite = _all(conditions)

        def checked(term: Term) -> Term:
            term = required(symmetric, term, "the covariance of a MultivariateNormal is not symmetric")
            return required(definite, term, "the covariance of a MultivariateNormal is not positive semi-definite")

        def conditionals(values: Sequence[Term]) -> list[Distribution]:
            seen = [value == value for value in values]
            left, gains, _ = _eliminated(matrix, seen)
            found: list[Distribution] = []
            surprises: list[Term] = []
            for k, value in enumerate(values):
                centre = total([means[k], *map(product, gains[k], surprises)])
                found.append(Normal(centre, checked(sqrt(left[k]))))
                surprises.append(where(seen[k], value, 0.0) - centre)
            return found

        normals, sds, draws = [Normal(0, 1) for _ in means], [sqrt(each) for each in variances], []
        for k in range(size):
            loadings = [*map(product, slopes[k, :k], sds), checked(sds[k])]
            noise = [
                checked(each) * z for each, z in zip(loadings[:k], normals, strict=False) if not is_number(each, 0)
            ]
            draws.append(total([means[k], *noise, product(loadings[k], normals[k])]))
        return cls._of(draws, conditionals, means, matrix)
