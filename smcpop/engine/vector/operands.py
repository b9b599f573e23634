"""What a kernel needs to carry out a table of instructions. See `smcpop.engine.codegen.interpreter`."""
# mypy: disable-error-code="arg-type"

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from llvmlite import ir

from smcpop.engine.vector.basics import first_lane, lanes, load, store
from smcpop.engine.vector.lanes import DOUBLE, WORD, Floats, Ints, Lanes, builder, primitive, routine


def _constant(values: np.ndarray, element: ir.Type) -> ir.Value:
    emit, content = builder(), bytearray(values.tobytes())
    kind = ir.ArrayType(ir.IntType(8), len(content))
    table = ir.GlobalVariable(emit.module, kind, emit.module.get_unique_name("table"))
    table.initializer, table.global_constant, table.linkage, table.align = kind(content), True, "internal", 8
    return emit.bitcast(table, element.as_pointer())


def constant_ints(values: list[int]) -> Callable[[], Ints]:
    """Return a function that gives a kernel the address of `values`, which become part of its machine code."""

    def address() -> Ints:
        return _constant(np.array(values, dtype=np.int64), WORD)

    return primitive(address)


def constant_floats(values: list[float]) -> Callable[[], Floats]:
    """As `constant_ints`, for floats."""

    def address() -> Floats:
        return _constant(np.array(values, dtype=float), DOUBLE)

    return primitive(address)


@routine
def operand(registers: Floats, scalars: Floats, place: int) -> Lanes:
    """The value at a place: a register's offset, or minus the number of a scalar that all lanes share."""
    if place < 0:
        return lanes(scalars[-place])
    return load(registers, place)


@routine
def keep(registers: Floats, scalars: Floats, place: int, value: Lanes) -> None:
    """Put a value at a place."""
    if place < 0:
        scalars[-place] = first_lane(value)
    else:
        store(registers, place, value)
