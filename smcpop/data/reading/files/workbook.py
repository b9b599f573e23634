"""From an xlsx workbook to rows of cells."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell, quote
from smcpop.data.reading.numerals import is_number
from smcpop.data.text import listing, look_up
from smcpop.errors import DataError, unknown

_LAST_SHEET_ROW = 1_048_576  # Excel's own limit


def read_workbook(raw: bytes, source: str, sheet: str | int | None) -> Grid:
    """Return the rows of the sheet asked for, or of the only one that has numbers."""
    import openpyxl

    try:
        _check_archive(raw, source)
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and extensions, which hold no data
            closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True)) as formulas,
        ):
            title = _only_sheet(values, formulas, source) if sheet is None else _named_sheet(values, sheet, source)
            return Grid(list(_rows(values[title], formulas[title], source)), f"xlsx, sheet {quote(title)}")
    except DataError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl have many ways to report damage
        raise DataError(f"{source} is a damaged workbook ({error}). Save it again, as xlsx or CSV.") from error


def _check_archive(raw: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
    limits.check_size(source, sum(member.file_size for member in members), limits.MAX_UNZIPPED_BYTES, "unzipped bytes")
    if not any(member.filename.startswith("xl/workbook") and member.filename.endswith(".xml") for member in members):
        raise DataError(
            f"{source} is a zip archive or a document, not an xlsx workbook. Save the table as CSV or xlsx."
        )


def _named_sheet(book: Any, sheet: str | int, source: str) -> str:
    titles = [each.title for each in book.worksheets]
    if len(found := look_up(str(sheet), titles, by_position=True)) != 1:
        raise DataError(f"{source}: {unknown('sheet', sheet, titles)}")
    return titles[found[0]]


def _only_sheet(values: Any, formulas: Any, source: str) -> str:
    titles = [
        sheet.title
        for sheet in values.worksheets
        if sheet.sheet_state == "visible" and _has_numbers(_rows(sheet, formulas[sheet.title], source))
    ]
    if len(titles) > 1:
        raise DataError(f"{source} has numbers on sheets {listing(list(map(quote, titles)))}. Choose one with --sheet.")
    return titles[0] if titles else values.worksheets[0].title


def _has_numbers(rows: Iterator[Row]) -> bool:
    """Say whether two rows have numbers. A sheet of remarks may well have one."""
    return len(list(islice((row for row in rows if any(map(is_number, row.cells))), 2))) == 2


def _rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    kept = seen = 0
    for number, (found, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        limits.check_size(source, number, _LAST_SHEET_ROW, "rows, counting empty ones")
        cells = [_cell(value, formula) for value, formula in zip(found, written, strict=True)]
        seen += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        kept += bool(cells)
        limits.check_shape(source, kept, len(cells), seen)
        if cells and isinstance(cells[0], str) and cells[0].startswith("# "):
            yield Row(number, [cells[0][2:], *cells[1:]], comment=True)
        elif cells:
            yield Row(number, cells)


def _cell(value: Any, formula: Any) -> Cell:
    """Return a cell's value. A formula that was never calculated stays text, so as not to pass for a missing value."""
    if value.value is None and value.data_type == "n" and formula.data_type == "f":
        return str(getattr(formula.value, "text", formula.value))
    return as_cell(value.value)
