"""Reading a panel from a file or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from smcpop.data.options import PanelOptions, with_keywords
from smcpop.data.panel import Panel
from smcpop.data.reading.advice import settled
from smcpop.data.reading.meaning.assembly import check_usable
from smcpop.data.reading.meaning.panels import assemble_units
from smcpop.data.reading.reader import Tables, tables_of
from smcpop.errors import DataError


@with_keywords(PanelOptions)
def read_panel(source: Any, **options: Any) -> Panel:
    """Read the series of several units from one table, as `read_series` reads one series.

    A long table has a row for each unit and time. A wide one has a row for each unit, with the times as its headers,
    or a column for each unit. The values of a wide table are called "count", and each unit runs from its first value
    to its last. The result's `notes` say what was found.

    Parameters
    ----------
    source
        The path of a text file, a workbook or an R file; or a DataFrame.
    unit
        The column that names the units, or several that do so together. Leave it out, or give "columns", where each
        unit has a column of its own. There may be up to 5,000 units.
    traits
        Columns that describe a unit and do not change within it, such as its treatment.
    columns
        The columns of values. Where each column is a unit, the units to read.
    t0
        The time or date of every unit's initial state, or a column that gives each unit's.
    time, time_unit, date_order, decimal, encoding, sheet, where, number_rows, round_times
        As for `read_series`. Dates count from the earliest in the whole table.

    Examples
    --------
    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"plot": ["A", "B"], "water": ["low", "high"], "week 1": [3, 5], "week 2": [8, 21]})
    >>> read_panel(sheet, unit="plot", traits="water")
    <Panel DataFrame: 2 units (A, B), 4 rows; count; traits water>
    """
    return read_units(source, PanelOptions(**options))


def read_units(source: Any, options: PanelOptions, prefer: Sequence[str] = ()) -> Panel:
    """Do as `read_panel` does, for a caller that knows which columns the model wants. `prefer` is as in `read_file`."""
    tables = tables_of(source) if isinstance(source, str | os.PathLike) else _of_frame(source, options)

    def read(given: PanelOptions) -> Panel:
        table, notes = tables(given)
        found = assemble_units(table, given, prefer, notes)
        return Panel(found.series, found.traits, name=table.source, notes=tuple(found.notes))

    return settled(read, options, lambda given: check_usable(next(iter(read(given).units.values())), prefer))


def _of_frame(frame: Any, options: PanelOptions) -> Tables:
    import pandas as pd

    from smcpop.data.reading.frames import frame_table

    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"read_panel takes the path of a file or a DataFrame, not a {type(frame).__name__}.")
    if options.sheet is not None or options.encoding is not None:
        raise DataError("sheet= and encoding= are for a file, and this is a DataFrame.")
    return lambda given: (frame_table(frame, given.time), [])
