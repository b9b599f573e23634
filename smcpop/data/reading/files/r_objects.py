"""From R's .rds and .RData files to rows of cells.

`rdata` parses the file. Its own conversion fails on much that a workspace may hold, and drops the class of dates, so
the data frames, matrices, time series and vectors are taken from the parsed objects. Nothing is ever evaluated.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell
from smcpop.data.reading.files.sheets import Sheet, read_sheet
from smcpop.errors import DataError

_START = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_VECTORS = ("LGL", "INT", "REAL", "STR")
_EPOCH = datetime(1970, 1, 1)
_FIRST_CALENDAR_YEAR = 1000  # a `ts` that starts earlier counts cycles, not years

Columns = list[tuple[str, list[Cell]]]


def is_r_file(raw: bytes) -> bool:
    """Say whether bytes that have been decompressed were written by `saveRDS` or `save`."""
    return bool(_START.match(raw))


def read_r_file(raw: bytes, source: str, wanted: str | int | None) -> Grid:
    """Return the rows of the object asked for, or of the only table."""
    try:
        top = _parsed(raw, source)
        objects = _pairs(top) if raw.startswith(b"RD") else {"": top}
        if wanted is None and len(objects) > 1 and _are_columns(list(objects.values())):
            columns = [(name, _cells(each, source)) for name, each in objects.items()]
            return read_sheet([Sheet("", partial(_rows, columns))], None, source, "R data")
        return read_sheet(list(_sheets(objects, source)), wanted, source, "R data", "object")
    except DataError:
        raise
    except Exception as error:  # the parser has many ways to report damage
        raise DataError(
            f"{source} is an R file that cannot be read ({error!r}). Save the table alone, with saveRDS or write.csv."
        ) from error


def _parsed(raw: bytes, source: str) -> Any:
    from rdata import parser

    total = 0

    def sequence(state: Any) -> tuple[Any, np.ndarray]:
        """Expand 1:n, which R stores as three numbers however long it is."""
        nonlocal total
        length, first, step = state.value
        total += abs(int(length))
        limits.check_size(source, total, limits.MAX_CELLS, "cells")
        return replace(state.info, attributes=False), first + step * np.arange(int(length))

    expanders = {**parser.DEFAULT_ALTREP_MAP, b"compact_intseq": sequence, b"compact_realseq": sequence}
    with warnings.catch_warnings(action="ignore"):  # about the file's extension
        return parser.parse_data(raw, altrep_constructor_dict=expanders).object


def _kind(found: Any) -> str:
    return "NULL" if found is None else found.info.type.name


def _text(char: Any) -> str:
    if char.value is None:
        return "NA"
    try:
        return char.value.decode()
    except UnicodeDecodeError:
        return char.value.decode("cp1252", "replace")


def _pairs(found: Any) -> dict[str, Any]:
    """Return a pairlist, in which R keeps a workspace and each object's attributes."""
    pairs = {}
    while _kind(found) == "LIST":
        symbol = found.tag.referenced_object or found.tag
        pairs[_text(symbol.value)], found = found.value
    return pairs


def _strings(found: Any) -> list[str]:
    return list(map(_text, found.value)) if _kind(found) == "STR" else []


def _are_columns(members: list[Any]) -> bool:
    plain = all(_kind(each) in _VECTORS and not {"dim", "tsp"} & set(_pairs(each.attributes)) for each in members)
    return plain and len({len(each.value) for each in members}) == 1


def _sheets(objects: dict[str, Any], source: str) -> Iterator[Sheet]:
    """Offer each table and vector, and those inside lists. A bare vector beside a table must be asked for by name."""
    has_table = any(_kind(each) == "VEC" or _pairs(each.attributes).keys() - {"names"} for each in objects.values())
    for name, found in objects.items():
        attributes = _pairs(found.attributes)
        if _kind(found) == "VEC" and "row.names" not in attributes and not _are_columns(found.value):
            inner = _strings(attributes.get("names")) or [str(place + 1) for place in range(len(found.value))]
            titles = [f"{name}.{each}".lstrip(".") for each in inner]
            yield from _sheets(dict(zip(titles, found.value, strict=True)), source)
        elif _kind(found) in ("VEC", *_VECTORS) and not name.startswith("."):  # as .Random.seed is hidden in R
            is_table = _kind(found) == "VEC" or bool(attributes.keys() - {"names"})
            yield Sheet(name, partial(_object_rows, found, name or "count", source), is_table or not has_table)


