"""Finding the table in a file's rows: its header, its body, and the titles and remarks around them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from smcpop.data.reading import limits
from smcpop.data.reading.cells import Cell, Grid, Row, as_name, is_missing, quote
from smcpop.data.reading.dates import YEARS, is_date, split_years
from smcpop.data.reading.headers import says
from smcpop.data.reading.numerals import is_number, read_number
from smcpop.data.reading.table import Column, Role, Table
from smcpop.data.text import counted, listing, look_up, normalise
from smcpop.data.variables import KEY_WORDS
from smcpop.errors import DataError

_SAMPLE_ROWS = 500  # enough to get past any titles
_LONGEST_STEP = 10  # years between the censuses in a header
_BAD_COUNT = re.compile(r"[^\w\s]*\d\S*(?: \S+)?|(?:about|approx|circa|ca?|est)\.? ?\d.*|-?inf|#.*|nil|none|nd", re.I)
_SUMMARY = re.compile(
    r"(?:grand ?)?(?:totals?|sum|mean|average|median|summe|gesamt|mittelwert|somme|moyenne"
    r"|s\.?[de]|std?\.? ?(?:dev|err)|standard (?:deviation|error)|variance|min(?:imum)?|max(?:imum)?)\b",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|(?:hour|day|week|month|year)s|")


def find_table(grid: Grid, source: str, unit: Sequence[str] | None = None) -> tuple[Table, list[str]]:
    """Return the table in `grid`, and notes on the rows that are not part of it.

    For a panel, `unit` has any names that were given for the columns of its units.
    """
    rows = [row for row in grid.rows if not row.comment]
    if not grid.rows:
        raise DataError(f"{source} is empty.")
    shape = _find_shape(rows, source)
    if len(shape.positions) == 1 and all(_filled(row) == 1 for row in rows):
        header, body = _lone_column(grid, rows)
    else:
        header, start = _find_header(rows, shape)
        if start + 1 < len(rows) and _heads_times_across(rows[start], rows[start + 1], header):
            header, start = rows[start], start + 1
        if unit and not (header and _has_name(header, unit)):  # the other headers may be bare times, such as 1, 2, 3
            named = (place for place, row in enumerate(rows[:_SAMPLE_ROWS][:-1]) if _has_name(row, unit))
            header, start = next(((rows[place], place + 1) for place in named), (header, start))
        header, start = _with_spanning_row(rows, header, start)
        body = _find_body(rows[start:], header, shape, has_units=unit is not None)
    if unit is not None and header:
        _refuse_numbered_comments(grid, header, body, source)
    header = header or _commented_header(grid, body[0])
    names = _names(header, body, grid, source)
    del names[max(row.width for row in [*body, header] if row) + (len(names) > len((header or body[0]).cells)) :]
    limits.check_shape(source, len(body), len(names), len(body) * len(names))
    table = Table(source, _columns(names, body, header is not None), [row.number for row in body], grid.separator)
    notes = [f"Header in row {header.number}."] if header and header.number else []  # R's names have no row
    notes += [] if header else ["No header: the columns are named by position."]
    used = {*table.row_numbers, *([header.number, header.number - (header not in grid.rows)] if header else [])}
    if skipped := [row for row in grid.rows if row.number not in used]:
        shown = [f"{row.number} ({quote(next(cell for cell in row.cells if cell != ''))})" for row in skipped[:4]]
        more = f" and {len(skipped) - 4:,} more" if len(skipped) > 4 else ""
        notes.append(f"Skipped {counted(len(skipped), 'row')} of titles, remarks or totals: {listing(shown)}{more}.")
    return table, notes


@dataclass(frozen=True)
class _Shape:
    """The positions at which the rows of data have numbers or dates."""

    positions: list[int]

    def cells(self, row: Row) -> list[Cell]:
        return [row.cells[position] if position < len(row.cells) else "" for position in self.positions]

    def has_value(self, row: Row) -> bool:
        return any(map(_is_value, self.cells(row)))

    def has_text(self, row: Row) -> bool:
        return not all(_is_value(cell) or is_missing(cell) for cell in self.cells(row))


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _has_name(row: Row, names: Sequence[str]) -> bool:
    words = [cell for cell in row.cells if isinstance(cell, str) and cell and not _is_value(cell)]
    return _filled(row) > 1 and any(look_up(part, words) for name in names for part in (name, *name.split("+")))


def _find_shape(rows: list[Row], source: str) -> _Shape:
    found = [[place for place, cell in enumerate(row.cells) if _is_value(cell)] for row in rows[:_SAMPLE_ROWS]]
    full = [places for places in found if len(places) > 1] or [places for places in found if places]
    if not full:
        raise DataError(f"{source} has no rows of numbers. It needs a column of times and a column of values.")
    counts = Counter(place for places in full for place in places)
    most = max(counts.values(), default=0)
    return _Shape(sorted(place for place, count in counts.items() if 2 * count >= most))


def _find_header(rows: list[Row], shape: _Shape) -> tuple[Row | None, int]:
    """Return the header and the position of the first row below it, by walking up from a row that is surely data."""
    valued = [place for place, row in enumerate(rows[:_SAMPLE_ROWS]) if shape.has_value(row)]
    sure = (place for place in valued if _filled(rows[place]) > 1 and not shape.has_text(rows[place]))
    start = next(sure, valued[-1])
    for place in range(start - 1, -1, -1):
        row = rows[place]
        if not shape.has_value(row):
            if not any(row.cells[1:]) or all(map(is_missing, row.cells)):
                continue  # a title or a remark
            above = rows[place - 1] if place else None
            return (above if above and _is_units(row, above) else row), place + 1
        if _has_numbers_for_names(row, shape, is_top=not any(_filled(other) > 1 for other in rows[:place])):
            return row, place + 1
        start = place
    return None, start


def _heads_times_across(row: Row, below: Row, header: Row | None) -> bool:
    """Tell a header such as "site, 2001, 2002, 2003", or one of dates, from a row of data."""
    if header and 2 * _filled(header) > _filled(row):
        return False
    labels = [cell for cell in row.cells if _is_value(cell)]
    corner = next(cell for cell in row.cells if cell != "")
    if sum(map(is_date, labels)) > 2 or split_years([cell for cell in row.cells[1:] if cell != ""][:3] or [""]):
        return sum(map(is_date, below.cells)) < 2
    numbers = [read_number(cell, ".") or 0 for cell in labels]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    is_named = not _is_value(corner) and corner not in below.cells
    if is_named and ((steps and says(str(corner), "time")) or (len(steps) > 1 and normalise(str(corner)) in KEY_WORDS)):
        return True
    is_yearly = all(number in YEARS for number in numbers) and all(abs(step) <= _LONGEST_STEP for step in steps)
    return is_yearly and len(steps) > (not is_named) and (min(steps) > 0 or max(steps) < 0)


def _with_spanning_row(rows: list[Row], header: Row | None, start: int) -> tuple[Row | None, int]:
    """Join a header of two rows, in which the upper spans the lower as "2001" does "visit 1" and "visit 2"."""
    for lower in (place for place in (start - 1, start) if header and 0 < place < len(rows) - 1):
        upper, names = (list(map(as_name, row.cells)) for row in rows[lower - 1 : lower + 1])
        if is_blank := not names[0] or (says(names[0], "visit", "time") and lower == start):
            names[0] = ""
        spans = [next(filter(None, upper[place::-1]), "") for place in range(len(names))]
        joined = [f"{spans[at]} {n}".strip() if names.count(n) > 1 or not n else n for at, n in enumerate(names)]
        has_repeats = len({*names, ""}) <= sum(map(bool, names))
        if (lower < start or is_blank) and has_repeats and len(set(joined)) == len(joined) > len(set(upper)):
            return Row(rows[lower].number, [*joined]), lower + 1
    return header, start


def _lone_column(grid: Grid, rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Return the header and body of a single column, in which an empty row is a missing value that keeps its place."""
    cells = [row.cells[row.width - 1] for row in rows]
    # Words above the numbers are titles and the header, and words below are remarks. Those between are bad cells.
    is_words = [not (is_missing(cell) or _is_value(cell) or _BAD_COUNT.fullmatch(str(cell))) for cell in cells]
    data = [place for place, words in enumerate(is_words) if not words]
    start, body = data[0], rows[data[0] : data[-1] + 1]
    taken = {row.number for row in grid.rows}
    is_double_spaced = all(later.number - earlier.number > 1 for earlier, later in pairwise(body))
    if not is_double_spaced:
        body += [Row(number, [""]) for number in range(body[0].number, body[-1].number) if number not in taken]
    return rows[start - 1] if start else None, sorted(body, key=lambda row: row.number)


