"""Scratch memory for a kernel's own tables."""

from __future__ import annotations

from llvmlite import ir
from numba.core import cgutils

from smcpop.engine.vector.lanes import DOUBLE, WORD, Floats, builder, primitive

_BYTES = ir.IntType(8).as_pointer()


@primitive
def stack_table(size: int) -> Floats:
    """Room for `size` floats, unset, until the kernel returns. Call it outside all loops."""
    room = builder().alloca(DOUBLE, size)
    room.align = 64
    return room


def _call_c(name: str, result: ir.Type, argument: ir.Value) -> ir.Value:
    function = cgutils.get_or_insert_function(builder().module, ir.FunctionType(result, [argument.type]), name)
    return builder().call(function, [argument])


@primitive
def heap_table(size: int) -> Floats:
    """Room for `size` floats, unset, where a thread's stack may be too small. `given` says whether there was room."""
    emit = builder()
    return emit.bitcast(_call_c("malloc", _BYTES, emit.mul(size, WORD(8))), DOUBLE.as_pointer())


@primitive
def free_table(table: Floats) -> None:
    _call_c("free", ir.VoidType(), builder().bitcast(table, _BYTES))


@primitive
def on_cache_line(table: Floats) -> Floats:
    """The first place in `table` where no vector straddles two cache lines. It is fewer than 8 floats in."""
    emit = builder()
    return emit.gep(table, [emit.lshr(emit.and_(emit.neg(emit.ptrtoint(table, WORD)), WORD(63)), WORD(3))])
