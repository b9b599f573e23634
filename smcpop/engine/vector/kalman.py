"""The Kalman filter's loop, compiled once for all models, with one parameter value in each lane.

The covariance is kept as L D L' and changed only by Givens rotations without square roots (Gentleman 1973), which
for an observation is the update of Bierman (1977). No variance is found by subtraction, so none can turn negative,
and neither an exact observation nor a very vague start loses the small ones. Zeros that all lanes share are skipped,
which changes no result.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

from llvmlite import ir

from smcpop.engine import WIDTH
from smcpop.engine.vector.basics import (
    absolute,
    any_lane,
    given,
    lanes,
    load,
    multiply_add,
    only,
    shifted,
    shifted_ints,
    stopped,
    store,
    take_ticket,
    where,
)
from smcpop.engine.vector.kalman_layout import (
    CODE_END,
    CONSTANTS,
    EACH_ROW,
    EACH_STEP,
    GROUP_COUNT,
    GROUPS,
    HEADING,
    OBSERVE,
    PLACE,
    START,
    TRIANGLE,
    VALUES,
    VARIANCES,
)
from smcpop.engine.vector.lanes import INDEX, WORD, Floats, Ints, Lanes, builder, primitive, routine
from smcpop.engine.vector.maths import log_ordinary

_NO_VARIANCE = 1e-300  # anything less counts as 0, since subnormal numbers are slow and their reciprocals overflow
_ROUNDING = 1e-15  # a sum below this share of one of its terms is rounding error


@primitive
def _evaluate(
    address: int, registers: Floats, code: Ints, begin: int, end: int, row: Floats, states: Floats, step: int
) -> None:
    """Carry out some of the instructions of `smcpop.engine.instructions`."""
    emit = builder()
    with emit.goto_entry_block():
        result, exception = emit.alloca(WORD), emit.alloca(WORD)
    args: list[ir.Value] = [result, exception, registers, code, begin, end, row, states, step]
    with emit.if_then(emit.icmp_signed("<", begin, end)):
        emit.call(emit.inttoptr(address, ir.FunctionType(INDEX, [arg.type for arg in args]).as_pointer()), args)


@primitive
def _sum_or_zero(a: Lanes, b: Lanes) -> Lanes:
    """What an exact observation has settled must be left with no variance at all, or a second would seem to fit."""
    total = a + b
    return where(absolute(total) < _ROUNDING * absolute(a), 0.0, total)


@routine
def _move(tables: Ints, heading: Ints, registers: Floats, old: Floats, new: Floats, vector: Floats, size: int) -> None:
    """x' = c + A x + B e. The covariance is the sum of d (A l)(A l)' over the columns of L, and of b b' over B's."""
    groups, last = shifted_ints(tables, heading[GROUPS]), size - WIDTH
    for i in range(0, size, WIDTH):
        store(new, i, load(registers, tables[heading[CONSTANTS] + i // WIDTH]))
        store(new, VARIANCES * size + i, 0.0)
        column = shifted(new, (TRIANGLE + i // WIDTH) * size)
        store(column, i, 1.0)
        for k in range(i + WIDTH, size, WIDTH):
            store(column, k, 0.0)
    for source in range(heading[GROUP_COUNT] - 1, -1, -1):
        for i in range(0, size, WIDTH):
            store(vector, i, 0.0)
        if source * WIDTH < size:
            weight, mean = load(old, VARIANCES * size + source * WIDTH), load(old, source * WIDTH)
            column = shifted(old, (TRIANGLE + source) * size)
            for at in range(groups[source + 1], groups[size // WIDTH], 3):
                below = load(column, tables[at + 1])
                store(
                    vector, tables[at], multiply_add(load(registers, tables[at + 2]), below, load(vector, tables[at]))
                )
        else:
            weight, mean = lanes(1.0), lanes(0.0)  # a noise's coefficient that is NaN still spoils the mean
        for at in range(groups[source], groups[source + 1], 3):
            target, coefficient = tables[at], load(registers, tables[at + 2])
            store(vector, target, load(vector, target) + coefficient)
            store(new, target, multiply_add(coefficient, mean, load(new, target)))
        for i in range(0, size, WIDTH):
            lead = load(vector, i)
            if i < last and not any_lane(lead != 0.0):
                continue
            before = load(new, VARIANCES * size + i)
            after = multiply_add(weight * lead, lead, before)
            empty = after < _NO_VARIANCE
            store(new, VARIANCES * size + i, where(empty, 0.0, after))
            if i == last:
                break
            kept, gain = where(empty, 1.0, before / after), where(empty, 0.0, weight * lead / after)
            column = shifted(new, (TRIANGLE + i // WIDTH) * size)
            for k in range(i + WIDTH, size, WIDTH):
                one, other = load(vector, k), load(column, k)
                store(vector, k, _sum_or_zero(one, -lead * other))
                store(column, k, multiply_add(gain, one, kept * other))
            weight *= kept
            if not any_lane(weight != 0.0):
                break


@routine
def _observe(
    tables: Ints,
    begin: int,
    end: int,
    registers: Floats,
    state: Floats,
    gains: Floats,
    size: int,
    surprise: Lanes,
    variance: Lanes,
) -> Lanes:
    """Condition on one observation that lies `surprise` above its expected value. Return that gap's variance."""
    for i in range(0, size, WIDTH):
        store(gains, i, 0.0)
    for i in range(size - WIDTH, -1, -WIDTH):
        column, seen = shifted(state, (TRIANGLE + i // WIDTH) * size), lanes(0.0)
        for at in range(begin, end, 3):
            if tables[at + 1] >= i:
                seen = _sum_or_zero(seen, load(registers, tables[at + 2]) * load(column, tables[at + 1]))
        if not any_lane(seen != 0.0):
            continue
        spread = load(state, VARIANCES * size + i)
        after = multiply_add(spread * seen, seen, variance)
        empty = after < _NO_VARIANCE
        kept, gain = where(empty, 1.0, variance / after), where(empty, 0.0, spread * seen / after)
        store(state, VARIANCES * size + i, spread * kept)
        store(gains, i, gain)
        for k in range(i + WIDTH, size, WIDTH):
            one, other = load(column, k), load(gains, k)
            store(column, k, _sum_or_zero(one, -seen * other))
            store(gains, k, multiply_add(gain, one, kept * other))
        variance = after
    for i in range(0, size, WIDTH):
        store(state, i, multiply_add(load(gains, i), surprise, load(state, i)))
    return variance


@routine
def _into_lanes(table: Floats, width: int, count: int, vectors: Floats) -> None:
    """Put each of `count` rows in a lane. Spare lanes repeat the last."""
    for k in range(width):
        for lane in range(WIDTH):
            vectors[k * WIDTH + lane] = table[min(lane, count - 1) * width + k]


def run_kalman(
    formulas: int,
    code: Ints,
    once_begin: int,
    once_end: int,
    numbers: Floats,
    register_count: int,
    tables: Ints,
    n: int,
    values: Floats,
    parameters: int,
    filters: int,
    rows: Floats,
    row_width: int,
    row_count: int,
    start: int,
    steps: int,
    states_in: Floats,
    states_out: Floats,
    increments: Floats,
    first_invalid: Floats,
    culprits: Floats,
    scratch: Floats,
    tickets: Ints,
    stop: Ints,
) -> None:
    """Filter through `rows`, taking the next `WIDTH` free filters until none is left.

    Those rows complete the data's rows `start` to `start + steps`. `smcpop.engine.kalman` describes the other arrays.
    """
    size, cells = n * WIDTH, n * (n + TRIANGLE)
    state, spare = scratch, shifted(scratch, cells * WIDTH)
    vector = shifted(spare, cells * WIDTH)
    registers = shifted(vector, size)
    observing = shifted_ints(tables, OBSERVE * HEADING)
    groups, constants = shifted_ints(tables, observing[GROUPS]), shifted_ints(tables, observing[CONSTANTS])
    for k in range(register_count):
        store(registers, k * WIDTH, numbers[k])
    while True:
        first = take_ticket(tickets) * WIDTH
        if first >= filters:
            return
        count = min(WIDTH, filters - first)
        _into_lanes(shifted(values, first * parameters), parameters, count, registers)
        _evaluate(formulas, registers, code, once_begin, once_end, rows, state, 0)
        if given(states_in):
            _into_lanes(shifted(states_in, first * cells), cells, count, state)
        else:
            for k in range(cells):
                store(state, k * WIDTH, 0.0)
        alive = lanes(0.0) == 0.0
        for index in range(row_count):
            row = shifted(rows, index * row_width)
            for move in range(START if index == 0 and not given(states_in) else START + 1, OBSERVE):
                times = 1 if move == START else int(row[move - 1])
                if times == 0:
                    continue
                heading = shifted_ints(tables, move * HEADING)
                for step in range(times):
                    if stopped(stop):
                        return
                    begin = heading[EACH_STEP if step else EACH_ROW]
                    _evaluate(formulas, registers, code, begin, heading[CODE_END], row, state, step)
                    _move(tables, heading, registers, state, spare, vector, size)
                    state, spare = spare, state
            place = int(row[PLACE])
            if place < 0:
                continue
            _evaluate(formulas, registers, code, observing[EACH_ROW], observing[CODE_END], row, state, 0)
            total, broken, spread = lanes(0.0), lanes(0.0) != 0.0, lanes(0.0)
            for i in range(0, size, WIDTH):
                broken |= load(state, i) != load(state, i)
                spread += load(state, VARIANCES * size + i)
                store(spare, i, load(state, i))
            broken &= alive
            alive &= ~broken & (spread < math.inf)
            for column in range(observing[GROUP_COUNT]):
                value = row[VALUES + 2 * column]
                if value != value:
                    continue
                surprise = value - load(registers, constants[2 * column])
                for at in range(groups[column], groups[column + 1], 3):
                    surprise -= load(registers, tables[at + 2]) * load(state, tables[at + 1])
                error = load(registers, constants[2 * column + 1])
                variance = _observe(
                    tables, groups[column], groups[column + 1], registers, state, vector, size, surprise, error
                )
                certain = variance < _NO_VARIANCE
                broken |= alive & ((surprise != surprise) | (certain & (surprise == 0.0)))
                total += row[VALUES + 2 * column + 1] - 0.5 * (log_ordinary(variance) + surprise * surprise / variance)
                alive &= ~certain & (variance < math.inf) & (total > -math.inf)
            store(vector, 0, where(alive, total, -math.inf))
            for lane in range(count):
                increments[(first + lane) * steps + place - start] = vector[lane]
            if any_lane(broken):
                store(vector, 0, only(broken, 1.0))
                for lane in range(count):
                    if vector[lane] > 0.0:
                        first_invalid[first + lane] = place
                        for k in range(n):
                            culprits[(first + lane) * n + k] = spare[k * WIDTH + lane]
        if given(states_out):
            for k in range(cells):
                for lane in range(count):
                    states_out[(first + lane) * cells + k] = state[k * WIDTH + lane]
