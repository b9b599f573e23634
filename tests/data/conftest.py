import socket

import pytest

from smcpop.data import downloads
from smcpop.data.reading.reader import read_series


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point downloads at a loopback port that is ours and refuses connections, with an empty cache."""
    monkeypatch.delenv("SMCPOP_DATA", raising=False)
    monkeypatch.setenv("SMCPOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(downloads, "SERVER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture
def save(tmp_path):
    """Write text, bytes, or the sheets of a workbook (a dict of lists of rows) to a file."""

    def save(content):
        if isinstance(content, dict):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path := tmp_path / "counts.xlsx")
            return path
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_series(save(content), **options)
