"""Find where a model's formulas in `t` do not meet its steps as they were meant to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from smcpop.engine.discretisation.halving import has_own_steps, is_approximate, name_of_step, shorter_step, step_counts
from smcpop.engine.discretisation.hazards import TIME, Key, hazards
from smcpop.engine.evaluation import Formulas
from smcpop.engine.layout import COVARIATES, END, T0
from smcpop.language.distribution import is_random, remove_noise
from smcpop.language.equations import STEP
from smcpop.language.expression import Expr, Symbol, Term, substitute, symbols, walk
from smcpop.language.model import Model

_MOST_STEPS = 100_000  # that are looked at, and that are split at once
_SPLIT, _DEPTH = 8, 9  # a step that may hide something is split into this many parts, at most this many times over
_MISCOUNT = 0.1  # of a rate's variation in time; a step in each tenth of a season is then too long
_ROUNDING = 2.0**-46  # relative to the time: the error of a few dozen operations on it


def about_timing(model: Model, rows: np.ndarray, free: np.ndarray) -> tuple[str, ...]:
    """Return the reasons to doubt the timing of the process through `rows`, at the middle of rows of `free` values."""
    dynamics = model._equations.dynamics
    if not dynamics.switches and not symbols(dynamics.terms, "time"):
        return ()
    values = {
        **model.fixed,
        **{name: np.sort(each)[len(each) // 2] for name, each in zip(model.priors, free.T, strict=True)},
    }
    known = {("parameter", name): np.float64(value) for name, value in values.items()}
    found = list(_about_windows(model, rows, known))
    if symbols(dynamics.terms, "time") and rows[-1, END] > rows[0, T0]:
        with np.errstate(all="ignore"):
            if is_approximate(dynamics):
                found += _about_pulses(model, rows, known)
            if dynamics.kind == "map" or has_own_steps(dynamics):
                found += _about_near_misses(model, rows, known)
    return tuple(found[:1])


def _about_windows(model: Model, rows: np.ndarray, known: Mapping[Key, Term]) -> Iterator[str]:
    t0, end = rows[0, T0], rows[-1, END]
    for time in substitute(model._equations.dynamics.switches, known):
        if end - t0 < time and t0 <= time <= end and t0 > end - t0:
            yield (
                f"A reaction's start or until is {time:.10g}. These count from t0 = {t0:.10g}, so that means time "
                f"{t0 + time:.10g}, which is never reached. For time {time:.10g}, give {time - t0:.10g}."
            )


def _steps(model: Model, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each step's beginning and length, and the number of the row that it leads to."""
    begins, lengths, counts = step_counts(model, rows)
    kept = max(int(np.searchsorted(counts.cumsum(), _MOST_STEPS)), 1)
    piece = np.repeat(np.arange(kept), np.minimum(counts[:kept], _MOST_STEPS))
    taken = np.arange(len(piece)) - np.searchsorted(piece, piece)
    begins, lengths = begins[piece] + taken * lengths[piece], lengths[piece]
    return begins, lengths, np.searchsorted(rows[:, END], begins + lengths / 2)


