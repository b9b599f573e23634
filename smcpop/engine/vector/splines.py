"""Functions that are tabulated as cubics between knots, for those that have no formula."""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

from smcpop.engine import WIDTH
from smcpop.engine.vector.basics import in_lane, lanes, with_lane
from smcpop.engine.vector.lanes import Floats, Lanes, routine


@routine
def spline(tables: Floats, x: Lanes, where: Lanes) -> tuple[Lanes, Lanes]:
    """The value and slope at x, from the table that begins `where`.

    A table is its number of pieces, their left ends, and four coefficients for each, the highest power's first. The
    first piece goes on to the left, and the last to the right.
    """
    start = int(in_lane(where, 0))
    pieces, values, slopes = int(tables[start]), lanes(0.0), lanes(0.0)
    for lane in range(WIDTH):
        here, low, left = in_lane(x, lane), 0, pieces
        while left > 1:
            half = left // 2
            low += half * (tables[start + 1 + low + half] <= here)
            left -= half
        t, at = here - tables[start + 1 + low], start + 1 + pieces + 4 * low
        values = with_lane(values, lane, ((tables[at] * t + tables[at + 1]) * t + tables[at + 2]) * t + tables[at + 3])
        slopes = with_lane(slopes, lane, (3.0 * tables[at] * t + 2.0 * tables[at + 1]) * t + tables[at + 2])
    return values, slopes
