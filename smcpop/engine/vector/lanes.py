"""Explicit SIMD for numba: a `Lanes` is one float for each of `WIDTH` particles, held in vector registers.

Code written on these types is vector code by construction, rejection loops and Gillespie steps included, where
LLVM's auto-vectoriser gives up. There are two ways to write it, and they read alike:

- a `@primitive` has no loops. It runs as plain Python during compilation, and each operator emits an instruction;
- a `@routine` may loop and branch, and numba compiles it.
"""

from __future__ import annotations

import functools
import operator
import typing
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from smcpop.engine import WIDTH
from smcpop.engine.vector.lowering import lower

Function = TypeVar("Function", bound=Callable[..., Any])
DOUBLE, WORD, INDEX, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)
_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
MASK_REGISTERS = "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES)

_builders: list[ir.IRBuilder] = []  # numba compiles under a global lock, so one stack serves all threads


def builder() -> ir.IRBuilder:
    """The place where the primitive that is being compiled emits its instructions."""
    return _builders[-1]


def llvm(name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder().call(cgutils.get_or_insert_function(builder().module, signature, f"llvm.{name}"), args)


def shuffle(first: ir.Value, second: ir.Value, picks: Sequence[int]) -> ir.Value:
    """Pick lanes by their numbers in `first` followed by `second`."""
    return builder().shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(picks)), list(picks)))


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: _Vector, other: Any) -> Any:
        operands = (self.value, type(self)(other).value)
        return type(self)(getattr(builder(), instruction)(*(operands[::-1] if reflected else operands)))

    return method


def _comparison(instruction: str, relation: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: Mask.of(getattr(builder(), instruction)(relation, self.value, type(self)(other).value))


def _logic(instruction: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: Mask(getattr(builder(), instruction)(self.opaque(), other.opaque()))


@functools.cache
def _constant(kind: ir.VectorType, number: float, _spelling: str) -> ir.Constant:
    """Cached, because llvmlite is slow to build and print one. The spelling tells 0.0 from -0.0."""
    return ir.Constant(kind, [number] * kind.count)


class _Vector:
    element: ClassVar[ir.Type]
    width: ClassVar[int] = WIDTH
    value: ir.Value

    def __init__(self, value: Any) -> None:
        """Wrap a vector, or spread one number over all lanes."""
        kind = ir.VectorType(self.element, self.width)
        if isinstance(value, _Vector):
            value = value.value
        elif isinstance(value, list):
            value = ir.Constant(kind, value)
        elif not isinstance(value, ir.Value):
            value = _constant(kind, value, repr(value))
        elif value.type != kind:
            first = builder().insert_element(ir.Constant(kind, ir.Undefined), value, INDEX(0))
            value = shuffle(first, first, [0] * self.width)
        self.value = value


class Mask(_Vector):
    """True or false in each lane: a bit where the processor has mask registers, and otherwise a word of equal bits."""

    element = BIT if MASK_REGISTERS else WORD
    __and__, __or__, __xor__ = _logic("and_"), _logic("or_"), _logic("xor")

    def __invert__(self) -> Self:
        return type(self)(builder().not_(self.value))

    @staticmethod
    def of(flags: ir.Value) -> Mask:
        """Wrap a vector of bits."""
        return Mask(flags if MASK_REGISTERS else builder().sext(flags, ir.VectorType(WORD, WIDTH)))

    def flags(self) -> ir.Value:
        """The mask as a vector of bits."""
        return self.value if MASK_REGISTERS else builder().icmp_signed("<", self.value, Mask(0).value)

    def opaque(self) -> ir.Value:
        """Hide that the words came from bits. LLVM would narrow them to bytes and back around each `&` and `|`."""
        if MASK_REGISTERS:
            return self.value
        floats = Bits(self.value).floats().value
        return Lanes(llvm(f"arithmetic.fence.v{WIDTH}f64", floats.type, floats)).bits().value


class Lanes(_Vector):
    """A float in each lane."""

    element = DOUBLE
    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", True)
    __lt__, __le__ = _comparison("fcmp_ordered", "<"), _comparison("fcmp_ordered", "<=")
    __gt__, __ge__ = _comparison("fcmp_ordered", ">"), _comparison("fcmp_ordered", ">=")
    __eq__, __ne__ = _comparison("fcmp_ordered", "=="), _comparison("fcmp_unordered", "!=")

    def __neg__(self) -> Lanes:
        return Lanes(builder().fneg(self.value))

    def bits(self) -> Bits:
        return Bits(builder().bitcast(self.value, ir.VectorType(WORD, WIDTH)))


class Bits(_Vector):
    """An unsigned 64-bit word in each lane. For primitives only."""

    element = WORD
    __add__, __sub__, __mul__ = _arithmetic("add"), _arithmetic("sub"), _arithmetic("mul")
    __and__, __or__, __xor__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __eq__ = _comparison("icmp_unsigned", "==")

    def floats(self) -> Lanes:
        return Lanes(builder().bitcast(self.value, ir.VectorType(DOUBLE, WIDTH)))


if typing.TYPE_CHECKING:
    Floats: typing.TypeAlias = Any
    Ints: typing.TypeAlias = Any
    Indices: typing.TypeAlias = Any
else:
    Floats, Ints, Indices = (type(name, (), {}) for name in ("Floats", "Ints", "Indices"))  # pointers


class _VectorType(types.Type):
    def __init__(self, wrapper: type[_Vector]) -> None:
        self.wrapper = wrapper
        super().__init__(wrapper.__name__)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.wrapper.element, WIDTH))


