"""From an xlsx, xls or ods workbook to rows of cells. Errors such as #DIV/0! and uncalculated formulas stay text."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import islice, repeat
from typing import Any
from warnings import catch_warnings
from zipfile import ZipFile

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell
from smcpop.data.reading.files.sheets import Sheet, read_sheet
from smcpop.errors import DataError

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NUMBER = re.compile(rb'<(?:c(?: [rs]="\w+"| t="n")*><v>[^<]|table:table-cell [^>]* office:value=)')  # in xlsx and ods
_XLSX_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_XLS_FORMULA, _XLS_BLANK = 6, b"\3\xff"  # the code of a record, and the first and last bytes of its value
_ODS = {name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "style", "table")}
_OFFICE, _TABLE = (f"{{{_ODS[name]}}}" for name in ("office", "table"))
_ODS_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ODS_DURATION = r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?"


def is_workbook(raw: bytes) -> bool:
    """Say whether a file is a zip archive, as xlsx and ods are, or a compound file, as xls is."""
    return raw.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(raw: bytes, source: str, sheet: str | int | None) -> Grid:
    """Return the rows of the sheet asked for, or of the only one that has numbers."""
    what = "a damaged workbook" if raw.startswith(_ZIP) else "a damaged old Excel workbook, or one with a password"
    with limits.damage_as(f"{source} is {what}", "Save it again, as xlsx or CSV"), catch_warnings(action="ignore"):
        kind = _zipped_kind(ZipFile(io.BytesIO(raw)), source) if raw.startswith(_ZIP) else "xls"
        opened = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}[kind]
        return read_sheet([*opened(raw, source)], sheet, source, kind)


def _zipped_kind(archive: ZipFile, source: str) -> str:
    size, names = sum(member.file_size for member in archive.infolist()), archive.namelist()
    limits.check_size(source, size, limits.MAX_UNZIPPED_BYTES, "unzipped bytes")
    parts = [name for name in names if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name)]
    if len(parts) == 1 and (xml := archive.read(parts[0])).count(b"</table:table>") < 2:
        _check_numbers(xml, source)  # of the only sheet, before a library parses it
    if any(name.startswith("xl/workbook") and name.endswith(".xml") for name in names):
        return "xlsx"
    if "mimetype" in names and b"opendocument.spreadsheet" in archive.read("mimetype"):
        return "ods"
    raise DataError(f"{source} is a zip archive or a document, not a workbook. Save the table as CSV or xlsx.")


def _check_numbers(xml: bytes, source: str) -> None:
    """Refuse a sheet by the numbers in its XML, which is far quicker to search than to parse."""
    numbers = [len(found) for row in xml.split(b"row>") if (found := _NUMBER.findall(row))]
    limits.check_shape(source, len(numbers), max(numbers, default=0), sum(numbers))


def _xlsx_sheets(raw: bytes, source: str) -> list[Sheet]:
    import openpyxl

    book = cache(lambda saved: openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=saved))

    def opened(title: str, *, saved: bool) -> Any:
        (sheet := book(saved)[title]).reset_dimensions()  # the size that a sheet declares is often wrong
        return sheet

    def rows(title: str, merged: list[Any]) -> Iterator[Row]:
        xml = (written := opened(title, saved=False))._get_source().read()  # a read-only sheet gives no merged cells
        _check_numbers(xml, source)
        merged += (openpyxl.utils.range_boundaries(each.decode()) for each in _XLSX_MERGED.findall(xml))
        results = opened(title, saved=True).iter_rows() if re.search(rb"[<:]f[ >/]", xml) else repeat(())
        for number, (row, saved) in enumerate(zip(written.values, results, strict=False), 1):
            # A formatted row may be thousands of cells wide, so stop at its last filled one.
            filled = islice((end for end, each in enumerate(row, 1) if each is not None), len(row) - row.count(None))
            cells = [getattr(each, "text", each) for each in row[: max(filled, default=0)]]
            for place, found in enumerate(saved[: len(cells)]):
                cells[place] = cells[place] if found.value is None and found.data_type == "n" else found.value
            yield Row(number, list(map(as_cell, cells)))

    sheets = book(False).worksheets
    return [Sheet(each.title, partial(rows, each.title), each.sheet_state == "visible") for each in sheets]


def _xls_sheets(raw: bytes, source: str) -> list[Sheet]:
    import xlrd

    options = {"logfile": io.StringIO(), "ragged_rows": True, "formatting_info": True, "on_demand": True}
    book = xlrd.open_workbook(file_contents=raw, **options)
    # A formula that was never calculated is saved like one that gave "". If all are so, none was calculated.
    results, place = set(), book.base
    while place + 4 <= book.base + book.stream_len:
        code, size = struct.unpack_from("<HH", book.mem, place)
        if code == _XLS_FORMULA:
            results.add(book.mem[place + 10 : place + 18 : 7])
        place += 4 + size

    def cell(kind: int, value: Any) -> Cell:
        if kind == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            return as_cell(moment if value >= 1 else moment.time())
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[value]
        if kind == xlrd.XL_CELL_TEXT and not value and results == {_XLS_BLANK}:
            return "=(a formula that was never calculated)"
        return as_cell(bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value)

    def rows(sheet: Any, merged: list[Any]) -> Iterator[Row]:
        numbers = sum(sheet.row_types(row).count(xlrd.XL_CELL_NUMBER) for row in range(sheet.nrows))
        limits.check_shape(source, 0, 0, numbers)
        merged += ((left + 1, top + 1, right, bottom) for top, bottom, left, right in sheet.merged_cells)
        for row in range(sheet.nrows):
            yield Row(row + 1, list(map(cell, sheet.row_types(row), sheet.row_values(row))))

    return [Sheet(sheet.name, partial(rows, sheet), not sheet.visibility) for sheet in book.sheets()]


def _ods_sheets(raw: bytes, source: str) -> Iterator[Sheet]:
    from lxml import etree

    book = etree.fromstring(ZipFile(io.BytesIO(raw)).read("content.xml"), etree.XMLParser(remove_comments=True))
    for gap in book.iter("{*}s", "{*}tab", "{*}line-break"):
        gap.text = " "
    hidden = book.xpath("*/style:style[style:table-properties/@table:display='false']/@style:name", namespaces=_ODS)
    for table in book.iterfind("{*}body/*/{*}table"):
        title, style = table.get(f"{_TABLE}name"), table.get(f"{_TABLE}style-name")
        yield Sheet(title, partial(_ods_rows, table, source), style not in hidden)


def _ods_rows(table: Any, source: str, merged: list[Any]) -> Iterator[Row]:
    """Equal rows and cells are stored once, with a count. Empty ones run to the sheet's edge, and are not expanded."""
    limits.check_shape(source, table.xpath("count(.//table:table-row[*/@office:value])", namespaces=_ODS), 0, 0)
    number = 1
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[Cell] = []
        place = 0
        for found in row:
            count = int(found.get(f"{_TABLE}number-columns-repeated", 1))
            if (cell := _ods_cell(found)) != "":
                limits.check_size(source, place + count, limits.MAX_COLUMNS, "columns")
                cells += [""] * (place - len(cells)) + [cell] * count
            across, down = found.get(f"{_TABLE}number-columns-spanned"), found.get(f"{_TABLE}number-rows-spanned")
            if across or down:
                merged.append((place + 1, number, place + int(across or 1), number + int(down or 1) - 1))
            place += count
        first, number = number, number + int(row.get(f"{_TABLE}number-rows-repeated", 1))
        yield from (Row(each, cells) for each in (range(first, number) if cells else ()))


def _ods_cell(found: Any) -> Cell:
    """Only text is read as it is shown, which for anything else depends on the format and the language."""
    kind = "error" if found.get(_ODS_KIND) == "error" else found.get(f"{_OFFICE}value-type")
    value = found.get(f"{_OFFICE}{kind}-value")
    if kind in ("float", "percentage", "currency"):
        return as_cell(float(found.get(f"{_OFFICE}value")))
    if kind == "time":
        days, hours, minutes, seconds = (float(each or 0) for each in re.findall(_ODS_DURATION, value)[0])
        return as_cell(timedelta(days, 3600 * hours + 60 * minutes + seconds))
    if kind in ("date", "boolean"):
        return as_cell(datetime.fromisoformat(value) if kind == "date" else value == "true")
    lines = ["".join(each.itertext()) for each in found if each.tag.endswith("}p")]
    formula = found.get(f"{_TABLE}formula", "").removeprefix("of:")  # if it gave "", it has an empty line
    return as_cell(formula if not lines and value is None else "\n".join(lines) or value)
