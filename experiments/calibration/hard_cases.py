"""The table of hard cases: each must give the right answer or a warning."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

import smcpop as smc
from experiments.calibration.linear import LINEAR, Box, Truth, exact, from_weights, kalman, prior_grid, simulated
from experiments.calibration.parallel import side_by_side
from experiments.output import Output

Case = tuple[smc.Model, smc.TimeSeries, Truth]
LEVEL, ERROR = smc.Normal(0, 2), smc.Uniform(0.1, 2)


def _linear(box: Box, rows: int = 20, outlier: float = 0, **parameters: Any) -> Case:
    """The data always come from LINEAR as it stands, whose level is 1."""
    plain, model = simulated(LINEAR, rows, seed=rows), LINEAR.with_parameters(parameters)
    data = smc.TimeSeries(plain.times, {"y": plain["y"] + outlier * (plain.times == 10)})
    return model, data, exact(model, data, box, 400 if rows < 100 else 80)


def _zeros() -> Case:
    """The chance of ten zeros is the mean of exp(-phi sum N), which plain simulation finds.

    The posterior keeps its priors' log-normal tails, whose SDs no few thousand draws can measure, so compare logs.
    """
    rng, size = np.random.default_rng(1), 2_000_000
    model = smc.models.get("ricker")
    values = {name: prior.sample(size, seed=rng) for name, prior in model.priors.items()}
    n, total = values["N0"], 0.0
    for _ in range(10):
        total, n = total + n, values["r"] * n * np.exp(-n + values["sigma"] * rng.standard_normal(size))
    data = smc.TimeSeries(range(10), {"count": np.zeros(10)}, t0=0)
    truth = from_weights({name: np.log(each) for name, each in values.items()}, -values["phi"] * total - np.log(size))
    return model, data, replace(truth, of_logs=True)


def _extinction() -> Case:
    """A birth-death process that dies out, against its master equation."""
    model = smc.Model(
        name="birth-death",
        parameters={"birth": smc.Uniform(0, 1), "death": smc.Uniform(0, 3)},
        initial=lambda p: {"N": 10},
        process=smc.Jumps(
            lambda x, p, t: [smc.Reaction(p.birth * x.N, {"N": 1}), smc.Reaction(p.death * x.N, {"N": -1})]
        ),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    )
    counts, sizes = [7, 8, 3, 1, 0, 0, 0, 0, 0, 0], np.arange(60)
    values, log_weights = prior_grid(model, {}, 36)
    seen = stats.poisson.pmf(np.c_[counts], sizes)
    for index, (birth, death) in enumerate(zip(*values.values(), strict=True)):
        rates = np.diag(birth * sizes[:-1], 1) + np.diag(death * sizes[1:], -1) - np.diag((birth + death) * sizes)
        step, chances = linalg.expm(rates), 1.0 * (sizes == 10)
        for row in seen:
            chances = chances @ step * row
        log_weights[index] += np.log(chances.sum())
    return model, smc.TimeSeries(range(1, 11), {"count": counts}, t0=0), from_weights(values, log_weights)


def _changing_cycle() -> Case:
    """A cycle whose period is 4 for twelve rows and then 10. Without process noise, quadrature is plain."""
    model = smc.Model(
        name="cycle",
        parameters={"period": smc.Uniform(2, 20)},
        initial=lambda p: {"N": 20.0},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"count": smc.Poisson(x.N * smc.exp(smc.sin(2 * np.pi * t / p.period) / 2))},
    )
    times = np.arange(1, 61)

    def means(period: np.ndarray) -> np.ndarray:
        return 20 * np.exp(np.sin(2 * np.pi * times / period) / 2)

    counts = np.random.default_rng(1).poisson(means(np.where(times <= 12, 4, 10)))
    values, log_prior = prior_grid(model, {}, 20_000)
    heights = stats.poisson.logpmf(counts, means(np.c_[values["period"]])).sum(axis=1)
    return model, smc.TimeSeries(times, {"count": counts}), from_weights(values, log_prior + heights)


def _almost_exact() -> Case:
    model, data = LINEAR.with_parameters(q=0.7, r=smc.LogUniform(1e-5, 1)), simulated(LINEAR, 20, seed=20)
    errors = np.geomspace(1e-5, 1, 4001)[1::2]  # midpoints, of equal prior mass
    heights = kalman(data["y"], **model.fixed, r=errors)
    return model, data, from_weights({"r": errors}, heights - np.log(len(errors)))


_case = functools.partial
CASES: dict[str, Callable[[], Case]] = {
    "two separate modes": _case(_linear, {"u": (-4, 4)}, level=-8, curve=1, u=smc.Normal(1, 3), r=ERROR),
    "a long curved ridge": _case(
        _linear, {"level": (-45, 3), "u": (-7, 7)}, level=smc.Normal(0, 10), curve=1, u=smc.Normal(0, 3)
    ),
    "a parameter the data say nothing about": _case(_linear, {"level": (-2, 4), "u": (-14, 14)}, level=LEVEL, u=LEVEL),
    "a gross outlier": _case(
        _linear, {"level": (-4, 10), "q": (1.9, 2)}, outlier=50, level=LEVEL, q=smc.Uniform(0.1, 2)
    ),
    "a series of zeros": _zeros,
    "extinction": _extinction,
    "three observations": _case(_linear, {"level": (-6, 8)}, rows=3, level=LEVEL, r=ERROR),
    "2,000 observations": _case(_linear, {"level": (0.8, 1.2), "r": (0.35, 0.65)}, rows=2000, level=LEVEL, r=ERROR),
    "a prior 1,000 times too wide": _case(
        _linear, {"level": (-2, 4), "r": (0.1, 3)}, level=smc.Normal(0, 2000), r=smc.Uniform(0.1, 2000)
    ),
    "a prior that excludes the truth": _case(_linear, {}, level=smc.Uniform(3, 5), r=smc.Uniform(0.1, 1)),
    "a mode that the first rows rule out": _changing_cycle,
    "a prior that allows almost no observation error": _almost_exact,
}


@dataclass(frozen=True)
class Outcome:
    """The errors of the log evidence, of the worst mean in posterior SDs, and of the worst SD as a share."""

    error: float
    se: float
    mean_error: float
    sd_error: float
    warnings: tuple[str, ...]

    @property
    def right(self) -> bool:
        return abs(self.error) < max(4 * self.se, 0.02) and self.mean_error < 0.15 and self.sd_error < 0.15


def judged(fit: smc.Fit, truth: Truth) -> Outcome:
    draws = {name: np.log(each) if truth.of_logs else each for name, each in fit.draws.items()}
    means = [abs(each.mean() - truth.means[name]) / truth.sds[name] for name, each in draws.items()]
    sds = [abs(each.std() / truth.sds[name] - 1) for name, each in draws.items()]
    return Outcome(fit.log_evidence - truth.log_evidence, fit.log_evidence_se, max(means), max(sds), fit.warnings)


def attempt(task: tuple[str, str]) -> Outcome:
    """Fit a case with a sampler at its defaults."""
    model, data, truth = CASES[task[0]]()
    return judged(getattr(smc, task[1])(model, data, seed=1, threads=1), truth)


def run(out: Output) -> None:
    tasks = list(itertools.product(out.size(list(CASES), ["three observations"]), ["smc2", "pmmh"]))
    rows = [
        {
            "Case": case,
            "Sampler": method,
            "Error of log evidence (se)": f"{each.error:+.2f} ({each.se:.2f})",
            "Worst mean, in SDs": f"{each.mean_error:.2f}",
            "Worst SD": f"{each.sd_error:.0%}",
            "Verdict": ("right" if each.right else "wrong") + " and warned" * bool(each.warnings),
        }
        for (case, method), each in zip(tasks, side_by_side(attempt, tasks), strict=True)
    ]
    out.table("hard-cases", pd.DataFrame(rows))
    if any(row["Verdict"] == "wrong" for row in rows):
        raise AssertionError("A hard case gave a wrong answer without a warning.")
