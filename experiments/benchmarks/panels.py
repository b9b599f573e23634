"""The processor time of `smc2` on panels, at its defaults and on one thread, without compilation.

Memory is the peak of a process of its own.
"""

from __future__ import annotations

import math
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import smcpop as smc
from experiments.benchmarks.cases import cotton_panel
from experiments.benchmarks.ratio import Ratio
from experiments.calibration.ranks import RICKER
from experiments.panels.published import GOMPERTZ

_GOMPERTZ_SECONDS, _APHID_SECONDS = 60, 300
_RICKER_VALUES = {"r": 12, "phi": 8, "sigma": 0.3, "N0": 1, "r_spread": 0.4, "phi_spread": 0.4}


def _fit(model: smc.Model, panel: smc.Panel, quick: bool) -> tuple[float, float, float]:
    """Return a fit's standard error, its seconds, and the most megabytes that its process held."""
    if quick:
        return _measured(model, panel, particles=100, target_se=0.5)
    # A spawned process would inherit this one's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        # One unit compiles the kernels.
        pool.submit(_measured, model, panel.subset(next(iter(panel))), particles=100, target_se=1).result()
        return pool.submit(_measured, model, panel).result()


def _measured(model: smc.Model, panel: smc.Panel, **options: Any) -> tuple[float, float, float]:
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)  # the fit prints them
        fit = smc.smc2(model, panel, seed=1, threads=1, **options)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(fit, fit.diagnostics, f"{seconds:.0f} s", sep="\n", flush=True)
    return fit.log_evidence_se, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def _simulated(model: smc.Model, units: int, rows: int, values: dict[str, float]) -> smc.Panel:
    return smc.simulate(model, dict.fromkeys(range(units), range(1, rows + 1)), values, seed=1).panel()


def _against(limit: float, what: str, model: smc.Model, panel: smc.Panel, quick: bool) -> Ratio:
    se, seconds, _ = _fit(model, panel, quick)
    return Ratio(f"{what}, to a standard error of {se:.2f}: seconds", seconds, math.nan, seconds, limit, True)


def measure(quick: bool) -> list[Ratio]:
    growth = _simulated(GOMPERTZ, 3 if quick else 50, 100, dict.fromkeys(GOMPERTZ.priors, 0.1))
    what = f"Gompertz, {len(growth)} units of 100 rows, `tau` pooled"
    ratios = [_against(_GOMPERTZ_SECONDS, what, GOMPERTZ.by_unit({"tau": "pooled"}), growth, quick)]
    if quick:
        return ratios
    model = RICKER.by_unit({"r": "pooled", "phi": "pooled"})
    large = _simulated(model, 200, 20, _RICKER_VALUES)
    few, many = (_fit(model, each, quick) for each in (large.subset(*list(large)[:20]), large))
    errors = f"standard errors {many[0]:.2f} and {few[0]:.2f}"
    what = "Ricker, 20 rows, `r` and `phi` pooled, 200 units against 20"
    ratios.append(Ratio(f"{what} ({errors}): seconds", many[1], few[1], many[1] / few[1], 20, True))
    ratios.append(Ratio("The same: megabytes", many[2], few[2], many[2] / few[2], 10, True))
    if cotton := cotton_panel():
        what = "Cotton aphids, 27 plots, exact jumps, `lam` and `mu` pooled"
        ratios.append(_against(_APHID_SECONDS, what, *cotton, quick))
    return ratios
