"""Conditions that a formula needs, each with the words for when it fails."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from smcpop.errors import ModelError
from smcpop.language.expression import Expr, Term, apply, as_number, substitute, walk


class Required(Expr):
    """`where(condition, value, nan)`, which remembers the `fault` that a NaN from it stands for."""

    __slots__ = ("fault",)

    def __init__(self, condition: Term, value: Term, fault: str) -> None:
        super().__init__("where", condition, as_number(value), math.nan)
        self.fault = fault

    def with_args(self, *args: Term) -> Term:
        return Required(args[0], args[1], self.fault) if isinstance(args[0], Expr) else apply("where", *args)


def required(condition: Term, value: Term, fault: str) -> Term:
    """Return `value`, or NaN where `condition` fails. A condition on plain numbers is checked at once."""
    if isinstance(condition, Expr):
        return Required(condition, value, fault)
    if not condition:
        raise ModelError(f"{fault[0].upper()}{fault[1:]}.")
    return value


def faults(terms: Iterable[Term], known: Mapping[tuple[str, str], Term]) -> tuple[list[str], list[str]]:
    """Return the faults that `terms` have at the `known` values, and those that turn on something else."""
    guards = [node for node in walk(terms) if isinstance(node, Required)]
    outcomes = list(zip(guards, substitute([guard.args[0] for guard in guards], known), strict=True))
    certain = [guard.fault for guard, holds in outcomes if not isinstance(holds, Expr) and not holds]
    possible = [guard.fault for guard, holds in outcomes if isinstance(holds, Expr)]
    return list(dict.fromkeys(certain)), list(dict.fromkeys(possible))
