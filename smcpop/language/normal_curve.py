"""The normal density and its integral, as formulas."""

from __future__ import annotations

import math

from smcpop.language.expression import Term, apply
from smcpop.language.functions import expm1, log, where

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def normal_log_density(y: Term, mean: Term, sd: Term) -> Term:
    z = where((y == mean) & (sd == 0), 0.0, (y - mean) / sd)
    return -0.5 * z * z - (log(sd) + LOG_ROOT_TWO_PI)


def log_normal_mass(a: Term, b: Term) -> Term:
    """log P(a < Z < b), worked out in the lower tail, where it does not cancel."""
    upper = apply("log_ndtr", where(a > 0, -a, b))
    return upper + log(-expm1(apply("log_ndtr", where(a > 0, -b, a)) - upper))
