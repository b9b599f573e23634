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
        ("," * 999 + "\n", 2001, "cells"),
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
