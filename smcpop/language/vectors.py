"""Arrays of formulas. They exist only while a model is traced, which makes each element a scalar named like `N[0]`."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.expression import NO_INDEX, UFUNCS, Expr, Term, apply, as_number

_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]", re.DOTALL)
MAX_OPERATIONS = 50_000  # in a model's formulas; each pass over more would take seconds
MAX_ELEMENTS = 250_000  # more would take seconds to trace, and could not be compiled
_COMPOSED: dict[str, Callable[..., Term]] = {
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: apply("divide", 1.0, x),
    "floor_divide": lambda x, y: x // y,
    "remainder": lambda x, y: x % y,
    "rint": lambda x: apply("floor", x + 0.5),
    "ceil": lambda x: -apply("floor", -x),
    "clip": lambda x, low, high: apply("minimum", apply("maximum", x, low), high),
}


class Vector(np.ndarray):
    """A NumPy array of terms, on which arithmetic, comparisons and NumPy's functions build formulas."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return apply("where", *args)
        if function is np.dot and all(np.ndim(as_array(arg)) for arg in args):
            return matrix_product(*args)
        if getattr(function, "__module__", "") == "numpy.linalg" and function is not np.linalg.matrix_power:
            raise ModelError(f"numpy.linalg.{function.__name__} needs numbers, so it cannot be used on formulas.")
        return _wrapped(super().__array_function__(function, types, args, options))

    def __getitem__(self, index: Any) -> Any:
        if any(isinstance(each, Expr) for each in (index if isinstance(index, tuple) else (index,))):
            raise ModelError(NO_INDEX)
        try:
            return super().__getitem__(index)
        except IndexError as error:  # it must stay one, since that is what ends a loop over the vector
            name = getattr(self.flat[0], "name", "") if self.size else ""
            if name.endswith("]") and self.flat[0].op == "parameter":
                raise IndexError(f'{error}. Places count from 0; to go by name, write as in p["{name}"]') from None
            raise

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self.flags.writeable:
            raise ModelError("States and parameters cannot be changed in place. Change a copy, such as x.N.copy().")
        super().__setitem__(index, value)

    def __bool__(self) -> NoReturn:
        Expr.__bool__(Expr("vector"))


