"""Formulas as graphs, recorded by calling a user's function on symbols.

Nothing is ever simplified or reordered, so compiled code rounds and overflows as the user's formula does.
`apply` builds a node when an argument is symbolic and computes with NumPy otherwise; one piece of
code therefore serves both to derive a formula and to evaluate it.
"""

from __future__ import annotations

import contextlib
import functools
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.eigenvalues import dominant_eigenvalue
from smcpop.language.families.incomplete import log_beta_tail, log_gamma_tail

Term = Any
"""An `Expr`, a number, or (when evaluating) an array."""


_keys: ContextVar[list[Expr] | None] = ContextVar("keys", default=None)


@contextlib.contextmanager
def refusing_lookups() -> Iterator[None]:
    """Refuse `harvests.get(t, 0)` and `t in {3, 5}`, which never find a symbol. It waits, as pandas hides errors."""
    keys: list[Expr] = []
    token = _keys.set(keys)
    try:
        yield
    finally:
        _keys.reset(token)
        if keys:
            raise ModelError(
                "A model's functions are called on symbols, which a dictionary, set or table cannot look up. Give "
                "values that change with time as a covariate, or write each case, as in 30 * (t == 3) + 5 * (t == 7)."
            )


def _special(name: str) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return call


def _element(index: Any, *values: Any) -> np.ndarray:
    """Pick `values[index]`, with all arguments broadcast against each other."""
    places = np.asarray(index).astype(int)
    if not places.ndim:
        return np.asarray(values[places], dtype=float)
    table = np.array(np.broadcast_arrays(*values), dtype=float)
    return table[(places, *np.indices(table.shape[1:], sparse=True))]


UFUNCS: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in (
        *("add", "subtract", "multiply", "divide", "power", "negative", "absolute", "floor", "minimum", "maximum"),
        *("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos"),
        *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
        *("logical_and", "logical_or", "logical_not"),
    )
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **UFUNCS,
    "where": np.where,
    "element": _element,
    "lgamma": _special("gammaln"),
    "log_ndtr": _special("log_ndtr"),
    "log_gamma_tail": log_gamma_tail,
    "log_beta_tail": log_beta_tail,
    # Only derived quantities and outputs hold this one, and it is never compiled.
    "growth_rate": dominant_eigenvalue,
    # Only derivatives hold these two, and they are never compiled.
    "digamma": _special("digamma"),
    "trigamma": lambda x: _special("polygamma")(1, x),
}
NO_INDEX = (
    "A formula such as t cannot be an index or a count, because a model's functions are called on symbols. For a "
    'parameter with a value for each time, declare "e": smc.ByTime(prior, times), and write p.e in place of p.e[t]. '
    "Give known values that change with time as a covariate."
)
_LOGICAL = {"logical_and", "logical_or", "logical_not"}
CONDITIONS = _LOGICAL | {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}


def _unary(op: str) -> Callable[[Expr], Any]:
    return lambda self: apply(op, self)


def _binary(op: str) -> Callable[[Expr, Term], Any]:
    return lambda self, other: apply(op, self, other)


def _reflected(op: str) -> Callable[[Expr, Term], Any]:
    return lambda self, other: apply(op, other, self)


class Expr:
    """An operation on terms. Nodes are told apart by identity, so one random node is one draw."""

    __slots__ = ("args", "op")

    def __init__(self, op: str, *args: Term) -> None:
        self.op = op
        self.args = args

    __add__, __radd__ = _binary("add"), _reflected("add")
    __sub__, __rsub__ = _binary("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _binary("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _binary("divide"), _reflected("divide")
    __pow__, __rpow__ = _binary("power"), _reflected("power")
    __and__, __rand__ = _binary("logical_and"), _reflected("logical_and")
    __or__, __ror__ = _binary("logical_or"), _reflected("logical_or")
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")

    def __hash__(self) -> int:
        if (keys := _keys.get()) is not None:
            keys.append(self)
        return object.__hash__(self)

    def __eq__(self, other: object) -> Any:
        return apply("equal", self, other) if isinstance(other, Expr | numbers.Real) else NotImplemented

    def __ne__(self, other: object) -> Any:
        return apply("not_equal", self, other) if isinstance(other, Expr | numbers.Real) else NotImplemented

    def __neg__(self) -> Term:
        return apply("negative", self)

    def __pos__(self) -> Term:
        return self

    def __abs__(self) -> Term:
        return apply("absolute", self)

    def __invert__(self) -> Term:
        return apply("logical_not", self)

    def __floordiv__(self, other: Term) -> Term:
        return apply("floor", self / other)

    def __mod__(self, other: Term) -> Term:
        return self - other * (self // other)

    def __rfloordiv__(self, other: Term) -> Term:
        return apply("floor", other / self)

    def __rmod__(self, other: Term) -> Term:
        return other - self * self.__rfloordiv__(other)

    def __round__(self) -> Term:
        return apply("floor", self + 0.5)

    # NumPy calls these on the elements of an array that the user made, such as np.array([p.a, p.b]).
    exp, expm1, log, log1p = map(_unary, ("exp", "expm1", "log", "log1p"))
    sqrt, sin, cos = map(_unary, ("sqrt", "sin", "cos"))
    rint = __round__

    def __xor__(self, other: Any) -> NoReturn:
        raise ModelError("In Python a power is written x**2, not x^2.")

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A model's functions are called on symbols, so Python's if, and, or, min and max cannot see "
            "a value. Use smc.where(condition, a, b), & and |, smc.minimum and smc.maximum."
        )

    def __float__(self) -> NoReturn:
        raise ModelError(
            "A model's functions are called on symbols, which cannot become Python numbers. Use smc.exp, "
            "smc.log, smc.floor and the like instead of the math module, and smc's distributions for random draws. "
            "An array that is to hold formulas needs dtype=object, as in np.zeros((3, 3), dtype=object). "
            "For a parameter with a value for each time, use smc.ByTime."
        )

    __int__ = __float__

    def __index__(self) -> NoReturn:
        raise ModelError(NO_INDEX)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Term, **options: Any) -> Term:
        from smcpop.language.vectors import apply_ufunc

        if ufunc.__name__ in UFUNCS and method == "__call__" and not options:
            return apply(ufunc.__name__, *args)
        return apply_ufunc(ufunc, method, args, options)

    def __repr__(self) -> str:
        return f"<formula in {', '.join(sorted({node.name for node in symbols([self])})) or 'random draws'}>"

    def with_args(self, *args: Term) -> Term:
        """Return the same operation on other arguments."""
        return apply(self.op, *args)


