"""Check a fit's Euler step or leap, by estimating the likelihood again with half of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from smcpop.engine.discretisation.halving import halved, name_of_step, shorter_step, step_counts
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.language.model import Model
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.problem import Problem, bind
from smcpop.likelihood.protocol import FilterSetting

_DRAWS, _EXACT_DRAWS = 64, 16  # with two filters at each step, the first costs about a twentieth of a default fit
_PARTICLES = 256  # enough wherever single paths can weigh the parameters
_SIGNIFICANT = 3.5  # standard errors
_MATERIAL = 0.2  # in log-likelihood. The whole error is about twice the move, and 0.4 changes no verdict
_FAILED = 100.0  # the move that stands for a filter that failed at only one of the two steps


def about_steps_of(problem: Problem, values: np.ndarray, streams: Streams, threads: int | None) -> Iterator[str]:
    """Check the step at rows of `values`, for a method that has no likelihood of its own to check with."""
    likelihood = likelihood_for(problem, "bootstrap", threads)
    setting = FilterSetting(1 if likelihood.exact else _PARTICLES)

    def log_likelihoods(model: Model, draws: np.ndarray) -> np.ndarray:
        other = (
            likelihood if model is problem.model else likelihood_for(bind(model, problem.data), "bootstrap", threads)
        )
        return other.estimate(values[draws], streams.key(), setting).log_likelihoods

    yield from about_timing(problem.model, problem.rows, values)
    yield from about_halving(problem.model, problem.rows, len(values), likelihood.exact, log_likelihoods)


def about_halving(
    model: Model, rows: np.ndarray, size: int, exact: bool, log_likelihoods: Callable[[Model, np.ndarray], np.ndarray]
) -> Iterator[str]:
    """Warn if the log-likelihood at some of `size` draws moves by more than its noise when the step is halved.

    Each draw gives two independent estimates of its move, d1 and d2. Their mean shows a shift of the evidence, and
    the mean of d1 d2 estimates the mean squared move free of noise, which also shows a shift of the posterior.
    """
    if (finer := halved(model, rows)) is None:
        return
    before = log_likelihoods(model, tried := _rows_to_try(size, exact))
    try:
        after = log_likelihoods(finer, tried)
    except SmcpopError as error:  # twice the steps pass a limit, which must not cost the user the fit
        yield f"The {name_of_step(model._equations.dynamics)} could not be checked by halving it. {error}"
        return
    yield from _about_moves(model, rows, before, after, exact)


def _rows_to_try(size: int, exact: bool) -> np.ndarray:
    """The draws at which to estimate the likelihood with both steps. A noisy one has each twice."""
    count, repeats = (min(_EXACT_DRAWS, size), 1) if exact else (_DRAWS, 2)
    return np.tile(np.linspace(0, size - 1, count).astype(int), repeats)


def _about_moves(model: Model, rows: np.ndarray, before: np.ndarray, after: np.ndarray, exact: bool) -> Iterator[str]:
    """Judge the log-likelihoods at `_rows_to_try`, `before` and `after` the step through `rows` was halved."""
    with np.errstate(invalid="ignore"):
        moves = np.clip(np.nan_to_num(after - before), -_FAILED, _FAILED).reshape(1 if exact else 2, -1)
    shift, shift_se = _mean(moves.mean(axis=0), exact)
    square, square_se = _mean(moves[0] * moves[-1], exact)
    if abs(shift) > max(_MATERIAL, _SIGNIFICANT * shift_se):
        noise = "" if exact else f" ± {shift_se:.2f}"
        figure = f"{shift:+.2f}{noise}" if abs(shift) < _FAILED / 2 else f"more than {abs(shift):.0f}"
    elif square > max((2 * _MATERIAL) ** 2, _SIGNIFICANT * square_se):
        figure = f"about {math.sqrt(square):.2f}, up at some and down at others"
    else:
        return
    dynamics, length = model._equations.dynamics, step_counts(model, rows)[1].max()
    yield (
        f"The {name_of_step(dynamics)} of {length:.3g} is too long for these dynamics. Halving it moves the "
        f"log-likelihood at the fitted values by {figure}, so the results depend on it. "
        f"{shorter_step(dynamics, length / 4)}"
    )


def _mean(values: np.ndarray, exact: bool) -> tuple[float, float]:
    return float(values.mean()), 0.0 if exact else float(values.std(ddof=1)) / math.sqrt(len(values))