def apply_ufunc(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
    """Do what one of NumPy's universal functions does, on arrays of terms."""
    if ufunc is np.matmul:
        result = matrix_product(*args)
    elif method == "__call__":
        result = elementwise(operation_of(ufunc), *args)
    elif method in ("reduce", "accumulate", "outer"):
        each = np.frompyfunc(operation_of(ufunc), 2, 1, identity=ufunc.identity)
        kept = {name: options[name] for name in ("axis", "keepdims", "initial") if name in options}
        result = _wrapped(getattr(each, method)(*map(as_array, args), **kept))
    else:
        raise ModelError(f"numpy.{ufunc.__name__}.{method} cannot be used in a model.")
    # `total += x.N` gives `total` a new array where its own cannot take the formulas.
    (target,) = options.get("out", (None,))
    if target is not None and target.dtype == object and target.flags.writeable:
        target[...] = result
        return target
    return result


def operation_of(ufunc: np.ufunc) -> Callable[..., Term]:
    """Return the function of single terms that does what `ufunc` does."""
    op = ufunc.__name__.replace("bitwise_", "logical_").replace("invert", "logical_not")
    if op not in UFUNCS and op not in _COMPOSED:
        raise ModelError(f"numpy.{ufunc.__name__} cannot be used in a model. Write it with smc.exp, smc.log etc.")
    return _COMPOSED.get(op) or functools.partial(on_elements, op)


def on_elements(op: str, *args: Term) -> Term:
    """Apply an operation to single terms. A plain zero stays one in a product, so that a sparse matrix stays sparse."""
    terms = [arg if isinstance(arg, Expr) else as_number(arg) for arg in args]
    if op in ("multiply", "divide") and any(isinstance(term, Expr) for term in terms):
        factors = terms if op == "multiply" else terms[:1]
        if any(is_number(factor, 0) for factor in factors):
            return 0.0
    return apply(op, *terms)


def _wrapped(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(Vector) if result.ndim else result.item()
    return result


def is_array(value: Any) -> bool:
    """Whether `value` is a list, array or the like, and not a single term."""
    return isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def as_array(value: Any) -> np.ndarray:
    """Return a term, or nested lists of terms, as a plain array of objects."""
    if not is_array(value):
        single = np.empty((), dtype=object)
        single[()] = value[()] if isinstance(value, np.ndarray) else value
        return single
    if isinstance(value, list | tuple) and value:
        check_size(len(value))
        parts = [as_array(part) for part in value]
        if len(shapes := dict.fromkeys(part.shape for part in parts)) > 1:
            raise ModelError(
                f"The shapes do not match: one list holds {' and '.join(map(describe_shape, shapes))}. Give each row "
                "of a matrix the same length, and join vectors with [first, *rest]."
            )
        return np.stack(parts)
    return np.asarray(value).astype(object)


def describe_shape(shape: tuple[int, ...]) -> str:
    """Name a shape in words."""
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a single value"
    return f"a {' by '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` on each element of the arguments, which are broadcast as in NumPy."""
    arrays = [as_array(arg) for arg in args]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(describe_shape(array.shape) for array in arrays if array.ndim)
        raise ModelError(f"The shapes do not match: {shapes} cannot be combined element by element.") from None
    check_size(math.prod(shape))
    result, spread = np.empty(shape, dtype=object), [np.broadcast_to(array, shape) for array in arrays]
    for index in np.ndindex(shape):
        result[index] = function(*(array[index] for array in spread))
    return _wrapped(result)


def check_size(size: int) -> None:
    """Refuse an array that is far too large for a model."""
    if size > MAX_ELEMENTS:
        raise ModelError(f"An array of {size:,} elements is above the limit of {MAX_ELEMENTS:,}.")


def is_number(term: Term, number: float) -> bool:
    """Whether `term` is this plain number. `==` on a formula would build another formula."""
    return not isinstance(term, Expr) and bool(term == number)


def total(terms: Iterable[Term]) -> Term:
    """Add terms up, leaving out plain zeros."""
    kept = [as_number(term) for term in terms if not is_number(term, 0)]
    return functools.reduce(lambda a, b: a + b, kept) if kept else 0.0


def product(a: Term, b: Term) -> Term:
    """Multiply two terms, with no work for a plain 0 or 1."""
    if is_number(a, 0) or is_number(b, 0):
        return 0.0
    return b if is_number(a, 1) else a if is_number(b, 1) else apply("multiply", a, b)


def _not_zero(terms: np.ndarray) -> np.ndarray:
    return np.array([isinstance(each, Expr) or each != 0 for each in terms.flat], dtype=bool).reshape(terms.shape)


def matrix_product(left: Any, right: Any) -> Any:
    """Return `left @ right`. Plain zeros cost nothing, so a sparse matrix makes few formulas."""
    a, b = as_array(left), as_array(right)
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2) or a.shape[-1] != b.shape[0]:
        raise ModelError(
            f"The shapes do not match: {describe_shape(a.shape)} cannot be multiplied by {describe_shape(b.shape)} "
            "with @. The first needs as many columns as the second has rows."
        )
    in_a, in_b = _not_zero(a), _not_zero(b)
    if (count := int(np.atleast_2d(in_a).sum(axis=0) @ in_b.reshape(len(b), -1).sum(axis=1))) > MAX_OPERATIONS:
        raise ModelError(
            f"A product of {describe_shape(a.shape)} and {describe_shape(b.shape)} takes {count:,} multiplications, "
            f"above the limit of {MAX_OPERATIONS:,} operations. Entries that are plain zeros cost nothing."
        )
    result = np.empty(a.shape[:-1] + b.shape[1:], dtype=object)
    for row in np.ndindex(a.shape[:-1]):
        for column in np.ndindex(b.shape[1:]):
            down = (slice(None), *column)
            both = in_a[row] & in_b[down]
            result[row + column] = total(map(product, a[row][both], b[down][both]))
    return _wrapped(result)


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of an array's elements, row by row. A single value keeps its name."""
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in np.ndindex(shape)]


def elements(named: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each array in a dictionary with its elements."""
    flat: dict[str, Any] = {}
    for name, value in named.items():
        array = as_array(value)
        check_size(array.size)
        if not array.size:
            raise ModelError(f'"{name}" is an empty list. A vector needs at least one element.')
        for element, term in zip(element_names(name, array.shape), array.flat, strict=True):
            if element in flat:
                raise ModelError(f'"{element}" is given twice: on its own, and as an element of a vector.')
            flat[element] = term
    return flat


def shapes_of(names: Iterable[str]) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array whose elements are all among `names`. This undoes `elements`."""
    known, indices = dict.fromkeys(names), dict[str, list[tuple[int, ...]]]()
    for name in known:
        if (match := _ELEMENT.fullmatch(name)) and match[1] not in known:
            indices.setdefault(match[1], []).append(tuple(map(int, match[2].split(","))))
    shapes = {name: tuple(1 + max(axis) for axis in zip(*found, strict=False)) for name, found in indices.items()}
    return {
        name: shape
        for name, shape in shapes.items()
        if math.prod(shape) == len(indices[name]) and all(each in known for each in element_names(name, shape))
    }


def fitted(what: str, named: Mapping[str, Any], names: Collection[str], spread: bool) -> dict[str, Any]:
    """Return the elements of `named`, whose arrays must have the shapes that `names` show.

    With `spread`, a single value stands for every element of an array.
    """
    shapes, whole = shapes_of(names), dict(named)
    for name, value in named.items():
        given, declared = as_array(value).shape, shapes.get(name, ())
        if spread and not given:
            whole[name] = np.broadcast_to(as_array(value), declared)
        elif given != declared and (name in shapes or name in names):
            raise ModelError(
                f'The shapes do not match: {what} gives "{name}" {describe_shape(given)}, but it was declared as '
                f"{describe_shape(declared)}."
            )
    return elements(whole)
