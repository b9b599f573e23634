"""Reading a table of covariates, past or future: one for all the units, or with values for each."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from smcpop.data.accepting import accept_series
from smcpop.data.options import FileOptions, PanelOptions, as_names
from smcpop.data.panel import Panel
from smcpop.data.panel_reader import read_units
from smcpop.data.series import TimeSeries
from smcpop.data.text import listing, look_up, normalise
from smcpop.data.unit_columns import Labels, unit_columns
from smcpop.data.units import bare
from smcpop.data.variables import replicates_of
from smcpop.errors import DataError

_WIDE_VALUES = "count"  # what the reader calls values that no header names


@overload
def read_covariates(source: Any, data: TimeSeries, wanted: Sequence[str] = ()) -> TimeSeries: ...
@overload
def read_covariates(
    source: Any, data: TimeSeries | Panel | None, wanted: Sequence[str] = (), options: PanelOptions | None = None
) -> TimeSeries | Panel: ...
def read_covariates(
    source: Any, data: TimeSeries | Panel | None, wanted: Sequence[str] = (), options: PanelOptions | None = None
) -> TimeSeries | Panel:
    """Read a file or a DataFrame of covariates for `data`. The result is a `Panel` if the table tells units apart.

    The columns of units are found by the names that they hold, unless `options` name them. `wanted` are the model's
    covariates, of which a table with a column for each unit, or with the times across it, can hold only one.
    """
    if isinstance(source, Panel) and not isinstance(data, Panel):
        raise DataError("The covariates are a Panel, but the data are one series. Give one of its units.")
    if isinstance(source, TimeSeries) and isinstance(data, Panel):
        return _by_header(source, data, wanted)
    if isinstance(source, TimeSeries | Panel):
        return source
    # Dates are put on the data's clock afterwards, so any unit will do.
    given = replace(options or PanelOptions(), time_unit="day")
    if not isinstance(data, Panel) or not (_is_path(source) or hasattr(source, "columns")):
        return _read_series(source, given, wanted)
    labels = _labels(source, given)
    if keys := _unit_columns(source, labels, data, wanted, given):
        found = read_units(source, replace(given, unit=keys), wanted)
        is_unnamed = column_names(found) == [_WIDE_VALUES] and not look_up(_WIDE_VALUES, [*labels])
        return _named(found, wanted) if is_unnamed else found
    if headers := _are_units(list(labels), data, wanted):
        return _named(read_units(source, replace(given, unit="columns", columns=headers)), wanted)
    paired = _paired(list(labels), data, wanted)
    return _by_header(_read_series(source, given, () if paired else wanted), data, wanted)


def covariates_held(path: str, wanted: Sequence[str], options: PanelOptions) -> list[str]:
    """Which of the `wanted` covariates a file names, in a header, in a cell or as its own name; or the only one."""
    labels = _labels(path, options)
    words = [*labels, *{cell for cells in labels.values() for cell in cells if cell[:1].isalpha()}]
    others = [word for word in words if not any(look_up(name, [word]) for name in wanted)]
    parts = [part for header in labels if header in others for part in re.split(r"[\W_]+", header)]
    found = [name for name in wanted if look_up(name, words) or replicates_of(name, others)]
    found = found or [name for name in wanted if look_up(name, parts)]
    return found or [name for name in wanted if len(wanted) == 1 or look_up(name, [Path(path).stem])]


def column_names(table: TimeSeries | Panel) -> list[str]:
    """The columns of a series, or of any of a panel's units."""
    units = table.units.values() if isinstance(table, Panel) else [table]
    return list(dict.fromkeys(name for series in units for name in series.columns))


def for_unit(table: Any, unit: str) -> Any:
    """One unit's part of a `Panel` of covariates. Anything else holds for all the units."""
    if not isinstance(table, Panel):
        return table
    if unit in table:
        return table[unit]
    for name in table:
        if bare(name) == bare(unit):
            return table[name]
    raise DataError(f"{table.name} has no covariates for it. Its units are {listing(list(table))}.")


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read_series(source: Any, options: PanelOptions, wanted: Sequence[str]) -> TimeSeries:
    from smcpop.data.reading.reader import read_file

    given = {name: value for name, value in vars(options).items() if value and name not in ("unit", "traits")}
    return (
        read_file(source, FileOptions(**given), wanted) if _is_path(source) else accept_series(source, wanted, **given)
    )


