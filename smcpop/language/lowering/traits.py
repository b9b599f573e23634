"""A unit's traits in formulas. They are symbols, so a model can be declared before there is a panel."""

from __future__ import annotations

import json
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.data.text import listing, show_number
from smcpop.errors import DataError, ModelError, unknown
from smcpop.language.expression import Symbol, Term, symbols

ROLES = ("trait", "level")  # a trait's number; and 1 or 0, as a trait is at the level that the symbol names or not


class _Trait(Symbol):
    __slots__ = ()
    __hash__ = Symbol.__hash__

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, str | numbers.Real):
            return super().__eq__(other)
        return Symbol("level", json.dumps([self.name, other if isinstance(other, str) else float(other)])) > 0

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal


class Traits:
    """The `unit` that a user's function sees: `unit.water`, or `unit["water"]` for any name."""

    def __getitem__(self, name: str) -> Symbol:
        if not isinstance(name, str):
            raise ModelError("Take each trait by its name, as in unit.water.")
        return _Trait("trait", name)

    def __getattr__(self, name: str) -> Symbol:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]


def trait_and_level(symbol: Symbol) -> tuple[str, float | str | None]:
    """What a symbol of one of `ROLES` asks about. The level is None where the trait itself is the number."""
    return (symbol.name, None) if symbol.op == "trait" else tuple(json.loads(symbol.name))


def trait_inputs(terms: Iterable[Term], panel: Panel, every_level: bool = True) -> dict[tuple[str, str], np.ndarray]:
    """Return each unit's value of the traits' symbols in `terms`.

    With `every_level`, a comparison with a level that no unit has is refused, as nearly always a slip of the pen.
    """
    inputs = {}
    for symbol in symbols(terms, *ROLES):
        trait, level = trait_and_level(symbol)
        if trait not in panel._traits:
            raise DataError(
                f"The model reads a trait that {panel.name} lacks. {unknown('trait', trait, panel._traits)}"
            )
        values, first = panel._traits[trait], next(iter(panel))
        if level is None and isinstance(values[0], str):
            raise DataError(
                f'The model uses the trait "{trait}" as a number, but in unit "{first}" it is {values[0]!r}. Compare '
                f"it with a level, as in unit[{trait!r}] == {values[0]!r}."
            )
        if every_level and level is not None and level not in values:
            levels = listing([_shown(each) for each in dict.fromkeys(values)])
            raise DataError(
                f'The model compares the trait "{trait}" with {_shown(level)}, which no unit has. '
                f"Its levels are {levels}."
            )
        inputs[symbol.op, symbol.name] = np.array([each if level is None else each == level for each in values], float)
    return inputs


def _shown(level: float | str) -> str:
    return f'"{level}"' if isinstance(level, str) else show_number(level)
