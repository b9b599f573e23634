"""What the two studies of aphid panels share: timed fits, and their tables."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import pandas as pd

import smcpop as smc
from experiments.published import with_se
from smcpop.inference.prediction.statistics import SURPRISING


class Timed(NamedTuple):
    fit: smc.PanelFit
    seconds: float


def timed(model: smc.Model, panel: smc.Panel, seed: int, **options: Any) -> Timed:
    """Fit on one thread, and measure the processor time. Give each model its own seed, for independent errors."""
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)  # the pages list them
        fit = smc.smc2(model, panel, seed=seed, threads=1, **options)
    seconds = time.process_time() - began
    print(fit, f"{seconds:.0f} s", sep="\n", flush=True)
    return Timed(fit, seconds)


def factors(runs: Sequence[Timed]) -> pd.DataFrame:
    """Each model's evidence, and its Bayes factor against the first."""
    summary = smc.compare([fit for fit, _ in runs]).summary()
    return pd.DataFrame(
        {
            "Model": f"`{fit.model.name}`",
            "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
            "Log Bayes factor": with_se(row.log_bayes_factor, row.log_bayes_factor_se) if place else "0",
            "Probability": f"{row.probability:.2g}",
            "Processor seconds": f"{seconds:.0f}",
        }
        for place, ((fit, seconds), row) in enumerate(zip(runs, summary.itertuples(), strict=True))
    )


def checks(fits: Sequence[smc.PanelFit], paths: int) -> pd.DataFrame:
    """The whole panel's statistics, and each model's tail probabilities for them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)  # the table shows the misfits
        found = [cast("smc.PanelCheck", smc.predictive_check(fit, paths=paths, threads=1)).overall() for fit in fits]
    tails = {
        f"`{fit.model.name}`": [
            f"**{tail:.3f}**" if tail < SURPRISING else f"{tail:.2f}" for tail in each.tail_probability
        ]
        for fit, each in zip(fits, found, strict=True)
    }
    return pd.DataFrame(
        {"Statistic": found[0].index.get_level_values("statistic"), "Data": found[0].observed.array, **tails}
    )