def _has_numbers_for_names(row: Row, shape: _Shape, *, is_top: bool) -> bool:
    """Tell a header such as "week, 1988, 1989" from a row of data with a bad cell."""
    first = shape.cells(row)[0]
    if any(isinstance(cell, str) and says(cell, "time") for cell in shape.cells(row)):
        return True
    return is_top and isinstance(first, str) and first[:1].isalpha() and not (_is_value(first) or is_missing(first))


def _is_units(row: Row, above: Row) -> bool:
    if above.number != row.number - 1 or _filled(above) < max(2, _filled(row)):
        return False
    others = [str(cell) for cell in row.cells if not _UNIT.fullmatch(str(cell))]
    return not others or (any(says(str(c), "time") for c in above.cells) and not any(says(c, "time") for c in others))


def _commented_header(grid: Grid, first: Row) -> Row | None:
    """Return a header that was written as a comment, as NumPy writes it."""
    above = [row for row in grid.rows if row.number < first.number]
    if above and above[-1].comment and len(above[-1].cells) == len(first.cells):
        return None if any(map(_is_value, above[-1].cells)) else above[-1]
    return None


def _find_body(rows: list[Row], header: Row | None, shape: _Shape, *, has_units: bool) -> list[Row]:
    """Leave out remarks and a footer, but no row that adjoins the table and is labelled as its own are."""
    is_wide = header and any(map(str.isdecimal, as_name(shape.cells(header)[0]))) and shape.positions[0] > 0
    end = len(rows)
    while end > 1 and _is_footer(rows[end - 1], shape, has_totals=not is_wide):
        end -= 1
    body = [row for row in rows[:end] if not (header and row.cells == header.cells) and not _is_remark(row)]
    kept = {row.number: row for row in body or rows[:1]}
    words = max(len(as_name(row.cells[0]).split()) for row in kept.values())
    for row in (row for row in rows if row.number - 1 in kept or (header and row.number - 1 == header.number)):
        label, cells = as_name(row.cells[0]), shape.cells(row)
        is_label = 0 < len(label.split()) <= words and not (_SUMMARY.match(label) or label.endswith((".", ":")))
        is_uncounted = has_units and header and len(row.cells) >= header.width and all(map(is_missing, cells))
        is_miscounted = shape.positions[0] > 0 and any(_BAD_COUNT.fullmatch(str(cell)) for cell in cells)
        if is_label and (is_uncounted or is_miscounted) and header and row.cells != header.cells:
            kept[row.number] = row
    return sorted(kept.values(), key=lambda row: row.number)


