"""One trial step of an ordinary differential equation, by an explicit method or by one for stiff equations.

A kernel evaluates the model's slopes, and calls these routines for the algebra in between. They share `work`, which
holds blocks of one vector for each of the `n` states. The slopes are always wanted at the states in `POINT`.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import DOP853

from smcpop.engine import WIDTH
from smcpop.engine.vector.basics import absolute, any_lane, lanes, load, maximum, multiply_add, only, store, where
from smcpop.engine.vector.lanes import Floats, Lanes, Mask, routine
from smcpop.engine.vector.maths import exp_ordinary

STAGES: int = DOP853.n_stages
COLUMNS = 6  # of the extrapolation, and so its order

# The step goes from STATE to RESULT. ERROR and COARSE_ERROR estimate its error, and ROUNDING is the size of the terms
# that cancel in a slope.
STATE, START_SLOPE, POINT, RESULT, ERROR, COARSE_ERROR, ROUNDING = range(7)
# A state's growth rate when the last step began, the steady decay that this step takes out, and that decay's factor.
LAST_RATE, DECAY, FACTOR, SLOPES = range(7, 11)
# The stiff method reuses the room of the stages' slopes. The Jacobian and its factors take `n` blocks each.
SCRATCH, CHANGE, KINK, JACOBIAN = SLOPES, SLOPES + 1, SLOPES + 2, SLOPES + STAGES

_STEADY = 0.03  # the relative change over a step, within which a decay rate is likely to last
_LEAST_FALL, _MOST_FALL = 0.1, 200.0  # e-folds in a step: fewer need no help, and more could overflow
_KINK_SHARE = 0.03  # a kink acts for a small part of the step: a sixth at the very most
_KINK_DAMPINGS = (
    2  # a fast state's slope bends at the start of every step, harmlessly, and each damping hides more of it
)
_NUDGE = 1e-7  # relative; near the root of the rounding error, which balances a difference quotient's two errors
_LEAST_NUDGED = 1e-290  # stands for the size of a state that is zero


def _extrapolation_weights(counts: range) -> np.ndarray:
    """Lagrange's weights at h = 0, for results from steps of h = 1 / count."""
    weights = [math.prod(j / (j - k) for k in counts if k != j) if j in counts else 0.0 for j in range(COLUMNS + 1)]
    return np.array(weights)


_A, _B, _C, _E5, _E3 = (np.array(getattr(DOP853, name)).ravel() for name in ("A", "B", "C", "E5", "E3"))
_WEIGHTS = _extrapolation_weights(range(1, COLUMNS + 1))
_LOWER_WEIGHTS = _extrapolation_weights(range(2, COLUMNS + 1))


@routine
def find_decays(work: Floats, n: int, size: Lanes) -> bool:
    """Keep the first stage's slopes, and return whether any state is in a steady exponential decay.

    Following such a state to a relative error would take a step for each halving. So the explicit method solves for
    z = x exp(-r s), where r is the state's growth rate at s = 0, the step's start (Lawson 1967).
    """
    block, found = n * WIDTH, False
    for i in range(0, block, WIDTH):
        slope = load(work, SLOPES * block + i)
        rate = slope / load(work, i)
        steady = absolute(rate - load(work, LAST_RATE * block + i)) < -_STEADY * rate
        steady &= rate * size < -_LEAST_FALL
        store(work, START_SLOPE * block + i, slope)
        store(work, DECAY * block + i, only(steady, maximum(rate, -_MOST_FALL / size)))
        found |= any_lane(steady)
    return found


@routine
def take_out_decays(work: Floats, n: int, stage: int) -> None:
    """Turn a stage's slopes of x into those of z."""
    block = n * WIDTH
    for i in range(0, block, WIDTH):
        decay, slope = load(work, DECAY * block + i), load(work, (SLOPES + stage) * block + i)
        rest = slope - decay * load(work, POINT * block + i)
        if stage:
            rest /= load(work, FACTOR * block + i)
        store(work, (SLOPES + stage) * block + i, where(decay < 0.0, rest, slope))


@routine
def stage_point(work: Floats, n: int, stage: int, size: Lanes, decays: bool) -> Lanes:
    """Set the point of a stage of Dormand and Prince's method of order 8, and return how far into the step it is."""
    block = n * WIDTH
    for i in range(0, block, WIDTH):
        slope = lanes(0.0)
        for earlier in range(stage):
            slope = multiply_add(_A[stage * STAGES + earlier], load(work, (SLOPES + earlier) * block + i), slope)
        point = multiply_add(size, slope, load(work, i))
        if decays:
            factor = exp_ordinary(_C[stage] * size * load(work, DECAY * block + i))
            store(work, FACTOR * block + i, factor)
            point *= factor
        store(work, POINT * block + i, point)
    return _C[stage] * size


@routine
def combine_stages(work: Floats, n: int, size: Lanes, decays: bool) -> None:
    """Set the result, and its differences from the embedded ones of order 5 and 3 (Hairer, Nørsett and Wanner 1993).

    The differences stay on the scale of z, which is that of the state before the step. The last stage is at its end.
    """
    block = n * WIDTH
    for i in range(0, block, WIDTH):
        slope, fine, coarse = lanes(0.0), lanes(0.0), lanes(0.0)
        for stage in range(STAGES):
            each = load(work, (SLOPES + stage) * block + i)
            slope = multiply_add(_B[stage], each, slope)
            fine, coarse = multiply_add(_E5[stage], each, fine), multiply_add(_E3[stage], each, coarse)
        result = multiply_add(size, slope, load(work, i))
        store(work, RESULT * block + i, result * load(work, FACTOR * block + i) if decays else result)
        store(work, ERROR * block + i, size * fine)
        store(work, COARSE_ERROR * block + i, size * coarse)


