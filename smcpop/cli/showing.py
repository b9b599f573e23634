"""The command `show`."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import smcpop as smc
from smcpop.cli.covariates import with_covariate_files
from smcpop.cli.display import note, print_json, table
from smcpop.cli.inputs import load_accounted
from smcpop.cli.options import Data, Json, Reading
from smcpop.data.elapsed import moment_at, show_date
from smcpop.data.options import FileOptions, PanelOptions
from smcpop.data.text import counted, show_number
from smcpop.errors import DataError, SmcpopError, SmcpopWarning

_FIRST_ROWS = 10
_MOST_LINES = 60  # of units or of columns: about a screenful
_MOST_ACROSS = 12  # columns of a table, beyond which its lines wrap
_LONGEST_CELL = 30
_FIGURES = (".png", ".pdf", ".svg")


def show(
    data: Data,
    reading: Reading,
    plot: Annotated[str | None, Option(metavar="PATH", help="Save a plot of the data, as png, pdf or svg.")] = None,
    json: Json = False,
) -> None:
    """Print what is read from the data, and what is left out and why. Nothing is fitted.

    If the file is refused, its cells are printed as they were found.

    \b
    Example:
      smcpop show survey.xlsx --unit site --time-unit week --plot survey.png
    """
    if plot is not None and Path(plot).suffix.lower() not in _FIGURES:
        raise SmcpopError(f"--plot takes a path that ends in .png, .pdf or .svg, not {plot!r}.")
    found = None
    # What other commands echo on their way is this one's result.
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stderr(io.StringIO()) as echo:
        try:
            found, uses = load_accounted(data, replace(reading, covariates=None), [])
            found = with_covariate_files(found, reading, [])
        except DataError as error:
            cause = re.sub(r" \([^()]*`smcpop show`[^()]*\)", "", str(error))  # the user has found this command
            has_cells = found is None and " is above the limit of " not in cause  # or the wait would be doubled
            _print_refused(_cells(data, reading) if has_cells else None, cause, json)
            raise DataError(_printable(cause)) from None
    notes = echo.getvalue().split("\n")[:-1]
    doubts = list(dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, SmcpopWarning)))
    if json:
        columns = [{"name": name, "use": use} for name, use in uses]
        print_json({"name": found.name, **_as_json(found), "file_columns": columns, "notes": notes, "warnings": doubts})
    else:
        _print_data(found)
        _print_uses(uses)
        print("", *map(_printable, notes), sep="\n", flush=True)
    for doubt in doubts:
        note(f"Warning: {_printable(doubt)}")
    if plot is not None:
        _save_plot(found, plot)


def _printable(text: str) -> str:
    """Spell out the characters that a terminal would obey, and those that turn the direction of text."""
    turning = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    obeyed = {each for each in set(text) if unicodedata.category(each) == "Cc"}
    obeyed |= {each for each in set(text) if unicodedata.bidirectional(each) in turning}
    return text.translate({ord(each): ascii(each)[1:-1] for each in obeyed})


def _print_table(heading: Sequence[str], rows: Iterable[Sequence[str]], most: int, total: int, noun: str) -> None:
    def cut(cells: Sequence[str]) -> list[str]:
        texts = [_printable(cell[: _LONGEST_CELL + 1]) for cell in cells[:_MOST_ACROSS]]
        return [text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..." for text in texts]

    print(f"\n{table(cut(heading), [cut(row) for row in itertools.islice(rows, most)])}")
    more = [(total - most, f"more {noun}"), (len(heading) - _MOST_ACROSS, "more column")]
    if left := [counted(count, what) for count, what in more if count > 0]:
        print(f"  ... and {' and '.join(left)}")


def _print_uses(uses: Sequence[tuple[str, str]]) -> None:
    """Print a line for each of the file's columns. Of a long run of values, the first and the last are enough."""
    lines = []
    for are_values, run in itertools.groupby(uses, key=lambda pair: pair[1].startswith("values")):
        own = [f'  "{name}": {use}' for name, use in run]
        is_long = are_values and len(own) > _FIRST_ROWS
        lines += [*own[:2], f"  ... {len(own) - 3:,} more columns of values", own[-1]] if is_long else own
    if lines:
        print("\nThe file's columns:", *map(_printable, lines), sep="\n")


def _units(data: Any) -> dict[str, smc.TimeSeries]:
    return dict(data.units) if isinstance(data, smc.Panel) else {"": data}


def _time(series: smc.TimeSeries, time: float) -> str:
    return f"{time:.6g}" if series.origin else show_number(time)  # a day is no short decimal of a week


def _date(series: smc.TimeSeries, time: float) -> str:
    return show_date(moment_at(series.origin, time, series.time_unit)) if series.origin and series.time_unit else ""


def _tally(arrays: Iterable[Any]) -> list[str]:
    """The numbers of values and of missing values, and the lowest and the highest."""
    import numpy as np

    values = np.concatenate(list(arrays))
    seen = values[~np.isnan(values)]
    extremes = map(show_number, (seen.min(), seen.max())) if len(seen) else ("", "")
    return [f"{len(seen):,}", f"{len(values) - len(seen):,}", *extremes]


