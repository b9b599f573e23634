"""Sequential importance sampling with jittered parameters (Wilkinson 2010, section 4.3; Liu and West 2001)."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import SmcpopError, unknown, warn
from smcpop.inference.diagnostics.degeneracy import DEGENERATE, about_paths, check_alive, relative_error
from smcpop.inference.diagnostics.discretisation import about_steps_of
from smcpop.inference.history import join_snapshots, snapshot
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.results import Fit
from smcpop.inference.transforms import values_at
from smcpop.language.model import Model
from smcpop.likelihood.particle.path_weights import PathWeights
from smcpop.likelihood.problem import bind
from smcpop.likelihood.tuning import checked_particles
from smcpop.likelihood.weights import effective_size, log_sum, resample

JITTERS = ("liu-west", "thesis")


def _shrunk_jitter(scores: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Liu and West's kernel, which keeps the particles' mean and covariance."""
    apart = scores - scores.mean(axis=0)
    variances, directions = np.linalg.eigh(np.einsum("ni,nj->ij", apart, apart) / len(scores))
    root = directions * np.sqrt(spread * np.maximum(variances, 0))
    return (
        scores - (1 - math.sqrt(1 - spread)) * apart + np.einsum("ij,nj->ni", root, rng.standard_normal(scores.shape))
    )


def _thesis_jitter(values: np.ndarray, model: Model, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Log-normal and unshrunk, or normal for a parameter of either sign. A step out of the support is not taken."""
    moved = values.copy()
    for column, prior in zip(moved.T, model.priors.values(), strict=True):
        if not prior.discrete:
            noise, (low, high) = math.sqrt(spread) * rng.standard_normal(len(column)), prior.support
            tried = column * np.exp(np.log(column).std() * noise) if column.min() > 0 else column + column.std() * noise
            np.copyto(column, tried, where=(tried >= low) & (tried <= high))
    return moved


def sis(
    model: Model,
    data: Any,
    *,
    particles: int = 50_000,
    jitter: str = "liu-west",
    spread: float = 0.01,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | Monitor = True,
) -> Fit:
    """Fit a model by sequential importance sampling with jittered parameters (Wilkinson 2010, section 4.3).

    Each particle is one set of parameter values and one path. After each row they are resampled, and the values
    jittered. The evidence is the product of the rows' mean weights (the thesis's equation 6.3). Its standard error
    comes from the particles' ancestry (Chan and Lai 2013) and leaves out the jitter's bias.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    particles
        The number of particles.
    jitter
        "liu-west" shrinks towards the mean, so that the particles keep their variance (Liu and West 2001). "thesis" is
        log-normal and does not shrink, so it widens the posterior at every row.
    spread
        The jitter's variance, as a share of the particles'. With 0 there is no bias, and faster degeneration.
    seed, threads, progress
        As in `smc2`.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> smc.sis(model, smc.datasets.load("sim-b"), seed=1).history.draws["alpha"].shape
    (11, 1000)
    """
    if jitter not in JITTERS:
        raise SmcpopError(unknown("jitter", jitter, JITTERS))
    if not isinstance(spread, numbers.Real) or not 0 <= spread <= 1:
        raise SmcpopError(f"spread must be a number from 0 to 1, not {spread!r}.")
    problem, size, seed = bind(model, data), checked_particles(particles, low=2), checked_seed(seed)
    model, rows, streams = problem.model, len(problem.rows), Streams(seed)
    scores = streams.rng.standard_normal((size, len(problem.names)))
    values, founders = values_at(model, scores), np.arange(size)
    paths = PathWeights(problem, values, streams, checked_threads(threads))
    log_evidence, snapshots, sizes = 0.0, [], []
    with as_monitor(progress).bar(model.name) as show:
        for row in range(rows):
            show(row / rows, f"row {row + 1} of {rows}")
            log_weights = paths.step(row)
            check_alive(log_weights, problem, paths, row)
            log_evidence += log_sum(log_weights) - math.log(size)
            snapshots.append(snapshot(values, log_weights, log_evidence, rows, streams))
            sizes.append(effective_size(log_weights))
            # Shuffled, because systematic resampling of sorted families would hide their variance from the ancestry.
            chosen = streams.rng.permutation(resample(log_weights, size, streams.rng))
            scores, values, founders = scores[chosen], values[chosen], founders[chosen]
            if row < rows - 1 and log_weights.min() < log_weights.max():  # the row said something
                if jitter == "thesis":
                    values = _thesis_jitter(values, model, spread, streams.rng)
                else:
                    scores = _shrunk_jitter(scores, spread, streams.rng)
                    values = values_at(model, scores)
            paths.replace(chosen, values)
    shares = np.bincount(founders, minlength=size) / size
    worth, warnings = 1 / float(np.square(shares).sum()), list(about_paths(paths, size))
    if worth < DEGENERATE:
        warnings.append(
            f"The sample has degenerated: its {size:,} particles descend from what are worth {worth:.1f} prior draws. "
            f"Most were lost at {problem.describe_row(int(np.argmin(sizes)))}. Another seed may give other results, by "
            "more than the standard error. Use smc2."
        )
    warnings += about_steps_of(problem, values, streams, checked_threads(threads))
    warn(warnings)
    return Fit(
        model=model,
        data=problem.data,
        method="sis",
        options={"particles": size, "jitter": jitter, "spread": float(spread)},
        seed=seed,
        draws=dict(zip(problem.names, values.T, strict=True)),
        log_evidence=log_evidence,
        log_evidence_se=relative_error(shares),
        effective_sample_size=worth,
        history=join_snapshots(snapshots, problem.data.times, problem.names),
        diagnostics={"abandoned": paths.abandoned, "least_effective_particles": min(sizes)},
        warnings=tuple(warnings),
    )
