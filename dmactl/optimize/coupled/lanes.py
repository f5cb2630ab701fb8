"""Eight numbers at a time, for kernels whose loops are too short for the compiler to turn into vector instructions.

LLVM maps these vectors to whatever the processor has. A complex matrix is held as planes [rows,2,columns], its real
and imaginary parts, and eight of its entries as a pair of vectors. Nothing here checks an index.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import complex128, float64, int64, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):
    pass


_REALS = _Lanes("lanes")
_PAIR = types.UniTuple(_REALS, 2)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def planes(*shape: int) -> np.ndarray:
    """Zeros [...,2,columns] for complex [...,columns], padded to whole vectors that each lie in one cache line."""
    shape = (*shape[:-1], 2, padded(shape[-1]))
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    first = -spare.__array_interface__["data"][0] // spare.itemsize % LANES
    return spare[first : first + size].reshape(shape)


def as_planes(values: np.ndarray) -> np.ndarray:
    parts = planes(*values.shape)
    parts[..., 0, : values.shape[-1]], parts[..., 1, : values.shape[-1]] = values.real, values.imag
    return parts


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0)), [0] * LANES)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _arithmetic(operation: Callable[..., Any], build: Callable[..., Any]) -> None:
    """Between vectors, or a vector and a float."""
    pairs = (_REALS, _REALS), (_REALS, float64), (float64, _REALS)
    type_callable(operation)(lambda context: lambda one, other: _REALS if (one, other) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(
            lambda context, builder, signature, values: build(builder, *(_spread(builder, one) for one in values))
        )


def larger(one: Any, other: Any) -> Any:
    """Lane by lane, inside a kernel."""
    raise NotImplementedError


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
_arithmetic(larger, _larger)


def _folding(build: Callable[..., Any]) -> Any:
    def fold(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        for stride in (4, 2, 1):
            vector = build(builder, vector, _shuffled(builder, vector, [lane ^ stride for lane in range(LANES)]))
        return builder.extract_element(vector, _INDEX(0))

    return intrinsic(lambda typing, vector: (float64(_REALS), fold))


largest = _folding(_larger)


def _addresses(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> list[Any]:
    """Of the two parts of planes[row, :, column]."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    columns = builder.extract_value(array.shape, 2)
    real = builder.gep(array.data, [builder.add(builder.mul(builder.add(columns, columns), values[1]), values[2])])
    return [builder.bitcast(part, kind.as_pointer()) for part in (real, builder.gep(real, [columns]))]


def _reading(result: Any, kind: Any) -> Any:
    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(at, align=8) for at in _addresses(context, builder, signature, values, kind)]
        whole = context.get_constant_undef(result)
        return builder.insert_value(builder.insert_value(whole, parts[0], 0), parts[1], 1)

    return intrinsic(lambda typing, matrix, row, column: (result(matrix, int64, int64), read))


def _writing(given: Any, kind: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, at in enumerate(_addresses(context, builder, signature, values, kind)):
            builder.store(builder.extract_value(values[3], part), at, align=8)

    return intrinsic(lambda typing, matrix, row, column, value: (types.void(matrix, int64, int64, given), write))


# Each takes planes, a row and a column: for one entry, or for eight from there on.
entry, set_entry = _reading(complex128, ir.DoubleType()), _writing(complex128, ir.DoubleType())
load, store = _reading(_PAIR, _VECTOR), _writing(_PAIR, _VECTOR)


@intrinsic
def zeros(typing: Any) -> Any:
    return _PAIR(), lambda context, builder, signature, values: context.get_constant_null(_PAIR)


@intrinsic
def plus(typing: Any, total: Any, factor: Any, entries: Any) -> Any:
    """total + conj(factor)·entries, for one complex factor."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        (real, imag), (a, b), (c, d) = (
            [_spread(builder, builder.extract_value(value, part)) for part in (0, 1)] for value in values
        )
        real = builder.call(fused, [b, d, builder.call(fused, [a, c, real])])
        imag = builder.call(fused, [builder.fneg(b), c, builder.call(fused, [a, d, imag])])
        return context.make_tuple(builder, _PAIR, [real, imag])

    return _PAIR(_PAIR, complex128, _PAIR), build
