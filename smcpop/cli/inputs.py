"""From DATA on the command line to a series or a panel, alone or with its model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import smcpop as smc
from smcpop.cli.covariates import covariates_by_file, with_covariate_files
from smcpop.cli.display import note
from smcpop.cli.model_words import changed, load_model
from smcpop.cli.options import Changes, Reading, flag, given
from smcpop.cli.values import as_float, assignments
from smcpop.data.options import FileOptions, PanelOptions
from smcpop.data.text import look_up
from smcpop.errors import DataError, unknown

Accounted = tuple[Any, list[tuple[str, str]]]  # the data, and the name and use of each column


def load_data(word: str, reading: Reading, models: Sequence[smc.Model], held: Sequence[str] = ()) -> Any:
    """Return the named data set or the file's series or panel, and echo what was read. It may lack `held` columns."""
    return load_accounted(word, reading, models, held)[0]


def load_accounted(word: str, reading: Reading, models: Sequence[smc.Model], held: Sequence[str] = ()) -> Accounted:
    """Do as `load_data` does, and say too what became of each of a file's columns."""
    from smcpop.language.panel_model import parts_of

    if reading.unit is None and reading.trait:
        raise DataError("--trait describes the units of a panel. Name their column with --unit.")
    if reading.unit is None and (varied := [model.name for model in models if parts_of(model)[1]]):
        raise DataError(
            f'Parameters of model "{varied[0]}" vary by unit, so the data must be a panel. Name the column of units '
            "with --unit, or give --unit columns if each unit has a column of its own."
        )
    held = [*held, *(name for names in covariates_by_file(reading, models).values() for name in names)]
    options = given(**{**vars(reading), "covariates": None})
    columns = options.pop("column", None)
    if word in smc.datasets.names():
        series, uses = _named(word, columns, options), list[tuple[str, str]]()
    elif not os.path.exists(os.path.expanduser(word)) and not Path(word).suffix and os.sep not in word:
        raise DataError(f"There is no file {word}. {unknown('data set', word, smc.datasets.names())}")
    else:
        covariates = list(dict.fromkeys(name for model in models for name in model.covariates))
        covariates = [name for name in covariates if not look_up(name, held)]
        if columns:
            columns = [*columns, *(name for name in covariates if name.casefold() not in map(str.casefold, columns))]
        options["where"] = _choices(reading.where or ()) or None
        wanted = dict.fromkeys([*(name for model in models for name in model.observed), *covariates])
        series, uses = _read(word, {**options, "columns": columns}, models, list(wanted))
    for line in series.notes:
        note(line)
    return with_covariate_files(series, reading, models), uses


def _choices(texts: Sequence[str]) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    choices: dict[str, list[str]] = {}
    for text in texts:
        ((name, value),) = assignments([text], "--where", "plot=A").items()
        choices.setdefault(name, []).append(value)
    return choices


def _read(path: str, options: dict[str, Any], models: Sequence[smc.Model], wanted: list[str]) -> Accounted:
    """A panel has the traits that were named, and those that the models read."""
    from smcpop.data.panel_reader import panel_of
    from smcpop.data.reading.reader import read_table
    from smcpop.language.panel_model import traits_read

    named = options.pop("trait", [])
    if "unit" not in options:
        found = read_table(path, FileOptions(**options), wanted)
        return found.units[""], found.uses
    read = [trait for model in models for trait in traits_read(model)]
    traits = [*read, *(trait for trait in named if not look_up(trait, read))]
    found = read_table(path, PanelOptions(traits=traits, **options), wanted)
    return panel_of(found), found.uses


def _named(name: str, columns: list[str] | None, options: dict[str, Any]) -> smc.TimeSeries:
    if flags := [flag(key) for key in options if key not in ("t0", "round_times") and options[key] not in ([], "time")]:
        raise DataError(
            f'{flags[0]} is for files, but "{name}" is a data set. For a file of that name, write ./{name}.'
        )
    series = smc.datasets.load(name)
    series = series.select(*columns) if columns else series
    series = series.with_t0(as_float(options["t0"], "--t0")) if "t0" in options else series
    return smc.as_series(series, round_times=options.get("round_times"))


def load_problem(data: str, model: str, reading: Reading, changes: Changes) -> tuple[smc.Model, Any]:
    (ready,) = changed([load_model(model)], changes)
    return ready, load_data(data, reading, [ready])
