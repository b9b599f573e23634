"""Which columns hold values, and what the variables in them are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress

from smcpop.data.options import as_names
from smcpop.data.reading.advice import Offer
from smcpop.data.reading.cells import as_name, is_missing
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.across import GAP, is_dated
from smcpop.data.reading.meaning.roles import Head, Heads, Roles
from smcpop.data.reading.meaning.units import labels_of
from smcpop.data.reading.meaning.values import may_be_counts, read_values
from smcpop.data.reading.numerals import is_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up, normalise, words_of
from smcpop.data.variables import looks_like_counts, replicates_of
from smcpop.errors import DataError, unknown

_NUMBERED = re.compile(rf"(.*?[^\W\d_]){GAP}*(\d\d?)")
_FEW_COLUMNS = 4  # advice lists no more than these


def _stem(name: str) -> str:
    return normalise(found[1] if (found := _NUMBERED.fullmatch(name)) else name)


def is_visit_date(column: Column, table: Table) -> bool:
    """Say whether a column is one of several such as date1 and date2."""
    siblings = (each for each in table.names if _NUMBERED.fullmatch(each) and _stem(each) == _stem(column.name))
    return column.kind == "dates" and column.name[-1].isdigit() and not column.is_unnamed and len(list(siblings)) > 1


def asked_for(roles: Roles, prefer: Sequence[str]) -> Heads:
    """Return the columns that were named, or else the preferred ones if all are there. A name covers its visits."""
    table, named, heads = roles.table, as_names(roles.options.columns), Heads()
    visits = {found[2] for name in named if (found := _NUMBERED.fullmatch(name))}
    for name in named or (prefer if all(look_up(name, table.names) for name in prefer) else ()):
        own, numbered = roles.named([name]), roles.named(replicates_of(name, [each.name for each in roles.free]))
        heads |= dict.fromkeys(own if own or numbered else [table.find(name)], Head(name))
        for each in (each for each in numbered if each.kind != "empty" or not own):
            if not (own and named) or (name in prefer and re.findall(r"\d+", each.name)[-1] in visits):
                heads.setdefault(each, Head(each.name))
    return heads


def in_rows(roles: Roles, free: Sequence[Column], asked: Heads) -> Heads:
    """Return the values of a table whose times are in a column: those asked for, or else all that may be data."""
    table, visit = roles.table, roles.visit
    free = [each for each in free if each.role == "data"]
    for column in free if asked and table.is_frame and not roles.options.columns else ():
        with suppress(DataError):  # a model will warn of the counts in a DataFrame that it does not use
            if looks_like_counts(column.name, read_values(table, column, roles.options)) and not column.says("time"):
                asked.setdefault(column, Head(column.name))
    if asked:
        return asked
    free += [visit] if visit and (visit.kind == "dates" or visit.says("time")) else []
    numeric = [c for c in free if c.kind == "numbers" or (c.kind == "dates" and (visit or is_visit_date(c, table)))]
    chosen = [column for column in numeric if not _is_plain(roles, column)] or numeric
    stems, has_counts = {_stem(each.name) for each in chosen}, any(each.says("counts") for each in chosen)
    for column in sorted((each for each in free if each not in numeric), key=lambda each: not may_be_counts(each)):
        signs = may_be_counts(column) + (column.says("counts") or _stem(column.name) in stems)
        bad = (row for row, cell in enumerate(column.cells) if not (is_missing(cell) or is_number(cell)))
        for row in bad if signs > has_counts or not chosen else ():
            fault = "is not a number. Write the best single number, or leave the cell empty."
            raise table.cell_error(column, row, fault, *mending(table, column, chosen, row))
    if not chosen:
        raise table.ask("there are no values beside the times.")
    if all(column.says("other") for column in chosen):
        # Counts that are still to be made stay, as missing, or the weather would be fitted in their place.
        chosen += [column for column in free if column.kind == "empty" and column.says("counts")]
    return {column: Head(column.name) for column in chosen}


def _is_plain(roles: Roles, column: Column) -> bool:
    """Say whether numbers are no measurement: remarks, another way to tell the time, or a label such as a block's."""
    if (units := roles.table.units) and column.says("key"):
        return len(set(zip(units, column.cells, strict=True))) == len(set(units))
    return (column.says("time") and not roles.visit) or column.says("remarks")


def mending(table: Table, column: Column, others: Collection[Column], row: int) -> list[Offer]:
    """Offer to take a bad cell for a code, or to leave its column out unless that leaves nothing to fit."""
    cell = str(column.cells[row])
    is_code = not re.search(r"[\d=#]|nil", cell) and (len(cell) < 4 or column.cells.count(cell) > 1)
    is_spare = not column.says("counts") and not all(each.says("other") for each in others)
    offers: list[Offer] = [("If it is a code for that, use", [{"missing": [cell]}])] if is_code else []
    return [*offers, _leaving(table, [column], others)] if is_spare else offers


def _leaving(table: Table, left: Collection[Column], kept: Collection[Column]) -> Offer:
    option, listed = ("columns", kept) if len(kept) <= _FEW_COLUMNS else ("exclude", left)
    return "To leave it out, use", [{option: list(map(table.label, listed))}]


def naming_units(table: Table, columns: Sequence[Column]) -> Offer:
    return "Name the column of units, as in", [{"unit": table.label(each)} for each in columns]


