"""Named data sets: four short aphid series that are built in, and four public series that are fetched on first use."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from smcpop.data.downloads import PublicFile, fetch, local_copies
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError, unknown


@dataclass(frozen=True)
class _BuiltIn:
    description: str
    first_time: int
    counts: tuple[float, ...]

    def load(self, name: str) -> TimeSeries:
        return TimeSeries(self.first_time + np.arange(len(self.counts)), {"count": self.counts})


@dataclass(frozen=True)
class _Public:
    description: str
    columns: tuple[str, ...]
    source: PublicFile
    tidy_name: str
    fingerprint: str
    read_original: Callable[[Path], TimeSeries] | None = None

    def load(self, name: str) -> TimeSeries:
        from smcpop.data.reading.reader import read_series

        copies = local_copies(self.source, self.tidy_name)
        original = next((path for path in copies if self.source.is_at(path)), None)
        if original or not copies:
            series = (self.read_original or read_series)(original or fetch(self.source))
        # A file that is not the original byte for byte carries the credit only if it has the same numbers.
        elif copies[-1].suffix != ".csv" or _fingerprint(series := read_series(copies[-1])) != self.fingerprint:
            raise DataError(
                f'{copies[-1]} does not hold the published numbers of "{name}". Replace it with {self.source.url}, '
                "or read it by its path if the difference is meant."
            )
        return TimeSeries(series.times, dict(zip(self.columns, series.columns.values(), strict=True)))


def _fingerprint(series: TimeSeries) -> str:
    numbers = [values.tolist() for values in (series.times, *series.columns.values())]
    return hashlib.sha256(repr(numbers).encode()).hexdigest()[:16]


def _read_thetalog(path: Path) -> TimeSeries:
    lines = [line for line in path.read_text(encoding="ascii").splitlines() if not line.startswith("#")]
    length, *values = " ".join(lines).split()
    return TimeSeries(1 + np.arange(int(length)), {"y": [float(value) for value in values]})


def _read_kangaroo(path: Path) -> TimeSeries:
    import rdata

    first, second, times = np.asarray(rdata.read_rda(path)["data_kangaroo"])
    return TimeSeries(times, {"first": first, "second": second})


_THESIS = "N. Wilkinson (2010), Bayesian Inference for Stochastic Population Models"
_HARYANA = "Haryana Agricultural University; Matis et al. (2007), as tabulated by N. Wilkinson (2010)"

_DATA_SETS: dict[str, _BuiltIn | _Public] = {
    "j8": _BuiltIn(
        f"Mustard aphid density on Brassica juncea, Haryana, 10 weeks of 1988. Credit: {_HARYANA}.",
        1,
        (13, 22.5, 29, 33.5, 55.5, 89, 100.5, 57, 24, 1),
    ),
    "j9": _BuiltIn(
        f"Mustard aphid density on Brassica juncea, Haryana, 10 weeks of 1989. Credit: {_HARYANA}.",
        1,
        (0.4, 8.2, 18.5, 30.9, 111.5, 540.7, 755, 346.7, 1.9, 1.9),
    ),
    "sim-a": _BuiltIn(
        f"Simulated aphid counts, weeks 0 to 10. Credit: {_THESIS}, section 5.2.",
        0,
        (6, 11, 17, 19, 27, 63, 73, 42, 9, 3, 0),
    ),
    "sim-b": _BuiltIn(
        f"Simulated aphid counts, weeks 0 to 10. Credit: {_THESIS}, Listing B.4.",
        0,
        (5, 9, 13, 19, 24, 84, 56, 18, 10, 5, 1),
    ),
    "jackrabbit": _Public(
        "Black-tailed jackrabbit spotlight counts, Sevilleta, 93 quarters from winter 1992. Credit: Sevilleta LTER, "
        "doi:10.6073/pasta/6b26b77b33e9d7086e37c40aaa05e80d; totals from a 2018 STATS 531 project, "
        "University of Michigan.",
        ("count",),
        PublicFile(
            "ionides/531w18",
            "331ad8309f2514191f649b18f637be264292ba8e",
            "final_project/32/rabbit_clean1.csv",
            "b7c94706740715e8ff5ee91ff5c425b2c01ecde820f0652f986564d6dc842148",
        ),
        "jackrabbit.csv",
        "1deccaa649eb6ae8",
    ),
    "parus": _Public(
        "Great tit census, Wytham Wood, 1960 to 1986. Credit: McCleery & Perrins (1991); "
        "Global Population Dynamics Database 10163.",
        ("pop",),
        PublicFile(
            "kingaa/pomp",
            "a5fec2ae7959d292be2717db6d1858c50715aa02",
            "data/parus.csv",
            "d1eac5446f1df871c7481fe9dad7bb6c2ee12ee40d3c7f06091dc180555b1e6b",
        ),
        "parus.csv",
        "b5c53395b798cfda",
    ),
    "thetalog": _Public(
        "Simulated theta-logistic log abundance, 200 steps. Credit: the TMB examples, from the model of "
        "Pedersen, Berg, Thygesen, Nielsen & Madsen (2011).",
        ("y",),
        PublicFile(
            "kaskr/adcomp",
            "af56b572e124274faee0e4b5d935fc77b2e2fe7c",
            "tmb_examples/thetalog.dat",
            "cfb7369428121a251a4dec4b5a52f2403166966937ebd962ebeb62c0edee0ec8",
        ),
        "thetalog_tmb.csv",
        "12e105052bebb32c",
        _read_thetalog,
    ),
    "kangaroo": _Public(
        "Red kangaroo double transect counts, New South Wales, 41 dates from 1973 to 1984. Credit: "
        "Caughley, Shepherd & Short (1987); Knape & de Valpine (2012).",
        ("count1", "count2"),
        PublicFile(
            "pierrejacob/bayeshscore",
            "8f148f4074e09de4911d5645a9781c8aa844d38d",
            "data/kangaroo.RData",
            "0188330088a3ff5bf0156fc37a63ed64ef1334c38ddc634187680be71a4e69e7",
        ),
        "kangaroo.csv",
        "cade429233d6cdbe",
        _read_kangaroo,
    ),
}


def names() -> list[str]:
    """Return the names that `load` takes."""
    return list(_DATA_SETS)


def describe(name: str) -> str:
    """Return one line that says what a data set is and whom to credit. Nothing is downloaded."""
    return _entry(name).description


def load(name: str) -> TimeSeries:
    """Return a named data set, with its credit in `notes`.

    A public data set is looked for in the folder that the environment variable `SMCPOP_DATA` names. Failing that it is
    downloaded once, from a pinned address and against a checksum, into the cache folder.

    Parameters
    ----------
    name
        One of `names()`.

    Examples
    --------
    >>> load("j8")
    <TimeSeries j8: 10 times from 1 to 10; count>
    """
    entry = _entry(name)
    return replace(entry.load(name), name=name, notes=(entry.description,))


def _entry(name: str) -> _BuiltIn | _Public:
    if not isinstance(name, str) or name not in _DATA_SETS:
        raise DataError(unknown("data set", name, _DATA_SETS))
    return _DATA_SETS[name]
