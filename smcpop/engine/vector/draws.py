"""Exact Poisson, binomial, gamma and truncated normal draws, all lanes at once.

Counts come by inversion, since rejection would repeat for all lanes until the unluckiest had accepted. Each loop also
ends for NaN and infinite arguments.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import math

from smcpop.engine.vector.basics import (
    absolute,
    any_lane,
    count_negative,
    floor,
    in_lane,
    lane_bits,
    lanes,
    lesser,
    lowest_bit,
    maximum,
    minimum,
    multiply_add,
    only,
    sqrt,
    where,
    with_lane,
)
from smcpop.engine.vector.lanes import Ints, Lanes, Mask, primitive, routine
from smcpop.engine.vector.maths import (
    LOG_ROOT_TWO_PI,
    exp,
    exp_ordinary,
    log,
    log1p,
    log_ndtr,
    log_ordinary,
)
from smcpop.engine.vector.philox import draw_normal, draw_uniform

_SEARCH_BELOW = 10.0  # counting up from 0 is the quickest way up to about this mean
_NO_SPREAD = 1e30  # beyond this mean, the standard deviation is within the rounding error
_EXPANSION_ERROR = 1e-3  # times (4 + w²)³ / σ³, this is twice the largest error of `_count_at`'s series at any mean
_NEGLIGIBLE = 1e-30  # beside the mode's probability. The least tail that a normal draw can ask for is 1e-17


@routine
def _count_by_sums(w: float, mean: float, p: float) -> float:
    """The quantile of `_count_at` for one lane, by adding up probabilities from the end of the nearer tail.

    They are relative to the mode's, and that of k + 1 is that of k times (mean - k p) / ((1 - p) (k + 1)).
    """
    rise, fall = mean / (1.0 - p), p / (1.0 - p)
    low = high = float(int(mean + p))
    total = least = last = 1.0
    while low > 0.0 and least > _NEGLIGIBLE:
        least *= low / (rise - fall * (low - 1.0))
        total, low = total + least, low - 1.0
    while last > _NEGLIGIBLE and rise - fall * high > 0.5 * fall:
        last *= (rise - fall * high) / (high + 1.0)
        total, high = total + last, high + 1.0
    left = total * 0.5 * math.erfc(abs(w) * math.sqrt(0.5))
    if w < 0.0:
        while left > least:
            left, least, low = left - least, least * ((rise - fall * low) / (low + 1.0)), low + 1.0
        return low
    while left > last:
        left, last, high = left - last, last * (high / (rise - fall * (high - 1.0))), high - 1.0
    return high


@routine
def _count_at(w: Lanes, mean: Lanes, p: Lanes, wanted: Mask) -> Lanes:
    """The quantile at Φ(w) of a binomial with p <= 1/2, or for p = 0 a Poisson, whose mean is not small.

    With q = 1 - p and σ² = mean × q, it is the whole part of (Giles 2016; Giles and Beentjes 2024)

        mean + σ w + (2 + 2 p + (q - p) w²) / 6 + ((14 p q - 2) w - (1 + 2 p q) w³) / (72 σ)
             + (q - p) (2 + p q) (3 w⁴ + 7 w² - 16) / (1620 σ²) + O(1 / σ³).

    In the few lanes where the last term could change that whole part, the probabilities are added up instead.
    """
    square, spread, skew = w * w, p - p * p, 1.0 - (p + p)
    sd = sqrt(mean - mean * p)
    inverse, whole = 1.0 / sd, floor(mean)
    third = skew * (2.0 + spread) * multiply_add(multiply_add(square, 3 / 1620, 7 / 1620), square, -16 / 1620)
    second = w * multiply_add(multiply_add(spread, -2 / 72, -1 / 72), square, multiply_add(spread, 14 / 72, -2 / 72))
    first = multiply_add(multiply_add(skew, square - 1.0, 3.0), 1 / 6, mean - whole)
    beyond = multiply_add(sd, w, multiply_add(multiply_add(third, inverse, second), inverse, first))
    counts, root = floor(beyond), (square + 4.0) * inverse
    doubtful = wanted & (absolute(beyond - counts - 0.5) > multiply_add(root * root, root * -_EXPANSION_ERROR, 0.5))
    counts += whole
    if any_lane(doubtful):
        waiting = lane_bits(doubtful)
        while waiting:
            lane = lowest_bit(waiting)
            waiting &= waiting - 1
            counts = with_lane(counts, lane, _count_by_sums(in_lane(w, lane), in_lane(mean, lane), in_lane(p, lane)))
    return counts


@routine
def _small_poisson(u: Lanes, rate: Lanes) -> Lanes:
    """The quantile at `u`, by counting up from 0."""
    # The probability of k is `power * factor`: exp(-rate) rate**k in each lane, and 1 / k! for all.
    power, factor = exp_ordinary(-rate), 1.0
    excess, count, k = power - u, lanes(2.0**52), 0.0
    searching = True
    while searching:
        for _ in range(5):  # fewer tests of the loop's end, which the processor cannot predict
            k += 1.0
            count = count_negative(count, excess)
            power *= rate
            factor *= 1.0 / k
            excess = multiply_add(power, factor, excess)
        # The second test ends the search if rounding left the total mass short of the uniform.
        searching = any_lane(excess < 0.0) and any_lane((excess < 0.0) & (power * factor > 1e-20))
    return count - 2.0**52


@routine
def _small_binomial(u: Lanes, trials: Lanes, risk: Lanes) -> Lanes:
    """The quantile at `u`, by counting up from 0."""
    # The probability of k is `power * factor`, where the factor 1 / k! is the same for all lanes.
    odds, power, factor = risk / (1.0 - risk), exp_ordinary(trials * log1p(-risk)), 1.0
    excess, count, k, rate = power - u, lanes(2.0**52), 0.0, trials * odds
    searching = True
    while searching:
        for _ in range(4):
            k += 1.0
            count = count_negative(count, excess)
            power *= rate
            rate -= odds
            factor *= 1.0 / k
            excess = multiply_add(power, factor, excess)
        searching = any_lane(excess < 0.0) and any_lane((excess < 0.0) & (power * factor > 1e-20))
    return lesser(count - 2.0**52, trials)


@routine
def draw_poisson(rng: Ints, mean: Lanes) -> Lanes:
    small = (mean > 0.0) & (mean < _SEARCH_BELOW)
    result = where(mean >= 0.0, mean, math.nan)
    if any_lane(small):
        result = where(small, _small_poisson(draw_uniform(rng), only(small, mean)), result)
    large = (mean >= _SEARCH_BELOW) & (mean < _NO_SPREAD)
    if any_lane(large):
        result = where(large, _count_at(draw_normal(rng), mean, lanes(0.0), large), result)
    return result


@routine
def draw_binomial(rng: Ints, n: Lanes, chance: Lanes) -> Lanes:
    p = lesser(1.0 - chance, chance)
    mean = result = n * p
    small = (mean > 0.0) & (mean < _SEARCH_BELOW) & (n > 0.0)
    if any_lane(small):
        result = where(small, _small_binomial(draw_uniform(rng), only(small, n), only(small, p)), result)
    large = (mean >= _SEARCH_BELOW) & (mean < _NO_SPREAD) & (p > 0.0)
    if any_lane(large):
        result = where(large, _count_at(draw_normal(rng), mean, p, large), result)
    return where(chance > 0.5, n - result, result)


@routine
def _paired_count(w: Lanes, mean: Lanes, p: Lanes, searched: Lanes) -> Lanes:
    large = (mean >= _SEARCH_BELOW) & (mean < _NO_SPREAD)
    result = where(mean < _SEARCH_BELOW, searched, mean)
    if any_lane(large):
        result = where(large, _count_at(w, mean, p, large), result)
    return result


@routine
def paired_poisson(rng: Ints, mean: Lanes) -> Lanes:
    """The quantile at one normal draw, whatever the mean. With the same random numbers, a larger mean gives more."""
    w = draw_normal(rng)
    searched = _small_poisson(exp(log_ndtr(w)), only((mean > 0.0) & (mean < _SEARCH_BELOW), mean))
    return where(mean >= 0.0, _paired_count(w, mean, lanes(0.0), searched), math.nan)


@routine
def paired_binomial(rng: Ints, n: Lanes, chance: Lanes) -> Lanes:
    """As `paired_poisson`. More trials or a higher chance give more."""
    p, z = lesser(1.0 - chance, chance), draw_normal(rng)
    mean, w = n * p, where(chance > 0.5, -z, z)
    small = (mean > 0.0) & (mean < _SEARCH_BELOW) & (n > 0.0)
    result = _paired_count(w, mean, p, _small_binomial(exp(log_ndtr(w)), only(small, n), only(small, p)))
    return where(chance > 0.5, n - result, result)


@routine
def _gamma_from_one(rng: Ints, shape: Lanes) -> Lanes:
    """Marsaglia and Tsang (2000). A shape below 1 is raised by 1, which the caller undoes.

    The log of the chance of acceptance is 3 d times the series of log(1 + w) after its third term, which is at least
    -w⁴ / (4 min(1, 1 + w)). That squeeze is tighter than theirs, and spares nearly all logarithms at a large shape.
    """
    d = where(shape < 1.0, shape + 1.0, shape) - 1.0 / 3.0
    c = 1.0 / sqrt(9.0 * d)
    pending, result = (shape > 0.0) & (shape < _NO_SPREAD), shape
    while any_lane(pending):
        z, u = draw_normal(rng), draw_uniform(rng)
        w = c * z
        accepted = (1.0 - u) * lesser(1.0 + w, 1.0) > 0.75 * d * (w * w) * (w * w)
        if any_lane(pending & ~accepted):
            accepted |= log_ordinary(u) < 0.5 * z * z + d * (3.0 * (log1p(w) - w) - w * w * (3.0 + w))
        result = where(pending, d * (1.0 + w) * (1.0 + w) * (1.0 + w), result)
        pending &= ~(accepted & (w > -1.0))
    return result


@routine
def draw_gamma(rng: Ints, shape: Lanes) -> Lanes:
    result = _gamma_from_one(rng, shape)
    if any_lane(shape < 1.0):
        result = where(shape < 1.0, result * exp(log_ordinary(draw_uniform(rng)) / shape), result)
    return result


@routine
def draw_log_gamma(rng: Ints, shape: Lanes) -> Lanes:
    return log(_gamma_from_one(rng, shape)) + where(shape < 1.0, log_ordinary(draw_uniform(rng)) / shape, 0.0)


@primitive
def _log_blend(u: Lanes, log_a: Lanes, log_b: Lanes) -> Lanes:
    top = maximum(log_a, log_b)
    return top + log((1.0 - u) * exp(log_a - top) + u * exp(log_b - top))


@routine
def draw_truncated_normal(rng: Ints, low: Lanes, high: Lanes) -> Lanes:
    """Invert the distribution function, on the log scale and in the nearer tail, so that any interval works."""
    u = draw_uniform(rng)
    below, above = _log_blend(u, log_ndtr(low), log_ndtr(high)), _log_blend(u, log_ndtr(-low), log_ndtr(-high))
    target = minimum(below, above)
    z = -sqrt(-2.0 * target)
    for _ in range(7):  # Newton's method: the function is concave and z starts left of the root
        reached = log_ndtr(z)
        z += (target - reached) * where(z < -1e4, -1.0 / z, exp(reached + 0.5 * z * z + LOG_ROOT_TWO_PI))
    return where(below < above, z, -z)
