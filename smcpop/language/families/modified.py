"""Distributions that change another's values as a survey does: extra zeros, rounding, and limits.

Such a node's arguments are the other distribution's, followed by its own. The other distribution is then no draw of
its own in the graph, and its family is kept in the node's `_form`.
"""
# mypy: disable-error-code="override"

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, Draw, Rules, unchecked
from smcpop.language.expression import Expr, Term
from smcpop.language.families.tails import log_add, opposite
from smcpop.language.functions import expm1, floor, log, log1p, maximum, minimum, where


class _Modified(Distribution):
    _own: ClassVar[tuple[str, ...]]
    _needs_tails: ClassVar[bool] = True

    def __init__(self, distribution: Distribution, *own: Term) -> None:
        family = type(self).__name__
        if not isinstance(distribution, Distribution):
            raise ModelError(
                f"{family} takes a distribution first, such as smc.Normal(x.N, p.sd), not {distribution!r}. Put any "
                "arithmetic inside that distribution's arguments."
            )
        innermost = distribution._innermost
        if self._needs_tails and type(innermost)._tail is Distribution._tail:
            raise ModelError(f"{family} needs a distribution function, and {innermost.op} has none as a formula.")
        self._form = distribution.op, distribution._form
        self.args = (*distribution.args, *own)  # which `_arguments` reads
        super().__init__(*self.args)

    def _split(self, args: Sequence[Term]) -> tuple[Any, ...]:
        """The other distribution, and then this one's own arguments."""
        count = len(args) - len(self._own)
        return unchecked(self._form[0], *args[:count], form=self._form[1]), *args[count:]

    @property
    def _inner(self) -> Distribution:
        return self._split(self.args)[0]

    @property
    def _innermost(self) -> Distribution:
        return self._inner._innermost

    @property
    def _arguments(self) -> tuple[str, ...]:
        return (*self._inner._arguments, *self._own)

    @property
    def discrete(self) -> bool:
        return self._inner.discrete

    @property
    def _mixed(self) -> bool:
        return not self.discrete

    @property
    def _range(self) -> tuple[float, float]:
        return self._reach(*self._inner._range)

    @property
    def support(self) -> tuple[float, float]:
        return self._reach(*self._inner.support)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        """What becomes of the other distribution's lowest and highest value."""
        raise NotImplementedError

    def _rules(self, *args: Term) -> Rules:
        inner = self._split(args)[0]
        return inner._rules(*inner._values)

    def _has_spread(self, *args: float) -> bool:
        inner = self._inner
        return inner._has_spread(*inner.args) and self.support[0] < self.support[1]

    def quantile(self, probability: Any) -> Any:
        from scipy.special import ndtri

        return self._from_normal(ndtri(probability))

    def _spelled(self, shown: Sequence[str]) -> str:
        count = len(shown) - len(self._own)
        own = [
            f"{name}={text}" for name, text in zip(self._own, shown[count:], strict=True) if text.lstrip("-") != "inf"
        ]
        return f"{self.op}({', '.join([self._inner._spelled(shown[:count]), *own])})"


def _drawn(distribution: Distribution) -> Term:
    return distribution._generate(*distribution._values)


def _centre_of(distribution: Distribution) -> Term:
    return distribution._centre(*distribution._values)


class ZeroInflated(_Modified):
    """0 with probability `zero`, and otherwise a draw from `distribution`, which may be 0 too.

    Examples
    --------
    >>> import smcpop as smc
    >>> round(float(smc.exp(smc.ZeroInflated(smc.Poisson(50), 0.2).log_density(0))), 6)
    0.2
    """

    _own, _needs_tails = ("zero",), False

    def __init__(self, distribution: Distribution, zero: Term) -> None:
        super().__init__(distribution, zero)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        return min(low, 0.0), max(high, 0.0)

    def _possible(self, y: Term) -> Term:
        return (y == 0) | self._inner._possible(y)

    def _is_atom(self, y: Term) -> Term:
        return (y == 0) | self._inner._is_atom(y)

    def _rules(self, *args: Term) -> Rules:
        return [*super()._rules(*args), ((args[-1] >= 0) & (args[-1] <= 1), "zero must be between 0 and 1")]

    def _formula(self, y: Term, *args: Term) -> Term:
        inner, zero = self._split(args)
        rest = log1p(-zero) + inner.log_density(y)
        return where(y == 0, log_add(log(zero), where(inner._is_atom(y), rest, -np.inf)), rest)

    def _log_tail(self, y: Term, upper: Term) -> Term:
        inner, zero = self._split(self._values)
        holds_zero = (upper & (y <= 0)) | (opposite(upper) & (y >= 0))
        return log_add(where(holds_zero, log(zero), -np.inf), log1p(-zero) + inner._log_tail(y, upper))

    def _generate(self, *args: Term) -> Term:
        inner, zero = self._split(args)
        return where(Draw("draw_uniform") < zero, 0.0, _drawn(inner))

    def _centre(self, *args: Term) -> Term:
        inner, zero = self._split(args)
        return (1 - zero) * _centre_of(inner)

    def _from_normal(self, z: Any) -> Any:
        from scipy.special import ndtr, ndtri

        inner, zero = self._split(self._values)
        with np.errstate(all="ignore"):
            below, above = ndtr(z) / (1 - zero), ndtr(-np.asarray(z)) / (1 - zero)
            low, high = inner._from_normal(ndtri(np.fmin(below, 1))), inner._from_normal(-ndtri(np.fmin(above, 1)))
        return np.where((below < 1) & (low < 0), low, np.where((above < 1) & (high > 0), high, 0.0))[()]