def _labels(source: Any, options: PanelOptions) -> Labels:
    """Each column's cells, as they would name a unit."""
    from smcpop.data.reading.cells import as_name
    from smcpop.data.reading.reader import tables_of

    table = tables_of(source)(replace(options, unit=None))[0]
    labels = {each.name: [bare(as_name(cell)) for cell in each.cells] for each in table.columns}
    numbering = [each.name for each in table.columns if each.role == "row names"]
    return {name: cells for name, cells in labels.items() if name not in numbering or len(set(cells)) < len(cells)}


def _is_covariate(column: str, wanted: Sequence[str]) -> bool:
    return any(look_up(name, [column]) or replicates_of(name, [column]) for name in wanted)


def _are_units(headers: Sequence[str], data: Panel, wanted: Sequence[str]) -> list[str]:
    """The headers that name units, if none names a covariate."""
    units = set(map(bare, data))
    if any(_is_covariate(each, wanted) for each in headers):
        return []
    return [each for each in headers if bare(each) in units]


def _unit_columns(source: Any, labels: Labels, data: Panel, wanted: Sequence[str], options: PanelOptions) -> list[str]:
    from smcpop.data.reading.headers import says

    named = as_names(options.unit)
    for names in (list(named), [part for name in named for part in name.split("+")]):
        if names and all(look_up(name, [*labels]) for name in names):
            return names

    def is_one_series(columns: Sequence[str]) -> bool:
        if wanted and len(labels) > 2 and all(len(set(labels[name])) == 1 for name in columns):
            return False  # it is no covariate, so these are one unit's rows
        with contextlib.suppress(DataError):
            return bool(_read_series(source, options, wanted))
        return False

    values = _are_units(list(labels), data, wanted)
    free = [name for name in labels if not (name in values or says(name, "time") or _is_covariate(name, wanted))]
    return unit_columns({name: labels[name] for name in free}, list(data), is_one_series)


def _paired(headers: Sequence[str], data: Panel, wanted: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The unit and the covariate of each header that names both, as `rain_north` does."""
    pairs = {normalise(each): (unit, name) for unit in data for name in wanted for each in (name + unit, unit + name)}
    found = {each: pairs[normalise(each)] for each in headers if normalise(each) in pairs and each not in wanted}
    numbered = {header: pair for header, pair in found.items() if pair[0].isdigit()}
    visits = {digits[0] for name in column_names(data) if (digits := re.search(r"\d+$", name))}
    if not (units := {unit for unit, _ in numbered.values()}) or not units <= visits:
        return found
    if units == set(data):
        raise DataError(
            f"The numbers in {listing(list(numbered))} may be those of the units or of the visits. Give the table a "
            "column of units, with a row for each unit and time."
        )
    return {header: pair for header, pair in found.items() if header not in numbered}  # they are the visits'


def _by_header(table: TimeSeries, data: Panel, wanted: Sequence[str]) -> TimeSeries | Panel:
    """Give each unit the columns that are named after it, if any are."""
    if units := _are_units(list(table.columns), data, wanted):
        return _named(Panel({unit: table.select(unit) for unit in units}, name=table.name), wanted)
    if not (paired := _paired(list(table.columns), data, wanted)):
        return table
    own = dict[str, dict[str, Any]]()
    for header, (unit, name) in paired.items():
        own.setdefault(unit, {})[name] = table[header]
    shared = {name: values for name, values in table.columns.items() if _is_covariate(name, wanted)}
    units_found = {unit: replace(table, columns=shared | columns) for unit, columns in own.items()}
    return Panel(units_found, name=table.name, notes=table.notes)


def _named(found: Panel, wanted: Sequence[str]) -> Panel:
    """Name the values of a wide table after the only covariate, or else after its file."""
    source = found.name
    own = [Path(source).stem] if Path(source).suffix else []
    names = [wanted[place] for name in own for place in look_up(name, wanted)] or wanted or own
    if len(names) != 1:
        which = f"which of {listing(wanted)} they are" if wanted else "what they are"
        cure = "Give it a column of units, a column of times, and a column for each covariate"
        raise DataError(
            f"{source} has values for each unit, but no header says {which}. {cure}"
            + ("." if wanted else ', or name them, as in with_covariates(table, name="rain").')
        )
    units = {unit: replace(each, columns={names[0]: each[column_names(each)[0]]}) for unit, each in found.units.items()}
    return found.with_units(units)
