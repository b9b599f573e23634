"""The files of `--covariates`."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import smcpop as smc
from smcpop.cli.display import note
from smcpop.cli.options import Reading
from smcpop.data.options import FileOptions
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError


def load_covariates(reading: Reading, models: Sequence[smc.Model]) -> list[smc.TimeSeries]:
    """Return the models' covariates that each file holds, and echo what was read."""
    wanted, tables = list(dict.fromkeys(name for model in models for name in model.covariates)), []
    sources: dict[str, str] = {}
    for path in reading.covariates or ():
        if not wanted:
            raise DataError("--covariates was given, but no model uses a covariate.")
        table = _read(path, reading, wanted)
        columns = list(table.columns)
        found = {name: [columns[place] for place in look_up(name, columns)] for name in wanted}
        found = {name: each for name, each in found.items() if each}
        if not found:
            raise DataError(f"{path} has none of the covariates ({listing(wanted)}). It has {listing(columns)}.")
        for name in found:
            if sources.setdefault(name, path) != path:
                raise DataError(f'The covariate "{name}" is in both {sources[name]} and {path}. Give it once.')
        tables.append(table.select(*(column for each in found.values() for column in each)))
        for line in table.notes:
            note(line)
    return tables


def _read(path: str, reading: Reading, wanted: Sequence[str]) -> smc.TimeSeries:
    """The flags are the data file's. They apply to this file too, unless it cannot be read with them."""
    from smcpop.data.reading.reader import read_file

    plain = FileOptions(time_unit="day")  # dates are then put on the data's clock, so any unit will do
    alike = replace(plain, date_order=reading.date_order, decimal=reading.decimal, encoding=reading.encoding)
    attempts = [replace(alike, time=reading.time), alike, plain]
    *first, last = dict.fromkeys(attempts)
    for options in first:
        with contextlib.suppress(DataError):
            return read_file(path, options, wanted)
    try:
        return read_file(path, last, wanted)
    except DataError as error:
        raise DataError(
            f"In --covariates: {error} (Of the flags, only --time, --date-order, --decimal and --encoding apply to "
            "that file.)"
        ) from None
