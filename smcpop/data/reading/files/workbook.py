"""From an xlsx, xls or ods workbook to rows of cells. An error such as #DIV/0! stays text, and is never missing."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell
from smcpop.data.reading.files.sheets import Sheet, read_sheet
from smcpop.errors import DataError

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ODS_KIND = "calcext:value-type"


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is a zip archive, as xlsx and ods are, or a compound file, as xls is."""
    return raw.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(raw: bytes, source: str, sheet: str | int | None) -> Grid:
    """Return the rows of the sheet asked for, or of the only one that has numbers."""
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:  # warnings about styles and extensions
            kind = _zipped_kind(raw, source) if raw.startswith(_ZIP) else "xls"
            opened = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}[kind]
            return read_sheet(opened(raw, source, stack), sheet, source, kind)
    except DataError:
        raise
    except Exception as error:  # zipfile, the XML parsers and the libraries have many ways to report damage
        what = "a damaged workbook" if raw.startswith(_ZIP) else "a damaged old Excel workbook, or one with a password"
        raise DataError(f"{source} is {what} ({error}). Save it again, as xlsx or CSV.") from error


def _zipped_kind(raw: bytes, source: str) -> str:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size, names = sum(member.file_size for member in archive.infolist()), archive.namelist()
        limits.check_size(source, size, limits.MAX_UNZIPPED_BYTES, "unzipped bytes")
        if any(name.startswith("xl/workbook") and name.endswith(".xml") for name in names):
            return "xlsx"
        if "mimetype" in names and b"opendocument.spreadsheet" in archive.read("mimetype"):
            return "ods"
    raise DataError(f"{source} is a zip archive or a document, not a workbook. Save the table as CSV or xlsx.")


def _xlsx_sheets(raw: bytes, source: str, stack: ExitStack) -> list[Sheet]:
    import openpyxl

    values, formulas = (
        stack.enter_context(closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=saved)))
        for saved in (True, False)
    )
    return [
        Sheet(each.title, partial(_xlsx_rows, each, formulas[each.title], source), each.sheet_state == "visible")
        for each in values.worksheets
    ]


def _xlsx_rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    for number, (found, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        limits.check_size(source, number, limits.LAST_ROW, "rows, counting empty ones")
        # A formatted row may be thousands of cells wide, so stop at its last filled one.
        cells: list[Cell] = []
        left = len(written) - written.count(None)
        for value, formula in zip(found, written, strict=True):
            if not left:
                break
            left -= formula is not None
            uncalculated = value.value is None and value.data_type == "n" and formula is not None
            cells.append(as_cell(getattr(formula, "text", formula) if uncalculated else value.value))
        yield Row(number, cells)


def _xls_sheets(raw: bytes, source: str, stack: ExitStack) -> list[Sheet]:
    import xlrd

    book = stack.enter_context(xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True))

    def cell(found: Any) -> Cell:
        if found.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(found.value, book.datemode)
            return as_cell(moment if found.value >= 1 else moment.time())
        if found.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[found.value]
        return as_cell(bool(found.value) if found.ctype == xlrd.XL_CELL_BOOLEAN else found.value)

    def rows(sheet: Any) -> Iterator[Row]:
        return (Row(number, list(map(cell, row))) for number, row in enumerate(sheet.get_rows(), 1))

    return [Sheet(sheet.name, partial(rows, sheet), not sheet.visibility) for sheet in book.sheets()]


def _ods_sheets(raw: bytes, source: str, stack: ExitStack) -> list[Sheet]:
    import odfdo

    book = odfdo.Document(io.BytesIO(raw))
    hiding = "//style:style[style:table-properties/@table:display='false']"
    hidden = {style.get_attribute("style:name") for style in book.content.get_elements(hiding)}
    tables: list[Any] = book.body.get_elements("table:table")
    return [Sheet(table.name, partial(_ods_rows, table, source), table.style not in hidden) for table in tables]


def _ods_rows(table: Any, source: str) -> Iterator[Row]:
    """Equal rows and cells are stored once, with a count. Empty ones run to the sheet's edge, and are not expanded."""
    number = 1
    for row in table.get_elements("descendant::table:table-row"):
        cells: list[Cell] = []
        place = 0
        for found in row.get_elements("table:table-cell | table:covered-table-cell"):
            count = found.repeated or 1
            if (cell := _ods_cell(found)) != "":
                limits.check_size(source, place + count, limits.MAX_COLUMNS, "columns")
                cells += [""] * (place - len(cells)) + [cell] * count
            place += count
        first, number = number, number + (row.repeated or 1)
        if cells:
            limits.check_size(source, number - 1, limits.LAST_ROW, "rows, counting empty ones")
            yield from (Row(each, cells) for each in range(first, number))


def _ods_cell(found: Any) -> Cell:
    kind = found.get_attribute("office:value-type")
    if kind in ("float", "percentage", "currency", "date", "time") and found.get_attribute(_ODS_KIND) != "error":
        return as_cell(found.get_value())
    shown = "\n".join(paragraph.inner_text for paragraph in found.get_elements("text:p"))
    if kind is None and not shown:
        return str(found.formula or "").removeprefix("of:")
    return as_cell(shown or found.get_value())