def _object_rows(found: Any, name: str, source: str) -> Iterator[Row]:
    attributes = _pairs(found.attributes)
    if _kind(found) == "VEC":
        limits.check_shape(source, 0, len(found.value), sum(len(each.value) for each in found.value))
        names = _strings(attributes.get("names")) or [""] * len(found.value)
        members = [(label, each) for label, each in zip(names, found.value, strict=True) if _kind(each) in _VECTORS]
        columns = [column for label, each in members for column in _columns(each, label, source)]
        labels = attributes.get("row.names")
    else:
        columns = _columns(found, name, source)
        labels = attributes["dimnames"].value[0] if "dimnames" in attributes else attributes.get("names")
    length = len(columns[0][1]) if columns else 0
    if "tsp" in attributes:
        columns.insert(0, ("time", _regular_times(attributes["tsp"].value, length)))
    elif "zoo" in _strings(attributes.get("class")):
        columns.insert(0, ("time", _cells(attributes["index"], source)))
    elif _kind(labels) == "STR":
        columns.insert(0, ("", _cells(labels, source)))
    return _rows(columns)


def _columns(found: Any, name: str, source: str) -> Columns:
    """Return a vector, or the columns of a matrix."""
    attributes, cells = _pairs(found.attributes), _cells(found, source)
    length, *others = map(int, attributes["dim"].value) if "dim" in attributes else [len(cells)]
    if len(others) > 1:
        return []
    if not others:
        return [(name, cells)]
    limits.check_shape(source, 0, others[0], 0)
    named = _strings(attributes["dimnames"].value[1]) if "dimnames" in attributes else []
    names = named or [f"V{place + 1}" for place in range(others[0])]
    return [(label, cells[place * length : (place + 1) * length]) for place, label in enumerate(names)]


def _cells(found: Any, source: str) -> list[Cell]:
    limits.check_size(source, len(found.value), limits.MAX_CELLS, "cells")
    if _kind(found) == "STR":
        return list(map(as_cell, _strings(found)))
    attributes = _pairs(found.attributes)
    classes, values = _strings(attributes.get("class")), np.ma.asarray(found.value)
    if "integer64" in classes:  # whole numbers kept in the bits of floats
        values = np.ma.masked_equal(values.data.astype(float).view(np.int64), np.iinfo(np.int64).min)
    levels, zone = _strings(attributes.get("levels")), [*_strings(attributes.get("tzone")), ""][0]

    def converted(value: Any) -> Any:
        if "factor" in classes:
            return levels[int(value) - 1]
        if "Date" in classes:
            return _EPOCH + timedelta(days=value)
        if "POSIXct" in classes:  # as R shows it, so that summer time leaves days whole
            return datetime.fromtimestamp(value, ZoneInfo(zone or "UTC")).replace(tzinfo=None)
        if "yearmon" in classes or "yearqtr" in classes:
            return _month_of(value)
        return value

    return ["NA" if value is None or value != value else as_cell(converted(value)) for value in values.tolist()]


def _month_of(year: float) -> datetime:
    whole, month = divmod(round(12 * year), 12)
    return datetime(whole, month + 1, 1)


def _regular_times(tsp: np.ndarray, length: int) -> list[Cell]:
    """Return the times of a `ts`. Months and quarters become dates, so that a model can step by either."""
    start, _, frequency = map(float, tsp)
    times = [start + place / frequency for place in range(length)]
    return [_month_of(time) if frequency in (4, 12) and start >= _FIRST_CALENDAR_YEAR else time for time in times]


def _rows(columns: Columns) -> Iterator[Row]:
    yield Row(0, [name for name, _ in columns])
    for number, cells in enumerate(zip(*(cells for _, cells in columns), strict=True), 1):
        yield Row(number, list(cells))
