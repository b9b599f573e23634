"""The one reshaping step: any layout becomes a long table of unit, time, visit, variable and value."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smcpop.data.reading import dates, limits
from smcpop.data.reading.cells import quote
from smcpop.data.reading.meaning.roles import REPEATS, Head, Roles
from smcpop.data.reading.meaning.units import labels_of
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, grouped, taken

_FEW_VISITS = 12  # more labels than this, and than twice the visits at a time, name surveys and not their rounds
Values = Mapping[str, np.ndarray]
Rows = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Long:
    """A row for each unit, time, visit and label, with a column of cells for each variable. A key may be ""."""

    table: Table  # which points at each row's place, and has its unit
    sources: list[int]  # each row's position in the table as it was
    visits: list[str]
    labels: list[str]
    time: Column
    values: dict[str, Column]

    def take(self, rows: Sequence[int]) -> Long:
        keys = taken(self.sources, rows), taken(self.visits, rows), taken(self.labels, rows)
        return Long(self.table.at(rows), *keys, self.time.take(rows), {k: v.take(rows) for k, v in self.values.items()})

    @cached_property
    def strands(self) -> dict[tuple[str, str, str], list[int]]:
        """The rows of each unit, visit and label, among which no time may repeat."""
        return grouped(zip(self.table.units, self.visits, self.labels, strict=True))


def melted(roles: Roles) -> Long:
    """Stack the columns of values: a block of rows for each unit, time and visit that the headers name."""
    table, blocks, blank = roles.table, _blocks(roles), [""] * len(roles.table.row_numbers)

    def stacked(name: str, own: Sequence[Column]) -> Column:
        cells, origins = [cell for each in own for cell in each.cells], [each for each in own for _ in blank]
        return own[0] if len(own) == 1 else Column(name, cells, origins=origins)

    def joined(heads: Sequence[object], rows: Sequence[str], form: str = "{1}-{0}") -> list:
        return [form.format(head, row) if head and row else head or row for head in heads for row in rows or blank]

    names = dict.fromkeys(head.variable for head in roles.heads.values())
    values = {name: stacked(name, [block.get(name, Column("", blank)) for block in blocks.values()]) for name in names}
    if isinstance(roles.time, str):
        time = values.pop(roles.time)
    elif roles.time and not any(head.time for head in blocks):
        time = replace(roles.time, cells=[*roles.time.cells] * len(blocks))
    else:
        months = [f"{dates.month_number(cell):02}" for cell in roles.time.cells] if roles.time else []
        origins = [each for block in blocks.values() for each in [next(iter(block.values()))] * len(blank)]
        time = Column("", joined([head.time for head in blocks], months, "{}-{}"), "header", origins=origins)
    sources, labels = [*range(len(blank))] * len(blocks), [*(roles.labels or blank)] * len(blocks)
    visits = joined([head.visit for head in blocks], labels_of(table, [roles.visit], "visit") if roles.visit else ())
    pointing = replace(table.at(sources), units=joined([head.unit for head in blocks], table.units))
    long = Long(pointing, sources, visits, labels, time, values)
    return long.take([row for row, label in enumerate(labels) if label]) if "" in roles.labels else long


def _blocks(roles: Roles) -> dict[Head, dict[str, Column]]:
    blocks, columns = dict[Head, dict[str, Column]](), list(roles.heads)
    for head, places in grouped(roles.heads.values()).items():
        if len(same := taken(columns, places)) > 1 and roles.options.visit != REPEATS:
            numbers = ", ".join(str(roles.table.columns.index(column) + 1) for column in same)
            offer = "If they are replicates, use", [{"visit": REPEATS}]
            raise roles.table.ask(f"columns {numbers} are all named {quote(same[0].name)}, so it is repeated.", offer)
        for number, column in enumerate(same, 1):
            visit = str(number) if len(same) > 1 else head.visit
            blocks.setdefault(head._replace(variable="", visit=visit), {})[head.variable] = column
    return blocks


def with_visits_numbered(roles: Roles, long: Long, times: Sequence[float]) -> tuple[Long, list[str]]:
    """Number the visits by their labels alone, so that two tables agree. Dates and the like count from 1 at each time.

    Also return the labels that hold no number, and were numbered in alphabetical order.
    """
    by_repeats = roles.options.visit == REPEATS and not any(long.visits)
    visits = list(map(str, range(len(times)))) if by_repeats else list(long.visits)
    if not (distinct := sorted(set(visits) - {""}, key=str.casefold)):
        return long, []
    keys = zip(long.table.units, times, long.labels if by_repeats else [""] * len(times), strict=True)
    groups = [[row for row in rows if visits[row]] for rows in grouped(keys).values()]
    most = max(_FEW_VISITS, 2 * max(map(len, groups)))
    if (
        by_repeats
        or len(distinct) > most
        or (roles.visit and (roles.visit.kind == "dates" or roles.visit.says("time")))
    ):
        for rows in groups:
            order = sorted(dict.fromkeys(taken(visits, rows)), key=_place_in_time)
            numbers = {visit: str(number) for number, visit in enumerate(order, 1)}
            for row in rows:
                visits[row] = numbers[visits[row]]
        return replace(long, visits=visits), []
    own = list(map(_number_in, distinct))
    are_words = None in own or len(set(own)) < len(own)
    numbers = dict(zip(distinct, map(str, range(1, len(own) + 1) if are_words else own), strict=True))
    return replace(long, visits=[numbers.get(visit, "") for visit in visits]), distinct if are_words else []


def _number_in(visit: str) -> int | None:
    """Return the number that a label such as "2", "v2", "B" or "February" stands for."""
    if found := re.fullmatch(r"\D*(\d{1,9})(?:\.0+)?", visit):
        return int(found[1])
    return ord(visit.lower()) - ord("a") + 1 if re.fullmatch("[A-Za-z]", visit) else dates.month_number(visit)


def _place_in_time(visit: str) -> float:
    day = dates.read_date(visit, "ymd") if re.match(r"\d{4}\D", visit) else None
    return day.toordinal() if day else read_number(visit, ".") or 0


def spread(long: Long, times: np.ndarray, values: Values, wanted: Sequence[str]) -> dict[str, Rows]:
    """Return each unit's times, and a column for each variable and visit, as in hare1, hare2 and effort1."""
    names = _column_names(long, times, values, wanted)
    own = {unit: np.unique(times[rows]) for unit, rows in grouped(long.table.units).items()}
    columns = dict.fromkeys(names.values())
    limits.check_shape(long.table.source, 0, len(columns), len(columns) * sum(map(len, own.values())))
    found = {unit: (each, {name: np.full(len(each), np.nan) for name in columns}) for unit, each in own.items()}
    for (unit, visit, label), rows in long.strands.items():
        for variable, numbers in values.items():
            known = np.array(rows)[~np.isnan(numbers[rows])]
            if len(known):
                found[unit][1][names[variable, label, visit]][np.searchsorted(own[unit], times[known])] = numbers[known]
    return found


