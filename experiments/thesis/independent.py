"""The table aphid-references and references.json: aphid evidences and posteriors, by code of their own.

Only the counts come from smcpop. The models, priors, Gillespie's algorithm, bootstrap filter and importance sampler
are written out here, so that a fault in the library cannot reach the values that check it.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy import special, stats

from experiments.output import Output
from experiments.thesis.fits import PARAMETERS, with_sd
from experiments.thesis.references import FILE
from smcpop import datasets

CASES = [
    *((f"aphid-{name}-sim", data) for data in ("sim-a", "sim-b") for name in ("stops", "continues")),
    *((f"aphid-{name}", "j8") for name in ("stops", "continues")),
]
RATE = stats.gamma(0.5, scale=10)
PRIORS = (RATE, RATE, RATE, stats.norm(4, math.sqrt(0.5)), stats.uniform(5, 10), stats.uniform(0, 1))
GUESS, GUESS_SDS = (1.4, 0.008, 6.0, 4.2, 10.0, 0.2), (0.15, 0.03, 0.3, 0.7, 1.0, 1.0)  # the SDs are of normal scores
PARTICLES = 40  # a draw's cost grows with them, and more would hardly lessen the spread of the weights
PILOTS = 3
FREEDOM = 5  # of the Student's t that proposes, whose tails must be heavier than the posterior's
MOST_EVER = 100_000  # a path with this many aphids is given up, since the counts are far smaller


@numba.njit
def _advance(
    alive: float, ever: float, span: float, immigration: float, birth: float, death: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Gillespie's algorithm, over a span in which the rates' constants do not change."""
    while span > 0 and ever < MOST_EVER:
        gain = immigration + birth * alive
        total = gain + death * alive * ever
        if total == 0:
            break
        span -= rng.standard_exponential() / total
        if span > 0:
            gained = rng.random() * total < gain
            alive, ever = alive + 2 * gained - 1, ever + gained
    return alive, ever


@numba.njit
def log_likelihood(
    values: np.ndarray, times: np.ndarray, counts: np.ndarray, continues: bool, field: bool, rng: np.random.Generator
) -> float:
    """One bootstrap filter with systematic resampling, from time 0."""
    lam, mu, alpha, tau, sigma2 = values[:5]
    cv, now, total = values[5] if field else 0.0, 0.0, 0.0
    alive = np.ones(PARTICLES) if field else 4 + np.floor(3 * rng.random(PARTICLES))
    ever = alive + (0 if field else 1)
    for row, time in enumerate(times):
        switch = min(max(tau, now), time)
        for i in range(PARTICLES):
            before = _advance(alive[i], ever[i], switch - now, alpha, 0.0, 0.0, rng)
            alive[i], ever[i] = _advance(*before, time - switch, alpha * continues, lam, mu, rng)
        variances = sigma2 + (cv * alive) ** 2
        weights = np.exp(-((counts[row] - alive) ** 2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        sums = np.cumsum(weights * (ever < MOST_EVER))
        if sums[-1] == 0:
            return -np.inf
        total, now = total + np.log(sums[-1] / PARTICLES), time
        chosen = np.searchsorted(sums / sums[-1], (rng.random() + np.arange(PARTICLES)) / PARTICLES)
        alive, ever = alive[chosen], ever[chosen]
    return total


def _weighed(model: str, data: str, proposal: Any, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Draw the priors' normal scores. Return them, their parameters, and their weights, whose mean is the evidence."""
    series, scores = datasets.load(data), proposal.rvs(draws, random_state=rng)
    values = np.column_stack([prior.isf(special.ndtr(-each)) for prior, each in zip(PRIORS, scores.T, strict=False)])
    setting = np.array(series.times), np.array(series["count"]), "continues" in model, not model.endswith("-sim")
    possible = np.isfinite(values).all(axis=1)
    values[~possible] = 0
    logs = [log_likelihood(row, *setting, rng) if ok else -np.inf for row, ok in zip(values, possible, strict=True)]
    return scores, values, np.exp(logs + stats.norm.logpdf(scores).sum(axis=1) - proposal.logpdf(scores))


def reference(model: str, data: str, pilot_draws: int, draws: int, rng: np.random.Generator) -> dict[str, Any]:
    """Importance sampling around one mode. The pilots only shape the proposal, so the evidence is unbiased."""
    size = 5 if model.endswith("-sim") else 6
    centre = special.ndtri([prior.cdf(value) for prior, value in zip(PRIORS, GUESS, strict=True)])
    proposal = stats.multivariate_t(centre[:size], np.diag(np.square(GUESS_SDS[:size])), df=FREEDOM)
    for _ in range(PILOTS):
        scores, _, weights = _weighed(model, data, proposal, pilot_draws, rng)
        weights = np.minimum(weights, np.sort(weights)[-2 * size])  # or a few draws would collapse the proposal
        centre, shape = np.average(scores, axis=0, weights=weights), np.cov(scores.T, aweights=weights)
        proposal = stats.multivariate_t(centre, shape, df=FREEDOM)
    _, values, weights = _weighed(model, data, proposal, draws, rng)
    means = np.average(values, axis=0, weights=weights)
    return {
        "model": model,
        "data": data,
        "log_evidence": math.log(weights.mean()),
        "se": stats.sem(weights / weights.mean()),
        "means": means.tolist(),
        "sds": np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights)).tolist(),
    }


def _row(found: dict[str, Any]) -> dict[str, str]:
    moments = zip(PARAMETERS, found["means"], found["sds"], strict=False)
    return {
        "Data": f"`{found['data']}`",
        "Model": f"`{found['model']}`",
        "Log evidence (SE)": f"{found['log_evidence']:.3f} ({found['se']:.3f})",
        **{f"`{name}`": with_sd(mean, sd) for name, mean, sd in moments},
    }


def run(out: Output) -> None:
    rng, sizes = np.random.default_rng(1), out.size((2000, 30_000), (300, 300))
    found = []
    for case in out.size(CASES, CASES[-1:]):
        found.append(reference(*case, *sizes, rng))
        print(_row(found[-1]), flush=True)
    out.table("aphid-references", pd.DataFrame(map(_row, found)))
    if not out.quick:
        FILE.write_text("[\n" + ",\n".join(map(json.dumps, found)) + "\n]\n", encoding="utf-8")
