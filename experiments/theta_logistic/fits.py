"""Every method's estimates and 95% intervals on simulated series."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.theta_logistic.importance import posteriors
from experiments.theta_logistic.setting import LABELS, PRIORS, maximise, reported, with_sds
from smcpop.montecarlo.weights import pareto_k

TRUE = {"r0": 0.07, "theta": 2.0, "K": 800.0, "Q": 0.01, "R": 0.04}
FIRST_STATE, STEPS = 3.0, 200
METHODS = ("Laplace", "grid", *PRIORS)
HEAVY_TAIL = 0.7  # the Pareto k above which importance weights are unreliable


def _fit_all(data: smc.TimeSeries, effective: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    for method in METHODS[:2]:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):  # they are counted instead
            fit = maximise(data, method.lower())
        low, high = reported(fit.intervals()).T
        found = {"estimate": reported(fit.estimates), "low": low, "high": high, "doubtful": bool(fit.warnings)}
        yield {"method": method, "seconds": time.process_time() - began, **found}
    began = time.process_time()
    samples = posteriors(data, fit.estimates, effective, rng)
    seconds = time.process_time() - began
    for method, sample in samples.items():
        low, high = sample.quantiles(0.025, 0.975)
        doubtful = sample.effective_size < effective or pareto_k(sample.log_weights) > HEAVY_TAIL
        found = {"estimate": sample.mode(), "mean": sample.mean(), "low": low, "high": high, "doubtful": doubtful}
        yield {"method": method, "seconds": seconds, **found}


def fit_simulated(count: int, effective: int) -> pd.DataFrame:
    """Return a row for each series, method and parameter. A Bayesian `estimate` is the mode, and has a `mean` too."""
    model, rng = with_sds(FIRST_STATE, TRUE["Q"] ** 0.5, TRUE["R"] ** 0.5), np.random.default_rng(2)
    values = {name: TRUE[name] for name in model.priors}
    paths = smc.simulate(model, range(1, STEPS + 1), values, paths=count, seed=1, threads=1)
    return pd.concat(
        [
            pd.DataFrame({"series": index, "parameter": LABELS, "true": reported(TRUE), **fit})
            for index in range(count)
            for fit in _fit_all(paths.series(index), effective, rng)
        ],
        ignore_index=True,
    )
