"""What smoothing, checks, scores and forecasts share: a fit's seed, its draws, and filters to run at them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import SmcpopError
from smcpop.inference.comparison import Comparison
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.particle.smoother import Smoother
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.smoother_choice import best_smoother

# Stages that no sampler reaches, so that the fit's seed can serve again without repeating its random numbers.
SMOOTH, CHECK, SCORE, FORECAST, NEW_UNIT = range(2**30, 2**30 + 5)
SHARED_MODELS, SHARED_DRAWS, LATER = range(2**30 + 5, 2**30 + 8)  # each ByTime parameter takes a stage from LATER on
FUTURE = (
    2**30 + 2**20
)  # and each model of a forecast two from here on: for its process, and for a scenario's parameters


def as_fit(fit: Any, function: str) -> Fit:
    """Return `fit`, or say what was passed in its place."""
    if isinstance(fit, Fit):
        return fit
    cure = (
        f"Choose one, as in comparison[{fit.names[0]!r}]."
        if isinstance(fit, Comparison)
        else "Make one with smc.smc2(model, data), or open a saved one with smc.load(folder)."
    )
    raise SmcpopError(f"{function} needs the fit of a model, not a {type(fit).__name__}. {cure}")


def seed_after(fit: Fit, seed: int | None) -> int:
    return fit.seed if seed is None else checked_seed(seed)


def available_draws(fit: Fit) -> int:
    """The number of posterior draws, which for a series is 0 if nothing was free."""
    return fit._size if isinstance(fit, PanelFit) else max(map(len, fit.draws.values()), default=0)


def draw_numbers(available: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `size` of a fit's draws in random order, each as evenly as possible. It has none if nothing was free."""
    return np.resize(rng.permutation(available), size) if available else np.zeros(size, dtype=int)


def some_draws(draws: Mapping[str, np.ndarray], fit: Fit, size: int, streams: Streams) -> np.ndarray:
    """Return `size` rows of the free parameters' values, using each draw as evenly as possible."""
    if not fit.model.priors:
        return np.empty((size, 0))
    values = np.column_stack([draws[name] for name in fit.model.priors])
    return values[draw_numbers(len(values), size, streams.rng)]


def smoother_for(fit: Fit, problem: Problem, values: np.ndarray, streams: Streams, threads: int | None) -> Smoother:
    """The best filter that the model has, whichever the sampler used."""
    used = {} if fit.method.startswith("ensemble") else fit.diagnostics  # which ran no filter
    return best_smoother(likelihood_for(problem, "auto", threads), values, streams, used.get("state_particles"))


def evenly(available: int, wanted: int) -> np.ndarray:
    """Return `wanted` places spread over `available`."""
    return np.arange(wanted) * available // wanted


def matched(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each `wanted` group, the place of another of its paths among those `found`. Both are sorted.

    A group whose filters failed borrows from the next, so that the later paths keep their draws.
    """
    turns = np.arange(len(wanted)) - np.searchsorted(wanted, wanted)
    return (np.searchsorted(found, wanted) + turns) % len(found)


def about_smoother(smoother: Smoother, started: int, finished: np.ndarray) -> tuple[str, ...]:
    """Reasons to doubt paths whose groups' numbers are `finished`."""
    failed = started - len(np.unique(finished))
    if failed <= 0.01 * started:
        return smoother.warnings
    return (
        *smoother.warnings,
        f"At {failed:,} of {started:,} parameter draws no filter explained the data. They are left out.",
    )
