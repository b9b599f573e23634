"""The posterior of model 3 in section 5.3 of Schaub and Kéry (2022)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from experiments.output import Output
from experiments.published import fitted_figure, outcome, published_files, timed_fit
from experiments.shrikes import model

PUBLISHED = {
    "sj": (0.298, 0.010),
    "sa": (0.539, 0.012),
    "p": (0.608, 0.019),
    "f1": (2.671, 0.076),
    "f2": (3.674, 0.085),
}


def run(out: Output) -> None:
    out.code("shrikes", model)
    if not (files := published_files("woodchat5.csv", "woodchat5_marray.csv")):
        return
    years, recaptures = map(pd.read_csv, files)
    options: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.2})
    fit, seconds = timed_fit(model.shrikes(years, recaptures), years[["year", "count"]], **options)
    rows = [
        (f"`{name}`", f"{mean:.3f} ({sd:.3f})", f"{draws.mean():.3f} ({draws.std():.3f})")
        for name, (mean, sd) in PUBLISHED.items()
        for draws in [fit.draws[name]]
    ]
    out.table("shrikes-posterior", pd.DataFrame(rows, columns=["Parameter", "Published", "smcpop"]))
    out.table("shrikes-outcome", outcome(fit, seconds))
    out.figure("shrikes", fitted_figure(fit, ["count"], out.size(1000, 20)))
