"""Sequential importance sampling with jittered parameters (Wilkinson 2010, section 4.3; Liu and West 2001)."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import DataError, ModelError, SmcpopError, unknown, warn
from smcpop.inference.diagnostics.degeneracy import DEGENERATE, about_paths, check_alive, relative_error
from smcpop.inference.diagnostics.discretisation import about_steps_of
from smcpop.inference.diagnostics.jitter import Descendants, about_jitter
from smcpop.inference.diagnostics.warnings import about_priors
from smcpop.inference.history import Snapshot, join_snapshots, snapshot
from smcpop.inference.monitor import Monitor, Show, as_monitor
from smcpop.inference.results import Fit
from smcpop.inference.transforms import values_at
from smcpop.language.model import Model
from smcpop.likelihood.particle.path_weights import PathWeights
from smcpop.likelihood.pilots import checked_particles
from smcpop.likelihood.problem import Problem, bind
from smcpop.montecarlo.weights import effective_size, log_sum, resample

JITTERS = ("liu-west", "thesis")
_CHECKING_WORTH = 4000  # families, which are enough to show a bias of a tenth of a standard deviation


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


class _Run(NamedTuple):
    sample: Descendants
    normal_scores: np.ndarray
    paths: PathWeights
    snapshots: list[Snapshot]
    sizes: list[float]
    jittered: bool


def _run(problem: Problem, size: int, jitter: str, spread: float, streams: Streams, threads: int, show: Show) -> _Run:
    model, rows = problem.model, len(problem.rows)
    scores = streams.rng.standard_normal((size, len(problem.names)))
    values, founders = values_at(model, scores), np.arange(size)
    paths = PathWeights(problem, values, streams, threads)
    # A whole number has no small step, and its few values cannot run short.
    moving = np.array([not prior.discrete for prior in model.priors.values()], dtype=bool)
    log_evidence, snapshots, sizes, jittered = 0.0, [], [], False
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
        if spread and moving.any() and row < rows - 1 and log_weights.min() < log_weights.max():  # it said something
            jittered = True
            if jitter == "thesis":
                values = _thesis_jitter(values, model, spread, streams.rng)
            else:
                scores[:, moving] = _shrunk_jitter(scores[:, moving], spread, streams.rng)
                values = values_at(model, scores)
        paths.replace(chosen, values)
    return _Run(Descendants(values, founders, log_evidence), scores, paths, snapshots, sizes, jittered)


def _without_jitter(
    problem: Problem, sample: Descendants, streams: Streams, threads: int, show: Show
) -> Descendants | None:
    size = math.ceil(len(sample.founders) * min(1, _CHECKING_WORTH / sample.worth))
    try:
        return _run(problem, size, "", 0, streams, threads, lambda done, _: show(done, "checking the jitter")).sample
    except (DataError, ModelError):  # every path died
        return None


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
    comes from the particles' ancestry (Chan and Lai 2013) and leaves out the jitter's bias. That bias is measured
    against a second sample without jitter, which can double the time, and brings a warning if it matters.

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
        Whole-number parameters are never jittered.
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
    model, streams, threads = problem.model, Streams(seed), checked_threads(threads)
    with as_monitor(progress).bar(model.name) as show:
        run = _run(problem, size, jitter, spread, streams, threads, show)
        sample, warnings = run.sample, [*problem.warnings, *about_paths(run.paths, size)]
        if sample.worth < DEGENERATE:
            warnings.append(
                f"The sample has degenerated: its {size:,} particles descend from what are worth {sample.worth:.1f} "
                f"prior draws. Most were lost at {problem.describe_row(int(np.argmin(run.sizes)))}. Another seed may "
                "give other results, by more than the standard error. Use smc2."
            )
        elif run.jittered:
            warnings += about_jitter(sample, _without_jitter(problem, sample, streams, threads, show), problem.names)
    if sample.worth >= DEGENERATE and jitter != "thesis":  # which has no normal scores
        warnings += about_priors(model, run.normal_scores)
    warnings += about_steps_of(problem, sample.values, streams, threads)
    warn(warnings)
    return Fit(
        model=problem.declared,
        data=problem.data,
        method="sis",
        options={"particles": size, "jitter": jitter, "spread": float(spread)},
        seed=seed,
        draws=dict(zip(problem.names, sample.values.T, strict=True)),
        log_evidence=sample.log_evidence,
        log_evidence_se=relative_error(sample.shares),
        effective_sample_size=sample.worth,
        history=join_snapshots(run.snapshots, problem.data.times, problem.names),
        diagnostics={"abandoned": run.paths.abandoned, "least_effective_particles": min(run.sizes)},
        warnings=tuple(warnings),
    )
