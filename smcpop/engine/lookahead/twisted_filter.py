"""The twisted particle filter (Whiteley and Lee 2014; Guarniero, Johansen and Lee 2017), and the loop over a batch.

A particle's weight w is its importance weight for the rows so far. Resampling goes by w psi, where the look-ahead
psi = exp(-cost-to-go) says how well it will explain the later rows, and leaves it with the weight 1 / psi.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

from smcpop.engine import WIDTH
from smcpop.engine.layout import ADVANCE, FIRST_INVALID, INVALID, RESAMPLE, TALLIES, WEIGH
from smcpop.engine.lookahead import records as at
from smcpop.engine.lookahead.calling import call
from smcpop.engine.lookahead.gauss_newton import forget_plan, most_probable_path
from smcpop.engine.vector.basics import (
    absolute,
    any_lane,
    first_lane,
    first_lanes,
    given,
    lanes,
    load,
    max_lanes,
    multiply_add,
    only,
    shifted,
    shifted_ints,
    sqrt,
    stopped,
    store,
    take_ticket,
    where,
)
from smcpop.engine.vector.filters import weighted_sum
from smcpop.engine.vector.lanes import Floats, Indices, Ints, Lanes, routine
from smcpop.engine.vector.maths import log
from smcpop.engine.vector.philox import generator, single_uniform
from smcpop.engine.vector.resampling import choose_ancestors, copy, exponentiate, gather, survey

_RESAMPLE_AT = 0.75  # the effective share; a well-steered filter seldom falls to it
_LOST = 100.0  # the squared length of a last Newton step, at which the path is too far from its best to steer by


@routine
def _cost_to_go(row_record: Floats, layout: Ints, distances: Floats, stride: int, guard: Floats) -> Lanes:
    """v'd + d'Vd/2 near the path. Far from it, where a quadratic is wrong, the cost grows only as a logarithm."""
    n, linear, quadratic = layout[at.STATES], lanes(0.0), lanes(0.0)
    for row in range(n):
        hessian, distance = (
            shifted(row_record, layout[at.TO_GO_HESSIAN] + row * n * WIDTH),
            load(distances, row * stride),
        )
        half = 0.5 * hessian[row * WIDTH] * distance
        for column in range(row):
            half = multiply_add(hessian[column * WIDTH], load(distances, column * stride), half)
        quadratic = multiply_add(half, distance, quadratic)
        linear = multiply_add(row_record[layout[at.TO_GO_GRADIENT] + row * WIDTH], distance, linear)
    quadratic *= guard[0]
    cost, near = linear + quadratic, guard[1]
    if any_lane(quadratic > near):
        share = near / quadratic
        cost = where(quadratic > near, sqrt(share) * linear + near * (1.0 - log(share)), cost)
    return only(absolute(cost) < math.inf, cost)


def run_lookahead(
    linearisation: int,
    steering: int,
    layout: Ints,
    entries: Ints,
    reaches: Floats,
    guard: Floats,
    plan_constants: Floats,
    plan_constant_count: int,
    plan_data: Floats,
    plan_width: int,
    constants: Floats,
    constant_count: int,
    data: Floats,
    width: int,
    rows_of_nodes: Ints,
    first: int,
    nodes: int,
    start: int,
    rows: int,
    filters: int,
    group: int,
    first_stream: int,
    key: int,
    n: int,
    stride: int,
    iterations: int,
    origins: Floats,
    states_in: Floats,
    approximations: Floats,
    lengths: Floats,
    increments: Floats,
    states_out: Floats,
    sample_sizes: Floats,
    means: Floats,
    paths: Floats,
    tallies: Ints,
    culprits: Floats,
    records: Floats,
    row_records: Floats,
    work: Floats,
    scratch: Floats,
    past: Floats,
    ancestors: Indices,
    ends: Indices,
    tickets: Ints,
    stop: Ints,
) -> None:
    """Plan `group` filters at a time and then, unless `n` is 0, run each. `running` describes the arrays."""
    states, size = layout[at.STATES], layout[at.NODE_SIZE]
    own_constants, rest, block = work, shifted(work, (plan_constant_count + 2) * WIDTH), (2 * states + 2) * stride
    results = shifted(work, plan_constant_count * WIDTH)
    while True:
        begin = take_ticket(tickets) * group
        if begin >= filters:
            return
        count = min(group, filters - begin)
        for lane in range(WIDTH):
            index = begin + min(lane, count - 1)
            for j in range(plan_constant_count):
                own_constants[j * WIDTH + lane] = plan_constants[index * plan_constant_count + j]
            for j in range(states):
                records[layout[at.X] + j * WIDTH + lane] = origins[index * states + j] if given(origins) else 0.0
        value, length = most_probable_path(
            linearisation, layout, entries, reaches, own_constants, plan_data, plan_width, rows_of_nodes, first, nodes,
            records, row_records, rest, first_lanes(count), iterations, 0.05 + 0.002 * rows, stop,
        )  # fmt: skip
        store(results, 0, value)
        store(results, WIDTH, length)
        for lane in range(count):
            approximations[begin + lane], lengths[begin + lane] = results[lane], results[WIDTH + lane]
        if n == 0:
            continue
        failed = ~((length < _LOST) & (absolute(value) < math.inf))
        if any_lane(failed):
            forget_plan(layout, records, nodes, row_records, rows, failed)
        for lane in range(count):
            index, streams = begin + lane, (first_stream + begin + lane) << 32
            x, spare, weights = scratch, shifted(scratch, block), shifted(scratch, 2 * block)
            own, tally = shifted(constants, index * constant_count), shifted_ints(tallies, index * TALLIES)
            rng, total, reported, row = generator(key, streams + 4 * start + ADVANCE), 0.0, 0.0, -1
            if given(states_in):
                copy(shifted(states_in, index * states * stride), x, states * stride)
            for i in range(0, 2 * stride, WIDTH):
                store(x, states * stride + i, 0.0)
            for node in range(nodes):
                record, inputs = shifted(records, (node + 1) * size + lane), shifted(data, (first + node) * width)
                previous, role = shifted(record, -size), min(first + node, at.STEP)
                call(steering, role, x, n, stride, record, previous, own, inputs, rng, tally, stop)
                if rows_of_nodes[node] < 0:
                    continue
                row, log_weights = rows_of_nodes[node], shifted(x, states * stride)
                call(steering, at.OBSERVE, x, n, stride, record, previous, own, inputs, rng, tally, stop)
                if stopped(stop):
                    return
                top, invalid, culprit = survey(log_weights, n)
                if invalid > 0 and tally[INVALID] == 0:
                    tally[FIRST_INVALID] = start + row
                    for state in range(states):
                        culprits[index * states + state] = x[state * stride + culprit]
                tally[INVALID] += invalid
                if top == -math.inf:
                    total = -math.inf
                    break
                if given(means):  # without the look-ahead, the weights are those of the filtering distribution
                    copy(log_weights, weights, stride)
                    mass, gain, _ = exponentiate(weights, n, top)
                    increments[index * rows + row], reported = total + gain - reported, total + gain
                    for state in range(states):
                        mean = weighted_sum(shifted(x, state * stride), weights, n) / mass
                        means[(index * rows + row) * states + state] = mean
                row_record, tops = shifted(row_records, row * layout[at.ROW_SIZE] + lane), lanes(-math.inf)
                for i in range(0, n, WIDTH):
                    cost = _cost_to_go(row_record, layout, shifted(x, (states + 2) * stride + i), stride, guard)
                    twisted = load(log_weights, i) - cost
                    store(weights, i, twisted)
                    store(x, (states + 2) * stride + i, cost)
                    tops = where(twisted > tops, twisted, tops)
                mass, gain, sample_size = exponentiate(weights, n, max_lanes(tops))
                if given(means):
                    sample_sizes[index * rows + row] = sample_size
                resampling = row == rows - 1 or sample_size < _RESAMPLE_AT * n
                if resampling:
                    total += gain
                    copy(shifted(x, (states + 2) * stride), log_weights, stride)
                    choose_ancestors(weights, n, mass, key, streams + 4 * (start + row) + RESAMPLE, ancestors, ends)
                    gather(x, spare, states + 2, stride, ancestors)
                    x, spare = spare, x
                if given(paths):
                    kept = shifted(past, row * (states + 1) * stride)
                    copy(x, kept, states * stride)
                    for i in range(n):
                        kept[states * stride + i] = ancestors[i] if resampling else i
            if not given(means):
                increments[index] = total
            if given(states_out):
                copy(x, shifted(states_out, index * states * stride), states * stride)
            if given(paths) and total > -math.inf:
                chosen = int(first_lane(single_uniform(key, streams + WEIGH)) * n)
                for row in range(rows - 1, -1, -1):
                    kept = shifted(past, row * (states + 1) * stride)
                    for state in range(states):
                        paths[(index * states + state) * rows + row] = kept[state * stride + chosen]
                    chosen = int(kept[states * stride + chosen])
