"""Reading a time series from a file."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from smcpop.data.options import FileOptions, with_keywords
from smcpop.data.reading import limits
from smcpop.data.reading.advice import settled
from smcpop.data.reading.files.decoding import decompressed
from smcpop.data.reading.files.delimited import read_delimited
from smcpop.data.reading.files.layout import find_table
from smcpop.data.reading.files.r_objects import is_r_file, read_r_file
from smcpop.data.reading.files.workbook import is_workbook, read_workbook
from smcpop.data.reading.meaning.assembly import assemble, check_usable
from smcpop.data.reading.table import Table
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError

Tables = Callable[[FileOptions], tuple[Table, list[str]]]


@with_keywords(FileOptions)
def read_series(path: str | os.PathLike[str], **options: Any) -> TimeSeries:
    """Read a time series from a text file, a workbook (xlsx, xls or ods) or an R file (rds or RData).

    The encoding, separator, decimal mark, header and time column are found from the file, and the result's `notes`
    say what was found. Where the file could mean two things, a `DataError` names the option that settles it.

    Parameters
    ----------
    path
        The file. Its contents decide how it is read, not its extension.
    time
        The column of times, by name or by position from 1. By default it is the one named like a time, else the one
        that holds dates, else the first of two. A date's parts are joined, and can be named as "Year+Month+Day".
    columns
        The column or columns of values, which the result has in this order and spelling. Names match exactly or else
        regardless of case, accents and spacing. By default, every column of numbers that is not a time.
    t0
        The time of the initial state. It may be a date if the times are.
    time_unit
        "day", "week", "month" or "year". Dates need it: they become the time since the earliest, which is time 0.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 03/04/2021.
    decimal
        "point" or "comma" (or the mark itself), for numbers such as 1,234.
    encoding
        The encoding of a text file, such as "cp1250".
    sheet
        The sheet of a workbook or the object of an R file, by name or by position from 1.
    where
        The rows to keep of a file with several series, such as ``{"plot": "A"}``.
    number_rows
        Give the rows the times 1, 2, 3 and so on, for a file that has no column of times.
    round_times
        A step, such as 1. Each time is moved to the nearest whole number of steps from `t0` or the first time.

    Examples
    --------
    >>> read_series("counts.xlsx", columns="aphids", time_unit="week", where={"plot": "A"})  # doctest: +SKIP
    <TimeSeries counts.xlsx: 10 times from 0 to 9 (weeks since 2021-04-03); aphids>
    """
    return read_file(path, FileOptions(**options))


def read_file(path: str | os.PathLike[str], options: FileOptions, prefer: Sequence[str] = ()) -> TimeSeries:
    """Do as `read_series` does, for a caller that knows which columns the model wants.

    If no `columns` are given and the file has every name in `prefer`, only those and their replicates are read, so
    that a fault in another column stops nothing.
    """
    tables = tables_of(path)

    def read(given: FileOptions) -> TimeSeries:
        table, notes = tables(given)
        return assemble(table, given, prefer, notes)

    return settled(read, options, lambda given: check_usable(read(given), prefer))


def tables_of(path: str | os.PathLike[str]) -> Tables:
    """Read a file once. Return what finds its table under any options, with notes on how."""
    source = os.fsencode(Path(path).name).decode(errors="replace") if isinstance(path, str | os.PathLike) else ""
    raw = decompressed(_read_bytes(path), source)

    @functools.cache
    def load(sheet: str | int | None, encoding: str | None, lone: bool, unit: Any) -> tuple[Table, list[str]]:
        if is_workbook(raw):
            grid = read_workbook(raw, source, sheet)
        elif is_r_file(raw):
            grid = read_r_file(raw, source, sheet)
        elif sheet is not None:
            raise DataError(f"{source} is not a workbook, so it has no sheets. Leave out --sheet.")
        else:
            grid = read_delimited(raw, source, encoding, may_be_lone=lone)
        table, notes = find_table(grid, source, unit)
        return table, [f"Read {source}: {grid.note}.", *notes]

    return lambda given: load(given.sheet, given.encoding, bool(given.number_rows), getattr(given, "unit", None))


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_series takes the path of a file, not a {type(path).__name__}.")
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
