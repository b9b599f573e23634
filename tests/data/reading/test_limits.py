import zipfile

import pytest

from smcpop.data.reading import limits
from smcpop.data.reading.reader import read_series
from smcpop.errors import DataError


@pytest.mark.parametrize(
    ("piece", "count", "what"),
    [
        ("1", limits.MAX_BYTES + 1, "bytes"),
        ("1,2\n", limits.MAX_ROWS + 1, "rows"),
        ("1,", limits.MAX_COLUMNS + 1, "columns"),
        ("1", 200_000, "characters in a row"),
        ("," * 999 + "1\n", 3002, "cells"),
    ],
    ids=lambda value: str(value)[:9],
)
def test_limits(read, piece, count, what):
    with pytest.raises(DataError, match=f"limit of [\\d,]+ {what}"):
        read(piece * count)


def test_limits_of_a_workbook(save, monkeypatch):
    path = save({"Data": [[1, 2], [2, 3], [3, 4]]})
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(DataError, match="limit of 2 rows"):
        read_series(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/image.bmp", bytes(200_000))
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 100_000)
    with pytest.raises(DataError, match="unzipped bytes"):
        read_series(path)


def test_the_limit_on_rows_counts_only_data(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 1_000)
    rows = "".join(f"{row},5\n\n" for row in range(1_000))
    assert len(read("Aphids\n\nweek,count\n" + rows + "Total,5000\n" + ",\n" * 5_000)) == 1_000
    with pytest.raises(DataError, match="limit of 1,000 rows"):
        read("week,count\n" + rows + "1000,5\n")


def test_empty_cells_to_the_edge_of_the_sheet_do_not_count(read, tmp_path):
    import openpyxl

    assert len(read("".join(row + "," * 5_000 + "\n" for row in ("week,count", "1,5", "2,6")))) == 2
    book = openpyxl.Workbook()
    for row in range(1, 201):
        book.active.cell(row, 1, row), book.active.cell(row, 2, 5)
        book.active.cell(row, 16_384).font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "wide.xlsx")
    assert len(read_series(tmp_path / "wide.xlsx")) == 200
