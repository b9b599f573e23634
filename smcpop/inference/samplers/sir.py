"""Sampling importance resampling (Rubin 1987; Wilkinson 2010, sections 3.2 and 4.2)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import ModelError, SmcpopError, warn
from smcpop.inference.diagnostics.degeneracy import DEGENERATE, about_paths, check_alive, relative_error
from smcpop.inference.diagnostics.discretisation import about_steps_of
from smcpop.inference.diagnostics.warnings import about_priors
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.results import Fit, Posterior
from smcpop.inference.transforms import values_at
from smcpop.inference.weighted import WeightedSample
from smcpop.language.distribution import Distribution
from smcpop.language.model import Model
from smcpop.likelihood.particle.path_weights import PathWeights
from smcpop.likelihood.pilots import checked_particles
from smcpop.likelihood.problem import bind
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import effective_size, log_sum, normalised, pareto_k, resample

Density = Distribution | Callable[..., Any]
_LEFT_OUT = 0.025  # of a plain target's mass, which would fill one tail of a 95% interval


@overload
def sir(model: Model, data: Any, **options: Any) -> Fit: ...
@overload
def sir(model: Density, data: Distribution | Mapping[str, Distribution], **options: Any) -> Posterior: ...


def sir(  # type: ignore[misc]
    model: Model | Density,
    data: Any,
    *,
    particles: int = 100_000,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | Monitor = True,
) -> Posterior:
    """Draw from a proposal, weigh by the target, and resample (Rubin 1987; Wilkinson 2010, sections 3.2 and 4.2).

    For a model the proposal is the prior, and each draw is weighed by one simulated path. That degenerates unless
    the data are few or vague, and the result says when it has.

    Parameters
    ----------
    model, data
        A `Model` and its data. Or a plain target and a proposal: the target is a distribution, or a function that
        gives the log density of an array of values up to a constant; the proposal is a distribution, whose draws
        are called "x". With a dictionary of distributions, the function gets one array for each, by keyword.
    particles
        The number of draws.
    seed, threads, progress
        As in `smc2`.

    Examples
    --------
    >>> import smcpop as smc
    >>> sample = smc.sir(lambda x: -(x**2) / 2, smc.Uniform(-6, 6), seed=1)
    >>> round(float(sample.draws["x"].std()), 1), round(sample.log_evidence, 1)
    (1.0, 0.9)
    """
    size, seed, threads = checked_particles(particles, low=2), checked_seed(seed), checked_threads(threads)
    if isinstance(model, Distribution) or callable(model):
        result = _plain(model, data, size, seed)
    else:
        result = _fit(model, data, size, seed, threads, as_monitor(progress))
    warn(result.warnings)
    return result


def _fit(model: Model, data: Any, size: int, seed: int, threads: int, monitor: Monitor) -> Fit:
    problem, streams = bind(model, data), Streams(seed)
    scores = streams.rng.standard_normal((size, len(problem.names)))
    values = values_at(problem.model, scores)
    paths, log_weights = PathWeights(problem, values, streams, threads), np.zeros(size)
    with monitor.bar(problem.model.name) as show:
        for row in range(len(problem.rows)):
            show(row / len(problem.rows), f"row {row + 1} of {len(problem.rows)}")
            log_weights = log_weights + paths.step(row)
            check_alive(log_weights, problem, paths, row)
    found = _resampled(dict(zip(problem.names, values.T, strict=True)), log_weights, streams, "Use smc2.")
    drawn = np.reshape(list(found["draws"].values()), (-1, size)).T
    found["warnings"] += (*problem.warnings, *about_paths(paths, size))
    found["warnings"] += tuple(about_steps_of(problem, drawn, streams, threads))
    if found["effective_sample_size"] >= DEGENERATE:
        found["warnings"] += tuple(about_priors(problem.model, scores[resample(log_weights, size, streams.rng)]))
    return Fit(
        **found,
        seed=seed,
        model=problem.declared,
        data=problem.data,
        method="sir",
        options={"particles": size},
        diagnostics={"abandoned": paths.abandoned},
        _weighted=WeightedSample(scores, log_weights),
    )


def _plain(target: Density, proposal: Any, size: int, seed: int) -> Posterior:
    named = proposal if isinstance(proposal, Mapping) else {"x": proposal}
    if not named or not all(isinstance(each, Distribution) for each in named.values()):
        raise SmcpopError(
            f"With a plain target, give a distribution or a dictionary of them to draw from, not {proposal!r}."
        )
    streams, log_density = Streams(seed), target.log_density if isinstance(target, Distribution) else target
    if isinstance(target, Distribution) and any(each.discrete != target.discrete for each in named.values()):
        kind = "whole numbers" if target.discrete else "continuous values"
        raise SmcpopError(f"The target {target!r} is a distribution of {kind}, so the proposal must be one too.")
    values = {name: each.sample(size, seed=streams.rng) for name, each in named.items()}

    def height(points: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(log_density(**points) if named is proposal else log_density(points["x"]), dtype=float)

    heights = height(values)
    if heights.shape != (size,):
        raise SmcpopError(
            f"The target must return one log density for each of {size:,} draws, not shape {heights.shape}."
        )
    if not (heights < np.inf).all():
        where = ", ".join(f"{name}={each[(heights < np.inf).argmin()]:g}" for name, each in values.items())
        raise ModelError(f"The target's log density is NaN or infinite at {where}. Return -inf outside its support.")
    log_proposal = sum(each.log_density(values[name]) for name, each in named.items())
    log_weights = heights - log_proposal
    if log_weights.max() == -np.inf:
        raise SmcpopError(f"The target's density is zero at all {size:,} draws. Choose a proposal that covers it.")
    found = _resampled(values, log_weights, streams, "Choose a proposal more like the target.")
    for name, each in named.items():
        for end, outwards in zip(each.support, (-1, 1), strict=True):
            # A function need not guard an end that the proposal's whole family has, such as 0 for a gamma.
            if math.isfinite(end) and (isinstance(target, Distribution) or end not in each._range):
                mirrored = {**values, name: 2 * end + outwards * each.discrete - values[name]}
                if _log_mass(height, mirrored, log_proposal) > log_sum(log_weights) + math.log(_LEFT_OUT):
                    found["warnings"] += (
                        f"The target goes on beyond {name} = {end:g}, where the proposal stops, so the draws and the "
                        "evidence leave that part out. Widen the proposal, or give the target a log density of -inf "
                        "there. Check too that it returns the log of its density.",
                    )
    return Posterior(**found, seed=seed)


def _log_mass(height: Callable[..., np.ndarray], points: Mapping[str, np.ndarray], log_proposal: Any) -> float:
    """The log of the summed weights at a mirror image of the draws, where the target may well be undefined."""
    try:
        with np.errstate(all="ignore"):
            heights = height(points)
    except (ValueError, ArithmeticError, LookupError):
        return -math.inf
    return log_sum(np.where(np.isfinite(heights), heights, -np.inf) - log_proposal)


def _resampled(
    values: Mapping[str, np.ndarray], log_weights: np.ndarray, streams: Streams, cure: str
) -> dict[str, Any]:
    size, worth = len(log_weights), effective_size(log_weights)
    chosen, warnings = streams.rng.permutation(resample(log_weights, size, streams.rng)), []
    if worth < DEGENERATE:
        warnings.append(f"The sample has degenerated: its {size:,} draws are worth {worth:.1f}. {cure}")
    elif (shape := pareto_k(log_weights)) > TUNING.heavy_tail:
        warnings.append(f"The sample is near degenerate: a few draws dominate (Pareto k = {shape:.2f}). {cure}")
    return {
        "draws": {name: each[chosen] for name, each in values.items()},
        "log_evidence": log_sum(log_weights) - math.log(size),
        "log_evidence_se": relative_error(normalised(log_weights)),
        "effective_sample_size": worth,
        "warnings": tuple(warnings),
    }
