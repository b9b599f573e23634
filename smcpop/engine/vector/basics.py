"""Single instructions on `Lanes`: choosing, reducing, and reaching memory."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir

from smcpop.engine import WIDTH
from smcpop.engine.vector.lanes import (
    BIT,
    DOUBLE,
    INDEX,
    MASK_REGISTERS,
    WORD,
    Bits,
    Floats,
    Indices,
    Ints,
    Lanes,
    Mask,
    builder,
    llvm,
    primitive,
    shuffle,
)

Number = Any  # Lanes, or a float for all lanes
_DOUBLINGS = [2**power for power in range(WIDTH.bit_length() - 1)]
_LANES, _INDICES = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(INDEX, WIDTH)


def elementwise(name: str, *args: Number) -> Lanes:
    """Apply one of LLVM's functions of floats."""
    return Lanes(llvm(f"{name}.v{WIDTH}f64", _LANES, *(Lanes(arg).value for arg in args)))


@primitive
def lanes(x: Lanes) -> Lanes:
    """Spread a float over all lanes."""
    return x


@primitive
def where(condition: Mask, if_true: Lanes, if_false: Lanes) -> Lanes:
    return Lanes(builder().select(condition.flags(), Lanes(if_true).value, Lanes(if_false).value))


@primitive
def only(condition: Mask, x: Lanes) -> Lanes:
    """`where(condition, x, 0.0)`, by a cheaper instruction."""
    if MASK_REGISTERS:
        return where(condition, x, Lanes(0.0))
    return (Lanes(x).bits() & Bits(condition.opaque())).floats()


@primitive
def spoiled(condition: Mask, x: Lanes) -> Lanes:
    """`where(condition, nan, x)`, by a cheaper instruction."""
    if MASK_REGISTERS:
        return where(condition, Lanes(math.nan), x)
    return (Lanes(x).bits() | Bits(condition.opaque())).floats()


@primitive
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return elementwise("fmuladd", a, b, c)


@primitive
def absolute(x: Lanes) -> Lanes:
    return elementwise("fabs", x)


@primitive
def floor(x: Lanes) -> Lanes:
    return elementwise("floor", x)


@primitive
def sqrt(x: Lanes) -> Lanes:
    return elementwise("sqrt", x)


@primitive
def minimum(x: Lanes, y: Lanes) -> Lanes:
    """The smaller value; NaN if either is, as in NumPy."""
    return where((x < y) | (x != x), x, y)


@primitive
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """The larger value; NaN if either is, as in NumPy."""
    return where((x > y) | (x != x), x, y)


@primitive
def lesser(x: Lanes, y: Lanes) -> Lanes:
    """The smaller value in one instruction; `y` if either is NaN."""
    x, y = (elementwise("arithmetic.fence", each) for each in (x, y))  # LLVM would choose between their bits
    return where(x < y, x, y)


@primitive
def count_negative(counter: Lanes, x: Lanes) -> Lanes:
    """Add one where `x` has its sign bit set. The counter starts at 2**52, where a float's last bit is worth one."""
    return (counter.bits() + (x.bits() >> 63)).floats()


@primitive
def first_lanes(count: int) -> Mask:
    """True in the first `count` lanes."""
    return Lanes([float(lane) for lane in range(WIDTH)]) < Lanes(builder().sitofp(count, DOUBLE))


