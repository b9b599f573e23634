"""The particle filter's loop, compiled once. It reaches a model's kernels by their addresses."""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

from smcpop.engine import WIDTH
from smcpop.engine.layout import ADVANCE, FIRST_INVALID, INITIAL, INVALID, RESAMPLE, TALLIES, WEIGH
from smcpop.engine.vector.basics import (
    call_kernel,
    given,
    lanes,
    load,
    shifted,
    shifted_ints,
    stopped,
    sum_lanes,
    take_ticket,
    where,
)
from smcpop.engine.vector.lanes import Floats, Indices, Ints, routine
from smcpop.engine.vector.resampling import choose_ancestors, copy, exponentiate, gather, survey


@routine
def weighted_sum(values: Floats, weights: Floats, n: int) -> float:
    total = lanes(0.0)
    for i in range(0, n, WIDTH):
        weight = load(weights, i)
        total += where(weight > 0.0, weight * load(values, i), 0.0)
    return sum_lanes(total)


def run_filters(
    initial: int,
    advance: int,
    weigh: int,
    thetas: Floats,
    parameters: int,
    filters: int,
    first_stream: int,
    key: int,
    rows: Floats,
    row_width: int,
    start: int,
    steps: int,
    n: int,
    stride: int,
    states: int,
    states_in: Floats,
    states_out: Floats,
    floors: Floats,
    increments: Floats,
    sample_sizes: Floats,
    means: Floats,
    parents: Floats,
    tallies: Ints,
    culprits: Floats,
    scratch: Floats,
    ancestors: Indices,
    ends: Indices,
    tickets: Ints,
    stop: Ints,
) -> None:
    """Run filters over rows `start` to `start + steps`, taking the next free one until none is left.

    `increments` arrives full of minus infinity, and stays so from the step at which a filter's weights all vanish
    or its running total falls below `floors`. `smcpop.engine.filtering` describes the other arrays.
    """
    size = states * stride
    x, spare, weights = scratch, shifted(scratch, size), shifted(scratch, 2 * size)
    while True:
        index = take_ticket(tickets)
        if index >= filters:
            return
        theta, tally = shifted(thetas, index * parameters), shifted_ints(tallies, index * TALLIES)
        streams = (first_stream + index) << 32
        if given(states_in):
            copy(shifted(states_in, index * size), x, size)
        else:
            call_kernel(initial, x, weights, n, stride, theta, rows, key, streams + INITIAL, tally, stop)
        log_likelihood = 0.0
        for step in range(steps):
            row, stream, cell = (
                shifted(rows, (start + step) * row_width),
                streams + 4 * (start + step),
                index * steps + step,
            )
            call_kernel(advance, x, weights, n, stride, theta, row, key, stream + ADVANCE, tally, stop)
            call_kernel(weigh, x, weights, n, stride, theta, row, key, stream + WEIGH, tally, stop)
            if stopped(stop):
                return
            top, invalid, culprit = survey(weights, n)
            if invalid > 0 and tally[INVALID] == 0:
                tally[FIRST_INVALID] = start + step
                for state in range(states):
                    culprits[index * states + state] = x[state * stride + culprit]
            tally[INVALID] += invalid
            if top == -math.inf:
                break
            total, increment, sample_size = exponentiate(weights, n, top)
            log_likelihood += increment
            if given(floors) and log_likelihood < floors[cell]:
                break
            increments[cell] = increment
            if given(means):
                sample_sizes[cell] = sample_size
                for state in range(states):
                    means[cell * states + state] = weighted_sum(shifted(x, state * stride), weights, n) / total
            choose_ancestors(weights, n, total, key, stream + RESAMPLE, ancestors, ends)
            gather(x, spare, states, stride, ancestors)
            x, spare = spare, x
        if given(states_out):
            copy(x, shifted(states_out, index * size), size)
        if given(parents):
            for i in range(n):
                parents[index * n + i] = ancestors[i]
