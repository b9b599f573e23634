"""Partial centring of the parameters whose priors depend on others (Papaspiliopoulos, Roberts and Sköld 2007).

Such an *effect* w has a prior of about Normal(m, s²), where m and s are functions of other parameters. If the data's
log-likelihood were -a w² / 2 + b w, then given m and s the posterior would be standard normal in

    v = k (w - m) / s - s (b - a m) / k,    k = sqrt(1 + a s²)

So the sampler moves v. An effect with much data stays where its data put it, and one with none follows m and s. Any a
and b give the same posterior, and the right ones take away its funnel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_MOST_INFORMATION = 1e10  # a s², at which an effect is known to a hundred thousandth of its prior's spread
_GOLDEN = (math.sqrt(5) - 1) / 2


class Effects(NamedTuple):
    """(w - m) / s, m and s, and the slope of the log prior by the first. Each has a column for each effect."""

    standard: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    prior_slope: np.ndarray


def shift_and_stretch(information: Any, pull: Any, mean: Any, scale: Any) -> tuple[Any, Any]:
    """With these, (w - m) / s is shift + v / stretch. The arguments are a, b, m and s, as arrays or formulas."""
    square = 1 + information * scale * scale
    return scale * (pull - information * mean) / square, square**0.5


@dataclass(frozen=True)
class Centring:
    """Each effect's a and b."""

    information: np.ndarray
    pull: np.ndarray

    @staticmethod
    def none(effects: int) -> Centring:
        return Centring(np.zeros(effects), np.zeros(effects))

    def coordinates(self, effects: Effects) -> np.ndarray:
        shift, stretch = shift_and_stretch(self.information, self.pull, effects.mean, effects.scale)
        return (effects.standard - shift) * stretch

    def refitted(self, effects: Effects, slopes: np.ndarray) -> Centring:
        """The centring under which the log posterior's `slopes` by v come nearest to a standard normal's, -v.

        That minimises the Fisher divergence, were the priors normal: their own shapes must not pass for information.
        Given a, the best b is a weighted mean, and a is found by golden sections.
        """
        standard, mean, scale, prior_slope = effects
        forces = slopes * shift_and_stretch(self.information, self.pull, mean, scale)[1] - prior_slope
        squares, scaled = scale * scale, scale * (mean + scale * standard)
        unit = 1 / (np.median(squares, axis=0) + 1e-300)

        def fitted(level: np.ndarray) -> tuple[np.ndarray, Centring]:
            information = np.expm1(level) * unit
            weights, rest = 1 / (1 + information * squares), forces + information * scaled
            pull = np.einsum("nk,nk,nk->k", weights, scale, rest) / (np.einsum("nk,nk->k", weights, squares) + 1e-300)
            rest -= scale * pull
            return np.einsum("nk,nk,nk->k", weights, rest, rest), Centring(information, pull)

        low, high = np.zeros(len(unit)), np.full(len(unit), math.log(_MOST_INFORMATION))
        inner = low + _GOLDEN * (high - low)
        least = fitted(inner)[0]
        for _ in range(18):
            other = low + high - inner
            loss = fitted(other)[0]
            inner, beaten = np.where(loss < least, other, inner), np.where(loss < least, inner, other)
            low, high = np.where(beaten < inner, beaten, low), np.where(beaten < inner, high, beaten)
            least = np.fmin(loss, least)
        found = fitted(inner)[1]
        sound = np.isfinite(found.information + found.pull)
        return Centring(np.where(sound, found.information, self.information), np.where(sound, found.pull, self.pull))
