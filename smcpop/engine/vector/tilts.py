"""The look-ahead filter's factor on the rate of a jump."""

from __future__ import annotations

from llvmlite import ir

from smcpop.engine import WIDTH
from smcpop.engine.vector.lanes import Lanes, builder, llvm, primitive

_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_LARGEST_PUSH = 100.0


@primitive
def tilt_factor(push: Lanes) -> Lanes:
    """`push + sqrt(1 + push**2)`, between about 1/200 and 200 even for NaN.

    Single precision makes the root four times cheaper. It costs no accuracy, since the weight uses this same number.
    """
    emit = builder()
    value = emit.fptrunc(push.value, _SINGLES)
    for relation, bound in [(">", _SINGLES([-_LARGEST_PUSH] * WIDTH)), ("<", _SINGLES([_LARGEST_PUSH] * WIDTH))]:
        value = emit.select(emit.fcmp_ordered(relation, value, bound), value, bound)
    root = llvm(f"sqrt.v{WIDTH}f32", _SINGLES, emit.fadd(emit.fmul(value, value), _SINGLES([1.0] * WIDTH)))
    return Lanes(emit.fpext(emit.fadd(value, root), push.value.type))
