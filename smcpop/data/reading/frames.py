"""Reading a time series from a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from smcpop.data.options import Options
from smcpop.data.reading import limits
from smcpop.data.reading.advice import settled
from smcpop.data.reading.cells import Cell, as_cell, as_name
from smcpop.data.reading.files.layout import is_row_names
from smcpop.data.reading.meaning.assembly import assemble
from smcpop.data.reading.table import Column, Role, Table
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError


def read_frame(frame: Any, options: Options, prefer: Sequence[str] = ()) -> TimeSeries:
    """Read a DataFrame by the same rules as a file. `prefer` is as in `read_file`."""
    if not isinstance(frame, pd.DataFrame):
        cure = "Use its to_frame()." if isinstance(frame, pd.Series) else 'Use TimeSeries(times, {"count": values}).'
        raise DataError(f"The data must be a TimeSeries or a DataFrame, not of type {type(frame).__name__}. {cure}")

    def read(given: Options, wanted: Sequence[str] = prefer) -> TimeSeries:
        return assemble(frame_table(frame, given.time), given, wanted)

    return settled(read, options, lambda given: read(given, ()))  # the advice is a call of `as_series`


def frame_table(frame: pd.DataFrame, time: object) -> Table:
    """Return a DataFrame's cells, with its index if that is named as the `time` or may mean something."""
    if frame.empty:
        raise DataError("The DataFrame is empty. It needs a column of times and a column of values.")
    limits.check_shape("The DataFrame", len(frame), len(frame.columns), frame.size)
    columns = []
    for place, (label, values) in enumerate(frame.items()):
        name = (
            " ".join(map(str, label)).strip()
            if isinstance(label, tuple)
            else as_name(as_cell(label))
            if isinstance(label, date | float)
            else str(label)
        )
        cells = _cells(values)
        columns.append(Column(name, cells, "row names" if place == 0 and is_row_names(name, cells) else "data"))
    # The index goes last, so that positions count the columns as pandas shows them.
    names = {column.name for column in columns}
    if time == "index" or frame.index.name is not None or frame.index.tolist() != list(range(len(frame))):
        columns += [level for level in _index_levels(frame.index) if level.name not in names]
    return Table("DataFrame", columns, range(1, len(frame) + 1), is_frame=True)


def _index_levels(index: pd.Index) -> list[Column]:
    levels = []
    for place, name in enumerate(index.names):
        values = index.get_level_values(place)
        # Unnamed whole numbers are as likely to be what filtering or sorting left of the default index.
        role: Role = "row names" if name is None and values.dtype.kind in "iu" else "index"
        levels.append(Column("index" if name is None else str(name), _cells(values), role))
    return levels


def _cells(values: pd.Series | pd.Index) -> list[Cell]:
    return [
        "" if missing else as_cell(value.start_time if isinstance(value, pd.Period) else value)
        for value, missing in zip(values.tolist(), pd.isna(values), strict=True)
    ]
