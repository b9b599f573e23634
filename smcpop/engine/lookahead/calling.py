"""Call a generated kernel by its address, so that the loops are compiled once for all models."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from smcpop.engine.vector.lanes import INDEX, WORD, Floats, Ints, builder, primitive


@primitive
def call(
    address: int,
    role: int,
    x: Floats,
    n: int,
    stride: int,
    record: Floats,
    previous: Floats,
    constants: Floats,
    data: Floats,
    rng: Ints,
    tally: Ints,
    stop: Ints,
) -> None:
    emit = builder()
    with emit.goto_entry_block():
        result, exception = emit.alloca(WORD), emit.alloca(WORD)  # numba's calling convention starts with these
    args: list[Any] = [result, exception, role, x, n, stride, record, previous, constants, data, rng, tally, stop]
    emit.call(emit.inttoptr(address, ir.FunctionType(INDEX, [arg.type for arg in args]).as_pointer()), args)
