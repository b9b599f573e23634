"""Reading a panel from a file or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from smcpop.data.options import PanelOptions, with_keywords
from smcpop.data.panel import Panel
from smcpop.data.reading.meaning.assembly import Reading
from smcpop.data.reading.reader import read_table
from smcpop.errors import DataError


@with_keywords(PanelOptions)
def read_panel(source: Any, **options: Any) -> Panel:
    """Read the series of several units from one table, as `read_series` reads one series.

    A long table has a row for each unit and time, and `unit` is the column that names the units, or several that do
    so together. A wide one has a row for each unit, with the times as its headers, or else a column for each unit,
    which `columns` then chooses. The values of a wide table are called "count", and each unit runs from its first
    value to its last. There may be up to 5,000 units. The result's `notes` say what was found.

    Parameters
    ----------
    source
        The path of a text file, a workbook or an R file; or a DataFrame.
    **options

    Examples
    --------
    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"plot": ["A", "B"], "water": ["low", "high"], "week 1": [3, 5], "week 2": [8, 21]})
    >>> read_panel(sheet, unit="plot", traits="water")
    <Panel DataFrame: 2 units (A, B), 4 rows; count; traits water>
    """
    return read_units(source, PanelOptions(**options))


def read_units(source: Any, options: PanelOptions, prefer: Sequence[str] = ()) -> Panel:
    """Do as `read_panel` does, for a caller that knows the model's variables. `prefer` is as in `read_table`."""
    if not isinstance(source, str | os.PathLike):
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise DataError(f"read_panel takes the path of a file or a DataFrame, not a {type(source).__name__}.")
        if options.sheet is not None or options.encoding is not None:
            raise DataError("sheet= and encoding= are for a file, and this is a DataFrame.")
    return panel_of(read_table(source, options, prefer))


def panel_of(found: Reading) -> Panel:
    return Panel(found.units, found.traits, name=next(iter(found.units.values())).name, notes=found.notes)
