"""From a DataFrame to a table of cells."""

from __future__ import annotations

from datetime import date

import pandas as pd

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, as_cell, as_name
from smcpop.data.reading.files.layout import is_row_names
from smcpop.data.reading.table import Column, Role, Table
from smcpop.errors import DataError


def frame_table(frame: pd.DataFrame, index_is_time: bool) -> Table:
    """Return a DataFrame's cells, with its index if that was named as the time, or may mean something."""
    if frame.empty:
        raise DataError("The DataFrame is empty. It needs a column of times and a column of values.")
    limits.check_shape("The DataFrame", len(frame), len(frame.columns), frame.size)
    columns = []
    for place, (label, values) in enumerate(frame.items()):
        parts = label if isinstance(label, tuple) else [label]
        words = (as_name(as_cell(each)) if isinstance(each, date | float) else str(each) for each in parts)
        name = " ".join(each for each in words if len(parts) == 1 or not each.startswith("Unnamed: ")).strip()
        cells = _cells(values)
        columns.append(Column(name, cells, "row names" if place == 0 and is_row_names(name, cells) else "data"))
    # The index goes last, so that positions count the columns as pandas shows them.
    names = {column.name for column in columns}
    if index_is_time or frame.index.name is not None or frame.index.tolist() != list(range(len(frame))):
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
