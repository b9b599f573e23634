"""Simulation-based calibration (Talts et al. 2018): the figure and the table of the true values' ranks."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import smcpop as smc
from experiments.calibration.parallel import side_by_side
from experiments.output import Output
from smcpop.models.log_scale import theta_logistic

# The catalogue's vague priors would give mostly empty or exploding series.
APHID = smc.models.get("aphid-stops-sim").with_parameters(
    lam=smc.Gamma(mean=1.5, sd=0.4), mu=smc.Gamma(mean=0.02, sd=0.007), alpha=smc.Gamma(mean=4, sd=1.5)
)
RICKER = smc.models.get("ricker").with_parameters(
    r=smc.LogNormal(2.5, 0.6), sigma=smc.Uniform(0.05, 0.6), phi=smc.LogNormal(2, 0.5), N0=smc.LogNormal(0, 0.7)
)
THETA_LOGISTIC = smc.Model(
    name="theta-logistic",
    parameters={
        "r0": smc.LogUniform(0.1, 0.6),
        "theta": smc.LogUniform(0.5, 2),
        "K": smc.Uniform(500, 1500),
        "Q": smc.LogUniform(0.003, 0.03),
        "R": smc.LogUniform(0.02, 0.2),
    },
    initial=lambda p: {"X": smc.Uniform(3, 5)},
    process=smc.Map(theta_logistic),
    observe=lambda x, p, t: {"y": smc.Normal(x.X, smc.sqrt(p.R))},
)
STUDIES = {"aphid": (APHID, 11), "Ricker": (RICKER, 20), "theta-logistic": (THETA_LOGISTIC, 25)}  # and their rows
NARROWED = "wrong: 30% too narrow"
DEGENERATE = "wrong: sis with 100 particles"


class Ranked(NamedTuple):
    ranks: dict[str, float]
    warnings: tuple[str, ...]


def is_alarm(warnings: Sequence[str]) -> bool:
    """Whether a fit doubted itself. That a posterior is pressed against a prior's bound is a fact about the prior."""
    return any("prior's bound" not in text for text in warnings)


def ranks_in(draws: Mapping[str, np.ndarray], truth: Mapping[str, float], spread: float = 1.0) -> dict[str, float]:
    """The share of the draws below each true value, after scaling them about their median."""
    return {
        name: float((np.median(each) + spread * (each - np.median(each)) < truth[name]).mean())
        for name, each in draws.items()
    }


def one_data_set(study: str, index: int, methods: tuple[str, ...], **options: Any) -> dict[str, Ranked]:
    """Draw values from the prior and data from them, and fit with each method and the wrong ones."""
    model, rows = STUDIES[study]
    paths = smc.simulate(model, range(rows), seed=index, threads=1)
    truth, data = {name: values[0] for name, values in paths.parameters.items()}, paths.series()
    seed, found = 1_000_000 + index, {}  # not the simulation's
    for method in methods:
        fit = getattr(smc, method)(model, data, seed=seed, threads=1, **options)
        found[method] = Ranked(ranks_in(fit.draws, truth), fit.warnings)
        if method == "smc2":
            found[NARROWED] = Ranked(ranks_in(fit.draws, truth, 0.7), fit.warnings)
    fit = smc.sis(model, data, particles=100, seed=seed, threads=1)
    return {**found, DEGENERATE: Ranked(ranks_in(fit.draws, truth), fit.warnings)}


def _at_defaults(task: tuple[str, int]) -> dict[str, Ranked]:
    return one_data_set(*task, ("smc2", "pmmh"))


def uniformity(ranks: pd.DataFrame) -> float:
    """One p-value for all columns (Bonferroni), from Cramér-von Mises tests of the ranks and of the folded ranks."""
    tests = [
        stats.cramervonmises(each, "uniform") for name in ranks for each in (ranks[name], abs(2 * ranks[name] - 1))
    ]
    return min(1.0, len(tests) * min(test.pvalue for test in tests))


def _draw(ax: Any, ranks: pd.DataFrame, title: str) -> None:
    grid = np.linspace(0, 1, 101)
    band = stats.kstwo.ppf(0.95, len(ranks))
    ax.axhspan(-band, band, color="0.92", linewidth=0)
    for name in ranks:
        ax.plot(grid, stats.ecdf(ranks[name]).cdf.evaluate(grid) - grid, label=name, linewidth=1.1)
    ax.set_title(title)


def run(out: Output) -> None:
    count, rows = out.size(50, 2), []
    with smc.plots.style():
        figure, axes = plt.subplots(3, 3, figsize=(10, 7), sharex=True, sharey=True)
        for study, line in zip(STUDIES, axes, strict=True):
            results = side_by_side(_at_defaults, itertools.product([study], range(count)))
            for method, ax in itertools.zip_longest(("smc2", "pmmh", NARROWED, DEGENERATE), line):
                ranks = pd.DataFrame([each[method].ranks for each in results])
                p_value, warnings = uniformity(ranks), [each[method].warnings for each in results]
                rows.append(
                    {
                        "Model": study,
                        "Sampler": method,
                        "Truth in 90% interval": f"{(abs(ranks - 0.5) < 0.45).to_numpy().mean():.1%}",
                        "p-value of uniform ranks": f"{p_value:.2g}" if p_value > 1e-6 else "< 1e-6",
                        "Fits that warned": f"{sum(map(bool, warnings))} of {count}",
                        "Alarms": sum(map(is_alarm, warnings)),
                    }
                )
                print(rows[-1], flush=True)
                if ax is not None:
                    _draw(ax, ranks, f"{study}, {method}")
            line[0].legend(ncols=5, columnspacing=0.6, handlelength=0.8, handletextpad=0.3, loc="lower left")
        figure.supxlabel("Rank of the true value among the posterior draws", fontsize=10)
        figure.supylabel("Empirical distribution less the uniform", fontsize=10)
        out.figure("calibration-ranks", figure)
    out.table("calibration-ranks", pd.DataFrame(rows))