@routine
def nudge(work: Floats, n: int, state: int) -> None:
    """Set the point that gives one column of the Jacobian."""
    block, at = n * WIDTH, state * WIDTH
    for i in range(0, block, WIDTH):
        store(work, POINT * block + i, load(work, i))
    scale = maximum(absolute(load(work, at)), _LEAST_NUDGED)
    store(work, POINT * block + at, load(work, at) + _NUDGE * scale)


@routine
def set_jacobian_column(work: Floats, n: int, state: int) -> None:
    """From the slopes in `SCRATCH`. The stiff method keeps its order with any matrix, so a failed entry may be 0."""
    block, at = n * WIDTH, state * WIDTH
    store(work, KINK * block + at, 0.0)
    distance = load(work, POINT * block + at) - load(work, at)
    for i in range(n):
        entry = (load(work, SCRATCH * block + i * WIDTH) - load(work, START_SLOPE * block + i * WIDTH)) / distance
        store(work, (JACOBIAN + i) * block + at, where(absolute(entry) < math.inf, entry, 0.0))


@routine
def begin_column(work: Floats, n: int, substep: Lanes) -> None:
    """Go back to the step's start, and factor I - substep J into triangles.

    Lanes cannot pivot apart, so none does. A small pivot shows as a large error, and a shorter step cures it.
    """
    block = n * WIDTH
    factors = (JACOBIAN + n) * block
    for i in range(n):
        store(work, POINT * block + i * WIDTH, load(work, i * WIDTH))
        store(work, CHANGE * block + i * WIDTH, 0.0)
        row = factors + i * block
        for j in range(n):
            store(work, row + j * WIDTH, (1.0 if i == j else 0.0) - substep * load(work, row - n * block + j * WIDTH))
        for k in range(i):
            above = factors + k * block
            ratio = load(work, row + k * WIDTH) / load(work, above + k * WIDTH)
            store(work, row + k * WIDTH, ratio)
            for j in range((k + 1) * WIDTH, block, WIDTH):
                store(work, row + j, load(work, row + j) - ratio * load(work, above + j))


@routine
def _solve(work: Floats, n: int, target: int) -> None:
    """Replace the vectors that begin at `target`, b, with the solution of (I - substep J) d = b."""
    block = n * WIDTH
    factors = (JACOBIAN + n) * block
    for i in range(n):
        rest = load(work, target + i * WIDTH)
        for j in range(0, i * WIDTH, WIDTH):
            rest -= load(work, factors + i * block + j) * load(work, target + j)
        store(work, target + i * WIDTH, rest)
    for i in range(n - 1, -1, -1):
        rest = load(work, target + i * WIDTH)
        for j in range((i + 1) * WIDTH, block, WIDTH):
            rest -= load(work, factors + i * block + j) * load(work, target + j)
        store(work, target + i * WIDTH, rest / load(work, factors + i * block + i * WIDTH))


@routine
def implicit_euler(work: Floats, n: int, substep: Lanes, column: int, part: int) -> None:
    """Move the point by d, where (I - substep J) d = substep f, and f is in `SCRATCH`.

    A slope that changes abruptly within every column's first substep would be extrapolated away, with no sign of
    error. So `KINK` extrapolates two changes of slope that should vanish with the substep: from the step's start to
    the first substep, which only time can make, and from the first substep to the second.
    """
    block = n * WIDTH
    first = column * _WEIGHTS[column] if part == 1 else 0.0
    second = column * _LOWER_WEIGHTS[column] * (2 * part - 3) if part <= 2 else 0.0
    for i in range(0, block, WIDTH):
        slope = load(work, SCRATCH * block + i)
        kink = first * substep * (slope - load(work, START_SLOPE * block + i))
        store(work, KINK * block + i, load(work, KINK * block + i) + kink)
        store(work, SCRATCH * block + i, substep * slope)
    _solve(work, n, SCRATCH * block)
    for i in range(0, block, WIDTH):
        move = load(work, SCRATCH * block + i)
        change = load(work, CHANGE * block + i) + move
        store(work, KINK * block + i, load(work, KINK * block + i) + second * move)
        store(work, CHANGE * block + i, change)
        store(work, POINT * block + i, load(work, i) + change)


@routine
def extrapolate(work: Floats, n: int, column: int, stiff: Mask) -> None:
    """Add what `column` equal substeps gave to the `stiff` lanes' result for a substep of zero (Deuflhard 1985)."""
    block = n * WIDTH
    for _ in range(_KINK_DAMPINGS if column == COLUMNS else 0):
        _solve(work, n, KINK * block)
    for i in range(0, block, WIDTH):
        result, error = load(work, RESULT * block + i), load(work, ERROR * block + i)
        if column == 1:
            result, error = where(stiff, load(work, i), result), where(stiff, 0.0, error)
            store(work, COARSE_ERROR * block + i, where(stiff, 0.0, load(work, COARSE_ERROR * block + i)))
        change = where(stiff, load(work, CHANGE * block + i), 0.0)
        store(work, RESULT * block + i, result + _WEIGHTS[column] * change)
        error += (_WEIGHTS[column] - _LOWER_WEIGHTS[column]) * change
        if column == COLUMNS:
            error = absolute(error) + only(stiff, _KINK_SHARE * absolute(load(work, KINK * block + i)))
        store(work, ERROR * block + i, error)
