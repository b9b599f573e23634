"""Processor seconds of default `smc2` fits with many parameters, on one core.

The published models are set against the main job's model on `j8` in the same run. Each fit must reach a standard error
of 0.05 and 1,000 effective draws; warnings are shown. Growth and compiling are measured in fresh processes.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.calibration import year_effects
from experiments.integrated.studies import FILES, study
from experiments.published import published_files

_AIMS = {"woodchats": 15, "hoopoes": 15, "peregrines": 45}
_GROWING = {"normal": "Normal year effects", "drifting": "A random walk", "skewed": "Gamma effects on counts"}


def timed(model: smc.Model, data: Any, seed: int = 1) -> tuple[smc.Fit, float]:
    began = time.process_time()
    fit = smc.smc2(model, data, seed=seed, threads=1, progress=False)
    seconds = time.process_time() - began
    print(
        f"{model.name}: {seconds:.1f} s, {fit.log_evidence_se:.3f}, {fit.effective_sample_size:,.0f}", file=sys.stderr
    )
    if fit.log_evidence_se > 0.05 or fit.effective_sample_size < 1000:
        raise RuntimeError(f"The fit of {model.name} fell short. {' '.join(fit.warnings)}")
    return fit, seconds


def _mean_seconds(model: smc.Model, data: Any, seeds: int) -> float:
    """Each seed is run twice, since it may choose a filter that is not compiled yet."""
    return sum(min(timed(model, data, seed)[1] for _ in range(2)) for seed in range(1, seeds + 1)) / seeds


def _twice(name: str, years: int) -> list[float]:
    """The seconds of two equal fits, and the process's peak memory in MB."""
    import resource

    if name in FILES:
        model, data = study(name, published_files(*FILES[name])[0].parent)
    else:
        model, data = (
            year_effects.model_of(name, years),
            year_effects.simulated(year_effects.Case(name, "unevenly"), years, 1)[0],
        )
    return [*(timed(model, data)[1] for _ in range(2)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000]


def _apart(name: str, years: int = 0, **environment: str) -> list[float]:
    command = [sys.executable, "-m", __name__, name, str(years)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | environment).stdout)


def measure(quick: bool) -> list[Ratio]:
    seeds, lines = 1 if quick else 3, []
    usual = _mean_seconds(smc.models.get("aphid-stops"), smc.datasets.load("j8"), 1)
    for name, aim in list(_AIMS.items())[: 1 if quick else None]:
        if files := published_files(*FILES[name]):
            seconds = _mean_seconds(*study(name, files[0].parent), seeds)
            lines.append(
                Ratio(f"{name.capitalize()}, against `j8`", seconds, usual, seconds / usual, aim / usual, True)
            )
    if not quick and published_files(*FILES["peregrines"]):
        with tempfile.TemporaryDirectory() as empty:
            cold, warm, _ = _apart("peregrines", SMCPOP_CACHE=empty)
        lines.append(
            Ratio(
                "Compiling for the peregrines, against their fit", cold - warm, warm, cold / warm - 1, 20 / warm, True
            )
        )
    few, many = (15, 30) if quick else (50, 500)
    for name, title in list(_GROWING.items())[: 1 if quick else None]:
        (_, small, least), (_, large, most) = _apart(name, few), _apart(name, many)
        lines.append(Ratio(f"{title}: {many} against {few}, seconds", large, small, large / small, 50, True))
        lines.append(Ratio(f"{title}: {many} against {few}, MB", most, least, most / least, 2000 / least, True))
    return lines


if __name__ == "__main__":
    print(json.dumps(_twice(sys.argv[1], int(sys.argv[2]))))
