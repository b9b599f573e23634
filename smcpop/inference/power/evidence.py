"""An estimate of a log evidence with its bounds, and the verdict that such bounds allow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from smcpop.inference.power.thresholds import THRESHOLDS

UNDECIDED = -1


@dataclass(frozen=True)
class Evidence:
    """A model's log evidence from the data and a future is about `value`, and between `low` and `high`.

    One that `is_final` cannot be improved, and `doubt` is then the reason for any distance between its bounds.
    `se` is its standard error, where it has one that can be believed.
    """

    value: float
    low: float
    high: float
    is_final: bool = False
    doubt: str = ""
    se: float = 0.0

    @staticmethod
    def with_error(value: float, se: float) -> Evidence:
        """From weights that have not collapsed. A precise estimate is taken as it is."""
        below, above = THRESHOLDS.errors if se > THRESHOLDS.precise else (0.0, 0.0)
        return Evidence(value, value - below * se, value + above * se, se=se)

    @property
    def width(self) -> float:
        return 0.0 if self.low == self.high else self.high - self.low


IMPOSSIBLE = Evidence(-math.inf, -math.inf, -math.inf, is_final=True)


def leader(lows: Sequence[float], highs: Sequence[float], lead: float) -> int:
    """The model that is ahead of all others by `lead` even at its low and their highs, or else `UNDECIDED`."""
    best = max(range(len(lows)), key=lows.__getitem__)
    others = max(high for model, high in enumerate(highs) if model != best)
    return best if lows[best] > -math.inf and lows[best] >= others + lead else UNDECIDED


def is_settled(evidences: Sequence[Evidence], lead: float) -> bool:
    """Whether all values within the bounds give the same verdict."""
    lows, highs = [each.low for each in evidences], [each.high for each in evidences]
    may_lead = (high >= max(lows[:at] + lows[at + 1 :]) + lead for at, high in enumerate(highs))
    return leader(lows, highs, lead) != UNDECIDED or not any(may_lead)


def most_in_need(evidences: Sequence[Evidence], lead: float) -> int | None:
    """The model whose evidence is vaguest, among those that can be improved and may change the verdict."""
    floor = max(each.low for each in evidences) - lead
    open_ = [at for at, each in enumerate(evidences) if each.width and each.high > floor and not each.is_final]
    return None if is_settled(evidences, lead) else max(open_, key=lambda at: evidences[at].width, default=None)
