"""A distribution that the user writes as formulas.

Its arguments are the largest parts of those formulas that depend on neither the value nor its own draws. The rest is
a table in the node's `_form`, so that the graph sees an ordinary distribution.
"""
# mypy: disable-error-code="override"

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.distribution import FAMILIES, Distribution, Rules, expand_draws, remove_noise, unchecked
from smcpop.language.expression import CONDITIONS, OPERATIONS, Expr, Symbol, Term, apply, as_number, substitute, walk
from smcpop.language.functions import where
from smcpop.language.printing import Printer
from smcpop.language.vectors import elementwise, is_array

NOT_A_PRIOR = "A Custom distribution has no quantiles, so it can be an observation model but not a prior."

# A formula is a tuple of steps (operation, form, operands). An operand is a number written as text, or a place in the
# list that starts with the value and the arguments, and grows by each step. The last step is ("result", None, ...).
Table = tuple[tuple[str, Any, tuple[int | str, ...]], ...]


def _is_whole(term: Term) -> bool:
    """Whether the form of `term` shows that it is a whole number."""
    found: dict[int, bool] = {}

    def whole(each: Term) -> bool:
        return found[id(each)] if isinstance(each, Expr) else each % 1 == 0

    for node in walk([term]):
        closed = node.op in ("add", "subtract", "multiply", "negative", "absolute", "minimum", "maximum", "where")
        own = node.discrete if isinstance(node, Distribution) else node.op == "floor" or node.op in CONDITIONS
        found[id(node)] = own or (closed and all(map(whole, node.args)))
    return whole(term)


def _inside(root: Term, starts: Callable[[Expr], bool]) -> dict[int, Expr]:
    """The nodes at or above those that `starts` picks, in order."""
    found: dict[int, Expr] = {}
    for node in walk([root]):
        if starts(node) or any(id(arg) in found for arg in node.args):
            found[id(node)] = node
    return found


def _table(root: Term, nodes: Sequence[Expr], inputs: Sequence[Expr]) -> Table:
    places = {id(node): place for place, node in enumerate([*inputs, *nodes])}

    def operands(args: Sequence[Term]) -> tuple[int | str, ...]:
        return tuple(places[id(arg)] if isinstance(arg, Expr) else repr(float(arg)) for arg in args)

    steps = [(node.op, getattr(node, "_form", None), operands(node.args)) for node in nodes]
    return (*steps, ("result", None, operands([root])))


def _replay(table: Table, inputs: Sequence[Term]) -> Term:
    known = list(inputs)
    for op, form, operands in table:
        args = [known[each] if isinstance(each, int) else np.float64(each) for each in operands]
        if op not in (*FAMILIES, *OPERATIONS, "result"):
            raise ModelError(f"A Custom distribution uses an operation that this version does not know: {op!r}.")
        known.append(
            args[0] if op == "result" else unchecked(op, *args, form=form) if op in FAMILIES else apply(op, *args)
        )
    return known[-1]