def _about_pulses(model: Model, rows: np.ndarray, known: Mapping[Key, Term]) -> Iterator[str]:
    """Compare the integral of each rate over time with the steps' sum, while the states are held still.

    Halving the step cannot find a pulse that both lengths of step pass over.
    """
    dynamics = model._equations.dynamics
    held = dict(known) | {(STEP.op, STEP.name): dynamics.dt}
    held |= {("covariate", name): rows[:, COVARIATES + j].mean() for j, name in enumerate(model._scheduled)}
    starts = substitute(remove_noise(model._equations.initial.values()), held)
    held |= {("state", name): np.float64(start or 1.0) for name, start in zip(model.states, starts, strict=True)}
    named = {f"rate of reaction {number}": each.rate for number, each in enumerate(dynamics.reactions, 1)}
    formula = "step" if has_own_steps(dynamics) else "drift"
    named |= {f'{formula} of "{name}"': term for name, term in (dynamics.limit or dynamics).update.items()}
    named |= {f'noise of "{name}"': term * term for name, term in dynamics.noise.items()}
    begins, lengths, row = _steps(model, rows)
    for what, term in zip(named, substitute(remove_noise(named.values()), held), strict=True):
        if not isinstance(term, Expr):
            continue
        first, middle, last = (Formulas([term])({TIME: begins + share * lengths})[0] for share in (0.0, 0.5, 1.0))
        # Euler steps lag a smooth rate, which the trapezium rule undoes. Halving the step judges that lag.
        sampled = [middle] if dynamics.kind == "leap" else [first, (first + last) / 2]
        if has_own_steps(dynamics):  # which may act once, at a time that they pick out
            sampled.insert(0, middle)
        integrals, variation = _integrals(term, begins, lengths, np.median(middle))
        missed = np.min([abs(np.bincount(row, integrals - each * lengths)) for each in sampled], axis=0)
        if variation > 0 and missed.sum() > _MISCOUNT * variation + _ROUNDING * abs(integrals).sum():
            worst = begins[abs(integrals - sampled[-1] * lengths).argmax()]
            yield (
                f"The {what} changes with t too quickly for the {name_of_step(dynamics)} of {lengths.max():.3g}, "
                f"which gets {missed.sum() / variation:.0%} of that change's effect wrong, most of all near time "
                f"{worst:.10g}. {shorter_step(dynamics, lengths.max() / 10)}"
            )


def _integrals(term: Term, begins: np.ndarray, lengths: np.ndarray, usual: float) -> tuple[np.ndarray, float]:
    """Return the integral of `term` over each step, and that of its distance from `usual` over them all."""
    later = ("probe", "t")
    unresolved = Formulas(hazards([term], {TIME}, {TIME: (Symbol(*TIME), Symbol(*later))}))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    integrals, variation, step = np.zeros(len(begins)), 0.0, np.arange(len(begins))
    for depth in range(_DEPTH + 1):
        split = np.logical_or(*unresolved({TIME: begins, later: begins + lengths})) | np.zeros(len(step), dtype=bool)
        split &= depth < _DEPTH and split.sum() <= _MOST_STEPS
        halves = lengths[~split, np.newaxis] / 2
        (values,) = Formulas([term])({TIME: begins[~split, np.newaxis] + halves * (1 + nodes)})
        np.add.at(integrals, step[~split], (values * halves) @ weights)
        variation += float(((abs(values - usual) * halves) @ weights).sum())
        step, lengths = np.repeat(step[split], _SPLIT), np.repeat(lengths[split] / _SPLIT, _SPLIT)
        begins = np.repeat(begins[split], _SPLIT) + np.arange(len(step)) % _SPLIT * lengths
    return integrals, variation


def _about_near_misses(model: Model, rows: np.ndarray, known: Mapping[Key, Term]) -> Iterator[str]:
    """Find a step at which a test of `t` comes out as it does only through rounding, as 3 * 0.1 == 0.3 does."""
    times = _steps(model, rows)[0]
    for test in _tests_of_time(model._equations.dynamics.terms):
        sides = substitute(test.args, {**known, TIME: times})
        left, right = (sides[0], np.round(sides[0])) if test.op == "floor" else sides
        shifted = substitute(test.args[:1], {**known, TIME: times * (1 + _ROUNDING)})[0]
        slack = _ROUNDING * abs(right) + np.minimum(abs(shifted - left), np.sqrt(_ROUNDING))
        tied = test.with_args(right) if test.op == "floor" else test.with_args(right, right)
        if (wrong := (abs(left - right) <= slack) & (test.with_args(*sides) != tied)).any():
            yield (
                f"At the step from time {times[wrong.argmax()]:.10g}, a condition or a floor of t comes out on the "
                "wrong side by rounding error alone. Test the middle of the step, as with t + "
                f"{model._equations.dynamics.dt / 2:.4g} in place of t, and with < and > in place of ==."
            )


def _tests_of_time(terms: Sequence[Term]) -> Iterator[Expr]:
    for node in walk(terms):
        if node.op.startswith(("floor", "less", "greater", "equal", "not_equal")) and not is_random([node]):
            roles = {each.op for each in symbols([node])}
            if "time" in roles and roles <= {"time", "parameter"}:
                yield node
