"""Elementary and special functions as inline polynomials, because the C library's take one lane at a time.

All follow IEEE 754 at zeros, infinities, NaN and subnormals. `exp`, `expm1`, `log`, `log1p`, `sin` and `cos` are
good to a few ulp. `power` loses a further |y log x| ulp, and `lgamma` is good to about 1e-14 absolutely.
"""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from smcpop.engine.vector.basics import Number, absolute, any_lane, elementwise, floor, lanes, where
from smcpop.engine.vector.lanes import Bits, Lanes, Mask, builder, primitive, routine

_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in a float's low bits
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def _pieces(digits: str, count: int) -> list[float]:
    """Split a constant into 32-bit pieces, whose products with integers below 2**21 are exact, and a remainder."""
    rest, pieces = Fraction(digits), []
    for _ in range(count):
        mantissa, exponent = math.frexp(float(rest))
        pieces.append(math.ldexp(round(mantissa * 2**32), exponent - 32))
        rest -= Fraction(pieces[-1])
    return [*pieces, float(rest)]


_LOG_TWO = _pieces("0.6931471805599453094172321214581765680755", 1)
_HALF_PI = _pieces("1.5707963267948966192313216916397514420985846996875529", 3)


def _economised(series: Sequence[Fraction], low: float, high: float, terms: int) -> list[float]:
    """Shorten a power series on [low, high] by taking out Chebyshev polynomials, the highest first (Lanczos 1956)."""
    line = np.array([-Fraction(high) - Fraction(low), Fraction(2)]) / (Fraction(high) - Fraction(low))
    chebyshev = [np.array([Fraction(1)]), line]
    while len(chebyshev) < len(series):
        chebyshev.append(2 * np.convolve(line, chebyshev[-1]) - np.append(chebyshev[-2], [0, 0]))
    rest = np.array(series)
    while len(rest) > terms:
        highest = chebyshev[len(rest) - 1]
        rest = (rest - highest * (rest[-1] / highest[-1]))[:-1]
    return [float(coefficient) for coefficient in rest]


# Each is what follows the leading terms of its function, on the range that the argument is reduced to.
_EXP = _economised([Fraction(1, math.factorial(n)) for n in range(2, 16)], -0.35, 0.35, 10)
_ATANH = _economised([Fraction(2, n) for n in range(3, 27, 2)], 0, 0.0295, 7)
_SINE = _economised([Fraction((-1) ** n, math.factorial(2 * n + 1)) for n in range(1, 10)], 0, 0.62, 6)
_COSINE = _economised([Fraction((-1) ** n, math.factorial(2 * n)) for n in range(1, 10)], 0, 0.62, 7)