class Rounded(_Modified):
    """A draw from `distribution`, rounded to the nearest whole number. A half is rounded up.

    It is a distribution of counts: y has the probability of the interval from y - 1/2 to y + 1/2.
    """

    _own, discrete = (), True

    def __init__(self, distribution: Distribution) -> None:
        super().__init__(distribution)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        return float(np.floor(low + 0.5)), float(np.floor(high + 0.5))

    @staticmethod
    def _edge(y: Term) -> Term:
        """The last number that rounds to `y`, so that a half which is certain is not counted on both sides."""
        return y + 0.5 - abs(y + 0.5) * 2.0**-52

    def _formula(self, y: Term, *args: Term) -> Term:
        inner = self._split(args)[0]
        upper, low, high = y > _centre_of(inner), self._edge(y - 1), self._edge(y)  # the small tail does not cancel
        outer = inner._log_tail(where(upper, low, high), upper)
        return outer + log(-expm1(inner._log_tail(where(upper, high, low), upper) - outer))

    def _log_tail(self, y: Term, upper: Term) -> Term:
        return self._inner._log_tail(self._edge(where(upper, -floor(-y) - 1, floor(y))), upper)

    def _generate(self, *args: Term) -> Term:
        return floor(_drawn(self._split(args)[0]) + 0.5)

    def _centre(self, *args: Term) -> Term:
        return _centre_of(self._split(args)[0])

    def _from_normal(self, z: Any) -> Any:
        return np.floor(self._inner._from_normal(z) + 0.5)


class Censored(_Modified):
    """A draw from `distribution`, written as `low` if it is below that limit and as `high` if it is above that.

    A limit has the probability of the whole tail beyond it.

    Examples
    --------
    >>> import smcpop as smc
    >>> round(float(smc.exp(smc.Censored(smc.Normal(0, 1), low=0).log_density(0))), 6)
    0.5
    """

    _own = ("low", "high")

    def __init__(self, distribution: Distribution, low: Term = None, high: Term = None) -> None:
        if low is None and high is None:
            raise ModelError("Censored needs a limit: low=..., high=..., or both.")
        super().__init__(distribution, -math.inf if low is None else low, math.inf if high is None else high)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        least, most = self.args[-2:]
        low = low if isinstance(least, Expr) else max(low, float(np.nanmin(least)))
        return low, high if isinstance(most, Expr) else min(high, float(np.nanmax(most)))

    def _possible(self, y: Term) -> Term:
        least, most = self.args[-2:]
        inside = self._inner._possible(y)
        inside = inside if isinstance(least, Expr) else inside & (y >= least)
        return inside if isinstance(most, Expr) else inside & (y <= most)

    def _is_atom(self, y: Term) -> Term:
        inner, low, high = self._split(self._values)
        return np.True_ if self.discrete else (y == low) | (y == high) | inner._is_atom(y)

    def _rules(self, *args: Term) -> Rules:
        low, high = args[-2:]
        whole = [((floor(low) == low) & (floor(high) == high), "the limits of a count must be whole numbers")]
        return [*super()._rules(*args), (low < high, "low must be below high"), *whole * self.discrete]

    def _formula(self, y: Term, *args: Term) -> Term:
        inner, low, high = self._split(args)
        between = where((y > low) & (y < high), inner.log_density(y), -np.inf)
        at_limit = (y == low) | (y == high)
        # A tail can take many iterations, and NaN takes none.
        return where(at_limit, inner._log_tail(where(at_limit, y, np.nan), y == high), between)

    def _log_tail(self, y: Term, upper: Term) -> Term:
        inner, low, high = self._split(self._values)
        lower = opposite(upper)
        everything, nothing = (upper & (y <= low)) | (lower & (y >= high)), (upper & (y > high)) | (lower & (y < low))
        return where(everything, 0.0, where(nothing, -np.inf, inner._log_tail(y, upper)))

    def _generate(self, *args: Term) -> Term:
        inner, low, high = self._split(args)
        return minimum(maximum(_drawn(inner), low), high)

    def _centre(self, *args: Term) -> Term:
        inner, low, high = self._split(args)
        return minimum(maximum(_centre_of(inner), low), high)

    def _from_normal(self, z: Any) -> Any:
        return np.clip(self._inner._from_normal(z), *self.args[-2:])
