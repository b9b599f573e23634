"""Which rows of a table are the series, and which columns are its values."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

from smcpop.data.options import Options, as_names
from smcpop.data.reading import headers
from smcpop.data.reading.advice import Cure, Unsettled
from smcpop.data.reading.cells import Cell, as_cell, as_name, as_text, is_missing, quote
from smcpop.data.reading.meaning.parts import named_joined
from smcpop.data.reading.meaning.time_column import guess_time, time_cure
from smcpop.data.reading.numerals import is_number, read_number
from smcpop.data.reading.table import Column, Table, column_names
from smcpop.data.text import look_up, normalise, words_of
from smcpop.errors import DataError, unknown

_MOST_IN_A_YEAR = 367  # the end of a leap year's last day
_NO_SERIES = "leaves open which series the row belongs to. Fill the cell in."
_REPLICATES = " To use every replicate, give each a column of its own, as in count1 and count2."
_MOST_KEYS = 4  # such as region, site, plot and species
_KEYS_TRIED = 8  # their combinations grow quickly, and the likeliest come first
# A number with a qualifier: 50+, c.200, ~30, >100, 10-20, 12?, (12), 3 pairs.
_ROUGH_COUNT = re.compile(r"(?:[~<>≥≤≈(\[=]+|c\.?|ca\.?|circa|about|approx\.?|est\.?|min\.?|max\.?)? ?\d[^:]*", re.I)
_COUNTS_IN_WORDS = {"x", "+", "present", "absent", "nil", "few", "some", "several", "many", "lots", "rare", "abundant"}


def choose_rows(table: Table, name: str, wanted: Any) -> Table:
    """Keep the rows whose column `name` holds `wanted`, exactly or else in another spelling."""
    column, target = table.find(name), as_cell(wanted)
    if "" in column.cells:
        raise table.cell_error(column, column.cells.index(""), _NO_SERIES)
    for spelling in (as_name, _loosely):
        if rows := [row for row, cell in enumerate(column.cells) if spelling(cell) == spelling(target)]:
            return table.take(rows)
    raise table.error(unknown(column.name, as_name(target), dict.fromkeys(map(as_name, column.cells))))


def _loosely(cell: Cell) -> float | str:
    number = read_number(cell, ".")
    return normalise(as_name(cell)) if number is None else number


def choose_columns(table: Table, options: Options, prefer: Sequence[str]) -> tuple[Column, dict[str, Column]]:
    """Return the time, and the values: those named, else the preferred ones if all are there, else all numbers."""
    selectors = [table.find(name) for name in as_names(options.where)]
    names = as_names(options.columns) or (prefer if all(look_up(name, table.names) for name in prefer) else ())
    asked = _found(table, names, are_named=bool(options.columns))
    if options.number_rows:
        time = Column("row", [float(row + 1) for row in range(len(table.row_numbers))], "row names")
    elif options.time is None:
        time = guess_time(table, selectors, asked.values())
    else:
        time = named_joined(table, str(options.time)) or _named_time(table, str(options.time))
    values = asked or _numeric_columns(table, time, selectors)
    _refuse_other_times(table, time, values.values(), prefer)
    return time, values


def _found(table: Table, names: Sequence[str], *, are_named: bool) -> dict[str, Column]:
    for name in names:
        if len(places := look_up(name, table.names)) > 1:
            fault = (
                f"columns {', '.join(str(place + 1) for place in places)} are all named {quote(name)}. "
                f"If they are replicates, number them: {as_name(name)}1, {as_name(name)}2. "
                "Or choose one by its position"
            )
            if are_named:
                raise table.error(f"{fault}, in place of the name.")
            chosen = [str(places[0] + 1) if each == name else each for each in names]
            raise table.ask(
                f"{fault}, as in ", Cure({"columns": chosen}, f"the values are in column {places[0] + 1}"), "."
            )
    return {name: table.find(name) for name in names}


def _named_time(table: Table, name: str) -> Column:
    if len(found := [table.columns[place] for place in look_up(name, table.names)]) < 2:
        return table.find(name)
    if all(column.cells == found[0].cells for column in found):
        return found[0]
    fault = f"{len(found)} columns are named {quote(name)}. Give a position in place of the name, as in "
    raise table.ask(fault, time_cure(table, found[0]), ".")


def _refuse_other_times(table: Table, time: Column, values: Collection[Column], prefer: Sequence[str]) -> None:
    """Tables side by side each have times of their own, which hold for the columns up to the next."""
    twins = [column for column in table.columns if headers.is_twin(column.name, time.name)]
    if time not in twins or all(column.cells == time.cells for column in twins):
        return
    owners, owner = {}, twins[0]
    for column in table.columns:
        owners[column] = owner = column if column in twins else owner
    own = [column for column in values if owners[column].cells == time.cells]
    if stray := [column for column in values if column not in own]:
        fault = f"{column_names(stray)} has times of its own, in another column named {quote(time.name)}. "
        fault += "Put all the times in one column, with empty cells where a series was not observed"
        if own:
            raise table.ask(f"{fault}. Or read one series, as in ", columns_cure(table, own, prefer), ".")
        raise table.ask(f"{fault}. Or use those times, with ", time_cure(table, owners[stray[0]]), ".")


def columns_cure(table: Table, columns: Sequence[Column], prefer: Sequence[str]) -> Cure:
    """Return the option that reads these columns, or the likeliest of them for a model that wants just one."""
    if len(prefer) == 1:
        columns = [min(columns, key=lambda each: (not headers.names_counts(each.name), headers.names_other(each.name)))]
    return Cure({"columns": list(map(table.label, columns))}, f"only {column_names(columns)} is wanted")


def _numeric_columns(table: Table, time: Column, selectors: Collection[Column]) -> dict[str, Column]:
    """Return every column of numbers that is not a row label or another way to tell the time."""
    taken = [time, *time.parts, *selectors]
    free = [column for column in table.columns if column not in taken and column.role == "data"]
    numeric = [column for column in free if column.kind == "numbers"]
    chosen = [each for each in numeric if not (headers.names_time(each.name) or headers.names_remarks(each.name))]
    if chosen := chosen or numeric:
        if not any(headers.names_counts(column.name) for column in chosen):
            _refuse_lost_counts(table, [column for column in free if column not in numeric], chosen)
        if all(headers.names_other(column.name) for column in chosen):
            # Counts that are still to be made stay, as missing, or the weather would be fitted in their place.
            chosen += [column for column in free if column.kind == "empty" and headers.names_counts(column.name)]
        return _found(table, [column.name for column in chosen], are_named=False)
    for column in sorted(free, key=lambda each: not _may_be_counts(each)):
        for row, cell in enumerate(column.cells):
            if not is_missing(cell) and read_number(cell, column.mark or ".") is None:
                raise table.cell_error(column, row, "is not a number, and no other column has values.")
    raise table.error(f"there are no values beside the times in {quote(time.name)}.")


def _may_be_counts(column: Column) -> bool:
    if headers.names_counts(column.name):
        return True
    filled = column.sample
    if column.kind != "text" or headers.names_other(column.name):
        return False
    rough = [
        cell for cell in map(as_text, filled) if _ROUGH_COUNT.fullmatch(cell) or cell.casefold() in _COUNTS_IN_WORDS
    ]
    is_tick = set(map(str.casefold, rough)) == {"x"}  # as in a column that says which rows were checked
    return any(map(is_number, filled)) or (2 * len(rough) > len(filled) and not is_tick)


def _refuse_lost_counts(table: Table, others: Sequence[Column], chosen: Sequence[Column]) -> None:
    """Refuse to leave out what may be the counts, since whatever is left would be fitted in their place."""
    for column in filter(_may_be_counts, others):
        rest = f"Without that column, only {column_names(chosen)} would be read: if that is meant, name the columns."
        for row, cell in enumerate(column.cells):
            if not (is_missing(cell) or is_number(cell)):
                cure = "Write the best single number, or leave the cell empty."
                raise table.cell_error(column, row, f"is not a number. {cure} {rest}")


def refuse_mixed_years(table: Table, time: Column, times: list[float]) -> None:
    """Refuse a time, such as a month or a week, that starts again each year. Sorting by it would shuffle the years."""
    if max(times) > _MOST_IN_A_YEAR:
        return
    for column in table.columns:
        if column is time or headers.calendar_part(column.name) != "year":
            continue
        pairs = zip(times, (read_number(cell, ".") for cell in column.cells), strict=True)
        years = [year for _, year in sorted((moment, year) for moment, year in pairs if year and year > 1000)]
        if years != sorted(years):
            parts = [each for each in table.columns if each is time or headers.calendar_part(each.name) == "month"]
            joined = "+".join(map(table.label, [column, *sorted(parts, key=lambda each: each is time)]))
            raise table.ask(
                f"the times in {quote(time.name)} start again in each {quote(column.name)}. Join them into dates with ",
                Cure({"time": joined}),
                ", or choose one year, as in ",
                Cure({"where": {table.label(column): f"{years[0]:g}"}}),
                ".",
            )


def ask_for_series(table: Table, fault: str, times: Sequence[Any], taken: Collection[Column]) -> Unsettled | None:
    """Return a refusal that names the fewest columns that tell the series apart, if any do."""
    free = [column for column in table.columns if column not in taken and column.varies and "" not in column.cells]
    last_values = [column for column in table.columns if column not in taken and column.kind == "numbers"][-1:]
    is_wide = len(set(times)) == 1
    keys = [
        column
        for column in free
        if headers.names_key(column.name)
        or is_wide
        or (
            len(set(column.cells)) <= len(times) / 2 + (column.kind == "text")
            and not (headers.names_counts(column.name) or headers.names_remarks(column.name) or column in last_values)
        )
    ]
    keys.sort(key=lambda each: (not headers.names_key(each.name), each.kind != "text", len(set(each.cells))))
    for size in range(1, _MOST_KEYS + 1):
        for chosen in combinations(keys[:_KEYS_TRIED], size):
            chosen = tuple(sorted(chosen, key=table.columns.index))
            labels = list(zip(*(column.cells for column in chosen), strict=True))
            if len(set(zip(times, labels, strict=True))) == len(times):
                cures = [
                    Cure({"where": where}, " and ".join(f"{name} is {value}" for name, value in where.items()))
                    for label in list(dict.fromkeys(labels))[:3]
                    for where in [dict(zip(map(table.label, chosen), map(as_name, label), strict=True))]
                ]
                subject = (
                    f"Column {column_names(chosen)} seems" if size == 1 else f"Columns {column_names(chosen)} seem"
                )
                return Unsettled(
                    f"{fault} {subject} to tell {len(set(labels)):,} series apart. Choose one, as in ",
                    cures,
                    "."
                    + f" To fit them all, read a panel, and name its units by {column_names(chosen)}."
                    + _REPLICATES * any(words_of(each.name) & {"rep", "replicate"} for each in chosen),
                )
    return None


def refuse_repeats(table: Table, time: Column, times: list[float], values: Collection[Column]) -> None:
    """Refuse times that are repeated, and say which option would leave one row for each."""
    first_rows: dict[float, int] = {}
    for row, value in enumerate(times):
        if (first := first_rows.setdefault(value, row)) == row:
            continue
        fault = (
            f"{table.source}, rows {table.row_numbers[first]} and {table.row_numbers[row]}: the time "
            f"{quote(time.cells[row])} in column {quote(time.name)} is repeated."
        )
        for other in table.columns:
            if headers.names_series(other.name) and other.varies and "" in other.cells:  # as merged cells leave it
                raise table.cell_error(other, other.cells.index(""), _NO_SERIES)
            if other is not time and other.kind == "dates" and len(set(other.cells)) == len(times):
                raise ask_for_series(table, fault, times, [time, other, *values]) or Unsettled(
                    f"{fault} The dates in {quote(other.name)} are not, so use ", time_cure(table, other), "."
                )
        raise ask_for_series(table, fault, times, [time, *time.parts, *values]) or DataError(
            f"{fault} Give one row for each "
            "time, with replicate counts in columns of their own. If the times start again each year, add a column "
            "of years. If there are several series, add a column that names each row's plot."
        )
