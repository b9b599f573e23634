"""The wild dogs' risk, the albacore's recovery and the woodchats' options, beside the values that others found."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.integrated.studies import FILES, study
from experiments.output import Output
from experiments.published import published_files
from experiments.viability import models, woodchats
from experiments.viability.models import ALBACORE, WILD_DOGS

Row = tuple[str, float, float, float]  # what, our value, its Monte Carlo error, and the reference


def wild_dogs(folder: Path, paths: int, **options: Any) -> tuple[list[Row], smc.Forecast]:
    fit = smc.smc2(WILD_DOGS, smc.read_series(folder / "wilddogs.csv"), seed=1, progress=False, **options)
    found = smc.forecast(fit, ahead=50, below=5, variable="N", paths=paths)
    risk, rows = found.extinction, [("Log evidence", fit.log_evidence, fit.log_evidence_se, -73.763)]
    for years, reference in {10: 0.184, 20: 0.410, 50: 0.662}.items():
        rows.append(
            (f"Five or fewer within {years} years", risk.by_time[years - 1], risk.by_time_se[years - 1], reference)
        )
    rows.append(("Median years to that, if within 50", risk.time["median"] - 1991, np.nan, 16))
    return [*rows, ("Share of those within 16 years", risk.by_time[15] / risk.probability, np.nan, np.nan)], found


def albacore(folder: Path, paths: int, **options: Any) -> list[Row]:
    fit = smc.smc2(ALBACORE, smc.read_series(folder / "albacore.csv"), seed=1, progress=False, **options)
    found = smc.forecast(fit, ahead=10, covariates={"catch": 15}, variable="B / Bmsy", threshold=1, paths=paths)
    best, scale = fit.derived["MSY"], fit.effective_sample_size**-0.5
    mean, se = found._errors.mean(found.trend.starts)
    return [
        ("Maximum sustainable yield", best.mean(), scale * best.std(), 19.40),
        ("Its posterior SD", best.std(), np.nan, 2.36),
        ("B / Bmsy in 1989, median", found.trend.start["median"], 1.25 * se, 0.647),  # as for a normal
        ("B / Bmsy in 1989, mean", mean, se, np.nan),
        ("Above Bmsy in 1999, at a catch of 15 from 1990", *found._errors.chance(found.trend.ends > 1), 0.20),
    ]


def woodchat_options(folder: Path, paths: int, **options: Any) -> tuple[list[Row], smc.Scenarios, pd.DataFrame]:
    fit = smc.smc2(*study("woodchats", folder), seed=1, progress=False, **options)
    plans = smc.scenarios(
        fit, woodchats.PLANS, ahead=woodchats.AHEAD, below=0, variable=woodchats.population, paths=paths
    )
    control, rng = plans["Do nothing"], np.random.default_rng(1)
    ends = {name: woodchats.plain_ends(control, name, rng) for name in plans}
    table = plans.summary().assign(
        plain_extinction=[(each == 0).mean() for each in ends.values()],
        plain_higher=[(each > ends["Do nothing"]).mean() for each in ends.values()],
        published=[np.nan, 0.77, 0.45, 0.80],
    )
    rows = [
        ("Extinct within 15 years", control.extinction.probability, control.extinction.se, 0.229),
        ("Smaller after 15 years", control.trend.decline, control.trend.se, 0.65),
    ]
    return rows, plans, table


def _values(studies: dict[str, list[Row]]) -> pd.DataFrame:
    lines = [
        [
            name,
            what,
            f"{value:.3f} ± {se:.3f}" if se == se else f"{value:.3g}",
            f"{reference:g}" if reference == reference else "",
        ]
        for name, rows in studies.items()
        for what, value, se, reference in rows
    ]
    return pd.DataFrame(lines, columns=["Population", "Quantity", "smcpop", "Reference"])


def _options(table: pd.DataFrame) -> pd.DataFrame:
    names = {
        "extinction": "Extinction",
        "plain_extinction": "The same in NumPy",
        "higher": "Ends higher",
        "lower": "Ends lower",
        "plain_higher": "Ends higher, with the book's noise",
        "published": "Published",
    }
    shown = table[list(names)].rename(columns=names).round(3)
    shown.iloc[0, 2:] = np.nan
    return shown.rename_axis("Option").reset_index()


@smc.plots.style()
def _figure(dogs: smc.Forecast, plans: smc.Scenarios) -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4))
    smc.plots.forecast(dogs, ax=axes[0])
    smc.plots.risk(dogs, ax=axes[1])
    smc.plots.risk(plans, ax=axes[2])
    return figure


def run(out: Output) -> None:
    out.code("viability", models)
    if not (files := published_files("wilddogs.csv", "albacore.csv", *FILES["woodchats"])):
        return
    folder, paths = files[0].parent, out.size(20_000, 200)
    options: dict[str, Any] = out.size({"target_se": 0.01}, {"particles": 100, "target_se": 0.3})
    dogs, outlook = wild_dogs(folder, paths, **options)
    shrikes, plans, table = woodchat_options(folder, paths, **options)
    studies = {"Wild dogs": dogs, "Albacore": albacore(folder, paths, **options), "Woodchats": shrikes}
    out.table("viability-values", _values(studies))
    out.table("viability-options", _options(table))
    out.figure("viability", _figure(outlook, plans))
