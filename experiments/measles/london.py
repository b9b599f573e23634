"""Measles in London: the likelihood at the estimates of He, Ionides and King (2010)."""

from __future__ import annotations

import time
import warnings

import pandas as pd

import smcpop as smc
from experiments.measles import london_model
from experiments.measles.london_model import LONDON
from experiments.output import Output
from experiments.published import published_files, with_se

ELSEWHERE = {"The paper": "-3804.9", "pomp's vignette": "-3801.57 ± 0.31"}


def london_cases(weeks: int | None = None) -> smc.TimeSeries | None:
    """The first `weeks` of the reports, with their covariates, if the files are there."""
    if not (files := published_files("london_measles.csv", "london_measles_covariates.csv")):
        return None
    cases = smc.as_series(pd.read_csv(files[0], usecols=["time", "cases"], nrows=weeks))
    return cases.with_covariates(smc.read_series(files[1]))


def run(out: Output) -> None:
    out.code("london", london_model)
    if (data := london_cases(out.size(None, 20))) is None:
        return
    rows = [(source, value, "", "") for source, value in ELSEWHERE.items()]
    for name, particles in out.size({"bootstrap": 20_000, "lookahead": 1000}, {"bootstrap": 200}).items():
        with warnings.catch_warnings(action="ignore"):  # this run only compiles
            smc.particle_filter(LONDON, data, particles=16, filter=name, seed=2)
        start = time.process_time()
        found = smc.particle_filter(LONDON, data, particles=particles, runs=10, filter=name, seed=1, threads=1)
        seconds, source = (time.process_time() - start) / 10, f'smcpop, `filter="{name}"`, 10 × {particles:,} particles'
        rows.append((source, with_se(found.log_likelihood, found.se), f"{seconds:.1f}", " ".join(found.warnings)))
    out.table(
        "london-likelihood", pd.DataFrame(rows, columns=["Source", "Log-likelihood", "Seconds a run", "Warnings"])
    )