class Custom(Distribution):
    """Your own distribution, for an observation model that the others cannot state.

    Nothing checks that the two formulas agree, or that the density sums to 1. Bayes factors need its constants.

    Parameters
    ----------
    log_density
        `log_density(y)` is the log density or log probability of the value `y`, as a formula.
    draw
        One random value, as a formula of other distributions, or a function without arguments that returns one.
        Simulations, forecasts and checks need it, and a fit does not.
    discrete
        Whether the values are counts, which decides what the model may be compared with. By default they are counts
        if `draw` plainly gives whole numbers.

    Examples
    --------
    >>> import smcpop as smc
    >>> def observe(x, p, t):
    ...     poisson = lambda y: y * smc.log(x.N) - x.N - smc.lgamma(y + 1)
    ...     return {"count": smc.Custom(log_density=poisson, draw=smc.Poisson(x.N))}
    """

    def __new__(cls, *_: Any, log_density: Any = None, draw: Any = None, discrete: bool | None = None) -> Any:
        densities = log_density(Symbol("value", "y")) if callable(log_density) else None
        if not is_array(densities):
            return object.__new__(cls)

        def one(density: Term, drawn: Term) -> Custom:
            return cls(
                log_density=lambda y: substitute([density], {("value", "y"): y})[0], draw=drawn, discrete=discrete
            )

        return elementwise(one, densities, draw() if callable(draw) else draw)

    def __init__(self, *, log_density: Callable[[Any], Term], draw: Term = None, discrete: bool | None = None) -> None:
        if not callable(log_density):
            raise ModelError(
                f"Custom's log_density must be a function of the value, such as lambda y: -y / x.N - smc.log(x.N), "
                f"not {log_density!r}."
            )
        if discrete not in (None, True, False):
            raise ModelError(f"Custom's discrete must be True or False, not {discrete!r}.")
        value = Symbol("value", "y")
        density = as_number(log_density(value), "Custom's log density")
        if not (of_value := _inside(density, lambda node: node is value)):
            raise ModelError("Custom's log_density must depend on the value that it is given.")
        if any(isinstance(node, Distribution) for node in of_value.values()):
            raise ModelError("Custom's log_density cannot draw from a distribution that depends on the value.")
        formulas = [(density, list(of_value.values())[1:])]
        if draw is not None:
            draw = as_number(draw() if callable(draw) else draw, "Custom's draw")
            given = {id(node) for node in walk([density])}  # a draw that the density sees is an argument of both
            if not (own := _inside(draw, lambda node: isinstance(node, Distribution) and id(node) not in given)):
                raise ModelError("Custom's draw must hold a distribution, as in x.N + p.b * smc.Normal(0, 1).")
            formulas.append((draw, list(own.values())))
            discrete = _is_whole(draw) if discrete is None else discrete
        steps = {id(value), *(id(node) for _, nodes in formulas for node in nodes)}
        used = [arg for _, nodes in formulas for node in nodes for arg in node.args if isinstance(arg, Expr)]
        self.args = tuple({id(arg): arg for arg in used if id(arg) not in steps}.values())
        self._form = discrete, *(_table(root, nodes, [value, *self.args]) for root, nodes in formulas)
        super().__init__(*self.args)

    @property
    def _arguments(self) -> tuple[str, ...]:
        return ("argument",) * len(self.args)

    @property
    def discrete(self) -> bool:
        return bool(self._form[0])

    def _is_atom(self, y: Term) -> Term:
        if self._form[0] is None:
            raise ModelError(
                "A Custom distribution without a draw cannot be compared, since it may be a probability of counts or "
                "a density. Give it discrete=True or discrete=False."
            )
        return super()._is_atom(y)

    def _rules(self, *args: Term) -> Rules:
        return [(np.True_, "")]

    def _formula(self, y: Term, *args: Term) -> Term:
        return _replay(self._form[1], [y, *args])

    def log_density(self, value: Term) -> Term:
        """Return the log density of `value`. NaN stays NaN, since here it shows a mistake in the formula."""
        y = value if isinstance(value, Expr) else np.asarray(value, dtype=float)[()]
        return where(self._possible(y) | (y != y), self._formula(y, *self._values), -np.inf)

    def _draw(self, *args: Term) -> Term:
        if len(self._form) < 3:
            raise ModelError("This needs draws from a Custom distribution that has none. Give it draw=... as well.")
        return _replay(self._form[2], [np.nan, *args])

    def _generate(self, *args: Term) -> Term:
        return expand_draws([self._draw(*args)])[0]

    def _centre(self, *args: Term) -> Term:
        return remove_noise([self._draw(*args)])[0]

    def _has_spread(self, *args: float) -> bool:
        self._frozen()

    def _frozen(self) -> NoReturn:
        raise ModelError(NOT_A_PRIOR)

    def _spelled(self, shown: Sequence[str]) -> str:
        inputs = [Symbol("text", text) for text in ("value", *shown)]
        formulas = [_replay(table, inputs) for table in self._form[1:]]
        show = Printer(formulas, shorten=False)
        parts = [
            f"{name} = {show(each)}" for name, each in zip(("log density of value", "draw"), formulas, strict=False)
        ]
        return f"Custom({', '.join(parts + show.shared)})"
