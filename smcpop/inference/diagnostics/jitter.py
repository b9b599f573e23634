"""Measure the bias that jitter gives SIS, against a sample without jitter, which has none.

The particles that descend from one prior draw are a family, and families are nearly independent (Chan and Lai 2013).
So the mean of f over n particles has the variance Σ S² / n², where S is a family's sum of f less that mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.inference.diagnostics.degeneracy import DEGENERATE, relative_error

_SIGNIFICANT = 3.5  # standard errors. With seven figures a parameter, chance gives it once in 300 parameters
_MATERIAL = 0.1  # in the log evidence, in a mean (in SDs) and in an SD (as a share). Less changes no conclusion
_MATERIAL_PROBABILITY = 0.04  # what a tenth of an SD makes at a normal's centre
_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles at which the distribution functions are compared
_CURE = "Use smc2, or spread=0."


@dataclass(frozen=True)
class Descendants:
    """Equally weighted particles: their parameter values, and the prior draw that each descends from."""

    values: np.ndarray
    founders: np.ndarray
    log_evidence: float

    @property
    def shares(self) -> np.ndarray:
        return np.bincount(self.founders, minlength=len(self.founders)) / len(self.founders)

    @property
    def worth(self) -> float:
        """The effective number of families."""
        return 1 / float(np.square(self.shares).sum())

    def mean(self, terms: np.ndarray) -> tuple[float, float]:
        """Return the mean of one term for each particle, and its standard error."""
        sums = np.bincount(self.founders, terms - terms.mean())
        return float(terms.mean()), math.sqrt(np.square(sums).sum()) / len(terms)

    def sd(self, terms: np.ndarray) -> tuple[float, float]:
        variance, error = self.mean(np.square(terms - terms.mean()))
        return math.sqrt(variance), error / (2 * math.sqrt(variance)) if variance else 0.0


def _figures(
    both: Sequence[Descendants], names: Sequence[str]
) -> Iterator[tuple[str, float, list[tuple[float, float]]]]:
    """Yield what is compared, the least difference in it that matters, and each sample's estimate with its error."""
    yield "the log evidence", _MATERIAL, [(each.log_evidence, relative_error(each.shares)) for each in both]
    for index, name in enumerate(names):
        pairs = [(each, each.values[:, index]) for each in both]
        least = _MATERIAL * pairs[-1][1].std()
        yield f'the mean of "{name}"', least, [each.mean(own) for each, own in pairs]
        yield f'the standard deviation of "{name}"', least, [each.sd(own) for each, own in pairs]
        for cut in np.unique(np.quantile(pairs[-1][1], _CUTS, method="inverted_cdf")):
            found = [each.mean(1.0 * (own <= cut)) for each, own in pairs]
            yield f'the probability that "{name}" is at most {cut:.4g}', _MATERIAL_PROBABILITY, found


def about_jitter(jittered: Descendants, plain: Descendants | None, names: Sequence[str]) -> Iterator[str]:
    """Name the figure that the jitter has moved most clearly. `plain` is None if all of its paths died."""
    if plain is None or plain.worth < DEGENERATE / 2:  # half, so that chance alone does not part it from `jittered`
        yield (
            "The results rest on the jitter, whose bias cannot be measured here because a sample without it "
            "degenerates. They may be wrong by more than the standard error. Use smc2."
        )
        return
    with np.errstate(all="ignore"):  # a very vague prior's draws overflow
        moved = [
            (abs(ours - theirs) / max(least, _SIGNIFICANT * math.hypot(our_se, se), 1e-300), what, ours, theirs, se)
            for what, least, [(ours, our_se), (theirs, se)] in _figures([jittered, plain], names)
        ]
    if clear := [each for each in moved if each[0] > 1]:
        _, what, ours, theirs, se = max(clear)
        yield (
            f"The jitter has biased this fit: {what} is {ours:.4g}, but {theirs:.4g} ± {se:.2g} in a sample without "
            f"jitter. {_CURE}"
        )
