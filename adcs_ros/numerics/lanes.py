"""Eight numbers of a row at a time, in the processor's vector registers.

The compiler vectorises only long loops, and a filter's rows are short. These functions have no
remainder to work off, so they need contiguous rows whose width is `padded`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from adcs_ros.numerics.samples import Array

WIDTH = 8


def padded(width: int) -> int:
    return -(-width // WIDTH) * WIDTH


def zeros() -> Array:
    return np.zeros(WIDTH)


def load(matrix: Array, row: int, at: int) -> Array:
    return matrix[row, at : at + WIDTH].copy()


def store(matrix: Array, row: int, at: int, values: Array) -> None:
    matrix[row, at : at + WIDTH] = values


def add_scaled(total: Array, factor: float, values: Array) -> Array:
    return total + factor * values


# The rest tells numba what those four are in machine code.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT = 8  # bytes: a row may start at any number


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__('lanes')


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


type_callable(zeros)(lambda _: lambda: _Lanes())
type_callable(load)(lambda _: lambda matrix, row, at: _Lanes())
type_callable(store)(lambda _: lambda matrix, row, at, values: types.none)
type_callable(add_scaled)(lambda _: lambda total, factor, values: _Lanes())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, kind, matrix, arguments[1:3])
    return builder.bitcast(first, _VECTOR.as_pointer())


@lower_builtin(zeros)
def _zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return ir.Constant(_VECTOR, None)


@lower_builtin(load, types.Array, types.Integer, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=_ALIGNMENT)


@lower_builtin(store, types.Array, types.Integer, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[3], _address(context, builder, signature, arguments), _ALIGNMENT)
    return context.get_dummy_value()


@lower_builtin(add_scaled, _Lanes, types.Float, _Lanes)
def _add_scaled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    total, factor, values = arguments
    factors = ir.Constant(_VECTOR, None)
    for lane in range(WIDTH):
        factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))
    product = builder.fmul(factors, values, flags=['contract'])
    return builder.fadd(total, product, flags=['contract'])
