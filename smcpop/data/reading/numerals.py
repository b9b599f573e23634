"""Numbers as people write them, with either decimal mark and with separators between thousands."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from statistics import multimode

from smcpop.data.options import MARK_NAMES
from smcpop.data.reading.cells import Cell

_PLAIN_FORMS = str.maketrans("−–－＋．，’\xa0\u2009\u202f", "---+.,'   ")
_LONGEST = 400  # characters: more than the largest float has digits


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"(?!0)\d{{1,3}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"(?!0)\d{{1,2}}(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:\d+|{thousands}|{lakhs})(?:[{mark}]\d+|\.(?<=[{mark}]))?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def read_number(cell: Cell, mark: str) -> float | None:
    """Return the finite number that a cell is with this decimal mark, or None if it is not one."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if len(cell) < _LONGEST // 2 and cell.isdecimal():  # as most cells are
        return float(cell)
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS)
    if len(text) > _LONGEST or not _PATTERNS[mark].fullmatch(text):
        return None
    number = float(text.translate(_TO_PYTHON[mark]))
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    """Say whether a cell is a number with one decimal mark or the other."""
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def has_mark(cell: Cell) -> bool:
    """Say whether the reading of a cell can depend on the decimal mark."""
    return isinstance(cell, str) and any(mark in cell for mark in ".,．，")


def is_ambiguous(cell: Cell) -> bool:
    """Say whether a cell is a different number with each decimal mark, as 1,234 is."""
    return has_mark(cell) and all(read_number(cell, mark) is not None for mark in MARK_NAMES)


def evident_mark(cells: Sequence[Cell]) -> str | None:
    """Return the decimal mark of most of the cells that can be read in only one way, if there are any."""
    found = {c: [mark for mark in MARK_NAMES if read_number(c, mark) is not None] for c in set(cells) if has_mark(c)}
    return next(iter(multimode(found[cell][0] for cell in cells if len(found.get(cell, ())) == 1)), None)
