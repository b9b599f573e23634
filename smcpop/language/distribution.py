"""What all distributions share. One object serves as a prior, as noise and as an observation model."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from functools import lru_cache, reduce
from typing import Any, ClassVar

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.expression import Expr, Term, apply, as_number, rewrite, symbols, walk
from smcpop.language.functions import floor, where
from smcpop.language.vectors import elementwise, is_array, is_number

FAMILIES: dict[str, type[Distribution]] = {}
Rules = list[tuple[Term, str]]
_drawing = ContextVar("drawing", default=False)


@contextlib.contextmanager
def as_draws() -> Iterator[None]:
    """Make `==` compare two distributions' draws, as a model's formula means it, and not their arguments."""
    token = _drawing.set(True)
    try:
        yield
    finally:
        _drawing.reset(token)


class Draw(Expr):
    """One output of one of the engine's basic generators, which `op` names."""

    __slots__ = ()

    def with_args(self, *args: Term) -> Draw:
        return Draw(self.op, *args)


class Distribution(Expr):
    """The base class of the distributions. Inside a formula, a distribution stands for one draw from it.

    The same object used twice is the same draw; two objects are independent. With a vector or a list for an argument,
    the result is a vector of independent distributions.
    """

    __slots__ = ()
    discrete: ClassVar[bool] = False
    _arguments: ClassVar[tuple[str, ...]]
    _range: ClassVar[tuple[float, float]] = (-np.inf, np.inf)  # holds whatever the arguments are
    _closed: ClassVar[bool] = True  # whether the ends of that range can be observed
    _by_keyword: ClassVar[bool] = False
    _mixed: ClassVar[bool] = False  # whether it has a density at some values and a probability at others
    _form: Any = None  # what else a member needs besides its arguments, as nested tuples that JSON can hold

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_"):
            FAMILIES[cls.__name__] = cls

    def __new__(cls, *args: Any, **named: Any) -> Any:
        if not any(map(is_array, [*args, *named.values()])):
            return super().__new__(cls)

        def one(*each: Term) -> Distribution:
            return cls(*each[: len(args)], **dict(zip(named, each[len(args) :], strict=True)))

        return elementwise(one, *args, *named.values())

    def __init__(self, *args: Term) -> None:
        family = type(self).__name__
        named = zip(self._arguments, args, strict=True)
        super().__init__(family, *(as_number(arg, f"{family}'s {name}") for name, arg in named))
        for holds, rule in self._rules(*self._values):
            if not isinstance(holds, Expr) and not holds:
                raise ModelError(f"{self!r}: {rule}.")

    # What a family defines. Each takes the family's arguments, which may be numbers, arrays or formulas.

    def _rules(self, *args: Term) -> Rules:
        """The conditions on the arguments, each with its wording. All must fail on NaN."""
        raise NotImplementedError

    def _formula(self, y: Term, *args: Term) -> Term:
        """The log density inside `_range`. NaN is read as minus infinity."""
        raise NotImplementedError

    def _tail(self, y: Term, upper: Term, *args: Term) -> Term:
        """log P(X <= y), or log P(X > y) where `upper`, between the `_ends`. A family without it cannot be censored."""
        raise NotImplementedError

    def _ends(self, *args: Term) -> tuple[Term, Term]:
        """The lowest and the highest value."""
        return self._range

    def _has_spread(self, *args: float) -> bool:
        """Whether these numbers make a prior that can be sampled."""
        return all(map(math.isfinite, args[:2]))

    def _generate(self, *args: Term) -> Term:
        """One draw, as a formula of basic draws."""
        raise NotImplementedError

    def _centre(self, *args: Term) -> Term:
        """What stands for the draw in a deterministic skeleton: the mean, where it has a closed form."""
        raise NotImplementedError

    def _scipy(self, stats: Any, *args: Term) -> Any:
        """The same distribution from `scipy.stats`."""
        raise NotImplementedError

    def log_density(self, value: Term) -> Term:
        """Return the log density (or log probability) of `value`, on the scale of `value` itself."""
        y = value if isinstance(value, Expr) else np.asarray(value, dtype=float)[()]
        with np.errstate(all="ignore"):
            formula = self._formula(y, *self._values)
            inside = where(self._possible(y) & (formula == formula), formula, -np.inf)
            return where(self._valid() & (y == y), inside, np.nan)

    def quantile(self, probability: Any) -> Any:
        """Return the value below which the distribution has the given probability."""
        with np.errstate(divide="ignore", over="ignore"):  # a vague prior's quantile may be beyond any float
            return self._frozen().ppf(probability)

    def sample(self, size: int | None = None, *, seed: int | np.random.Generator | None = None) -> Any:
        """Return `size` independent draws."""
        return self._from_normal(np.random.default_rng(seed).standard_normal(size))

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        low, high = self._frozen().support()
        return float(np.nanmin(low)), float(np.nanmax(high))

    @property
    def _innermost(self) -> Distribution:
        """The distribution without any zero inflation, rounding or censoring."""
        return self

    def _is_atom(self, y: Term) -> Term:
        """Whether `log_density` is a probability at `y`, and not a density."""
        return np.bool_(self.discrete)

    def _log_tail(self, y: Term, upper: Term) -> Term:
        """log P(X <= y), or log P(X >= y) where the condition `upper` holds."""
        low, high = self._ends(*self._values)
        if self.discrete:
            y = where(upper, -floor(-y) - 1, floor(y))
        with np.errstate(all="ignore"):
            inside = where(y >= high, where(upper, -np.inf, 0.0), self._tail(y, upper, *self._values))
        return where(y < low if self.discrete else y <= low, where(upper, 0.0, -np.inf), inside)

    @property
    def _values(self) -> list[Term]:
        return [np.float64(arg) if isinstance(arg, float) else arg for arg in self.args]

    @property
    def _constant(self) -> bool:
        return not any(isinstance(arg, Expr) for arg in self.args)

    def _valid(self) -> Term:
        return reduce(lambda a, b: apply("logical_and", a, b), [holds for holds, _ in self._rules(*self._values)])

    def _possible(self, y: Term) -> Term:
        """Whether some member of the family can give `y`."""
        low, high = self._range
        inside = (y >= low) & (y <= high) if self._closed else (y > low) & (y < high)
        return inside & (floor(y) == y) if self.discrete else inside

    def _frozen(self) -> Any:
        if not self._constant:
            raise ModelError(f"{self!r} has arguments that are not plain numbers.")
        if any(map(np.ndim, self.args)):
            import scipy.stats

            return self._scipy(scipy.stats, *self.args)
        return _frozen(self.op, *self.args)

    def _from_normal(self, z: Any) -> Any:
        """Map standard normal values to this distribution, keeping their order and the precision of both tails.

        An argument may be an array with a value for each.
        """
        from scipy.special import ndtr

        frozen, scores = self._frozen(), np.atleast_1d(z)
        tail, upper = np.maximum(ndtr(-np.abs(scores)), 1e-300), scores > 0
        with np.errstate(all="ignore"):
            # SciPy spends no time on a NaN.
            lows, highs = np.where(upper, np.nan, tail), np.where(upper, tail, np.nan)
            values = np.where(upper, frozen.isf(np.maximum(highs, 1e-15) if self.discrete else highs), frozen.ppf(lows))
        return values.reshape(np.shape(z))[()]

    def with_args(self, *args: Term) -> Distribution:
        return unchecked(self.op, *args, form=self._form)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Distribution) and self._constant and other._constant and not _drawing.get():
            return (self.op, self._form, self.args) == (other.op, other._form, other.args)
        return super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else apply("logical_not", equal)

    def __hash__(self) -> int:
        return hash((self.op, self.args)) if self._constant else id(self)

    def __repr__(self) -> str:
        return self._spelled([f"{arg:.10g}" if isinstance(arg, float) else repr(arg) for arg in self.args])

    def _spelled(self, shown: Sequence[str]) -> str:
        """The call that makes this distribution, from the text of each argument."""
        if self._by_keyword:
            shown = [f"{name}={text}" for name, text in zip(self._arguments, shown, strict=True)]
        return f"{self.op}({', '.join(shown)})"


