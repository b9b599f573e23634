"""From the text of a file to rows of cells, finding the separator on the way."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_cell
from smcpop.data.reading.dates import is_date
from smcpop.data.reading.files.decoding import decode
from smcpop.data.reading.numerals import is_number
from smcpop.errors import DataError

# In order of precedence: commas and spaces also occur inside numbers, so they come last.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "white space"}
# A spreadsheet's errors, such as #N/A, #REF! and #¡VALOR!, are cells and start no comment.
_SHEET_ERROR = r"(?i:N/?A|NV|N/[BD])\b|[¡¿]?[A-ZÀ-ÞА-Я/0]+[!?]"
_COMMENT = re.compile(rf"\s*(?:#(?!{_SHEET_ERROR})|//|%(?=[\s%]))[#%]*")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_SPACED_NUMBERS = re.compile(r"(?=.*\d +-?\d)[-\d,.\s]+")
_LONE = "\0"  # the separator of a file with one column
_SAMPLE_LINES = 500  # enough to get past any titles
_LONGEST_LINE = 100_000  # below the csv module's own limit for a cell


def read_delimited(raw: bytes, source: str, encoding: str | None, *, may_be_lone: bool = False) -> Grid:
    """Split a text file into rows of cells. If it `may_be_lone`, a line such as 12,5 is one number and not two."""
    text, label = decode(raw, source, encoding)
    lines = list(islice(io.StringIO(text.replace("\r\r\n", "\n") + "\n", newline=None), limits.LAST_ROW + 2))
    limits.check_size(source, len(lines) - 1, limits.LAST_ROW, "rows, counting empty ones")
    limits.check_size(source, max(map(len, lines)), _LONGEST_LINE, "characters in a row")
    sample = [*islice((line[:2000] for line in lines if line.strip() and not _COMMENT.match(line)), _SAMPLE_LINES)]
    if declared := re.match(r'"?sep=([\t;|, ])"?[;,]*$', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _LONE if _is_lone(sample, may_be_lone) else _find_separator(sample)
    rows = limits.filled_rows(_rows(lines, separator, source), source)
    if separator == "\t":
        rows = _without_extra_tabs(rows)
    elif separator == " ":
        rows = _with_whole_cells(rows, lines)
    layout = "one column" if separator == _LONE else f"separated by {_SEPARATORS[separator]}"
    return Grid(rows, f"{label}, {layout}", separator, quoted='"' in text)


def _is_lone(lines: list[str], may_be_lone: bool) -> bool:
    sample = [line.strip().strip('"') for line in lines]
    has_header = sample and re.search(r"[,;\t|]", sample[0]) and not is_number(sample[0])
    if has_header or any(re.search(r"\d\t-?\d", line) for line in sample):  # other rows may lack their second cell
        return False
    numbers = [line for line in sample if is_number(line) and " " not in line]
    plain = [line for line in numbers if may_be_lone or "," not in line]
    digits = [line for line in sample if re.search(r"\d", line)]
    return 2 * len(plain) > len(digits) or (len(numbers) >= len(digits) > 0 and bool(plain))


def _find_separator(sample: list[str]) -> str:
    """Take the first separator that splits a fair share of the rows into a time and a value."""
    header = next((above for above, line in pairwise(sample) if re.match(r'\s*"?\d', line)), "")
    header = "" if re.match(r'\s*"?\d', header) else header
    for least in (2, 1):  # with one value a row there is no series, but the right separator gives the right message
        scores = {each: sum(_splits_well(line, each, least, header) for line in sample) for each in _SEPARATORS}
        if best := max(scores.values()):
            return next(separator for separator, score in scores.items() if score >= best / 2)
    return next((separator for separator in _SEPARATORS if any(separator in line for line in sample)), ",")


def _splits_well(line: str, separator: str, least: int, header: str) -> bool:
    cells = _split(line, separator)
    # "6 100,5" is a week and a decimal, not 6100 and 5, unless the header has its commas to match.
    if separator == "," and _SPACED_NUMBERS.fullmatch(line) and len(_split(header, ",")) != len(cells):
        return False
    values = (cell for cell in cells if is_number(cell) or is_date(cell))
    return len(cells) > 1 and len(list(islice(values, least))) == least


def _split(line: str, separator: str) -> list[Cell]:
    if separator == _LONE:
        return [as_cell(line.strip().strip('"'))]
    if separator != " ":
        return list(map(as_cell, _record([line], separator)))
    cells: list[Cell] = []
    for quoted, bare in _WORD.findall(line.strip()):
        if bare == "#" and cells and is_number(cells[-1]):
            break
        cells.append(as_cell(bare or quoted.replace('""', '"')))
    return cells


def _rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if comment := _COMMENT.match(line):
            yield Row(number, _split(line[comment.end() :], separator)[: limits.MAX_COLUMNS], comment=True)
        elif separator not in (" ", _LONE) and '"' in line and "\n" in _record([line], separator)[-1]:
            try:  # a quoted cell runs on. Be strict, or a stray mark would swallow the rows below it without a word
                record = _record(chain([line], (later for _, later in numbered)), separator, strict=True)
            except csv.Error:
                raise DataError(f'{source}, row {number}: a quotation mark (") is not closed. Remove it.') from None
            yield Row(number, list(map(as_cell, record)))
        elif line.strip(separator + " \n"):
            yield Row(number, _split(line, separator))


def _record(lines: Iterable[str], separator: str, *, strict: bool = False) -> list[str]:
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict), [])


def _without_extra_tabs(rows: list[Row]) -> list[Row]:
    """Undo tabs that were doubled to line a table up: rows differ in length, yet all have as many filled cells."""
    table = [row.cells for row in rows if not row.comment and sum(map(bool, row.cells)) > 1]
    filled = {sum(map(bool, cells)) for cells in table}
    if len(filled) > 1 or len({len(cells) for cells in table}) == 1:
        return rows
    return [row._replace(cells=[cell for cell in row.cells if cell]) for row in rows]


def _with_whole_cells(rows: list[Row], lines: list[str]) -> list[Row]:
    """Keep "aphid count" and "3 Apr 2021" whole where the columns are set apart by more than one space."""
    gaps = (re.split(r"[ \t]{2,}|\t", lines[row.number - 1].strip()) for row in rows)
    wide = [row if row.comment else Row(row.number, [*map(as_cell, at)]) for row, at in zip(rows, gaps, strict=True)]
    dated = any(len(row.cells) > 1 and any(" " in str(cell) and is_date(cell) for cell in row.cells) for row in wide)
    widths = Counter(len(row.cells) for row in (wide if dated else rows) if any(map(is_number, row.cells)))
    width = max(widths, key=widths.__getitem__, default=0)
    return [new if len(old.cells) > len(new.cells) == width else old for old, new in zip(rows, wide, strict=True)]
