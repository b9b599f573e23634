"""Telling the layouts apart: where the units, times and visits of a table are, if the user has not said."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from smcpop.data.options import Options, PanelOptions, as_names
from smcpop.data.reading import dates
from smcpop.data.reading.cells import Cell, as_name, as_text, quote
from smcpop.data.reading.headers import is_second_time, says
from smcpop.data.reading.meaning import variables
from smcpop.data.reading.meaning.across import by_pattern, times_across
from smcpop.data.reading.meaning.parts import named_joined
from smcpop.data.reading.meaning.roles import BY_COLUMN, Head, Roles, stated
from smcpop.data.reading.meaning.time_column import guess_time, is_rising, naming
from smcpop.data.reading.meaning.values import has_values
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up, words_of


def find_roles(table: Table, options: Options, prefer: Sequence[str]) -> Roles:
    """Take what `options` say outright, and guess the rest. `prefer` is as in `read_table`."""
    roles, pattern = stated(table, options, prefer), options.headers or ""
    by_column = isinstance(options, PanelOptions) and not roles.keys and "{unit}" not in pattern
    times = roles.named([options.time, *str(options.time).split("+")])
    is_down = any(each.kind != "text" or dates.split_years(each.sample) for each in times)
    if "{time}" in pattern:
        roles.heads = by_pattern(table, roles.free, pattern)
    elif not (pattern or is_down or (by_column and getattr(options, "unit", None))):
        roles.heads = times_across(roles)
    if (chosen := roles.named(as_names(options.columns))) and set(chosen) <= set(roles.heads):
        is_wide = len(set(roles.table.units)) == len(table.row_numbers)  # or else they are series, beside some time
        roles.heads, roles.wanted = {each: roles.heads[each] for each in chosen if is_wide}, ()
    if isinstance(options, PanelOptions) and by_column and roles.heads:
        return find_roles(table, replace(options, unit=_label_of_rows(roles)), prefer)
    roles.names = roles.names or variables.column_of_names(roles)
    roles.labels = variables.labels_in(roles, roles.names) if roles.names else ()
    if is_wide := bool(roles.heads):
        _times_in_headers(roles)
    else:
        _times_in_rows(roles, () if by_column else prefer)
    if by_column:
        roles.heads = variables.as_units(roles)
    if is_wide or by_column or pattern or roles.names:
        roles.heads = variables.by_variable(roles)
    if "{unit}" in pattern and not isinstance(options, PanelOptions):
        raise table.ask("the headers name units, so it is a panel.", ("Read it with", [{"unit": BY_COLUMN}]))
    if (roles.traits or roles.start) and not roles.keys:
        cure = "Add them with smcpop.Panel(panel.units, traits=frame)."
        raise table.ask(f"each column is a unit, so there is no place for traits. {cure}")
    return roles


def _label_of_rows(roles: Roles) -> str:
    """Return the one column that can name the rows of a wide table."""
    others = [column for column in roles.free if column not in roles.heads]
    labels = [column for column in others if column.says("key") or column.kind == "text"]
    if len(distinct := [column for column in labels if len(set(column.cells)) == len(column.cells)]) == 1:
        return roles.table.label(distinct[0])
    numbering = [column for column in others if column.role != "data"]
    fault = "the times run across the table, and no one column names its rows."
    raise roles.table.ask(fault, variables.naming_units(roles.table, distinct or numbering or labels or others))


def _times_in_headers(roles: Roles) -> None:
    """The option `time` may name a variable with each visit's date, or else only what the headers count."""
    known, others = [head.variable for head in roles.heads.values()], [c for c in roles.free if c.kind == "text"]
    if len(set(known)) > 1 and (found := look_up(str(roles.options.time), known)):
        roles.time = known[found[0]]
    elif all(re.fullmatch(r"\d{4}", str(head.time)) for head in roles.heads.values()):
        roles.time = next((c for c in others if c.varies and all(map(dates.month_number, set(c.cells)))), None)
    for column in () if roles.keys or roles.time else [roles.names] if roles.names else others:
        labels = list(map(as_name, column.cells))  # of a long table on its side, perhaps with a row of times
        own = [row for row, label in enumerate(labels) if says(label, "time")][:1]
        is_corner = column.says("time") and column is roles.table.columns[0]
        if len(set(labels)) == len(labels) and (own or is_corner):
            rows = [Column(label, [each.cells[row] for each in roles.heads]) for row, label in enumerate(labels)]
            roles.names, labels = column, variables.labels_in(roles, column)
            roles.labels = [label * (row not in own and has_values(rows[row])) for row, label in enumerate(labels)]
            roles.heads |= {each: Head(time=each.cells[row]) for each in roles.heads for row in own}
            break
    roles.visit = roles.visit or _numbered_visits(roles, roles.time.cells if isinstance(roles.time, Column) else ())


