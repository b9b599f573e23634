"""Find which model leads in each future, with no more work than the verdict needs.

Every model is first carried through every future. Where the bounds leave a verdict open, the vaguest evidence is
carried again with more draws, and then fitted afresh. Some of the verdicts that needed no fit are then audited by one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.power.carrying import Carrier
from smcpop.inference.power.evidence import UNDECIDED, Evidence, is_settled, leader, most_in_need
from smcpop.inference.power.futures import Futures
from smcpop.inference.power.refitting import refit
from smcpop.inference.power.thresholds import THRESHOLDS

_FIRST, _STRONGER, _REFITS = range(3)
_LOST = "the true model's path overflowed or was abandoned, or gave values that it cannot itself explain."


def seed_at(seed: int, *place: int) -> int:
    """A seed for each piece of work, so that none depends on which others were needed."""
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1, np.uint64)[0] >> np.uint64(12))


@dataclass
class Trial:
    """The `futures` of the model at the place `truth`. `evidences[future][horizon]` has an entry for each model.

    A model leads if it is ahead of all the others by `lead`. The upper bounds of a `distrusted` one are ignored.
    """

    carriers: Sequence[Carrier]
    truth: int
    futures: Futures
    lead: float
    seed: int
    threads: int
    evidences: list[list[list[Evidence]]] = field(default_factory=list)
    distrusted: set[int] = field(default_factory=set)
    refits: int = 0
    _strengthened: set[tuple[int, int]] = field(default_factory=set)

    def carried(self, number: int, model: int, effort: int = _FIRST) -> list[Evidence]:
        """One model's evidence at each horizon of one future, by its weights alone."""
        carrier = self.carriers[model].stronger() if effort == _STRONGER else self.carriers[model]
        source = int(self.futures.sources[number]) if model == self.truth else None
        return carrier.carry(self.futures[number], source, Streams(seed_at(self.seed, number, model, effort)))

    def carry_next(self) -> None:
        """Carry every model through the first future that has not been."""
        by_model = [self.carried(len(self.evidences), model) for model in range(len(self.carriers))]
        self.evidences.append([list(each) for each in zip(*by_model, strict=True)])

    def misses_its_own(self) -> bool:
        """Whether the true model's filters all failed in some future, which shows that their zeros prove nothing."""
        return any(each.value == -math.inf and not each.is_final for each in self._of(self.truth))

    def _of(self, model: int) -> list[Evidence]:
        return [found[model] for horizons in self.evidences for found in horizons]

    def believe_zeros(self, model: int) -> None:
        """Take a future that none of a rival's filters could explain as one that rules it out."""
        for found in (found for horizons in self.evidences for found in horizons):
            if found[model].value == -math.inf:
                found[model] = replace(found[model], high=-math.inf)

    def _bounded(self, number: int, horizon: int) -> list[Evidence]:
        return [
            replace(each, high=math.inf) if model in self.distrusted and not each.is_final else each
            for model, each in enumerate(self.evidences[number][horizon])
        ]

    def is_lost(self, number: int, horizon: int) -> bool:
        own = self.evidences[number][horizon][self.truth]
        return own.is_final and own.value == -math.inf

    def _refit(self, number: int, horizon: int, model: int) -> None:
        """A fit far above the carried estimate's upper bound shows that the model's bounds cannot be trusted."""
        carrier, found = self.carriers[model], self.evidences[number][horizon]
        future = carrier.design.until(self.futures[number], carrier.aheads[horizon])
        seed, before = seed_at(self.seed, number, model, _REFITS + horizon), found[model]
        found[model] = refit(carrier.design, future, before, seed, self.threads)
        self.refits += 1
        if found[model].value > before.high + THRESHOLDS.audit_slack:
            self.distrusted.add(model)

    def settle(self, number: int) -> None:
        """Improve one future's evidences until its verdicts are beyond doubt, or nothing more can be done."""
        for horizon in range(len(self.evidences[number])):
            while not self.is_lost(number, horizon):
                if (model := most_in_need(self._bounded(number, horizon), self.lead)) is None:
                    break
                if (number, model) in self._strengthened or model in self.distrusted:
                    self._refit(number, horizon, model)
                    continue
                self._strengthened.add((number, model))
                for found, better in zip(self.evidences[number], self.carried(number, model, _STRONGER), strict=True):
                    if not found[model].is_final and better.value > -math.inf:
                        found[model] = better

    def audit(self, model: int) -> None:
        """Refit a rival in futures that it did not win, from its narrowest defeats to its worst.

        A part of its posterior that the draws lack can change a share of the verdicts of at most that part's mass,
        times the factor, times the present odds on the rival. So a rival that leads now gets more audits.
        """
        carrier, (fewest, most) = self.carriers[model], THRESHOLDS.audits
        odds = carrier.design.fit.log_evidence - self.carriers[self.truth].design.fit.log_evidence
        at_risk = math.exp(min(odds + self.lead - math.log(carrier.size), 0.0))
        behind = sorted(
            (max(each.value for each in found) - found[model].value, number, horizon)
            for number, horizons in enumerate(self.evidences)
            for horizon, found in enumerate(horizons)
            if not (found[model].is_final or self.is_lost(number, horizon)) and self.verdict(number, horizon) != model
        )
        behind = [each for each in behind if each[0] >= self.lead] or behind
        count = min(max(round(most * at_risk), fewest), len(behind))
        for place in range(count):
            if model not in self.distrusted:
                self._refit(*behind[(2 * place + 1) * len(behind) // (2 * count)][1:], model)

    def judge(self, show: Callable[[int], None]) -> None:
        """Settle every future, audit the rivals, and settle again for as long as that distrusts another model."""
        for number in range(len(self.futures)):
            self.settle(number)
            show(number + 1)
        for model in range(len(self.carriers)):
            if model != self.truth:
                self.audit(model)
        known = None
        while known != self.distrusted:
            known = set(self.distrusted)
            for number in range(len(self.futures)):
                self.settle(number)

    def verdict(self, number: int, horizon: int) -> int:
        """The model that leads."""
        values = [each.value for each in self.evidences[number][horizon]]
        return UNDECIDED if self.is_lost(number, horizon) else leader(values, values, self.lead)

    def doubt(self, number: int, horizon: int) -> str:
        """Why a verdict may be wrong, if it may."""
        found = self._bounded(number, horizon)
        if self.is_lost(number, horizon):
            return f"{_LOST} They count as undecided."
        if is_settled(found, self.lead):
            return ""
        model = max(range(len(found)), key=lambda at: (bool(found[at].doubt), found[at].width))
        return f"a fit of {self.carriers[model].design.fit.model.name} could not be trusted. {found[model].doubt}"
