"""Measure the error of a Laplace approximation at one row of values, by a method that does not share it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from smcpop.likelihood.marginal.likelihood import LaplaceMarginal
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting
from smcpop.likelihood.quadrature.laplace import NO_PATH, Error, about_peak, by_grid, by_sampling, doubts
from smcpop.likelihood.quadrature.path_integral import over_states
from smcpop.montecarlo.weights import log_mean_exp

Item = TypeVar("Item")

_MOST_UNITS = 32  # that are checked. They stand for the rest
_NOISIEST = 0.35  # a larger standard error means that a few runs carry the mean
_RUNS, _PARTICLES = 16, {"bootstrap": 4096, "lookahead": 256}


def _some(items: Sequence[Item]) -> list[Item]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, _MOST_UNITS).round().astype(int))]


def _total(errors: Sequence[Error], count: int) -> Error:
    """The sum over `count` parts, from the errors of some. It is trusted only if each of those is."""
    sizes, share = np.array([each.size for each in errors]), len(errors) / count
    variance = sum(each.se**2 for each in errors) / share**2
    if share < 1:
        variance += (1 - share) * count * float(sizes.var(ddof=1)) / share
    return Error(float(sizes.sum()) / share, math.sqrt(variance), errors[0].reference, all(e.trusted for e in errors))


def _by_filters(marginal: LaplaceMarginal, values: np.ndarray) -> Iterator[Error]:
    """A filter cannot integrate the random effects out, so both methods hold them at their most probable values."""
    units = [(part, place) for part in marginal.parts for place in range(len(part.units))]
    for key, (part, place) in enumerate(_some(units)):
        (paths, inputs), problem = marginal.at(part, values), part.units[place].problem
        held = paths.peaks(inputs, paths.parameters[place]).values
        laplace = over_states(problem, paths.density).peaks(held).log_integral[0]
        laplace += problem.side_log_likelihood(held)[0]
        for name in _filters(problem):
            setting, likelihood = FilterSetting(_PARTICLES[name], name), ParticleLikelihood(problem, name, threads=1)
            found, se = log_mean_exp(likelihood.estimate(held.repeat(_RUNS, axis=0), key, setting).log_likelihoods)
            if (error := Error(laplace - found, se, "a particle filter's", se < _NOISIEST)).trusted:
                break
        yield error


def _filters(problem: Problem) -> Iterator[str]:
    yield "bootstrap"
    if "lookahead" in ParticleLikelihood(problem, threads=1).filters:
        yield "lookahead"


def about_approximation(marginal: LaplaceMarginal, values: np.ndarray) -> list[str]:
    """Compare with the grid filter where there is one, or else with importance sampling, or else with a filter."""
    if (value := marginal.log_likelihoods(values[np.newaxis])[0]) == -np.inf:
        return [NO_PATH]
    parts, problem = [marginal.at(part, values) for part in marginal.parts], marginal.problem
    causes = [cause for paths, inputs in parts for cause in about_peak(paths, inputs[0])]
    error, whole = None, marginal.density.whole
    if isinstance(problem, Problem) and not marginal.effects.random:
        error = by_grid(problem, marginal.flat_start, values, value)
    if error is None and not whole:  # sampling would take the counts to be continuous too
        some = _some(parts)
        sampled = [by_sampling(paths, inputs[0], seed, len(some)) for seed, (paths, inputs) in enumerate(some)]
        error = _total(sampled, len(parts))
    if (error is None or not error.trusted) and marginal.density.random and not marginal.flat_start:
        filtered = _total(list(_by_filters(marginal, values)), len(marginal.units))
        # A noisy filter is far too low, but noisy sampling only understates the error, and sees that of the effects.
        if filtered.trusted and (filtered.matters or error is None or not error.matters):
            error = filtered
    return doubts(causes, error, whole)