class Symbol(Expr):
    """A named input. Its `op` is its role: state, parameter, covariate, time, or an observed value."""

    __slots__ = ("name",)

    def __init__(self, role: str, name: str) -> None:
        super().__init__(role)
        self.name = name


def is_condition(term: Term) -> bool:
    """Whether `term` is symbolic and true or false."""
    return isinstance(term, Expr) and term.op in CONDITIONS


def as_number(term: Term, what: str = "A term in a formula") -> Term:
    """Return `term` as a float or a numeric `Expr`; a condition counts as 1 or 0."""
    if is_condition(term):
        return Expr("where", term, 1.0, 0.0)
    if isinstance(term, Expr):
        return term
    if isinstance(term, numbers.Real | np.bool_) or (isinstance(term, np.ndarray) and term.ndim == 0):
        return float(term)
    raise ModelError(f"{what} must be a number, or a formula of x, p and t, not {type(term).__name__} {term!r}.")


def _as_condition(term: Term) -> Term:
    return term if is_condition(term) else apply("not_equal", term, 0.0)


def _is_vector(arg: Any, among_formulas: bool) -> bool:
    if isinstance(arg, Expr | float):
        return False
    if isinstance(arg, list | tuple):
        return among_formulas or any(isinstance(each, Expr) or _is_vector(each, False) for each in arg)
    return getattr(arg, "ndim", 0) > 0 and (among_formulas or getattr(arg, "dtype", None) == np.dtype(object))


def apply(op: str, *args: Term) -> Term:
    """Apply one of `OPERATIONS`. Among formulas, an array is taken element by element."""
    if op == "element" and isinstance(args[0], numbers.Real):
        return args[1 + int(float(args[0]))]
    symbolic = any(isinstance(arg, Expr) for arg in args)
    if any(_is_vector(arg, symbolic) for arg in args):
        from smcpop.language.vectors import elementwise, on_elements

        return elementwise(functools.partial(on_elements, op), *args)
    if not symbolic:
        with np.errstate(all="ignore"):
            return OPERATIONS[op](*args)[()]
    if op == "where":
        if not isinstance(args[0], Expr):
            return args[1] if as_number(args[0]) else args[2]
        return Expr(op, _as_condition(args[0]), as_number(args[1]), as_number(args[2]))
    if op in _LOGICAL:
        known = [bool(as_number(arg)) for arg in args if not isinstance(arg, Expr)]
        unsettled = [_as_condition(arg) for arg in args if isinstance(arg, Expr)]
        if known:
            return unsettled[0] if known[0] == (op == "logical_and") else np.bool_(known[0])
        return Expr(op, *unsettled)
    return Expr(op, *map(as_number, args))


def walk(roots: Iterable[Term]) -> list[Expr]:
    """List every node under `roots` once, arguments before their users."""
    order: list[Expr] = []
    seen: set[int] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif isinstance(node, Expr) and id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return order


def symbols(roots: Iterable[Term], *roles: str) -> list[Symbol]:
    """List the symbols under `roots` that have one of `roles` (any role, if none is given)."""
    return [node for node in walk(roots) if isinstance(node, Symbol) and (not roles or node.op in roles)]


def rewrite(roots: Iterable[Term], rule: Callable[[Expr, list[Term]], Term | None]) -> list[Term]:
    """Rebuild `roots` from the leaves up.

    `rule(node, new_args)` gives a node's replacement, or None to keep its operation.
    """
    terms = list(roots)
    done: dict[int, Term] = {}
    for node in walk(terms):
        args = [done.get(id(arg), arg) for arg in node.args]
        replacement = rule(node, args)
        if replacement is None:
            unchanged = all(new is old for new, old in zip(args, node.args, strict=True))
            replacement = node if unchanged else node.with_args(*args)
        done[id(node)] = replacement
    return [done.get(id(term), term) for term in terms]


def substitute(roots: Iterable[Term], values: Mapping[tuple[str, str], Term]) -> list[Term]:
    """Replace symbols, keyed by (role, name), with terms. With numbers or arrays for all, this evaluates `roots`."""
    return rewrite(roots, lambda node, _: values.get((node.op, node.name)) if isinstance(node, Symbol) else None)
