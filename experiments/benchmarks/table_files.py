"""Large tables as the bytes of each format. The formats' own libraries would take minutes to write them."""

from __future__ import annotations

import gzip
import io
import struct
import zipfile
from collections.abc import Mapping, Sequence

import numpy as np
import openpyxl

Columns = Mapping[str, Sequence[int] | Sequence[str]]


def _rows(columns: Columns) -> list[Sequence[int | str]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _zipped(members: Mapping[str, str | bytes]) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def csv(columns: Columns) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in _rows(columns)).encode()


def csv_gz(columns: Columns) -> bytes:
    return gzip.compress(csv(columns), 1)


def xlsx(columns: Columns) -> bytes:
    def cell(value: int | str) -> str:
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    openpyxl.Workbook().save(file := io.BytesIO())
    members = {name: zipfile.ZipFile(file).read(name) for name in zipfile.ZipFile(file).namelist()}
    rows, sheet = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in _rows(columns)), "xl/worksheets/sheet1.xml"
    return _zipped({**members, sheet: members[sheet].decode().replace("<sheetData>", f"<sheetData>{rows}")})


def ods(columns: Columns) -> bytes:
    def cell(value: int | str) -> str:
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in _rows(columns))
    names = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    sheet = f'<office:spreadsheet><table:table table:name="Data">{rows}</table:table></office:spreadsheet>'
    content = f"<office:document-content {names}><office:body>{sheet}</office:body></office:document-content>"
    return _zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def _ints(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _r_string(text: str) -> bytes:
    return _ints(0x40009, len(text)) + text.encode()


def _r_vector(values: Sequence[int] | Sequence[str]) -> bytes:
    if isinstance(values[0], str):
        return _ints(16, len(values)) + b"".join(_r_string(str(each)) for each in values)
    return _ints(13, len(values)) + np.array(values, ">i4").tobytes()


def rds(columns: Columns) -> bytes:
    """A data frame, laid out as the manual "R Internals" describes."""
    length = len(next(iter(columns.values())))
    attributes: Columns = {"names": list(columns), "class": ["data.frame"], "row.names": [-(2**31), -length]}
    pairs = b"".join(_ints(0x402, 1) + _r_string(name) + _r_vector(each) for name, each in attributes.items())
    frame = _ints(0x313, len(columns)) + b"".join(map(_r_vector, columns.values())) + pairs + _ints(254)
    return gzip.compress(b"X\n" + _ints(2, 0x040301, 0x020300) + frame, 1)
