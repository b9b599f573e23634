"""Where the compiled loops and the generated kernels keep the plan. Every entry is one vector of `WIDTH` filters."""

from __future__ import annotations

import itertools

import numpy as np

from smcpop.engine import WIDTH

# What a kernel is asked to do.
INITIAL, STEP, OBSERVE, OBSERVE_ROUGHLY = range(4)

# A node's record holds the path's states X and unknowns W, and their Newton steps. Then comes the step that leads to
# it: its result F, the unknowns' cost, that cost's gradient and its curvatures, and the entries of dF/d(x, w) that
# are not zero. Last comes the guide: the unknowns' best shift is OFFSET + GAIN (F(x, W) - X), a later one follows an
# earlier one's surprise by COUPLING, and NARROWING is the proposal's share of the standard deviation.
X, W, X_STEP, W_STEP, F, COST, GRADIENT, CURVATURE, JACOBIAN, OFFSET, GAIN, COUPLING, NARROWING, NODE_SIZE = range(14)

# A row's record holds its observations' cost and gradient, each column's curvature, slope and direction, and the
# gradient and Hessian of the cost of all later rows.
ROW_COST, ROW_GRADIENT, COLUMNS, TO_GO_GRADIENT, TO_GO_HESSIAN, ROW_SIZE = range(14, 20)

# Sizes. The last three come twice: for the INITIAL state, and for a STEP.
STATES, MOST_DRAWS, OBSERVED, DRAWS, BY_STATE, ENTRIES, LAYOUT_SIZE = 20, 21, 22, 23, 25, 27, 29


def layout(states: int, columns: int, draws: list[int], by_state: list[int], entries: list[int]) -> np.ndarray:
    """Return each name's place in its record, or its size. `by_state` counts the entries of dF/dx among `entries`."""
    n, m = states, max(draws)
    node = [n, m, n, m, n, 1, n + m, m, max(entries), m, m * n, m * m, m]
    row = [1, n, columns * (2 + n), n, n * n]
    places = [WIDTH * place for sizes in (node, row) for place in itertools.accumulate(sizes, initial=0)]
    return np.array([*places, n, m, columns, *draws, *by_state, *entries], dtype=np.int64)
