"""The memory layout that compiled code and its Python callers agree on.

Particles lie one state to a row, each row padded to `stride`, a multiple of `WIDTH`.
"""

from __future__ import annotations

import math

import numpy as np

from smcpop.engine import WIDTH

# A row of the schedule: three times; the number of steps of a map or an Euler process; 1 if the accumulators start
# again; the number of the row's pieces, and where the first begins; the covariates at BEGIN; those at END; the observed
# values; and then any pieces. See `smcpop.engine.schedule.pieces`.
T0, BEGIN, END, STEPS, RESET, PIECES, FIRST_PIECE, COVARIATES = range(8)

# What a filter counts: particles past the work bound, vector steps of exact simulation, particles whose weight
# was NaN, and the first row at which that happened.
ABANDONED, WORK, INVALID, FIRST_INVALID, TALLIES = range(5)

# A stream's number is (filter << 32) + 4 * row + one of these.
INITIAL, ADVANCE, WEIGH, RESAMPLE = range(4)

# The exact simulator takes up to this many steps between looks at which lanes have finished.
BATCH = 8

# Where the rows of its slots begin: see `smcpop.engine.vector.slots`.
PLACE, CLOCK, ALLOWANCE, SLOT_STATES = range(0, 4 * WIDTH, WIDTH)


def padded(n: int) -> int:
    """The stride for `n` particles."""
    return -(-n // WIDTH) * WIDTH


def aligned(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)