def _times_in_rows(roles: Roles, prefer: Sequence[str]) -> None:
    table, options, selectors = roles.table, roles.options, roles.named(roles.options.where or ())
    named = roles.named([options.time])
    asked = {} if options.headers or roles.names else variables.asked_for(roles, prefer)
    is_timed = options.time is not None or any(c.says("timely") and not c.name[-1].isdigit() for c in roles.free)
    if "{visit}" in str(options.headers) and not is_timed:
        options = roles.options = replace(options, number_rows=True)  # the visits of a single season
    if options.number_rows:
        time = Column("row", [float(row) for row in table.row_numbers], "row names")
    elif options.time is None:
        free = [each for each in roles.free if not variables.is_visit_date(each, table)]
        time = guess_time(table, free, selectors, asked)
    elif len({tuple(each.cells) for each in named}) > 1:
        raise table.ask(f"several columns are named {quote(named[0].name)}.", naming(table, named))
    else:
        time = named[0] if named else named_joined(table, str(options.time))
    roles.time = time
    roles.visit = roles.visit or _numbered_visits(roles, time.cells)
    roles.heads = variables.in_rows(roles, [column for column in roles.free if column not in selectors], asked)
    _refuse_other_times(roles, time)
    if options.headers:
        fitting = by_pattern(table, list(roles.heads), options.headers)
        roles.heads = fitting if "{unit}" in options.headers else roles.heads | fitting


def _numbered_visits(roles: Roles, times: Sequence[Cell]) -> Column | None:
    """Return a column that is named as the visits, and numbers the rows afresh at each time."""
    for column in (each for each in roles.free if each.says("visit")):
        blank, numbers = [""] * len(column.cells), set(column.cells)
        rows = set(zip(roles.table.units or blank, column.cells, times or blank, strict=True))
        most = max(Counter((unit, time) for unit, _, time in rows).values())
        is_afresh = not times or len({row[:2] for row in rows}) < len(rows)
        is_wanted = any(name[-1:].isdigit() and not roles.named([name]) for name in roles.wanted)  # as by an update
        is_round = is_wanted or (is_afresh and 1 < most >= len(numbers) - 1)
        if is_round and all(re.fullmatch(r"\D*\d\d?(\.0+)?", as_text(number)) for number in numbers):
            return column
    return None


def _refuse_other_times(roles: Roles, time: Column) -> None:
    """Tables side by side each have times of their own, which hold for their namesakes, or as far as the next."""
    table, free, owners, owner = roles.table, roles.free, dict[Column, Column](), None
    names = [each.name for each in free]
    twins = [time, *(each for each in free if is_second_time(each.name, time.name, names) and is_rising(each))]
    columns = [each for each in table.columns if each in twins or (each in free and each.kind == "numbers")]
    for column in columns[:: -1 if columns[-1] in twins and columns[0] not in twins else 1]:
        if column in twins:
            owner = column
        else:
            namesakes = (each for each in twins if set() < words_of(column.name) < words_of(each.name))
            owners[column] = next(namesakes, owner or time)
    stray = [each for each in roles.heads if owners.get(each, time).cells != time.cells]
    if stray and time in owners.values() and not roles.visit:
        other, own = owners[stray[0]], [each for each in roles.heads if each not in stray and each not in twins]
        cure = {"columns": list(map(table.label, own))}
        fault = f"{column_names(stray)} has times of its own, in {quote(other.name)}. Put all the times in one column."
        raise table.ask(fault, ("To read one series, use", [cure]) if own else naming(table, [other]))
