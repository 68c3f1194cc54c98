"""A value that holds one number for each lane, for compiled code.

A sum whose length is data stays in registers only if all its lanes are one value, and Numba
has no such type. LLVM fits these few operations to the vector unit of any processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operation(describe: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(describe)  # type: ignore[no-any-return]


def _at(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, prototype, f"{name}.v{LANES}f64")
    return builder.call(function, operands)


@_operation
def spread(_typing: Any, number: Any) -> Any:
    """Return the same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return _LANES(types.float64), generate


@_operation
def load(_typing: Any, array: Any, offset: Any) -> Any:
    """Return the lanes that start this many numbers into a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_at(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), generate


@_operation
def store(_typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _at(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), generate


@_operation
def multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.fmuladd", *arguments)

    return _LANES(_LANES, _LANES, _LANES), generate


@_operation
def magnitude(_typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.fabs", *arguments)

    return _LANES(_LANES), generate


def _bound(comparison: str) -> Callable[..., Any]:
    def describe(_typing: Any, lanes: Any, bound: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments[::-1])

        return _LANES(_LANES, _LANES), generate

    return _operation(describe)


at_least = _bound("<")
at_most = _bound(">")
