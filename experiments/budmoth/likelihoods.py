"""Table 2: the log-likelihood of each series at its true parameters."""

from __future__ import annotations

import math

import pandas as pd
from scipy.stats import chi2

import smcpop as smc
from experiments.budmoth.regimes import regimes
from experiments.output import Output
from experiments.published import quoted, with_se

# The log of the mean of ten filters, the relative spread of one, and the "5%" column.
PUBLISHED = {
    "tri": (215.2, 0.24, 216.0),
    "para1": (12.3, 0.36, 13.1),
    "food": (359.4, 0.16, 360.3),
    "para2": (36.1, 1.00, 36.9),
}
RUNS = 10
LEAST_GAIN = chi2.ppf(0.05, 6) / 2  # maximising over six parameters gains more than this 95% of the time


def run(out: Output) -> None:
    rows = []
    for regime in regimes():
        model, data = regime.model, regime.data
        value, spread, threshold = PUBLISHED[regime.name]
        alike = smc.particle_filter(model, data, particles=out.size(10_000, 2000), runs=RUNS, seed=regime.seed)
        precise = smc.particle_filter(
            model, data, particles=out.size(100_000, 4000), runs=out.size(20, 2), seed=10 + regime.seed
        )
        rows.append(
            {
                "Series": regime.label,
                "Published": quoted(f"{value} ± {spread / math.sqrt(RUNS):.2f}", data),
                "smcpop, same design": with_se(alike.log_likelihood, alike.se),
                "smcpop, precise": with_se(precise.log_likelihood, precise.se),
                "Published 5%": quoted(threshold, data),
                "smcpop, 5%": f"{precise.log_likelihood + LEAST_GAIN:.1f}",
            }
        )
    out.table("budmoth-likelihoods", pd.DataFrame(rows))
