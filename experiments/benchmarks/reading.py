"""Processor seconds of reading a file: how they grow up to the limits, and how soon a file past them is refused."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.benchmarks.table_files import Columns, csv, csv_gz, ods, rds, xlsx

_LINEAR = 15  # times as long for ten times the size, which leaves room for the processor's cache
_MOST_SECONDS = 2  # for a refusal
_YEARS = range(2001, 2021)


def _counts(length: int, seed: int = 0) -> list[int]:
    return np.random.default_rng(seed).poisson(30, length).tolist()


def _series(rows: int, columns: int = 1) -> Columns:
    return {"time": range(rows), **{f"count{each + 1}": _counts(rows, each) for each in range(columns)}}


def _dated(rows: int) -> Columns:
    return {"date": [str(date(1750, 1, 1) + timedelta(day)) for day in range(rows)], "count": _counts(rows)}


def _long(units: int, visits: tuple[str, ...] = ("count",)) -> Columns:
    keys: Columns = {"site": [f"s{unit}" for unit in range(units) for _ in _YEARS], "year": [*_YEARS] * units}
    return {**keys, **{name: _counts(units * len(_YEARS), seed) for seed, name in enumerate(visits)}}


def _wide(units: int, years: int = len(_YEARS)) -> Columns:
    counts = {str(2020 - years + year): _counts(units, year) for year in range(years)}
    return {"site": [f"s{unit}" for unit in range(units)], **counts}


def _by_visit(units: int) -> Columns:
    return _long(units, tuple(f"{name}{visit}" for name in ("count", "effort") for visit in (1, 2, 3)))


_GROWING: list[tuple[str, Callable[[int], Columns], int, Callable[[Columns], bytes], dict[str, Any]]] = [
    ("A series, rows", _series, 100_000, csv, {}),
    ("A series of dates, rows", _dated, 100_000, csv, {"time_unit": "day"}),
    ("A series of 2,000 rows, columns", lambda columns: _series(2_000, columns - 1), 1_000, csv, {}),
    ("A long panel of 20 years, units", _long, 5_000, csv, {"unit": "site"}),
    ("A wide panel of 20 years, units", _wide, 5_000, csv, {"unit": "site"}),
    ("A wide panel of 300 units, years", lambda years: _wide(300, years), 300, csv, {"unit": "site"}),
    ("Three visits a year with their efforts, units", _by_visit, 5_000, csv, {"unit": "site"}),
    *((f"A long panel as {each.__name__}, units", _long, 5_000, each, {"unit": "site"}) for each in (xlsx, ods, rds)),
]


def _seconds(content: bytes, options: dict[str, Any], *, past_limit: bool = False) -> float:
    """A file must be refused if it is past a limit, and read if not."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table").write_bytes(content)
        began = time.process_time()
        try:
            (smc.read_panel if "unit" in options else smc.read_series)(path, **options)
        except smc.DataError as error:
            if not (past_limit and "limit of" in str(error)):
                raise
        else:
            if past_limit:
                raise RuntimeError("A file past the limits was read.")
        return time.process_time() - began


def _too_large(write: Callable[[Columns], bytes], quick: bool) -> dict[str, Columns]:
    """Tables past each limit. In a wordy format, one may pass the limit on bytes first."""
    cases = {"columns": _series(2, 1_000), "one row": _series(100_001)}
    if not quick:
        rows = 1_500_000 if write is rds else 300_000
        cases["many rows"] = {"site": ["north"] * rows, "time": [1] * rows, "count": [5] * rows}
        cases["cells"] = {f"count{each}": [5] * 30_000 for each in range(100)}
        cases["bytes"] = {"time": range(2_000), "notes": ["x" * 60_000] * 2_000}
    return cases


def measure(quick: bool) -> list[Ratio]:
    found = []
    for name, make, limit, write, options in _GROWING:
        size = max(limit // 50, 40) if quick else limit
        tenth = write(make(size // 10))
        small, large = min(_seconds(tenth, options) for _ in range(3)), _seconds(write(make(size)), options)
        found.append(Ratio(f"{name}: {size:,} against {size // 10:,}", large, small, large / small, _LINEAR, True))
    usual = found[0].ours
    for name, write in {"text": csv, "gzip": csv_gz, "xlsx": xlsx, "ods": ods, "rds": rds}.items():
        seconds = {case: _seconds(write(each), {}, past_limit=True) for case, each in _too_large(write, quick).items()}
        print(f"{name}:", ", ".join(f"{case} {each:.2f}" for case, each in seconds.items()), flush=True)
        slowest, words = max(seconds.values()), f"The slowest refusal of {name}, against the first line"
        found.append(Ratio(words, slowest, usual, slowest / usual, _MOST_SECONDS / usual, True))
    return found
