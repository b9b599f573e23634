"""Uniform, exponential and normal draws. Philox starts each stream, and SFC64 continues it in each lane.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) is a keyed bijection of a counter, here the stream's number,
so no draw depends on which thread or machine makes it. SFC64 (Doty-Humphrey's, as in NumPy) costs a quarter as much
for each bit. Its step is a bijection too, and its state includes the number of steps taken, so lanes and streams that
start apart cannot run into each other.
"""

from __future__ import annotations

from llvmlite import ir
from numba.core import cgutils

from smcpop.engine import WIDTH
from smcpop.engine.vector.basics import sqrt, vector_at
from smcpop.engine.vector.lanes import INDEX, WORD, Bits, Ints, Lanes, builder, primitive
from smcpop.engine.vector.maths import minus_log, on_circle

# Where a generator keeps SFC64's state and, since normals come in pairs, the unused one and a flag.
_A, _B, _C, _SPARE, _COUNTER = range(0, 5 * WIDTH, WIDTH)
_HAS_SPARE = _COUNTER + 1
_LOW = 2**32 - 1
_LANE_SEEDS = [(lane + 1) * 0x9E3779B97F4A7C15 % 2**64 for lane in range(WIDTH)]


class _OneWord(Bits):
    width = 1


def _word(rng: Ints, index: int) -> Ints:
    return builder().gep(rng, [WORD(index)])


def _words(rng: Ints, index: int) -> Ints:
    return vector_at(rng, WORD(index), ir.VectorType(WORD, WIDTH))


def philox(key: Bits, low: Bits, high: Bits) -> tuple[Bits, Bits]:
    """Encrypt the counter (low, high). Each 32-bit word sits in a 64-bit lane, whose upper half is ignored."""
    c0, c1, c2, c3 = low, low >> 32, high, high >> 32
    k0, k1 = key, key >> 32
    for _ in range(10):
        first, second = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return (c0 & _LOW) | (c1 << 32), (c2 & _LOW) | (c3 << 32)


def _hashed(key: int, stream: int) -> list[Bits]:
    """Philox's two words for a stream, in all lanes."""
    words = philox(_OneWord(key), _OneWord(0), _OneWord(stream))
    return [Bits(builder().extract_element(word.value, INDEX(0))) for word in words]


@primitive
def generator(key: int, stream: int) -> Ints:
    """Start a stream. Its state is on the stack, where LLVM turns it into registers."""
    emit = builder()
    with emit.goto_entry_block():
        rng = emit.alloca(WORD, size=_HAS_SPARE + 1)
    a, b = _hashed(key, stream)
    for index, value in [(_A, a), (_B, b), (_C, Bits(_LANE_SEEDS)), (_SPARE, Bits(0))]:
        emit.store(value.value, _words(rng, index), align=8)
    emit.store(WORD(1), _word(rng, _COUNTER))
    emit.store(WORD(0), _word(rng, _HAS_SPARE))
    with cgutils.for_range(emit, WORD(12)):  # SFC64's own seeding, which parts even seeds that differ in one bit
        _next_word(rng)
    return rng


@primitive
def offshoot(parent: Ints) -> Ints:
    """Start a stream from three words of another, which then goes on alike however much the new one is used."""
    emit = builder()
    with emit.goto_entry_block():
        rng = emit.alloca(WORD, size=_HAS_SPARE + 1)
    for index in (_A, _B, _C, _SPARE):
        emit.store((Bits(0) if index == _SPARE else _next_word(parent)).value, _words(rng, index), align=8)
    emit.store(WORD(1), _word(rng, _COUNTER))
    emit.store(WORD(0), _word(rng, _HAS_SPARE))
    return rng


def _next_word(rng: Ints) -> Bits:
    emit = builder()
    a, b, c = (Bits(emit.load(_words(rng, index), align=8)) for index in (_A, _B, _C))
    counter = emit.load(_word(rng, _COUNTER))
    word = a + b + counter
    for index, value in [(_A, b ^ (b >> 11)), (_B, c + (c << 3)), (_C, ((c << 24) | (c >> 40)) + word)]:
        emit.store(value.value, _words(rng, index), align=8)
    emit.store(emit.add(counter, WORD(1)), _word(rng, _COUNTER))
    return word


def _fraction(word: Bits) -> Lanes:
    return ((word >> 12) | (1023 << 52)).floats() - (1 - 2.0**-53)


@primitive
def single_uniform(key: int, stream: int) -> Lanes:
    """The same uniform in all lanes, for a stream that needs just one."""
    return _fraction(_hashed(key, stream)[0])


@primitive
def draw_uniform(rng: Ints) -> Lanes:
    """A uniform of 52 bits, strictly between 0 and 1."""
    return _fraction(_next_word(rng))


@primitive
def draw_event(rng: Ints) -> tuple[Lanes, Lanes]:
    """An exponential for the wait and a uniform for the choice of reaction, from the two halves of one word.

    Their leading 32 bits are independent. Each takes 20 more from the other's half, so that long waits and rare
    reactions keep their probabilities to 2**-52.
    """
    word = _next_word(rng)
    return minus_log(_fraction(word)), _fraction((word << 32) | (word >> 32))


@primitive
def draw_normal(rng: Ints) -> Lanes:
    """Box and Muller (1958)."""
    emit, before = builder(), builder().block
    has_spare, kept = emit.load(_word(rng, _HAS_SPARE)), Bits(emit.load(_words(rng, _SPARE), align=8)).floats()
    emit.store(emit.xor(has_spare, WORD(1)), _word(rng, _HAS_SPARE))
    with emit.if_then(emit.icmp_unsigned("==", has_spare, WORD(0))):
        radius, (sine, cosine) = sqrt(2.0 * minus_log(draw_uniform(rng))), on_circle(draw_uniform(rng))
        emit.store((radius * sine).bits().value, _words(rng, _SPARE), align=8)
        fresh, inside = radius * cosine, emit.block
    result = emit.phi(kept.value.type)
    result.add_incoming(kept.value, before)
    result.add_incoming(fresh.value, inside)
    return Lanes(result)
