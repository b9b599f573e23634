"""What the reproductions of published series share: finding a series, and reporting fits to it."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special, stats

import smcpop as smc

STAND_IN = "simulated here"
_AT_ONCE = 1000  # draws for each call of a closed-form likelihood, which bounds its memory


def data_file(name: str) -> Path | None:
    """The file of this name in the folder that SMCPOP_DATA names, if it is there."""
    folder = os.environ.get("SMCPOP_DATA")
    return path if folder and (path := Path(folder).expanduser() / name).is_file() else None


def published_files(*files: str) -> list[Path]:
    """Return the files in the folder that SMCPOP_DATA names. If one is not there, say so and return none."""
    paths = [path for file in files if (path := data_file(file))]
    if len(paths) == len(files):
        return paths
    print(f"Skipped: this needs {' and '.join(files)} in a folder that SMCPOP_DATA names.", flush=True)
    return []


def timed_fit(model: smc.Model, data: Any, **options: Any) -> tuple[smc.Fit, float]:
    """Fit by `smc2` on one thread. Return the fit and its processor seconds, which include any compilation."""
    start = time.process_time()
    fit = smc.smc2(model, data, seed=1, threads=1, **options)
    return fit, time.process_time() - start


def outcome(fit: smc.Fit, seconds: float) -> pd.DataFrame:
    """One row on what `timed_fit` returned."""
    row = {
        "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
        "Seconds": f"{seconds:.0f}",
        "Warnings": " ".join(fit.warnings) or "none",
    }
    return pd.DataFrame([row])


@smc.plots.style()
def fitted_figure(fit: smc.Fit, columns: Sequence[str], paths: int) -> Figure:
    """The data, over the bands of the counts that the smoothed paths imply."""
    figure, axes = plt.subplots(1, len(columns), figsize=(10, 3), squeeze=False)
    smoothed = smc.smooth(fit, paths=paths, seed=1)
    for column, ax in zip(columns, axes[0], strict=True):
        smc.plots.bands(smoothed, fit.data, variable=column, ax=ax)
        if len(columns) > 1:
            ax.get_legend().remove()
    return figure


def series_or_stand_in(file: str, model: smc.Model, times: Iterable[int], seed: int) -> smc.TimeSeries:
    """Read `file` from the folder that SMCPOP_DATA names, or else simulate `model`. The series' name says which."""
    if path := data_file(file):
        return replace(smc.read_series(path), name="published")
    print(
        f"{file} is not in a folder that SMCPOP_DATA names, so a series is simulated at the published parameters. "
        "The published results do not apply to it.",
        flush=True,
    )
    return replace(smc.simulate(model, list(times), seed=seed).series(), name=STAND_IN)


def quoted(value: object, data: smc.TimeSeries) -> str:
    """A published result, unless it belongs to another series than `data`."""
    return "does not apply" if data.name == STAND_IN else str(value)


def with_se(value: float, se: float) -> str:
    return f"{value:.2f} ± {se:.2f}"


def reference_evidence(fit: smc.Fit, log_likelihood: Callable[[dict[str, Any]], np.ndarray], size: int) -> str:
    """Integrate a closed-form likelihood by plain importance sampling. The fit only places the proposal, a Student's t.

    `log_likelihood` gets each fixed value, and a column of values for each free parameter.
    """
    draws = np.column_stack(list(fit.draws.values()))
    proposal = stats.multivariate_t(draws.mean(axis=0), 1.2 * np.cov(draws.T), df=5, seed=1)
    points = proposal.rvs(size)
    prior = sum(fit.model.priors[name].log_density(each) for name, each in zip(fit.draws, points.T, strict=True))
    logs = np.asarray(prior - proposal.logpdf(points))
    for rows in np.array_split(np.flatnonzero(logs > -np.inf), -(-size // _AT_ONCE)):
        free = dict(zip(fit.draws, points[rows].T[..., np.newaxis], strict=True))
        logs[rows] += log_likelihood({**fit.model.fixed, **free})
    mean = special.logsumexp(logs) - np.log(size)
    return with_se(mean, np.exp(logs - mean).std() / np.sqrt(size))


def interval(draws: np.ndarray) -> str:
    """The median and the central 95%."""
    median, low, high = (
        f"{value:#.3g}".rstrip(".") if value < 999 else f"{value:,.0f}"
        for value in np.quantile(draws, [0.5, 0.025, 0.975])
    )
    return f"{median} ({low} to {high})"


def warnings_of(fits: Mapping[str, smc.Fit]) -> pd.DataFrame:
    """A row for each warning of each fit."""
    rows = [(name, warning) for name, fit in fits.items() for warning in fit.warnings]
    return pd.DataFrame(rows or [("all", "none")], columns=["Fit", "Warning"])