def _print_data(data: Any) -> None:
    units, is_panel = _units(data), isinstance(data, smc.Panel)
    first, total = next(iter(units.values())), sum(map(len, units.values()))
    start, end = min(each.times[0] for each in units.values()), max(each.times[-1] for each in units.values())
    size = f"{counted(len(units), 'unit')} and {counted(total, 'row')}," if is_panel else counted(total, "time")
    span = f"from {_time(first, start)} to {_time(first, end)}"
    if first.origin is not None:
        span = f"from {_date(first, start)} to {_date(first, end)} ({first.time_unit}s {span})"
    t0 = "" if is_panel or first.t0 is None else f", with t0 at {_time(first, first.t0)}"
    print(_printable(f"{data.name}: {size} {span}{t0}"))
    names = [*first.columns, *first.covariates]
    tallies = ([name, *_tally(each.covariates.get(name, each)[name] for each in units.values())] for name in names)
    _print_table(["column", "values", "missing", "lowest", "highest"], tallies, _MOST_LINES, len(names), "column")
    if is_panel:
        _print_units(data)
    heading = [*["unit"] * is_panel, "time", *["date"] * bool(first.origin), *first.columns]
    rows = (
        [*[unit] * is_panel, _time(each, time), *[_date(each, time)] * bool(first.origin)]
        + [show_number(value) or "NA" for value in values]
        for unit, each in units.items()
        for time, *values in zip(each.times, *each.columns.values(), strict=True)
    )
    _print_table(heading, rows, _FIRST_ROWS, total, "row")


def _print_units(panel: smc.Panel) -> None:
    has_t0 = any(each.t0 is not None for each in panel.units.values())

    def row(unit: str, series: smc.TimeSeries, *traits: Any) -> list[str]:
        times = [*[series.t0] * has_t0, series.times[0], series.times[-1]]
        shown = ["" if time is None else _date(series, time) or show_number(time) for time in times]
        described = [trait if isinstance(trait, str) else show_number(trait) for trait in traits]
        return [unit, *shown, *_tally(series.columns.values())[:2], *described]

    heading = ["unit", *["t0"] * has_t0, "from", "to", "values", "missing", *panel._traits]
    rows = map(row, panel, panel.units.values(), *panel._traits.values())
    _print_table(heading, rows, _MOST_LINES, len(panel), "unit")


def _as_json(data: Any) -> dict[str, Any]:
    from smcpop.data.series import series_to_dict

    if isinstance(data, smc.Panel):
        traits = data._traits_by_unit()
        own = {unit: {"traits": {name: values[unit] for name, values in traits.items()}} for unit in data}
        return {"units": {unit: _as_json(data[unit]) | own[unit] for unit in data}}
    plain = series_to_dict(data)
    return {
        **{key: plain[key] for key in ("t0", "time_unit", "times")},
        "dates": data.origin and [_date(data, time) for time in plain["times"]],
        "columns": plain["columns"],
        "covariates": {
            name: {"times": each.times.tolist(), "values": each[name].tolist()}
            for name, each in data.covariates.items()
        },
    }


def _cells(path: str, reading: Reading) -> dict[str, Any] | None:
    """The top of a file's table as it was split into cells, if the reader got that far."""
    from smcpop.data.reading.cells import as_text
    from smcpop.data.reading.reader import tables_of

    if path in smc.datasets.names() or not os.path.isfile(os.path.expanduser(path)):  # a pipe cannot be read twice
        return None
    options = {name: getattr(reading, name) for name in ("sheet", "encoding", "number_rows")}
    try:
        given = FileOptions(**options) if reading.unit is None else PanelOptions(unit=reading.unit, **options)
        found, notes = tables_of(path)(given)
    except DataError:
        return None
    columns = [
        {"name": each.name, "kind": each.kind, "cells": list(map(as_text, each.cells[:_FIRST_ROWS]))}
        for each in found.columns
    ]
    numbers = found.row_numbers
    return {"rows": len(numbers), "row_numbers": list(numbers[:_FIRST_ROWS]), "columns": columns, "notes": notes}


def _print_refused(cells: dict[str, Any] | None, error: str, as_json: bool) -> None:
    if as_json:
        print_json({"error": error, "table": cells})
    elif cells:
        print(*map(_printable, cells["notes"]), sep="\n")
        labels = ["row", "", *map(str, cells["row_numbers"])]
        columns = [[each["name"], f"({each['kind']})", *each["cells"]] for each in cells["columns"]]
        heading, *rows = zip(labels, *columns, strict=True)
        _print_table(heading, rows, _FIRST_ROWS + 1, cells["rows"] + 1, "row")
        print(flush=True)


def _save_plot(data: Any, path: str) -> None:
    from smcpop.reporting.plots.canvas import detached
    from smcpop.reporting.plots.data import data_plot
    from smcpop.reporting.plots.lettering import make_legible
    from smcpop.reporting.plots.style import style

    with detached(), style():
        key = make_legible(figure := data_plot(data)[0].figure)
        figure.savefig(os.path.expanduser(path), dpi=200)
    note(_printable(f"The plot is {path}." + f" No installed font has some of its names, so {key}." * bool(key)))
