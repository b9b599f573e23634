"""The first two derivatives of lgamma, for x > 0. They only steer particles, so six digits are plenty."""

from __future__ import annotations

from smcpop.engine.vector.lanes import Lanes, primitive
from smcpop.engine.vector.maths import log

_RAISED = 4  # by the recurrence, to where the asymptotic series is accurate


@primitive
def digamma(x: Lanes) -> Lanes:
    r = 1.0 / (x + float(_RAISED))
    series = -log(r) - r * (0.5 + r * (1 / 12 - r * r / 120))
    return sum((-1.0 / (x + float(k)) for k in range(_RAISED)), series)


@primitive
def trigamma(x: Lanes) -> Lanes:
    r = 1.0 / (x + float(_RAISED))
    series = r * (1.0 + r * (0.5 + r * (1 / 6 - r * r / 30)))
    return sum((1.0 / ((x + float(k)) * (x + float(k))) for k in range(_RAISED)), series)
