"""Choose each lane's step and method for an ordinary differential equation, and accept or refuse each trial.

`control` holds one vector for each of the quantities named below. No lane's choices depend on another lane.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

from smcpop.engine import WIDTH
from smcpop.engine.vector.basics import absolute, any_lane, lanes, load, maximum, minimum, only, sqrt, store, where
from smcpop.engine.vector.lanes import Floats, Lanes, Mask, routine
from smcpop.engine.vector.ode_methods import COARSE_ERROR, ERROR, LAST_RATE, RESULT, ROUNDING, START_SLOPE

# The time gone in this stretch, its length, the next step, and the shortest one that still moves the time.
ELAPSED, SPAN, SIZE, SHORTEST = range(0, 4 * WIDTH, WIDTH)
# The explicit method's last step, in a lane that now uses the stiff one; otherwise 0.
EXPLICIT_SIZE = 4 * WIDTH
# The search for the longest step that passes over nothing: the longest length found clear, the shortest found blocked,
# whether a switch blocked it, the next to try, the length below which a mere suspicion does not block, and the step
# to go back to after the switch.
CLEAR, BLOCKED, SHARP, PROBE, PATIENCE, RESUME, CONTROLS = range(5 * WIDTH, 12 * WIDTH, WIDTH)

_EPSILON = 2.0**-52
_ROUNDING_MARGIN = 16 * _EPSILON  # the error estimates add up the rounding errors of many slopes
_VANISHED, _LEAST_ALLOWED = 1e-300, 1e-307  # just above the subnormal numbers, which are imprecise and slow
_HUGE = 1e100  # a NaN slope beyond this comes from overflow, and is no mistake in the model
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.8, 0.1, 10.0  # for the next step's size
_STIFF_COST, _STIFF_TRIAL = 3.0, 8.0  # in explicit steps: what a stiff step costs, and the shortest that is tried
_TRIAL_PERIOD = 24  # explicit steps between tries of the stiff method, which then add about a tenth to the work
_MOST_SUSPECT_STEPS = 2000.0  # in a stretch, where bounds are so loose that every step is suspected


@routine
def begin_stretch(work: Floats, control: Floats, n: int, span: Lanes, latest: Lanes) -> None:
    """`latest` is the largest size of a time that the slopes will see."""
    shortest = 2.0 * _EPSILON * maximum(span, latest)
    store(control, ELAPSED, 0.0)
    store(control, SPAN, span)
    store(control, SIZE, span)
    store(control, SHORTEST, shortest)
    store(control, EXPLICIT_SIZE, 0.0)
    store(control, PATIENCE, shortest)
    store(control, RESUME, 0.0)
    for i in range(n):
        store(work, (LAST_RATE * n + i) * WIDTH, 0.0)


@routine
def plan_step(control: Floats, n: int, steps: int, longest: float) -> Mask:
    """Settle `SIZE`, and return the lanes that take the stiff method.

    Stiffness is found by trying: now and then a lane takes a far longer step by the stiff method, and it keeps to
    that method while the steps repay their cost. Many states make a try dearer, and so rarer.
    """
    size, explicit = load(control, SIZE), load(control, EXPLICIT_SIZE)
    most = minimum(load(control, SPAN) - load(control, ELAPSED), longest)
    period = _TRIAL_PERIOD + n * n // 10
    if steps % period == period - 1:
        trying = (explicit == 0.0) & (most > _STIFF_TRIAL * size)
        explicit = where(trying, size, explicit)
        store(control, EXPLICIT_SIZE, explicit)
        # The stiff method can be at its worst at middling steps, so the tries take turns at three lengths.
        for _ in range(1 + steps // period % 3):
            size = where(trying, _STIFF_TRIAL * size, size)
    size = minimum(maximum(size, load(control, SHORTEST)), most)
    store(control, SIZE, size)
    store(control, PROBE, size)
    store(control, BLOCKED, size)
    store(control, CLEAR, 0.0)
    return explicit > 0.0


@routine
def scaled_error(work: Floats, n: int, size: Lanes, tolerance: float, smooth: bool) -> Lanes:
    """Return the trial's error, as a multiple of what is allowed.

    Each state is allowed `tolerance` times its own size, plus the rounding error of its slope over the step. With
    e5 and e3 the largest such multiples by the two estimates, the error is e5² / sqrt(e5² + e3² / 100). That counts on
    the method's full order, so it is plain e5 unless the slopes are `smooth`.
    """
    block = n * WIDTH
    fine, coarse = lanes(0.0), lanes(0.0)
    for i in range(0, block, WIDTH):
        rounding = _ROUNDING_MARGIN * size * load(work, ROUNDING * block + i)
        scale = maximum(absolute(load(work, RESULT * block + i)), absolute(load(work, i)))
        weight = 1.0 / (tolerance * scale + only(rounding < math.inf, rounding) + _LEAST_ALLOWED)
        fine = maximum(fine, weight * absolute(load(work, ERROR * block + i)))
        coarse = maximum(coarse, weight * absolute(load(work, COARSE_ERROR * block + i)))
    if not smooth:
        return fine
    ratio = 0.1 * coarse / fine
    return where(ratio < _HUGE, fine / sqrt(1.0 + ratio * ratio), fine)


@routine
def narrow(control: Floats, searching: Mask, switch: Mask, suspect: Mask) -> Mask:
    """Take in what a step of length `PROBE` would pass over, choose the next, and return the lanes that need one.

    A switch is located to rounding error. A smooth pulse needs only a step that stops somewhat short of it.
    """
    probe, shortest = load(control, PROBE), load(control, SHORTEST)
    blocks = searching & (switch | (suspect & (probe > load(control, PATIENCE))))
    clear = where(searching & ~blocks, probe, load(control, CLEAR))
    blocked = where(blocks, probe, load(control, BLOCKED))
    sharp = where(blocks, only(switch, 1.0), load(control, SHARP))
    store(control, CLEAR, clear)
    store(control, BLOCKED, blocked)
    store(control, SHARP, sharp)
    store(control, PROBE, where(clear > 0.0, 0.5 * (clear + blocked), 0.0625 * blocked))
    gap = blocked - clear
    return searching & (blocked > shortest) & (gap > 0.5 * shortest) & ((sharp > 0.0) | (gap > 0.25 * clear))


@routine
def heed_search(control: Floats, running: Mask) -> Mask:
    """Return the lanes whose trial passed over something, and keep count of suspicions that come to nothing."""
    size, clear, patience = load(control, SIZE), load(control, CLEAR), load(control, PATIENCE)
    passed = running & (clear < size)
    least = load(control, SPAN) / _MOST_SUSPECT_STEPS
    crawling = passed & (load(control, SHARP) == 0.0) & (clear < least)
    relaxed = where(size > 2.0 * patience, maximum(0.5 * patience, load(control, SHORTEST)), patience)
    store(control, PATIENCE, where(crawling, minimum(4.0 * patience, least), where(passed, patience, relaxed)))
    store(control, RESUME, maximum(load(control, RESUME), only(passed, size)))
    return passed


@routine
def _creep(work: Floats, n: int, creeping: Mask, size: Lanes) -> Lanes:
    """Make the result an Euler step, cut short where a positive state reaches zero. Return its length."""
    block = n * WIDTH
    for i in range(0, block, WIDTH):
        state, slope = load(work, i), load(work, START_SLOPE * block + i)
        size = where((state > 0.0) & (slope < 0.0), minimum(size, -state / slope), size)
    for i in range(0, block, WIDTH):
        state, slope = load(work, i), load(work, START_SLOPE * block + i)
        moved = where((state > 0.0) & (slope < 0.0) & (-state / slope <= size), 0.0, state + size * slope)
        store(work, RESULT * block + i, where(creeping, moved, load(work, RESULT * block + i)))
    return size


@routine
def _take(work: Floats, n: int, taken: Mask, tolerance: float) -> None:
    """Move to the result. A state that is within its error of zero, on the wrong side, is zero."""
    block = n * WIDTH
    for i in range(0, block, WIDTH):
        old, new = load(work, i), load(work, RESULT * block + i)
        rate = load(work, START_SLOPE * block + i) / old
        store(work, LAST_RATE * block + i, where(taken, rate, load(work, LAST_RATE * block + i)))
        vanished = (old >= 0.0) & (new < minimum(old, _VANISHED)) & (new >= -tolerance * old - _VANISHED)
        store(work, i, where(taken, where(vanished, 0.0, new), old))


@routine
def settle_step(
    work: Floats, control: Floats, n: int, running: Mask, passed: Mask, error: Lanes, tolerance: float
) -> Mask:
    """Take or refuse the trial, choose the next `SIZE`, and return the lanes that have further to go.

    No step of any length is accurate across a switch, or where a state leaves or reaches zero. The shortest step
    creeps across.
    """
    size, shortest, elapsed = load(control, SIZE), load(control, SHORTEST), load(control, ELAPSED)
    taken = running & ~passed & (error <= 1.0)
    creeping = running & ~taken & (where(passed, load(control, BLOCKED), size) <= shortest)
    change = where(error < math.inf, minimum(_SAFETY / sqrt(sqrt(sqrt(error))), _MOST_GROWTH), 0.0)
    following, explicit = size * maximum(change, _MOST_SHRINKING), load(control, EXPLICIT_SIZE)
    unpaid = ~passed & (change < 1.0) & (following < _STIFF_COST * explicit)
    store(control, EXPLICIT_SIZE, only(~unpaid, explicit))
    following = where(passed, load(control, CLEAR), where(unpaid, minimum(following, explicit), following))
    if any_lane(creeping):
        size = where(creeping, _creep(work, n, creeping, minimum(size, shortest)), size)
        following = where(creeping & passed, load(control, RESUME), following)
        store(control, RESUME, only(~creeping, load(control, RESUME)))
        taken |= creeping
    _take(work, n, taken, tolerance)
    store(control, SIZE, following)
    store(control, ELAPSED, where(taken, elapsed + size, elapsed))
    return running & ~(taken & (size >= load(control, SPAN) - elapsed))


@routine
def slope_fault(work: Floats, n: int) -> Lanes:
    """Return 0 where a step can start, infinity where the path has overflowed, and NaN where it is undefined."""
    slopes, largest = lanes(0.0), lanes(0.0)
    for i in range(0, n * WIDTH, WIDTH):
        slopes += absolute(load(work, START_SLOPE * n * WIDTH + i))
        largest += absolute(load(work, i))
    fault = where(slopes < math.inf, 0.0, where(largest > _HUGE, math.inf, slopes))
    return where(largest == largest, fault, math.nan)
