"""The account of a reading: what became of each column, and notes that echo every decision."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from smcpop.data.options import MARK_NAMES
from smcpop.data.reading.cells import is_missing, quote
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.long_table import Long, Rows
from smcpop.data.reading.meaning.roles import Head, Roles
from smcpop.data.reading.meaning.values import decimal_mark
from smcpop.data.reading.numerals import has_mark
from smcpop.data.reading.table import Column, column_names, taken
from smcpop.data.text import counted, listing


def uses_of(roles: Roles) -> dict[Column, str]:
    """Say what became of each column that has a name or a cell."""
    uses, is_wide = roles.uses, any(head.time for head in roles.heads.values())
    for column, head in roles.heads.items():
        said = [f", {key} {quote(value)}" for key, value in zip(Head._fields, head, strict=True) if value]
        uses[column] = "values" + "".join(said) * (head != Head(column.name))
    is_chosen = roles.wanted or roles.options.columns or roles.options.headers
    numbers = "not asked for" if is_chosen else "not headed by a time" if is_wide else "a label or a time"
    uses = dict.fromkeys(roles.named(roles.options.where or ()), "the choice of rows") | uses
    for column in roles.table.columns:
        reason = column.role if column.role != "data" else numbers if column.kind == "numbers" else column.kind
        uses.setdefault(column, f"not used: {reason}")
    return {each: uses[each] for each in roles.table.columns if each.kind != "empty" or not each.is_unnamed}


def notes_on(roles: Roles, long: Long, values: Mapping[str, np.ndarray], rows: Mapping[str, Rows]) -> Iterator[str]:
    if timed := [column for column, head in roles.heads.items() if head.time]:
        yield f"The times run across the table, from {quote(timed[0].name)} to {quote(timed[-1].name)}."
    described = [_described(roles, name, column, values[name]) for name, column in long.values.items()]
    yield f"{counted(len(long.sources), 'row')} of {listing(described, most=20)}."
    if (names := list(next(iter(rows.values()))[1])) != list(values):
        yield f"Each variable and visit has a column: {listing(list(map(quote, names)), 20)}."
    labelled = zip(roles.names.cells if roles.names else (), roles.labels, strict=True)
    if others := [cell for cell, label in labelled if not (label or says(str(cell), "time"))]:
        yield f"Left out {counted(len(others), 'row')}: {listing([*dict.fromkeys(map(quote, others))])}."
    if unused := [f"{quote(each.name)} ({use[10:]})" for each, use in uses_of(roles).items() if use[:8] == "not used"]:
        yield f"Not used: {listing(unused, most=20)}."
    if "" not in rows:
        keys = column_names(roles.keys) or "the headers"
        yield f"{counted(len(rows), 'unit')} from {keys}: {listing(list(map(quote, rows)), 4)}."
    elif mixed := [c for c in roles.free if c not in roles.heads and c.says("series") and c.varies]:
        yield f"Rows that differ in {column_names(mixed)} were read as one series."
    if roles.options.round_times and "" not in rows:
        yield f"Rounded each unit's times to whole steps of {roles.options.round_times:g}."
    for name, column in roles.traits.items():
        yield f"The trait {quote(name)} is {listing([*dict.fromkeys(map(quote, column.cells))], 5)}."
    if empty := [quote(unit) for unit, (_, own) in rows.items() if unit and np.isnan(list(own.values())).all()]:
        yield f"Kept {counted(len(empty), 'unit')} without any value: {listing(empty)}."


def _described(roles: Roles, name: str, column: Column, numbers: np.ndarray) -> str:
    missing = taken(column.cells, np.flatnonzero(np.isnan(numbers)).tolist())
    spellings = listing([quote(cell) if cell != "" else "empty" for cell in dict.fromkeys(missing)])
    details = f"{len(missing):,} missing: {spellings}" if missing else "none missing"
    if column.kind == "dates":
        details = f"dates, as days of the year; {details}"
    elif any(has_mark(cell) and not is_missing(cell) for cell in set(column.cells)):
        details = f"decimal {MARK_NAMES[decimal_mark(roles.table, column, roles.options.decimal)]}; {details}"
    renamed = "" if name in ("", column.name) else f" as {quote(name)}"
    return f"{quote(column.name or 'values')}{renamed} ({details})"