def _column_names(
    long: Long, times: np.ndarray, values: Values, wanted: Sequence[str]
) -> dict[tuple[str, str, str], str]:
    """The label names the main variable. Another, such as the effort, is the label's own only if the labels' differ."""
    order = {label: place for place, label in enumerate(dict.fromkeys(long.labels))}
    names, owners = {}, dict[str, Hashable]()
    for variable, numbers in values.items():
        origins = long.values[variable].origins  # a variable with no column for a visit has blanks with no name
        pairs = {key[1:] for key, rows in long.strands.items() if not origins or any(origins[row].name for row in rows)}
        known = np.flatnonzero(~np.isnan(numbers)).tolist() if variable and len(order) > 1 else []
        keys = [(long.table.units[row], long.visits[row], times[row]) for row in known]
        is_shared = variable and len(set(keys)) == len(set(zip(keys, numbers[known].tolist(), strict=True)))
        is_shared = is_shared and not any(name.startswith(f"{label}_{variable}") for label in order for name in wanted)
        for visit, label in sorted(pairs, key=lambda pair: (order[pair[1]], int(pair[0] or 0))):
            stem = variable if is_shared else f"{label}_{variable}" if variable else label
            name = names[variable, label, visit] = stem + "_" * (bool(visit) and stem[-1].isdigit()) + visit
            if owners.setdefault(name, owner := (variable, visit, is_shared or label)) != owner:
                raise long.table.ask(f"two variables would both be called {quote(name)}. Rename one.")
    return names
