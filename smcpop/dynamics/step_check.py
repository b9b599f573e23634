"""Check a simulation's Euler step or leap, by simulating again with it and with half of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from smcpop.engine.discretisation.halving import halved, name_of_step, shorter_step, step_counts
from smcpop.engine.layout import BEGIN, END
from smcpop.engine.program import Program
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.language.expression import walk
from smcpop.language.lowering.priors import draw_from_priors
from smcpop.language.model import Model, declared_states

_WORK = 20_000_000  # operations on a path's states that a check may always take: hundredths of a second
_REACTION_WORK = 20  # operations that cost about as much as a Poisson draw
_FEWEST_PATHS, _USUAL_PATHS, _MOST_PATHS = 64, 4096, 16_384
_SHARE = 8  # a large simulation has this many paths for each one in its check
_LOOKS, _MOST_TIMES = 100, 10  # the pairs of a state and a time that are compared, and the times
_SIGNIFICANT = 5.0  # standard errors, which chance passes in about one check in 10,000
_NEGLIGIBLE = 0.01  # of a state's range. A state with little noise would otherwise fail on the smallest error
_WIDER = 0.1  # a change in the log of a state's SD that counts, however small that is beside the range


def about_halving(
    model: Model,
    rows: np.ndarray,
    schedule_of: Callable[[Model], np.ndarray],
    paths: int,
    threads: int,
    values: np.ndarray | None = None,
) -> Iterator[str]:
    """Warn if any state's distribution moves by more than its noise. The check's random numbers are its own.

    It runs at these rows of the free parameters' `values`, or else at draws from their priors.
    """
    if (finer := halved(model, rows)) is None:
        return
    dynamics = model._equations.dynamics
    lengths, counts = step_counts(model, rows)[1:]
    work = counts.sum() * (len(walk(dynamics.terms)) + _REACTION_WORK * len(dynamics.reactions))
    size = int(np.clip(max(min(_WORK / work, _USUAL_PATHS), paths / _SHARE), _FEWEST_PATHS, _MOST_PATHS))
    if alike := model._equations.one_path and not model.priors:
        size = _FEWEST_PATHS
    moving, streams = np.flatnonzero(rows[:, END] > rows[:, BEGIN]), Streams(0)
    times = int(np.clip(_LOOKS // len(model.states), 1, _MOST_TIMES))
    looks = np.unique(moving[np.linspace(len(moving) - 1, 0, times).astype(int)])
    free = (
        draw_from_priors(model.priors, size, streams.rng) if values is None else values[np.arange(size) % len(values)]
    )
    coarse = _states(model, free, rows, looks, streams, threads)
    fine = _states(finer, free, schedule_of(finer), looks, streams, threads)
    names = declared_states(model)
    strengths = np.array([_evidence_of_change(coarse[index], fine[index]) for index in range(len(names))])
    if strengths.max() > _SIGNIFICANT:
        state, look = np.unravel_index(strengths.argmax(), strengths.shape)
        yield (
            f"The {name_of_step(dynamics)} of {lengths.max():.3g} is too long for these dynamics. Halving it moves "
            f'"{names[state]}" at time {rows[looks[look], END]:.10g} from {_described(coarse[state, look])} to '
            f"{_described(fine[state, look])}{'' if alike else f', over {size:,} paths'}. "
            f"{shorter_step(dynamics, lengths.max() / 10)}"
        )


def _states(
    model: Model, free: np.ndarray, rows: np.ndarray, looks: np.ndarray, streams: Streams, threads: int
) -> np.ndarray:
    """Return the states at the rows `looks`, shaped (states, looks, paths). A failed path counts as infinite."""
    swarm, found = Swarm(Program(model, own_parameters=True), len(free), streams, threads), []
    swarm.set_parameters(free)
    swarm.start(rows[0])
    for index, row in enumerate(rows):
        swarm.advance(row)
        swarm.states[:, swarm.log_weights == -np.inf] = np.nan
        if index in looks:
            found.append(np.where(np.isnan(swarm.states), np.inf, swarm.states))
    return np.stack(found, axis=1)


def _evidence_of_change(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """For each time, by how many standard errors two samples differ in centre or in spread.

    These are the rank tests of van der Waerden and of Klotz, which heavy tails do not upset. The same tests on each
    path's average over the times find a small change that lasts, and count for the time where it shows most.
    """
    from scipy.special import ndtri

    both, size = np.concatenate([coarse, fine], axis=1), coarse.shape[1]
    scores = np.empty(both.shape)
    for values, row in zip(both, scores, strict=True):
        _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = ndtri((ties.cumsum() - ties / 2) / len(values))[places]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        ordered = np.sort([coarse, fine], axis=-1)[..., size // 50 : -size // 50]
        reach = np.ptp(ordered) if len(coarse) > 1 else np.abs(ordered).max()
        close = np.abs(ordered[0] - ordered[1]).max(axis=-1) < _NEGLIGIBLE * min(reach, np.finfo(float).max)
        widening = np.abs(np.subtract(*np.log((ordered - ordered[..., :1]).std(axis=-1))))
        scores[close & ~(widening > max(_WIDER, _SIGNIFICANT / np.sqrt(size)))] = 0.0
        tests = np.array([scores, scores**2])
        tests = np.concatenate([tests, tests.mean(axis=1, keepdims=True)], axis=1)
        gaps = tests[..., :size].mean(axis=-1) - tests[..., size:].mean(axis=-1)
        strengths = np.nan_to_num(np.abs(gaps) / tests.std(axis=-1) / np.sqrt(2 / size), posinf=0.0).max(axis=0)
    strengths[strengths[:-1].argmax()] = strengths.max()
    return strengths[:-1]


def _described(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return "no finite value"
    if (values == values[0]).all():
        return f"{values[0]:.4g}"
    failed = f" ({len(values) - len(finite):,} not finite)" * (len(finite) < len(values))
    with np.errstate(over="ignore", invalid="ignore"):
        return f"a mean of {finite.mean():.4g} and a variance of {finite.var():.3g}{failed}"
