"""Reading a time series from a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from smcpop.data.options import FileOptions, with_keywords
from smcpop.data.reading import limits
from smcpop.data.reading.files.delimited import read_delimited
from smcpop.data.reading.files.layout import find_table
from smcpop.data.reading.meaning.assembly import assemble
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError


@with_keywords(FileOptions)
def read_series(path: str | os.PathLike[str], **options: Any) -> TimeSeries:
    """Read a time series from a CSV, TSV, white-space or xlsx file.

    The encoding, separator, decimal mark, header and time column are found from the file, and the result's `notes`
    say what was found. Where the file could mean two things, a `DataError` names the option that settles it.

    Parameters
    ----------
    path
        The file. Its contents decide how it is read, not its extension.
    time
        The column of times, by name or by position from 1. By default it is the one named like a time, else the one
        that holds dates, else the first of two.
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
        The sheet of a workbook, by name or by position from 1.
    where
        The rows to keep of a file with several series, such as ``{"plot": "A"}``.

    Examples
    --------
    >>> read_series("counts.xlsx", columns="aphids", time_unit="week", where={"plot": "A"})  # doctest: +SKIP
    <TimeSeries counts.xlsx: 10 times from 0 to 9 (weeks since 2021-04-03); aphids>
    """
    return read_file(path, FileOptions(**options))


def read_file(path: str | os.PathLike[str], options: FileOptions, prefer: Sequence[str] = ()) -> TimeSeries:
    """Do as `read_series` does, for a caller that knows which columns the model wants.

    If no `columns` are given and the file has every name in `prefer`, only those are read, so that a fault in another
    column stops nothing.
    """
    raw = _read_bytes(path)
    source = os.fsencode(Path(path).name).decode(errors="replace")
    if raw.startswith(b"PK\x03\x04"):  # every xlsx file is a zip archive
        from smcpop.data.reading.files.workbook import read_workbook

        grid = read_workbook(raw, source, options.sheet)
    elif options.sheet is not None:
        raise DataError(f"{source} is not an xlsx workbook, so it has no sheets. Leave out --sheet.")
    else:
        grid = read_delimited(raw, source, options.encoding)
    table, notes = find_table(grid, source)
    return assemble(table, options, prefer, [f"Read {source}: {grid.note}.", *notes])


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
