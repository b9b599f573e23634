"""The files of `--covariates`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import smcpop as smc
from smcpop.cli.display import note
from smcpop.cli.options import Reading
from smcpop.data.options import FileOptions, PanelOptions
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError


def load_covariates(reading: Reading, models: Sequence[smc.Model]) -> list[Any]:
    """Return the models' covariates that each file holds, or with no model all of them, and echo what was read."""
    wanted, tables = list(dict.fromkeys(name for model in models for name in model.covariates)), []
    sources: dict[str, str] = {}
    for path in reading.covariates or ():
        if models and not wanted:
            raise DataError("--covariates was given, but no model uses a covariate.")
        table = _read(path, reading, wanted)
        columns = columns_in(table)
        found = {name: [columns[place] for place in look_up(name, columns)] for name in wanted or columns}
        found = {name: each for name, each in found.items() if each}
        if not found:
            raise DataError(f"{path} has none of the covariates ({listing(wanted)}). It has {listing(columns)}.")
        for name in found:
            if sources.setdefault(name, path) != path:
                raise DataError(f'The covariate "{name}" is in both {sources[name]} and {path}. Give it once.')
        kept = [column for each in found.values() for column in each]
        is_panel = isinstance(table, smc.Panel)
        tables.append(
            table.with_units({unit: table[unit].select(*kept) for unit in table}) if is_panel else table.select(*kept)
        )
        for line in table.notes:
            note(line)
    return tables


def columns_in(table: Any) -> list[str]:
    """The columns of a series, or those that every unit of a panel was read with."""
    return list((next(iter(table.units.values())) if isinstance(table, smc.Panel) else table).columns)


def with_covariates(data: Any, table: Any) -> Any:
    """A panel's units all get the table, unless that has units too."""
    from smcpop.data.panel import naming

    if not isinstance(data, smc.Panel):
        return data.with_covariates(table)
    units = {}
    for unit, series in data.units.items():
        with naming(unit):
            if isinstance(table, smc.Panel) and unit not in table:
                raise DataError(f"{table.name} has no covariates for it. Its units are {listing(list(table))}.")
            units[unit] = series.with_covariates(table[unit] if isinstance(table, smc.Panel) else table)
    return data.with_units(units)


def _has_units(path: str, reading: Reading) -> bool:
    from smcpop.data.reading.reader import tables_of

    for encoding in dict.fromkeys([reading.encoding, None]) if reading.unit else ():
        with contextlib.suppress(DataError):
            names = tables_of(path)(FileOptions(encoding=encoding))[0].names
            return bool(look_up(reading.unit, names)) or all(look_up(part, names) for part in reading.unit.split("+"))
    return False


def _read(path: str, reading: Reading, wanted: Sequence[str]) -> Any:
    """The flags are the data file's. They apply to this file too, unless it cannot be read with them."""
    from smcpop.data.panel_reader import read_units
    from smcpop.data.reading.reader import read_file

    by_unit = _has_units(path, reading)
    read: Callable[..., Any] = read_units if by_unit else read_file
    # Dates are then put on the data's clock, so any unit will do.
    plain = PanelOptions(time_unit="day", unit=reading.unit) if by_unit else FileOptions(time_unit="day")
    alike = replace(plain, date_order=reading.date_order, decimal=reading.decimal, encoding=reading.encoding)
    attempts = [replace(alike, time=reading.time), alike, plain]
    *first, last = dict.fromkeys(attempts)
    for options in first:
        with contextlib.suppress(DataError):
            return read(path, options, wanted)
    try:
        return read(path, last, wanted)
    except DataError as error:
        raise DataError(
            f"In --covariates: {error} (Of the flags, only --unit, --time, --date-order, --decimal and "
            "--encoding apply to that file.)"
        ) from None
