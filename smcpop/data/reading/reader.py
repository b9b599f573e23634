"""Reading a file or a DataFrame, and refusing one with advice that has been tried."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from smcpop.data.options import FileOptions, Options, with_keywords
from smcpop.data.reading import limits
from smcpop.data.reading.advice import Unsettled, advised
from smcpop.data.reading.files.decoding import decompressed
from smcpop.data.reading.files.delimited import read_delimited
from smcpop.data.reading.files.layout import find_table
from smcpop.data.reading.files.r_objects import is_r_file, read_r_file
from smcpop.data.reading.files.workbook import is_workbook, read_workbook
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.assembly import Reading, assemble
from smcpop.data.reading.meaning.selection import selected
from smcpop.data.reading.table import Table
from smcpop.data.series import TimeSeries
from smcpop.data.text import listing
from smcpop.data.variables import columns_for
from smcpop.errors import DataError, warn

_POINTER = "(The command `smcpop show` prints how a file is read.)"


@with_keywords(FileOptions)
def read_series(path: str | os.PathLike[str], **options: Any) -> TimeSeries:
    """Read a time series from a text file, a workbook (xlsx, xls or ods) or an R file (rds or RData).

    The encoding, separator, decimal mark, header and layout are found from the file, and the result's `notes` say
    what was found. Where the file could mean two things, a `DataError` names the option that settles it. A column is
    given by its name, whatever its case, accents and spacing, or by its position from 1.

    Parameters
    ----------
    path
        The file. Its contents decide how it is read, not its extension.
    **options

    Examples
    --------
    >>> read_series("counts.xlsx", columns="aphids", time_unit="week", where={"plot": "A"})  # doctest: +SKIP
    <TimeSeries counts.xlsx: 10 times from 0 to 9 (weeks since 2021-04-03); aphids>
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_series takes the path of a file, not a {type(path).__name__}.")
    return read_file(path, FileOptions(**options))


def read_file(path: str | os.PathLike[str], options: FileOptions, prefer: Sequence[str] = ()) -> TimeSeries:
    return read_table(path, options, prefer).units[""]


def read_table(source: Any, options: Options, prefer: Sequence[str] = ()) -> Reading:
    """Read a file or a DataFrame, for a caller that may know which variables the model wants.

    If no `columns` are given and the table has every name in `prefer`, only those and their visits are read, so that a
    fault in another column stops nothing.
    """
    tables = tables_of(source)

    def read(given: Options) -> Reading:
        table, notes = tables(given)
        return assemble(table, given, prefer, notes)

    def trial(tried: Options) -> bool:
        """Accept options that keep half of the rows, and give what the model can take."""
        table, before = tables(tried)[0], replace(tried, where=options.where, exclude=options.exclude)
        if 2 * len(selected(table, tried)[0].row_numbers) < len(selected(table, before)[0].row_numbers):
            return False
        found = list(read(tried).units.values())
        is_recut = any(vars(tried).get(name) != vars(options).get(name) for name in ("unit", "time", "number_rows"))
        if is_recut and max(map(len, found)) == 1 and not tried.visit:  # no series is left
            return False
        columns = found[0].columns
        if len(prefer) == 1 < len(columns) and not is_frame and not columns_for(prefer[0], columns):
            name = min(columns, key=lambda each: (not says(each, "counts"), says(each, "other")))
            fault = f"The model observes one variable, and could take any of {listing(list(columns))}."
            raise Unsettled(fault, ("", [] if tried.names_from else [{"columns": [name]}]))
        return True

    is_frame = not isinstance(source, str | os.PathLike)
    try:
        reading = read(options)
    except DataError as refusal:
        message = advised(refusal, options, trial, is_frame=is_frame)
        raise DataError(message if is_frame else f"{message} {_POINTER}") from None
    warn(reading.warnings)
    return reading


def tables_of(path: Any) -> Callable[[Any], tuple[Table, list[str]]]:
    """Read a file or a DataFrame once. Return what finds its table under any options, with notes on how."""
    if not isinstance(path, str | os.PathLike):
        from smcpop.data.reading.frames import frame_table

        of_frame = functools.cache(functools.partial(frame_table, path))
        return lambda given: (of_frame(given.time == "index"), [])
    source = os.fsencode(Path(path).name).decode(errors="replace")
    raw = decompressed(_read_bytes(path), source)

    @functools.cache
    def load(sheet: str | int | None, encoding: str | None, lone: bool, unit: Any) -> tuple[Table, list[str]]:
        if is_workbook(raw):
            grid = read_workbook(raw, source, sheet)
        elif is_r_file(raw):
            grid = read_r_file(raw, source, sheet)
        elif sheet is not None:
            raise DataError(f"{source} is not a workbook, so it has no sheets to choose from.")
        else:
            grid = read_delimited(raw, source, encoding, may_be_lone=lone)
        table, notes = find_table(grid, source, unit)
        return table, [f"Read {source}: {grid.note}.", *notes]

    return lambda given: load(given.sheet, given.encoding, bool(given.number_rows), getattr(given, "unit", None))


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(limits.MAX_BYTES + 1)  # a pipe has no size to ask for
    except FileNotFoundError:
        raise DataError(f"There is no file {os.fspath(path)}.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {os.fspath(path)}: {cause}.") from None
    limits.check_size(Path(path).name, len(raw), limits.MAX_BYTES, "bytes")
    return raw
