"""Processor seconds of whole default `smc2` fits on one core, against the main job's model on `j8` in the same run."""

from __future__ import annotations

import time
import warnings

import smcpop as smc
from experiments.benchmarks.cases import Case, hard_fits
from experiments.benchmarks.ratio import Ratio


def _slowest(cases: list[Case], quick: bool) -> float:
    """A rough fit comes first, so that nothing is left to compile."""
    seconds = []
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        smc.smc2(*cases[0], particles=100, target_se=0.5, seed=0, threads=1, progress=False)
        for model, data in cases[:1] if quick else cases:
            began = time.process_time()
            fit = smc.smc2(model, data, seed=1, threads=1, progress=False)
            seconds.append(time.process_time() - began)
            print(f"{model.name}: {seconds[-1]:.1f} s, {fit.log_evidence:.3f}", *fit.warnings, sep="\n  ", flush=True)
    return max(seconds)


def measure(quick: bool) -> list[Ratio]:
    """Where a line has several fits, it gives the slowest."""
    usual, lines = _slowest([(smc.models.get("aphid-stops"), smc.datasets.load("j8"))], quick), []
    for name, cases, aim in hard_fits():
        seconds = _slowest(cases, quick)
        lines.append(Ratio(name, seconds, usual, seconds / usual, aim / usual, at_most=True))
        if quick:
            break
    return lines
