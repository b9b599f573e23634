"""Processor seconds of `power` on one core, against those of fitting every model afresh to every future."""

from __future__ import annotations

import time
import warnings

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.monitoring.cases import LEVEL, TREND, Case, plots, regulation
from experiments.published import published_files

_MOST_SECONDS = 20  # for the wild dogs


def _ratio(name: str, case: Case, futures: int, most: float = float("nan")) -> Ratio:
    """The fresh fits are priced as default fits to the data so far, which are shorter than any future."""
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        options = {"seed": 1, "threads": 1, "progress": False}
        smc.power(smc.compare(case.models, case.data, **options), case.aheads, futures=2, **options)  # to compile
        began = time.process_time()
        comparison = smc.compare(case.models, case.data, **options)
        fitted = time.process_time()
        table = smc.power(comparison, case.aheads, futures=futures, **options)
    ours, theirs = time.process_time() - fitted, (fitted - began) * futures * len(table)
    print(table.round(3), table.attrs, sep="\n", flush=True)
    return Ratio(f"{name}, {len(case.aheads)} horizons", ours, theirs, theirs / ours, theirs / most)


def measure(quick: bool) -> list[Ratio]:
    futures, found = 4 if quick else 200, []
    if files := published_files("wilddogs.csv"):
        dogs = Case([TREND, LEVEL], smc.read_series(files[0]).with_t0(1970), [10, 20, 50], futures)
        found.append(_ratio("Wild dogs, a trend or none", dogs, futures, _MOST_SECONDS))
    found.append(_ratio("Ricker or a random walk", regulation(), futures))
    return [*found, _ratio("Six plots that differ or not", plots(), futures)]
