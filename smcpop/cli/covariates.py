"""The files of `--covariates`."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import smcpop as smc
from smcpop.cli.display import note
from smcpop.cli.options import Reading
from smcpop.data.options import PanelOptions
from smcpop.data.text import listing
from smcpop.errors import DataError

Result = TypeVar("Result")


def covariates_by_file(reading: Reading, models: Sequence[smc.Model]) -> dict[str, list[str]]:
    """Return the models' covariates that each file holds, which the data then need not."""
    from smcpop.data.covariate_tables import covariates_held

    wanted, found = list(dict.fromkeys(name for model in models for name in model.covariates)), dict[str, list[str]]()
    for path in reading.covariates or ():
        if models and not wanted:
            raise DataError("--covariates was given, but no model uses a covariate.")
        held = _with_flags(functools.partial(covariates_held, path, wanted), reading)
        for other, names in found.items():
            if twice := [name for name in held if name in names and other != path]:
                raise DataError(f'The covariate "{twice[0]}" is in both {other} and {path}. Give it once.')
        found[path] = held
    return found


def with_covariate_files(data: Any, reading: Reading, models: Sequence[smc.Model]) -> Any:
    """Return a series or a panel with the models' covariates from the files. Without models, it gets all of them."""
    for path, held in covariates_by_file(reading, models).items():
        data = data.with_covariates(load_covariates(path, reading, models, data, held))
    return data


def load_covariates(
    path: str, reading: Reading, models: Sequence[smc.Model], data: Any, held: Sequence[str] = ()
) -> smc.TimeSeries | smc.Panel:
    """Return a file's table of covariates for the `data`, and echo what was read. By default it may hold any."""
    from smcpop.data.covariate_tables import column_names, read_covariates
    from smcpop.language.covariate_columns import covariate_columns

    wanted = list(dict.fromkeys(name for model in models for name in model.covariates))
    table = _with_flags(functools.partial(read_covariates, path, data, held or wanted), reading)
    columns = column_names(table)
    if models and not any(own for model in models for own in covariate_columns(model, columns).values()):
        raise DataError(f"{path} has none of the covariates ({listing(wanted)}). It has {listing(columns)}.")
    for line in table.notes:
        note(line)
    return table


def _with_flags(read: Callable[[PanelOptions], Result], reading: Reading) -> Result:
    """The flags are the data file's. They apply to this file too, unless it cannot be read with them."""
    plain = PanelOptions(unit=reading.unit, missing=reading.missing)
    alike = replace(plain, date_order=reading.date_order, decimal=reading.decimal, encoding=reading.encoding)
    *first, last = dict.fromkeys([replace(alike, time=reading.time), alike, plain])
    for options in first:
        with contextlib.suppress(DataError):
            return read(options)
    try:
        return read(last)
    except DataError as error:
        raise DataError(
            f"In --covariates: {error} (Of the flags, only --unit, --time, --missing, --date-order, --decimal "
            "and --encoding apply to that file.)"
        ) from None