@primitive
def any_lane(mask: Mask) -> bool:
    emit, flags = builder(), mask.opaque()
    if not MASK_REGISTERS:
        while (size := flags.type.count) > 4:  # down to one register
            flags = emit.or_(shuffle(flags, flags, range(size // 2)), shuffle(flags, flags, range(size // 2, size)))
        flags = emit.icmp_signed("<", flags, flags.type(None))
    packed = emit.bitcast(flags, ir.IntType(flags.type.count))
    return emit.icmp_unsigned("!=", packed, packed.type(0))


@primitive
def lane_bits(mask: Mask) -> int:
    """The mask as an integer, with the first lane in the lowest bit."""
    return builder().zext(builder().bitcast(mask.flags(), ir.IntType(WIDTH)), WORD)


@primitive
def count_lanes(mask: Mask) -> int:
    return builder().ctpop(lane_bits(mask))


@primitive
def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set."""
    return builder().cttz(bits, BIT(1))


def _fold(x: Lanes, combine: Any) -> float:
    for step in _DOUBLINGS[::-1]:
        x = combine(x, Lanes(shuffle(x.value, x.value, [(lane + step) % WIDTH for lane in range(WIDTH)])))
    return builder().extract_element(x.value, INDEX(0))


@primitive
def sum_lanes(x: Lanes) -> float:
    return _fold(x, lambda a, b: a + b)


@primitive
def max_lanes(x: Lanes) -> float:
    return _fold(x, lambda a, b: where(a > b, a, b))


@primitive
def running_sum(x: Lanes) -> Lanes:
    """The sum of each lane and those before it."""
    for step in _DOUBLINGS:
        x = x + Lanes(shuffle(Lanes(0.0).value, x.value, range(WIDTH - step, 2 * WIDTH - step)))
    return x


@primitive
def last_lane(x: Lanes) -> Lanes:
    """The last lane's value in every lane."""
    return Lanes(shuffle(x.value, x.value, [WIDTH - 1] * WIDTH))


@primitive
def first_lane(x: Lanes) -> float:
    """The first lane's value. LLVM then drops the work on the other lanes."""
    return builder().extract_element(x.value, INDEX(0))


@primitive
def in_lane(x: Lanes, lane: int) -> float:
    return builder().extract_element(x.value, lane)


@primitive
def with_lane(x: Lanes, lane: int, value: float) -> Lanes:
    """`x` with one lane changed."""
    return Lanes(builder().insert_element(x.value, value, lane))


def vector_at(pointer: Any, offset: Any, kind: ir.Type) -> ir.Value:
    """The address of `pointer[offset]`, seen as a vector's."""
    return builder().bitcast(builder().gep(pointer, [offset]), kind.as_pointer())


@primitive
def load(pointer: Floats, offset: int) -> Lanes:
    return Lanes(builder().load(vector_at(pointer, offset, _LANES), align=8))


@primitive
def store(pointer: Floats, offset: int, x: Lanes) -> None:
    builder().store(x.value, vector_at(pointer, offset, _LANES), align=8)


@primitive
def store_indices(pointer: Indices, offset: int, x: Lanes) -> None:
    """Store floats, rounded towards zero, as 32-bit integers."""
    builder().store(builder().fptosi(x.value, _INDICES), vector_at(pointer, offset, _INDICES), align=4)


@primitive
def running_maximum_at(pointer: Indices, offset: int, least: int) -> int:
    """Raise each of `WIDTH` indices to `least` and to those before it. Return the last."""
    emit, address = builder(), vector_at(pointer, offset, _INDICES)
    values, zeros = emit.load(address, align=4), _INDICES(None)
    for step in _DOUBLINGS:
        earlier = shuffle(zeros, values, range(WIDTH - step, 2 * WIDTH - step))
        values = llvm(f"smax.v{WIDTH}i32", _INDICES, values, earlier)
    values = llvm(f"smax.v{WIDTH}i32", _INDICES, values, emit.trunc(Bits(least).value, _INDICES))
    emit.store(values, address, align=4)
    return emit.zext(emit.extract_element(values, INDEX(WIDTH - 1)), WORD)


@primitive
def shifted(pointer: Floats, offset: int) -> Floats:
    return builder().gep(pointer, [offset])


@primitive
def shifted_ints(pointer: Ints, offset: int) -> Ints:
    return builder().gep(pointer, [offset])


@primitive
def given(pointer: Floats) -> bool:
    """Whether the caller passed this array."""
    return builder().icmp_unsigned("!=", builder().ptrtoint(pointer, WORD), WORD(0))


@primitive
def stopped(flag: Ints) -> bool:
    """Whether another thread has raised the flag."""
    return builder().icmp_unsigned("!=", builder().load_atomic(flag, "monotonic", 8), WORD(0))


@primitive
def take_ticket(counter: Ints) -> int:
    """Return the counter and add one to it, in one step that threads cannot interleave."""
    return builder().atomic_rmw("add", counter, WORD(1), "monotonic")


@primitive
def call_kernel(
    address: int,
    x: Floats,
    out: Floats,
    n: int,
    stride: int,
    theta: Floats,
    row: Floats,
    key: int,
    stream: int,
    tally: Ints,
    stop: Ints,
) -> None:
    """Call a model's kernel by its address, so that the drivers are compiled once for all models."""
    emit = builder()
    with emit.goto_entry_block():
        result, exception = emit.alloca(WORD), emit.alloca(WORD)  # numba's calling convention starts with these
    args: list[ir.Value] = [result, exception, x, out, n, stride, theta, row, key, stream, tally, stop]
    emit.call(emit.inttoptr(address, ir.FunctionType(INDEX, [arg.type for arg in args]).as_pointer()), args)
