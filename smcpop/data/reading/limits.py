"""How large a data file may be. The limits are far above real use, so passing one means the wrong file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from smcpop.data.reading.cells import Row
from smcpop.errors import DataError

MAX_BYTES = 20_000_000
MAX_UNZIPPED_BYTES = 100_000_000
MAX_ROWS = 100_000
MAX_COLUMNS = 1_000
MAX_CELLS = 2_000_000
LAST_ROW = 1_048_576  # of a spreadsheet, which may save every row that was ever formatted
_SPARE_ROWS = 1_000  # for the header, titles and remarks, which are not rows of data


def check_size(source: str, size: int, limit: int, what: str) -> None:
    """Refuse `source` if its `size`, counted in `what`, is past `limit`."""
    if size > limit:
        raise DataError(f"{source} is above the limit of {limit:,} {what}. Save only the series that you want to fit.")


def check_shape(source: str, rows: int, columns: int, cells: int) -> None:
    """Refuse a table, or the part of it read so far, that is past a limit."""
    check_size(source, rows, MAX_ROWS, "rows")
    check_size(source, columns, MAX_COLUMNS, "columns")
    check_size(source, cells, MAX_CELLS, "cells")


def check_part(source: str, rows: int, width: int, cells: int) -> None:
    """Refuse rows that are past a limit even if some of them are titles and remarks."""
    check_shape(source, rows - _SPARE_ROWS, width, cells - _SPARE_ROWS * width)


def filled_rows(rows: Iterable[Row], source: str) -> list[Row]:
    """Return the rows that are not empty, stopping at a limit. Empty cells at the end of a row do not count."""
    kept, cells = list[Row](), 0
    for row in rows:
        check_size(source, row.number, LAST_ROW, "rows, counting empty ones")
        if width := row.width:
            kept.append(Row(row.number, row.cells[:MAX_COLUMNS], row.comment))
            check_part(source, len(kept), width, cells := cells + width)
    return kept


@contextmanager
def damage_as(cause: str, cure: str) -> Iterator[None]:
    """Refuse a file on which a library fails. Each has many ways to report damage."""
    try:
        yield
    except (DataError, Warning):
        raise
    except Exception as error:
        raise DataError(f"{cause} ({str(error) or type(error).__name__}). {cure}.") from error
