"""Recover the six parameters of the catalogue's delayed model from 200 simulated counts."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

import smcpop as smc
from experiments.output import Output
from experiments.published import fitted_figure, interval, outcome, timed_fit

MODEL = smc.models.get("blowflies").with_parameters(N0=900)
TRUTH = {"P": 6.5, "K": 400, "delta": 0.16, "sigma_p": 0.5, "sigma_d": 0.3, "sigma_y": 0.1}
HARDER = {"P": 3.3, "K": 680, "delta": 0.16, "sigma_p": 1.3, "sigma_d": 0.75, "sigma_y": 0.03}


def filter_noise(rows: int, settings: list[tuple[str, int]]) -> pd.DataFrame:
    """The SD of one filter's log-likelihood at the truth, which decides what a fit costs."""
    found = []
    for truth in (TRUTH, HARDER):
        data = smc.simulate(MODEL, range(rows), truth, seed=1).series()
        row = {f"`{name}`": f"{truth[name]:g}" for name in ("sigma_p", "sigma_d", "sigma_y")}
        for name, particles in settings:
            with warnings.catch_warnings(action="ignore"):  # of the very noise that is measured
                runs = smc.particle_filter(MODEL, data, truth, particles=particles, runs=30, filter=name, seed=1)
            row[f"{name}, {particles:,} particles"] = f"{runs.log_likelihoods.std(ddof=1):.2g}"
        found.append(row)
    return pd.DataFrame(found)


def run(out: Output) -> None:
    rows, blind = out.size(200, 5), [("bootstrap", 1024)]
    out.table("blowflies-noise", filter_noise(rows, out.size([*blind, ("lookahead", 32), ("lookahead", 1024)], blind)))
    options: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.5, "filter": "bootstrap"})
    fit, seconds = timed_fit(MODEL, smc.simulate(MODEL, range(rows), TRUTH, seed=1).series(), **options)
    estimates = [
        (f"`{name}`", f"{value:g}", interval(fit.draws[name]), f"{(fit.draws[name] < value).mean():.2f}")
        for name, value in TRUTH.items()
    ]
    out.table("blowflies-posterior", pd.DataFrame(estimates, columns=["Parameter", "Truth", "Posterior", "Rank"]))
    out.table("blowflies-outcome", outcome(fit, seconds))
    out.figure("blowflies", fitted_figure(fit, ["count"], out.size(100, 20)))
