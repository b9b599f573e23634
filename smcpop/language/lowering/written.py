"""Formulas as the user wrote them, for people to read, where lowering would make them hard to recognise.

A multinomial draw is lowered to a chain of binomials, and a correlated one to a matrix's factor. Each such construct
notes what it stands for while a function is traced, and the text is kept beside the formulas. Nothing computes with it.
"""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.language.expression import Expr, Term, walk
from smcpop.language.printing import Printer, Shown
from smcpop.language.vectors import as_array

Notes = list[tuple[Shown, Any]]  # each call, and the term or the list of terms that it was lowered to
_notes: contextvars.ContextVar[Notes | None] = contextvars.ContextVar("notes", default=None)


@dataclass(frozen=True)
class Written:
    """One `part` of a model: a text for each key, and the lines that define the names in those texts."""

    part: str
    texts: tuple[tuple[str, str], ...]
    where: tuple[str, ...]


@contextlib.contextmanager
def noting(notes: Notes) -> Iterator[None]:
    """Collect what is `noted` in the block."""
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


def _layout(shape: tuple[int, ...]) -> str:
    return f"[{', '.join([_layout(shape[1:])] * shape[0])}]" if shape else "{}"


def noted(name: str, args: Sequence[Any], lowered: Any) -> Shown:
    """Say that `lowered` stands for the draw `name(*args)`, and return that call."""
    arrays = [as_array(arg) for arg in args]
    terms = [each if isinstance(each, Expr) else float(each) for array in arrays for each in array.flat]
    call = Shown(f"{name}({', '.join(_layout(array.shape) for array in arrays)})", *terms, draw=True)
    if (notes := _notes.get()) is not None:
        notes.append((call, lowered))
    return call


def as_written(part: str, entries: Sequence[tuple[str, Term]], notes: Notes, mark: str) -> tuple[Written, ...]:
    """Return the text of each entry, if anything was noted. Names in it begin with `mark`."""
    if not notes:
        return ()
    shown: dict[int, Term] = {}

    def show(roots: Sequence[Term]) -> list[Term]:
        for node in walk(roots):
            if id(node) not in shown:
                shown[id(node)] = node.with_args(*(shown.get(id(arg), arg) for arg in node.args)) if node.args else node
        return [shown.get(id(root), root) for root in roots]

    for call, lowered in notes:
        (whole,) = show([call])
        for index, term in np.ndenumerate(as_array(lowered)):
            if isinstance(term, Expr) and id(term) not in shown:  # or else it is one of the call's own arguments
                shown[id(term)] = Shown(f"{{}}[{index[0]}]", whole) if index else whole
    roots = show([term for _, term in entries])
    printer = Printer(roots, mark=mark)
    texts = tuple((key, printer(root)) for (key, _), root in zip(entries, roots, strict=True))
    return (Written(part, texts, tuple(printer.shared)),)
