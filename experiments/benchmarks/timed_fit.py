"""Time default `smc2` fits of one case on one thread, and print them as JSON.

It uses nothing but the public surface, so that `release` can run it on an older version of the package.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import smcpop as smc
from experiments.benchmarks.cases import cotton_panel, covariates
from experiments.budmoth.regimes import regimes
from experiments.ricker import example

CASES: dict[str, Callable[[], tuple[smc.Model, Any] | None]] = {
    "`j8`": lambda: (smc.models.get("aphid-stops"), smc.datasets.load("j8")),
    "`j9`": lambda: (smc.models.get("aphid-stops"), smc.datasets.load("j9")),
    "Ricker": lambda: (smc.models.get("ricker"), example.series()),
    "Budmoth": lambda: (smc.models.get("budmoth"), regimes()[0].data),
    "Cotton aphids, 27 plots together": cotton_panel,
    "40 covariates": lambda: covariates(40),
}


def timed_fits(name: str, seeds: list[int]) -> list[tuple[float, float, float, float]]:
    """Each one's processor seconds, those outside the kernels' thread, its log evidence and standard error."""
    if (case := CASES[name]()) is None:
        return []
    found = []
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        for seed in [seeds[0], *seeds]:  # the first fit compiles
            began, own = time.process_time(), time.thread_time()
            fit = smc.smc2(*case, seed=seed, threads=1, progress=False)
            found.append((time.process_time() - began, time.thread_time() - own, fit.log_evidence, fit.log_evidence_se))
    return found[1:]


if __name__ == "__main__":
    print(json.dumps(timed_fits(sys.argv[1], list(map(int, sys.argv[2:])))))