def _fma(a: Number, b: Number, c: Number) -> Lanes:
    return elementwise("fmuladd", a, b, c)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule on the even and the odd terms apart, which halves the chain of dependent instructions."""
    square = x * x
    even, odd = (
        functools.reduce(lambda total, c: _fma(total, square, c), half[-2::-1], Lanes(half[-1]))
        for half in (coefficients[0::2], coefficients[1::2])
    )
    return _fma(odd, x, even)


def _expm1_near_zero(r: Lanes) -> Lanes:
    return _fma(r * r, _polynomial(r, _EXP), r)


def _rarely(needed: Mask, special: Callable[[], Lanes], usual: Lanes) -> Lanes:
    """`where(needed, special(), usual)`, with a branch around `special`."""
    emit, before = builder(), builder().block
    with emit.if_then(any_lane(needed), likely=False):
        mixed, inside = where(needed, special(), usual), emit.block
    merged = emit.phi(usual.value.type)
    merged.add_incoming(usual.value, before)
    merged.add_incoming(mixed.value, inside)
    return Lanes(merged)


def _exp_parts(x: Lanes) -> tuple[Lanes, Bits]:
    """Split exp(x) into a factor near 1 and a power of two, which is in the low bits of the word."""
    rounded = _fma(x, 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = _fma(k, -_LOG_TWO[1], _fma(k, -_LOG_TWO[0], x))
    return _expm1_near_zero(r) + 1.0, rounded.bits()


@primitive
def exp_ordinary(x: Lanes) -> Lanes:
    """The exponential of a number that is known to lie between -708 and 708."""
    factor, twos = _exp_parts(x)
    return (factor.bits() + (twos << 52)).floats()


@primitive
def exp(x: Lanes) -> Lanes:
    x = where(x > 710.0, 710.0, x)
    underflows = x < -745.2
    factor, twos = _exp_parts(where(underflows, 0.0, x))  # computing a zero the long way is slow on some processors
    # The power of two in two factors, since it alone may overflow or be subnormal.
    biased = twos + 2 * 1023
    half = biased >> 1
    return where(underflows, 0.0, factor * (half << 52).floats() * ((biased - half) << 52).floats())


@primitive
def expm1(x: Lanes) -> Lanes:
    return where(x == 0.0, x, where(absolute(x) < 0.35, _expm1_near_zero(x), exp(x) - 1.0))


def _log_parts(x: Lanes, bias: Number) -> tuple[Lanes, Lanes]:
    """Split x into a power of two and a factor between the roots of 1/2 and 2."""
    root_half = int(np.float64(math.sqrt(0.5)).view(np.uint64))
    moved = x.bits() + ((1023 << 52) - root_half)
    return ((moved >> 52) | (0x433 << 52)).floats() - bias, ((moved & (2**52 - 1)) + root_half).floats()


@primitive
def minus_log(x: Lanes) -> Lanes:
    """`-log_ordinary(x)`, to 3 ulp instead of 1, in the fewest instructions. It makes uniforms exponential."""
    exponent, factor = _log_parts(x, 2.0**52 + 1023)
    s = (1.0 - factor) / (1.0 + factor)
    square = s * s
    series = functools.reduce(lambda total, c: _fma(total, square, c), [*_ATANH[-2::-1], 2.0], Lanes(_ATANH[-1]))
    return _fma(s, series, exponent * -math.log(2))


def _log_scaled(x: Lanes, bias: Number) -> Lanes:
    exponent, factor = _log_parts(x, bias)
    f = factor - 1.0
    s = f / (f + 2.0)  # log(1 + f) = 2 atanh(s), and 2 s = f - s f
    square = s * s
    series = _polynomial(square, _ATANH)
    near_one = _fma(s, _fma(square, series, -f), f)
    return _fma(exponent, _LOG_TWO[0], _fma(exponent, _LOG_TWO[1], near_one))


@primitive
def log_ordinary(x: Lanes) -> Lanes:
    """The logarithm of a number that is known to be positive, finite and not subnormal."""
    return _log_scaled(x, 2.0**52 + 1023)


@primitive
def log(x: Lanes) -> Lanes:
    tiny = x < 2.0**-1022
    value = _log_scaled(where(tiny, x * 2.0**54, x), where(tiny, 2.0**52 + 1023 + 54, 2.0**52 + 1023))
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@primitive
def log1p(x: Lanes) -> Lanes:
    u = x + 1.0
    lost = where((u > 0.0) & (u < math.inf), (x - (u - 1.0)) / u, 0.0)
    return where(u == 1.0, x, log(u) + lost)


@primitive
def power(x: Lanes, y: Lanes) -> Lanes:
    size = absolute(x)
    value = where((size == 1.0) & (y == y), 1.0, exp(y * log(size)))
    whole = floor(y) == y
    value = where(whole & (floor(y * 0.5) != y * 0.5), elementwise("copysign", value, x), value)
    return where((y == 0.0) | (x == 1.0), 1.0, where((x < 0.0) & (x > -math.inf) & ~whole, math.nan, value))


def _rotated(r: Lanes, quarter_turns: Bits) -> tuple[Lanes, Lanes]:
    """The sine and cosine of r + quarter_turns * pi / 2, for |r| <= pi / 4."""
    square = r * r
    sine = _fma(r * square, _polynomial(square, _SINE), r)
    cosine = _fma(square, _polynomial(square, _COSINE), 1.0)
    even = (quarter_turns & 1) == 0
    return (
        (where(even, sine, cosine).bits() ^ ((quarter_turns >> 1) << 63)).floats(),
        (where(even, cosine, sine).bits() ^ (((quarter_turns + 1) >> 1) << 63)).floats(),
    )


def on_circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and cosine of a fraction of a full turn."""
    rounded = _fma(turns, 4.0, _ROUNDER)
    return _rotated(_fma(turns, 4.0, _ROUNDER - rounded) * (math.pi / 2), rounded.bits())


def _trigonometric(x: Lanes, name: str) -> Lanes:
    rounded = _fma(x, 2 / math.pi, _ROUNDER)
    r = functools.reduce(lambda rest, piece: _fma(rounded - _ROUNDER, -piece, rest), _HALF_PI, x)
    near = _rotated(r, rounded.bits())[("sin", "cos").index(name)]
    # Past a million the pieces of pi are too few, so the C library does the rare rest.
    return _rarely(absolute(x) > 1e6, lambda: elementwise(name, x), near)


@primitive
def sin(x: Lanes) -> Lanes:
    return where(x == 0.0, x, _trigonometric(x, "sin"))


@primitive
def cos(x: Lanes) -> Lanes:
    return _trigonometric(x, "cos")


@primitive
def stirling_remainder(x: Lanes) -> Lanes:
    """lgamma(x) less (x - 1/2) log x - x + log sqrt(2 pi), for x >= 8."""
    inverse = 1.0 / x
    series = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    return inverse * _polynomial(inverse * inverse, series)