def unchecked(family: str, *args: Term, form: Any = None) -> Distribution:
    """Make a distribution from its stored arguments, which may be arrays, without checking them."""
    made = object.__new__(FAMILIES[family])
    Expr.__init__(made, family, *args)
    if form is not None:
        made._form = form
    return made


def is_random(roots: Iterable[Term]) -> bool:
    """Whether any of the terms holds a draw."""
    return any(isinstance(node, Distribution | Draw) for node in walk(roots))


def expand_draws(roots: Iterable[Term]) -> list[Term]:
    """Write each distribution out in basic draws. Impossible arguments give NaN."""

    def rule(node: Expr, args: list[Term]) -> Term | None:
        if not isinstance(node, Distribution):
            return None
        drawn = node.with_args(*args)
        return where(drawn._valid(), drawn._generate(*drawn._values), np.nan)

    with np.errstate(all="ignore"):
        return rewrite(roots, rule)


def remove_noise(roots: Iterable[Term]) -> list[Term]:
    """Replace each draw with its distribution's mean (its median, where the mean has no closed form)."""

    def rule(node: Expr, args: list[Term]) -> Term | None:
        # A correlated draw's loadings and the shape of gamma noise go too, and take their parameters with them.
        if node.op == "multiply" and hasattr(node.args[0], "fault") and is_number(args[1], 0):
            return 0.0
        if node.op == "Gamma" and args[0] is args[1] and (hasattr(node.args[0], "fault") or symbols(args, "step")):
            return 1.0
        return node._centre(*node.with_args(*args)._values) if isinstance(node, Distribution) else None

    with np.errstate(all="ignore"):
        return [as_number(term) for term in rewrite(roots, rule)]


@lru_cache(maxsize=256)
def _frozen(family: str, *args: float) -> Any:
    """scipy takes a millisecond to make one, and the samplers ask at every batch."""
    import scipy.stats

    return unchecked(family, *args)._scipy(scipy.stats, *args)