def _refuse_numbered_comments(grid: Grid, header: Row, body: list[Row], source: str) -> None:
    """Plot #3 would pass for a comment. A row of a unit that has other rows was commented out on purpose."""
    labels = {row.cells[0] for row in body}
    for row in grid.rows if not says(as_name(header.cells[0]), "time") else ():
        is_like_data = row.comment and row.number > header.number and len(row.cells) == len(header.cells)
        if is_like_data and str(row.cells[0]).isdecimal() and row.cells[0] not in labels:
            fault = f'it starts with "#{row.cells[0]}", and "#" marks a comment'
            raise DataError(f"{source}, row {row.number}: {fault}. Put quotes round a unit's name, or delete the row.")


def _is_remark(row: Row) -> bool:
    """Say whether a row is words alone. One that starts with a digit is more likely data that were mistyped."""
    first = row.cells[0]
    return _filled(row) == 1 and isinstance(first, str) and bool(re.match(r"[^\d+-]", first)) and not _is_value(first)


def _is_footer(row: Row, shape: _Shape, *, has_totals: bool) -> bool:
    label = next(cell for cell in row.cells if cell != "")
    if not isinstance(label, str) or label[0].isdigit():
        return False
    is_total = _SUMMARY.match(label) if has_totals else says(label, "sum")
    return bool(is_total and not _is_value(shape.cells(row)[0])) or not shape.has_value(row)