_LANES, _MASK = _VectorType(Lanes), _VectorType(Mask)
NUMBA_TYPES: dict[Any, Any] = {
    Lanes: _LANES,
    Mask: _MASK,
    tuple[Lanes, Lanes]: types.UniTuple(_LANES, 2),
    Floats: types.CPointer(types.float64),
    Ints: types.CPointer(types.int64),
    Indices: types.CPointer(types.int32),
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
    type(None): types.none,
}


def _declare(key: Any, signature_for: Callable[[tuple[Any, ...]], Any]) -> None:
    """Teach numba the types that `key` takes and returns."""

    class Template(AbstractTemplate):
        def generic(self, args: tuple[Any, ...], _: Any) -> Any:
            return signature_for(args)

    Template.key = key  # type: ignore[attr-defined]
    infer_global(key, types.Function(Template))


def _register(key: Any, body: Callable[..., Any], signature_for: Callable[[tuple[Any, ...]], Any], *match: Any) -> None:
    """Teach numba that calling `key` emits what `body` emits."""
    _declare(key, signature_for)

    @lower_builtin(key, *match)
    def emit(context: Any, into: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
        into.function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
        _builders.append(into)
        try:
            typed = zip(signature.args, values, strict=True)
            result = body(*(kind.wrapper(value) if isinstance(kind, _VectorType) else value for kind, value in typed))
        finally:
            _builders.pop()
        if isinstance(result, tuple):
            return context.make_tuple(into, signature.return_type, [each.value for each in result])
        if result is None:
            return context.get_dummy_value()
        return result.value if isinstance(result, _Vector) else result


def primitive(function: Function) -> Function:
    """Make a loop-free function callable from numba, by its annotations. A float may stand for `Lanes`."""
    *wanted, result = [NUMBA_TYPES[hint] for hint in typing.get_type_hints(function).values()]

    def signature_for(args: tuple[Any, ...]) -> Any:
        pairs = zip(wanted, args, strict=True)
        return result(*(types.float64 if want == _LANES and have != _LANES else want for want, have in pairs))

    def body(*args: Any) -> Any:
        return function(*(Lanes(arg) if want == _LANES else arg for want, arg in zip(wanted, args, strict=True)))

    _register(function, body, signature_for, types.VarArg(types.Any))
    return function


def routine(function: Function) -> Function:
    """Have numba compile a function into each kernel that calls it."""
    lowered = functools.cache(functools.partial(lower, function, inline=True))
    _declare(function, lambda args: lowered(tuple(map(types.unliteral, args))).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, into: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
        callee = lowered(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(into, callee.fndesc, signature, values)

    return function


def _operator(key: Any, plain: Any, operand: _VectorType, result: _VectorType, arity: int = 2) -> None:
    mixed = [(operand, types.float64), (types.float64, operand)] if operand == _LANES and arity == 2 else []
    for operands in [(operand,) * arity, *mixed]:

        def signature_for(args: tuple[Any, ...], operands: tuple[Any, ...] = operands) -> Any:
            given = tuple(types.float64 if isinstance(arg, types.Number) else arg for arg in args)
            return result(*operands) if given == operands else None

        _register(key, lambda *args: plain(*map(operand.wrapper, args)), signature_for, *operands)


for _name in ("add", "sub", "mul", "truediv", "and_", "or_"):
    _kind = _MASK if _name.endswith("_") else _LANES
    for _key in (_name, f"i{_name.rstrip('_')}"):
        _operator(getattr(operator, _key), getattr(operator, _name), _kind, _kind)
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    _operator(getattr(operator, _name), getattr(operator, _name), _LANES, _MASK)
_operator(operator.neg, operator.neg, _LANES, _LANES, arity=1)
_operator(operator.invert, operator.invert, _MASK, _MASK, arity=1)
