"""What each column of a table is, beginning with what the user said outright."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from smcpop.data.options import Options, PanelOptions, as_names
from smcpop.data.reading.cells import Cell
from smcpop.data.reading.dates import is_date
from smcpop.data.reading.meaning.units import with_units
from smcpop.data.reading.numerals import is_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up

BY_COLUMN = "columns"  # as `unit`, where no column has that name
REPEATS = "repeats"  # as `visit`, likewise


class Head(NamedTuple):
    """What a header says of the values below it. The variable "" is the main one, which has no name there."""

    variable: str = ""
    time: Cell = ""
    visit: str = ""
    unit: str = ""


Heads = dict[Column, Head]


@dataclass
class Roles:
    """Each value has a unit, a time, a visit and a variable. Each of those comes from its row, or from its `Head`."""

    table: Table
    options: Options
    wanted: Sequence[str]  # the variables that the user or the model names
    excluded: list[Column]
    keys: list[Column]
    traits: dict[str, Column]
    start: Column | None
    visit: Column | None
    names: Column | None
    heads: Heads = field(default_factory=dict)
    time: Column | str | None = None  # a column, or the variable that holds each visit's time, or else the headers
    labels: Sequence[str] = ()  # each row's variable, or "" for a row that is not wanted

    def named(self, names: Iterable[object]) -> list[Column]:
        """Return the columns that any of these names stand for."""
        places = (place for name in names for place in look_up(str(name), self.table.names, by_position=True))
        return [self.table.columns[place] for place in places]

    @property
    def uses(self) -> dict[Column, str]:
        """What has become of each column that does not hold values."""
        uses = dict.fromkeys(self.excluded, "not used: excluded") | dict.fromkeys(self.traits.values(), "a trait")
        uses |= dict.fromkeys(self.keys, "the units")
        uses |= dict.fromkeys([self.time, *self.time.parts] if isinstance(self.time, Column) else [], "the times")
        single = {self.start: "the starts", self.visit: "the visits", self.names: "the names of the variables"}
        return uses | {column: use for column, use in single.items() if column}

    @property
    def free(self) -> list[Column]:
        uses = self.uses
        return [column for column in self.table.columns if column not in uses]


def stated(table: Table, options: Options, prefer: Sequence[str]) -> Roles:
    def column(name: object, unless: str = "") -> Column | None:
        return None if name is None or (name == unless and not look_up(unless, table.names)) else table.find(str(name))

    units, listed = (as_names(getattr(options, name, None)) for name in ("unit", "traits"))
    units = tuple(units[0].split("+")) if len(units) == 1 and not look_up(units[0], table.names) else units
    keys = [key for name in units if (key := column(name, BY_COLUMN))]
    traits = {name if look_up(name, table.names) else table.find(name).name: table.find(name) for name in listed}
    t0 = options.t0
    is_column = isinstance(options, PanelOptions) and isinstance(t0, str) and not (is_number(t0) or is_date(t0))
    others = column(t0) if is_column else None, column(options.visit, REPEATS), column(options.names_from)
    places = (at for name in as_names(options.exclude) for at in look_up(name, table.names, by_position=True))
    excluded = [table.columns[at] for at in places]
    wanted = as_names(options.columns) or prefer
    roles = Roles(with_units(table, keys) if keys else table, options, wanted, excluded, keys, traits, *others)
    if both := [each for each in roles.named([options.time]) if each in keys]:
        raise table.ask(f"{column_names(both)} cannot hold both the units and the times.")
    return roles