def _names(header: Row | None, body: list[Row], grid: Grid, source: str) -> list[str]:
    """Return a name, perhaps empty, for each column, and refuse rows whose cells cannot be told apart."""
    widths = Counter(len(row.cells) for row in body)
    if header is None:
        names = [""] * (max(widths) if grid.separator is None else widths.most_common(1)[0][0])
    else:
        names = [as_name(cell) for cell in header.cells]
        if grid.separator is None:
            names += [""] * (max(widths) - len(names))
        elif set(widths) == {len(names) + 1} and _has_row_names(body, grid):
            names.insert(0, "")
    for row in body:
        if any(row.cells[len(names) :]) or (grid.separator == " " and len(row.cells) < len(names)):
            cure = {
                " ": "Write NA for a missing value, and put quotes round names and dates that contain spaces.",
                ",": "Put quotes round numbers and text that contain commas, or save the file with semicolons.",
            }.get(grid.separator or "", "Name every column, and put quotes round text that contains the separator.")
            expected = f"the header in row {header.number} has" if header else "most rows have"
            found = counted(len(row.cells), "cell")
            raise DataError(f"{source}, row {row.number}: found {found}, but {expected} {len(names)}. {cure}")
    return names


def _has_row_names(body: list[Row], grid: Grid) -> bool:
    """R's write.table gives its row names no header. Unquoted decimal commas make rows one cell too long as well."""
    labels = [row.cells[0] for row in body]
    if len(set(labels)) < len(labels) or not any(row.cells[-1] for row in body) or ":" in str(body[0].cells[1]):
        return False  # the last is a date whose clock was split off
    is_plain = labels == _counting(len(labels), 1) or is_date(labels[0])
    return grid.separator == " " or grid.quoted or (grid.separator != "," and is_plain)


def _counting(length: int, start: int) -> list[str]:
    return [str(start + place) for place in range(length)]


def _columns(names: list[str], body: list[Row], has_header: bool) -> list[Column]:
    columns: list[Column] = []
    for place, name in enumerate(names):
        cells = [row.cells[place] if place < len(row.cells) else "" for row in body]
        is_first = has_header and not any(column.kind != "empty" for column in columns)
        role: Role = "row names" if is_first and is_row_names(name, cells) else "data"
        columns.append(Column(name or f"column {place + 1}", cells, role))
    return columns


def is_row_names(name: str, cells: list[Cell]) -> bool:
    """Say whether a first column holds the row labels that R or pandas wrote."""
    if normalise(name) in ("", "unnamed:0", "rownames", "#") or name == "...1":
        return True
    labels = [as_name(cell) for cell in cells] if normalise(name) in ("x", "index", "row", "id") else []
    return labels in (_counting(len(cells), 0), _counting(len(cells), 1))