@primitive
def lgamma(x: Lanes) -> Lanes:
    """The log of the gamma function, for x >= 0."""
    small = x < 8.0
    z = where(small, x + 8.0, x)
    rising = where(small, functools.reduce(lambda product, n: product * (x + float(n)), range(1, 8), x), 1.0)
    value = (z - 0.5) * (log(z) - 1.0) + (LOG_ROOT_TWO_PI - 0.5) + stirling_remainder(z) - log(rising)
    return where((x == 1.0) | (x == 2.0), 0.0, where(x < 0.0, math.nan, value))


@functools.cache
def _tail_series() -> list[float]:
    """Chebyshev coefficients of log(erfcx(z) / t), which is smooth in t = 2 / (2 + z) over all z >= 0."""
    from scipy.special import erfcx

    def smooth(u: Any) -> Any:
        t = (u + 1) / 2
        return np.log(erfcx(2 / t - 2) / t)

    return np.polynomial.chebyshev.chebinterpolate(smooth, 27).tolist()


@primitive
def log_ndtr(x: Lanes) -> Lanes:
    """The log of the standard normal distribution function."""
    t = 2.0 / (2.0 + absolute(x) * math.sqrt(0.5))
    u, series = 2.0 * t - 1.0, _tail_series()
    later, latest = Lanes(0.0), Lanes(0.0)
    for coefficient in series[:0:-1]:  # Clenshaw's recurrence
        later, latest = _fma(2.0 * u, later, coefficient - latest), later
    tail = log(0.5 * t) - 0.5 * x * x + _fma(u, later, series[0] - latest)
    return where(x < 0.0, tail, log1p(-exp(tail)))


_CONVERGED = 1e-15
_MOST_TERMS = 1_000_000  # near the mean, a tail needs a few times the root of the shape


@primitive
def _lentz(above: Lanes, below: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """One more level of a continued fraction, which the product of the results multiplies (Lentz 1976)."""
    c, d = below + above / c, below + above * d
    return where(c == 0.0, 1e-300, c), 1.0 / where(d == 0.0, 1e-300, d)


@routine
def log_gamma_tail(a: Lanes, x: Lanes, upper: Lanes) -> Lanes:
    """log P(G < x) for G ~ Gamma(a, 1), or log P(G > x) where `upper` is 1 (DLMF 8.9.1 and 8.9.2)."""
    if not any_lane(x == x):
        return x
    beyond = x > a + 1.0  # the fraction of the upper tail converges there, and that of the lower tail elsewhere
    fraction = c = where(beyond, x + 1.0 - a, a)
    d, going = lanes(0.0), (x > 0.0) & (x < math.inf) & (a > 0.0)
    for n in range(1, _MOST_TERMS):
        if not any_lane(going):
            break
        lower = x * -(a + float(n // 2)) if n % 2 else x * float(n // 2)
        c, d = _lentz(where(beyond, n * (a - n), lower), where(beyond, x + (2 * n + 1) - a, a + n), c, d)
        fraction = where(going, fraction * (c * d), fraction)
        going &= absolute(c * d - 1.0) > _CONVERGED
    near = where(x == math.inf, -math.inf, a * log(x) - x - lgamma(a) - log(fraction))
    return where(going, math.nan, where(where(beyond, 1.0, 0.0) == upper, near, log1p(-exp(near))))


@routine
def log_beta_tail(first: Lanes, second: Lanes, logit: Lanes) -> Lanes:
    """log P(B < x) for B ~ Beta(first, second), from the logit of x (DLMF 8.17.22)."""
    if not any_lane(logit == logit):
        return logit
    beyond = exp(logit) * (second + 1.0) > first + 1.0  # the fraction converges for the other tail
    a, b, z = where(beyond, second, first), where(beyond, first, second), where(beyond, -logit, logit)
    rest = log1p(exp(-absolute(z)))
    log_x, log_other = where(z < 0.0, z, 0.0) - rest, where(z < 0.0, 0.0, -z) - rest
    x, fraction, c, d = exp(log_x), lanes(1.0), lanes(1.0), lanes(0.0)
    going, change = (x > 0.0) & (a > 0.0) & (b > 0.0), lanes(1.0)
    for n in range(1, _MOST_TERMS):
        if not any_lane(going):
            break
        m = float(n // 2)
        above = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        c, d = _lentz(x * above / ((a + (n - 1)) * (a + n)), lanes(1.0), c, d)
        fraction = where(going, fraction * (c * d), fraction)
        going &= absolute(c * d - 1.0) + change > 2 * _CONVERGED  # two in a row, since even terms can be tiny
        change = absolute(c * d - 1.0)
    near = a * log_x + b * log_other + (lgamma(a + b) - lgamma(a) - lgamma(b)) - log(a * fraction)
    return where(going, math.nan, where(beyond, log1p(-exp(near)), near))
