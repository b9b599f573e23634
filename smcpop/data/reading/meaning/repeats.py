"""Refusing rows that share a time, with the options that tell them apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations

from smcpop.data.options import PanelOptions
from smcpop.data.reading.advice import Offer, Unsettled
from smcpop.data.reading.cells import as_name, quote
from smcpop.data.reading.meaning.long_table import Long
from smcpop.data.reading.meaning.roles import REPEATS, Roles
from smcpop.data.reading.meaning.selection import NO_SERIES
from smcpop.data.reading.meaning.time_column import naming
from smcpop.data.reading.table import Column, column_names, grouped, taken
from smcpop.data.text import words_of

_MOST_KEYS = 4  # such as region, site, plot and species
_KEYS_TRIED = 8  # their combinations grow quickly, and the likeliest come first
_KINDS = {
    "species",
    "taxon",
    "stage",
    "sex",
    "age",
    "variable",
    "name",
    "measure",
    "type",
    "stat",
    "statistic",
    "parameter",
}
_REPLICATES = {"rep", "replicate", "observer", "sample", "quadrat", "trap"}


def refuse_repeats(roles: Roles, long: Long, times: Sequence[float]) -> None:
    """Refuse a time that a unit has twice for one variable and visit."""
    for rows in (rows for rows in long.strands.values() if len(set(taken(times, rows))) < len(rows)):
        first, second, *_ = taken(rows, max(grouped(taken(times, rows)).values(), key=lambda places: len(places) > 1))
        if long.sources[first] == long.sources[second]:
            raise long.table.cell_error(long.time, second, "gives a time that is repeated.")
        if merged := [each for each in roles.free if each.says("series") and each.varies and "" in each.cells]:
            raise roles.table.cell_error(merged[0], merged[0].cells.index(""), NO_SERIES)
        fault = f"the time {quote(long.time.cells[second])} in column {quote(long.time.name)} is repeated"
        fault = "the times run across the table, and both rows have them" if long.time.role == "header" else fault
        numbers = " and ".join(map(str, taken(long.table.row_numbers, [first, second])))
        keys = {long.sources[row]: (key, times[row]) for key, each in long.strands.items() for row in each}
        place = f"{long.table.source}{long.table.unit_of(first)}, rows {numbers}"
        raise _question(f"{place}: {fault}.", roles, dict(sorted(keys.items())))


def _question(fault: str, roles: Roles, keys: dict[int, Hashable]) -> Unsettled:
    """`keys` has what should tell each row from the others, and does not."""
    table, offers = roles.table, list[Offer]()
    is_design = 2 * sum(count for count in Counter(keys.values()).values() if count > 1) >= len(keys)  # and no slip
    if not (chosen := _telling_apart(roles, keys, is_design)):
        cure = "Give one row for each time, or add a column that names each row's series or year."
        cures = [{"visit": REPEATS}] * is_design
        return Unsettled(f"{fault} {cure}", ("If they are replicate counts, use", cures))
    fault += f" The rows differ in {column_names(chosen)}."
    is_time = len(chosen) == 1 and (
        chosen[0].kind == "dates" or (chosen[0].says("timely") and chosen[0].kind != "text")
    )
    if is_time and not chosen[0].says("visit"):
        offers += [naming(table, chosen)]
    elif not isinstance(roles.options, PanelOptions):
        rows = list(dict.fromkeys(zip(*(map(as_name, taken(each.cells, list(keys))) for each in chosen), strict=True)))
        wheres = [dict(zip(map(table.label, chosen), row, strict=True)) for row in rows[:3]]
        fault += f' There are {len(rows):,} series, of which the option "where" can choose one.'
        offers += [("For example, use", [{"where": each} for each in wheres])]
    units = "+".join(table.label(column) for column in table.columns if column in chosen or column in roles.keys)
    offers += [("To read them as the units of a panel, use", [] if is_time else [{"unit": units}])]
    for column in chosen:
        words, label = words_of(column.name), table.label(column)
        if words & _KINDS and not roles.names:
            offers += [(f"If {quote(column.name)} names variables, use", [{"names_from": label}])]
        if (is_time or words & _REPLICATES or column.says("timely")) and not roles.visit:
            offers += [(f"If {quote(column.name)} tells replicate counts apart, use", [{"visit": label}])]
    return Unsettled(fault, *offers)


def _telling_apart(roles: Roles, keys: dict[int, Hashable], is_design: bool) -> list[Column]:
    """Return the fewest columns of labels that give each row a key of its own."""
    cells = {each: taken(each.cells, list(keys)) for each in roles.free if each.varies and each.role != "row names"}
    *_, last = roles.heads  # which is taken for the counts, however few its values

    def is_label(column: Column) -> bool:
        is_code = 2 * len(set(cells[column])) <= len(keys) and column is not last and not column.says("other")
        is_likely = (is_code or column.kind == "text" or column.says("timely")) and not column.says("counts", "remarks")
        is_named = column.says("key") or column.kind == "dates" or (column.kind == "text" and column.says("timely"))
        return is_named or (is_design and is_likely)

    labels = [column for column in cells if "" not in cells[column] and is_label(column)]
    labels.sort(key=lambda each: (not each.says("key"), each.kind != "text", len(set(cells[each]))))
    for chosen in (each for size in range(_MOST_KEYS) for each in combinations(labels[:_KEYS_TRIED], size + 1)):
        if len(set(zip(keys.values(), *(cells[column] for column in chosen), strict=True))) == len(keys):
            return [column for column in cells if column in chosen]
    return []