def as_units(roles: Roles) -> Heads:
    """Take each column of values for a unit, and each empty one for a unit without observations."""
    table, free = roles.table, roles.free
    if roles.options.columns and not roles.names:
        roles.wanted = ()
        return {column: Head(unit=head.variable) for column, head in roles.heads.items()}
    labels = [each for each in free if each.kind == "text" and each.says("key")]
    if labels and not getattr(roles.options, "unit", ()):  # a long table whose units never share a time
        raise table.ask("no column of units was named.", naming_units(table, labels))
    empty = [c for c in free if c.kind == "empty" and c.role == "data" and not c.says("remarks")]
    units = [each for each in free if each in roles.heads or (each in empty and not each.is_unnamed)]
    _refuse_measurements(table, units)
    return {each: Head(unit=as_name(each.name)) for each in units}


def _refuse_measurements(table: Table, units: Sequence[Column]) -> None:
    """Ask about the weather, and about a word that is added to the names of other units, as in north_se."""
    names, added = {each.name for each in units}, dict[Column, tuple[str, str]]()
    for each in units:
        if (found := re.fullmatch(rf"(.+?){GAP}+([^ _.-]+)", each.name)) and found[1] in names:
            added[each] = "{unit}_{visit}" if found[2].isdecimal() else "{unit}_{variable}", found[2]
        elif (found := re.fullmatch(rf"([^ _.-]+){GAP}+(.+)", each.name)) and found[2] in names:
            added[each] = "{variable}_{unit}", found[1]
    shared = {each for each, count in Counter(added.values()).items() if count > 1}
    has_compass = any(words_of(name) & {"ne", "nw", "sw", "nd"} for name in names)  # beside which SE and SD are places
    plain = {each: re.sub(r"(?i)s[ed]$", "", each.name) if has_compass else each.name for each in units}
    doubtful = [each for each in units if added.get(each) in shared or says(plain[each], "condition")]
    if doubtful and (sound := [each for each in units if each not in doubtful]):
        is_first = says(re.split(GAP, doubtful[0].name)[0], "condition")
        pattern = added.get(doubtful[0], ["{variable}_{unit}" if is_first else "{unit}_{variable}"])[0]
        is_pair = (len(doubtful) > 1 or doubtful[0] in added) and all(re.search(GAP, each.name) for each in doubtful)
        words, pattern = ("If it belongs to one, use", pattern) if is_pair else ("If it is one, use", "{unit}")
        fault = f"{column_names(doubtful)} does not seem to be a unit."
        raise table.ask(fault, _leaving(table, doubtful, sound), (words, [{"headers": pattern}]))


def column_of_names(roles: Roles) -> Column | None:
    """Return the column whose cells are the wanted names that no header has, as "hare" and "lynx" may be."""
    known = [*roles.table.names, *(head.variable for head in roles.heads.values())]
    lacking = [n for n in roles.wanted if not (look_up(n, known, by_position=True) or replicates_of(n, known))]
    for column in (each for each in roles.free if lacking and each.kind == "text" and each not in roles.heads):
        labels = [as_name(cell) for cell in set(column.cells)]
        found = tuple(name for name in lacking if look_up(name, labels))
        is_whole = found != ("count",) and all(name.startswith(found) for name in lacking)  # "count" may be a method
        if found and (is_whole or roles.options.columns):
            return column
    return None


def labels_in(roles: Roles, names: Column) -> list[str]:
    """Name each row's variable. If any of them are wanted, the others are ""."""
    labels, spelt = labels_of(roles.table, [names], "variable"), {normalise(name): name for name in roles.wanted}
    chosen = {label: spelt.get(normalise(label), "") for label in set(labels)}
    return [chosen[label] for label in labels] if any(chosen.values()) else labels


def by_variable(roles: Roles) -> Heads:
    """Keep the variables that are wanted. The main one takes each row's label, or the name asked for, or "count"."""
    heads, labels, are_named = dict(roles.heads), dict.fromkeys(roles.labels), bool(roles.options.columns)
    for column, head in heads.items() if labels else ():  # count1 and count2 in a row for hares are hare1 and hare2
        if (found := _NUMBERED.fullmatch(head.variable)) and len(replicates_of(found[1], roles.table.names)) > 1:
            heads[column] = head._replace(variable=found[1], visit=found[2])
    known = list(dict.fromkeys(head.variable for head in heads.values() if head.variable != roles.time))
    spelt = {known[place]: name for name in roles.wanted for place in look_up(name, known)}
    lacking = [name for name in roles.wanted if name not in spelt.values() and name not in labels]
    measured = [each for each in known if not says(each, "other")] or known  # narrowed until one may be the main one
    measured = [each for each in measured if not each or (labels and each in spelt)] or measured
    measured = [each for each in measured if labels and says(each, "counts")] or measured
    is_plain = len(known) == 1 or says(measured[0], "counts") or is_dated(next(iter(heads.values())).time)
    if len(measured) == 1 and (labels or not measured[0] or (is_plain and not roles.options.headers)):
        is_meant = len(lacking) == 1 and (are_named or spelt) and not labels and measured[0] not in spelt
        spelt[measured[0]] = "" if labels else lacking.pop() if is_meant else spelt.get(measured[0], "count")
    if lacking and are_named:
        choices = [*map(as_name, roles.names.cells if roles.names else ()), *spelt.values(), *known]
        raise roles.table.ask(unknown("variable", lacking[-1], dict.fromkeys(filter(None, choices))))
    if not (roles.wanted and spelt and not lacking):
        spelt = {each: each for each in known} | spelt
    spelt |= {roles.time: roles.time} if isinstance(roles.time, str) else {}
    return {c: head._replace(variable=spelt[head.variable]) for c, head in heads.items() if head.variable in spelt}
