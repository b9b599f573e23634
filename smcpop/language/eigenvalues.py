"""The dominant eigenvalue of matrices whose entries are arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

_BLOCK = 1_000_000  # entries that are held as matrices at once


def dominant_eigenvalue(*entries: Any) -> np.ndarray:
    """The largest real part among the eigenvalues of a square matrix, given row by row. The entries broadcast.

    It is NaN where an entry is not finite.
    """
    size, spread = math.isqrt(len(entries)), np.broadcast_arrays(*entries)
    found, step = np.full(spread[0].size, np.nan), max(_BLOCK // len(entries), 1)
    for first in range(0, len(found), step):
        block = np.stack([each.flat[first : first + step] for each in spread], axis=-1).astype(float)
        finite = np.isfinite(block).all(axis=1)
        found[first : first + step][finite] = np.linalg.eigvals(block[finite].reshape(-1, size, size)).real.max(axis=1)
    return found.reshape(spread[0].shape)
