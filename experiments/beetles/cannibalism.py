"""Flour beetles: the likelihood at the published estimates, and a Bayes factor for each cannibalism term."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import smcpop as smc
from experiments.beetles import model
from experiments.beetles.model import BEETLES
from experiments.output import Output
from experiments.published import interval, published_files, reference_evidence, timed_fit, warnings_of, with_se

STAGES = ["L", "P", "A"]
ESTIMATES = {"b": 11.68, "cel": 0.009264, "cea": 0.01097, "cpa": 0.01779, "ml": 0.5129, "ma": 0.1108}
COVARIANCE = np.array([[0.26234, 0.03059, 0.00882], [0.03059, 0.40450, -0.01049], [0.00882, -0.01049, 0.01224]])
TERMS = {"cel": "larvae eating eggs", "cea": "adults eating eggs", "cpa": "adults eating pupae"}


def published_values() -> dict[str, Any]:
    sd = np.sqrt(np.diag(COVARIANCE))
    r0, r1, last = (COVARIANCE / np.outer(sd, sd))[np.triu_indices(3, 1)]
    return {**ESTIMATES, "sd": sd, "r": [r0, r1, (last - r0 * r1) / math.sqrt((1 - r0**2) * (1 - r1**2))]}


def problem(culture: pd.DataFrame) -> tuple[smc.Model, smc.TimeSeries]:
    """A culture starts from its first row, which is then no observation."""
    return BEETLES.with_parameters(start=list(culture[STAGES].iloc[0])), smc.as_series(culture[["week", *STAGES]][1:])


def exact_log_likelihood(counts: np.ndarray, v: dict[str, np.ndarray]) -> np.ndarray:
    """Without observation error, each step's log counts are normal. `v` has a column of values for each parameter."""
    (larvae, pupae, adults), seen = counts[:-1].T, np.log(counts[1:].T)
    means = [
        v["b"] * adults * np.exp(-v["cel"] * larvae - v["cea"] * adults),
        larvae * (1 - v["ml"]),
        pupae * np.exp(-v["cpa"] * adults) + adults * (1 - v["ma"]),
    ]
    z = [(seen[k] - np.log(means[k])) / v[f"sd[{k}]"] for k in range(3)]
    r, rest = [v[f"r[{k}]"] for k in range(3)], [np.sqrt(1 - v[f"r[{k}]"] ** 2) for k in range(3)]
    second, third = (z[1] - r[0] * z[0]) / rest[0], (z[2] - r[1] * z[0]) / rest[1]
    scores = [z[0], second, (third - r[2] * second) / rest[2]]
    return sum(stats.norm.logpdf(scores[k]) - np.log(v[f"sd[{k}]"] * rest[k]) - seen[k] for k in range(3)).sum(axis=1)


def likelihoods(cultures: list[pd.DataFrame]) -> pd.DataFrame:
    at = {name: np.full((1, 1), value) for name, value in BEETLES.with_parameters(published_values()).fixed.items()}
    exact = sum(exact_log_likelihood(each[STAGES].to_numpy(), at)[0] for each in cultures)
    rows = [("none (closed form)", f"{exact:.4f}")]
    for tau in (1e-1, 1e-2, 1e-4):
        values = {**published_values(), "tau": tau}
        found = [
            smc.particle_filter(*problem(each), values, particles=256, runs=10, filter="auto", seed=1)
            for each in cultures
        ]
        total, se = sum(each.log_likelihood for each in found), math.hypot(*(each.se for each in found))
        rows.append((f"{tau:g}", f"{total:.4f} ± {se:.4f}"))
    return pd.DataFrame(rows, columns=["Observation error `tau`", "Log-likelihood"])


@smc.plots.style()
def cultures_figure(cultures: list[pd.DataFrame]) -> Figure:
    figure, axes = plt.subplots(1, len(cultures), figsize=(10, 2.8), sharey=True)
    for culture, ax in zip(cultures, axes, strict=True):
        for stage, words, color in zip(STAGES, ("larvae", "pupae", "adults"), smc.plots.PALETTE, strict=False):
            ax.plot(culture.week, culture[stage], color=color, label=words)
        ax.set(title=f"culture {culture.replicate.iloc[0]}", xlabel="week")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=3)
    return figure


def run(out: Output) -> None:
    out.code("beetles", model)
    if not (files := published_files("tribolium.csv")):
        return
    cultures = [each for _, each in pd.read_csv(files[0]).groupby("replicate")]
    out.figure("beetles", cultures_figure(cultures))
    out.table("beetles-likelihood", likelihoods(cultures))
    whole, data = problem(cultures[0])
    rivals = [whole.with_parameters({name: 0}).with_name(f"without {words}") for name, words in TERMS.items()]
    options: dict[str, Any] = out.size({}, {"particles": 200, "target_se": 0.5})
    fits = [timed_fit(each, data, **options) for each in [whole, *out.size(rivals, [])]]
    full, counts = fits[0][0], cultures[0][STAGES].to_numpy()
    rows = [
        {
            "Model": fit.model.name,
            "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
            "Reference": reference_evidence(fit, partial(exact_log_likelihood, counts), out.size(200_000, 1000)),
            "Log Bayes factor for the term": "" if fit is full else f"{full.log_evidence - fit.log_evidence:.1f}",
            "Seconds": f"{seconds:.0f}",
        }
        for fit, seconds in fits
    ]
    out.table("beetles-evidence", pd.DataFrame(rows))
    posterior = [(f"`{name}`", value, interval(full.draws[name])) for name, value in ESTIMATES.items()]
    out.table("beetles-posterior", pd.DataFrame(posterior, columns=["Parameter", "Published", "First culture"]))
    out.table("beetles-warnings", warnings_of({fit.model.name: fit for fit, _ in fits}))
