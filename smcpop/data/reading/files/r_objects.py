"""From R's .rds and .RData files to rows of cells.

`rdata` parses the file. Its own conversion fails on much that a workspace may hold, and drops the class of dates, so
the data frames, matrices, time series and vectors are taken from the parsed objects. Nothing is ever evaluated.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell, quote
from smcpop.data.reading.dates import YEARS
from smcpop.data.reading.files.sheets import Sheet, read_sheet
from smcpop.data.reading.headers import says
from smcpop.errors import warn

_START = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
_FIRST_CALENDAR_YEAR = 1000  # a `ts` that starts earlier counts cycles, not years


@dataclass(frozen=True)
class _Object:
    """A vector or a list, indexed by the names of its attributes. Any other kind has no values."""

    kind: str
    values: Any
    attributes: dict[str, _Object]

    def __getitem__(self, attribute: str) -> Any:
        return list(self.attributes[attribute].values) if attribute in self.attributes else []

    @property
    def rows(self) -> int:
        if "row.names" in self.attributes:
            return max((column.rows for column in self.values), default=0)
        return int((self["dim"] or [len(self.values)])[0])


def is_r_file(raw: bytes) -> bool:
    """Say whether bytes that have been decompressed were written by `saveRDS` or `save`."""
    return bool(_START.match(raw))


def read_r_file(raw: bytes, source: str, wanted: str | int | None) -> Grid:
    """Return the rows of the object asked for, or of the only table."""
    with limits.damage_as(f"{source} is an R file that cannot be read", "Save the table alone, as rds or CSV"):
        top = _parsed(raw, source)
        objects = _pairs(top) if raw.startswith(b"RD") else {"": _object(top)}
        if wanted is None and len(objects) > 1 and _are_columns(objects.values()):
            objects = {"": _Object("VEC", [*objects.values()], _strings({"names": [*objects]}))}
        return read_sheet(list(_sheets(objects, source)), wanted, source, "R data", "object")


def _parsed(raw: bytes, source: str) -> Any:
    """Parse a file, counting the values that take far longer to make than their bytes do to read."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType, _xdr, parse_data

    total = -2 * limits.MAX_ROWS  # row names and levels are not cells

    def counted(length: int) -> int:
        nonlocal total
        limits.check_size(source, total := total + abs(length), limits.MAX_CELLS, "cells")
        return length

    def sequence(state: Any) -> tuple[Any, Any]:  # R stores 1:n as three numbers, however long it is
        length, first, step = state.value
        return replace(state.info, type=RObjectType.INT), first + step * np.arange(counted(int(length)))

    def numerals(state: Any) -> tuple[Any, Any]:  # and as.character(x) as the numbers x
        counted(len(numbers := np.ma.masked_invalid(state.value[0].value)))
        texts = [None if each is None else b"%.15g" % each for each in numbers.tolist()]
        return replace(state.info, type=RObjectType.STR), texts

    class Parser(_xdr.ParserXDR):
        def _parse_vector_value(self, *references: Any) -> list[Any]:
            length, read = counted(self.parse_int()), self.file.read
            if length and raw[self.file.tell() + 3] == RObjectType.CHAR.value:  # an object for each would be slow
                return [None if (size := struct.unpack(">4xi", read(8))[0]) < 0 else read(size) for _ in range(length)]
            limits.check_part(source, length, 1, 0)
            return [self.parse_R_object(*references) for _ in range(length)]

    forms: Any = {**DEFAULT_ALTREP_MAP, b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"], b"deferred_string": numerals}
    forms |= {b"compact_intseq": sequence, b"compact_realseq": sequence}
    if b"X\n" not in raw[:7]:  # saved as ASCII
        return parse_data(raw, altrep_constructor_dict=forms, extension=".rda" if raw[:2] == b"RD" else ".rds").object
    parser = Parser(memoryview(raw), expand_altrep=True, altrep_constructor_dict=forms)
    parser.file.seek(raw.index(b"X\n") + 2)
    return parser.parse_all().object


def _object(parsed: Any) -> _Object:
    kind = parsed.info.type.name
    values = parsed.value if kind in (*_VECTORS, "VEC") else []
    values = list(map(_text if kind == "STR" else _object, values)) if kind in ("STR", "VEC") else values
    if "POSIXlt" not in (found := _Object(kind, values, _pairs(parsed.attributes)))["class"]:
        return found
    # Its fields are the readings of a clock, which stay the same as seconds in UTC.
    second, minute, hour, day, month, year = (np.ma.masked_invalid(each.values) for each in values[:6])
    days = (12 * (year - 70) + month).astype(int).astype("M8[M]").astype("M8[D]").astype(int) + day - 1
    seconds = ((24 * days + hour) * 60 + minute) * 60 + second
    return _Object("REAL", seconds, _strings({"class": ["POSIXct"], "tzone": ["UTC"]}))


def _strings(attributes: dict[str, list[str]]) -> dict[str, _Object]:
    return {name: _Object("STR", values, {}) for name, values in attributes.items()}


def _text(string: Any) -> str:
    raw: Any = getattr(string, "value", string)
    try:
        return "NA" if raw is None else raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _pairs(parsed: Any) -> dict[str, _Object]:
    """Return a pairlist, in which R keeps a workspace and each object's attributes."""
    pairs = {}
    while parsed is not None and parsed.info.type.name == "LIST":
        symbol, (member, parsed) = parsed.tag.referenced_object or parsed.tag, parsed.value
        pairs[_text(symbol.value)] = _object(member)
    return pairs


def _are_columns(members: Collection[_Object]) -> bool:
    plain = all(each.kind in _VECTORS and not (each["dim"] or each["tsp"]) for each in members)
    return plain and len({each.rows for each in members}) == 1


def _sheets(objects: dict[str, _Object], source: str) -> Iterator[Sheet]:
    """Offer each table and vector, and those inside lists. A bare vector beside a table must be asked for by name."""
    tables = {name for name, each in objects.items() if each.kind == "VEC" or each.attributes.keys() - {"names"}}
    for name, found in objects.items():
        if found.kind == "VEC" and "row.names" not in found.attributes and not _are_columns(found.values):
            titles = (f"{name}.{each}".lstrip(".") for each in found["names"] or range(1, len(found.values) + 1))
            yield from _sheets(dict(zip(titles, found.values, strict=True)), source)
        elif len(found.values) and len(found["dim"]) < 3 and not name.startswith("."):  # R hides .Random.seed
            yield Sheet(name, partial(_rows, found, name or "count", source), name in tables or not tables)


def _rows(found: _Object, name: str, source: str, _: object) -> Iterator[Row]:
    length = found.values[0].rows if found.kind == "VEC" else found.rows
    columns = list(islice(_columns(found, name, is_inner=False), limits.MAX_COLUMNS + 1))
    limits.check_shape(source, length, len(columns), length * len(columns))
    labels = (found["dimnames"] or [found.attributes.get("row.names" if found.kind == "VEC" else "names")])[0]
    if found["tsp"]:  # months and quarters become dates, so that a model can step by either
        start, frequency = found["tsp"][::2]
        is_dated, times = frequency in (4, 12) and start >= _FIRST_CALENDAR_YEAR, np.arange(length) / frequency + start
        columns.insert(0, ("time", map(_month_of if is_dated else as_cell, times)))
    elif "zoo" in found["class"]:  # an xts has seconds, whatever the class of its dates
        index, seconds = found.attributes["index"], _strings({"class": ["POSIXct"]})
        attributes = (found.attributes | seconds if "xts" in found["class"] else {}) | index.attributes
        columns.insert(0, ("time", _cells(replace(index, attributes=attributes), "time")))
    elif labels and labels.rows == length and (labels.kind != "INT" or _are_times(labels.values, found["names"])):
        columns.insert(0, ("", _cells(labels, "")))
    yield Row(0, [name for name, _ in columns])
    for number, cells in enumerate(zip(*(cells for _, cells in columns), strict=True), 1):
        yield Row(number, list(cells))


def _are_times(numbers: Any, headers: list[str]) -> bool:
    """Tell row names that were given from those that subsetting has left of 1, 2, 3 and so on."""
    return 0 in numbers or (set(numbers.tolist()) <= YEARS and not any(says(each, "time") for each in headers))


def _columns(found: _Object, name: str, *, is_inner: bool = True) -> Iterator[tuple[str, Iterator[Cell]]]:
    """Yield a vector, or the columns of a matrix or a data frame. What is none of these is text that says so."""
    length, shape = found.rows, found["dim"]
    if found.kind == "VEC" and ("row.names" in found.attributes or not is_inner):
        for label, each in zip(found["names"] or [""] * len(found.values), found.values, strict=True):
            yield from _columns(each, f"{name}.{label}" if is_inner else label)
    elif len(shape) > 2 or found.kind not in _VECTORS:
        yield name, ("<array>" if shape else "<list>" for _ in range(length))
    elif len(shape) == 2 and (shape[1] > 1 or found["dimnames"] or not is_inner):
        names = found["dimnames"][1].values if found["dimnames"] else []
        for place in range(shape[1]):
            cells = _cells(replace(found, values=found.values[place * length : (place + 1) * length]), name)
            yield names[place] if names else f"{name}.{place + 1}" if is_inner else f"V{place + 1}", cells
    else:
        yield name, _cells(found, name)


def _cells(found: _Object, name: str) -> Iterator[Cell]:
    """Yield values as R shows them. Times are on their zone's clock, so that summer time leaves days whole."""
    levels, values = found["levels"], found.values
    if "integer64" in found["class"]:  # whole numbers kept in the bits of floats
        values = np.ma.masked_equal(np.asarray(values).view(np.int64), np.iinfo(np.int64).min)
    zone = _zone(found, name) if "POSIXct" in found["class"] else None
    forms: dict[str, Any] = {
        "factor": lambda code: levels[int(code) - 1],
        "POSIXct": lambda seconds: datetime.fromtimestamp(seconds, zone).replace(tzinfo=None),
        "Date": lambda days: datetime(1970, 1, 1) + timedelta(days),
        **dict.fromkeys(("hms", "ITime"), lambda seconds: timedelta(0, seconds)),
        **dict.fromkeys(("yearmon", "yearqtr"), _month_of),
    }
    shown = next((forms[each] for each in found["class"] if each in forms), lambda value: value)
    for value in values if found.kind == "STR" else values.tolist():
        yield "NA" if value is None or value != value else as_cell(shown(value))


def _zone(found: _Object, name: str) -> ZoneInfo:
    """R stores no zone for its computer's own. Times that are all midnights somewhere were then entered as dates."""
    if any(stored := (found["tzone"] or found[".indexTZ"])[:1]):
        return ZoneInfo(stored[0])
    seconds = set(np.ma.masked_invalid(found.values).compressed().tolist())
    for zone in map(ZoneInfo, ["UTC", *sorted(available_timezones())]):
        if all(datetime.fromtimestamp(each, zone).time() == time() for each in seconds):
            return zone
    if len(clocks := {each % 86_400 for each in seconds}) == 2 and max(clocks) - min(clocks) in (3_600, 82_800):
        doubt = "and summer time may have moved some by an hour. In R, set its zone or convert it to dates."
        warn([f"R stored no time zone for {quote(name)}. Its times are read in UTC, {doubt}"])
    return ZoneInfo("UTC")


def _month_of(year: float) -> datetime:
    whole, month = divmod(round(12 * year), 12)
    return datetime(whole, month + 1, 1)
