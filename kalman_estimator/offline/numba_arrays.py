"""`maths.arrays` as loops, for compiled code. Importing it is enough."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from kalman_estimator.maths import arrays

WIDTH = 4  # doubles that one instruction works on


def loop_for(
    operation: Callable[..., Any], *dimensions: int, gives_array: bool = False
) -> Callable[[Any], Any]:
    """Compiles the decorated function in place of `operation`, for arrays of these dimensions."""

    def register(loop: Any) -> Any:
        def choose(*arguments: Any) -> Any:
            given = [each.ndim for each in arguments if isinstance(each, types.Array)]
            return loop if tuple(given) == dimensions else None

        # Without its runtime, Numba counts no references to the rows that a loop takes.
        # A loop that returns an array needs that count.
        options = {"_nrt": gives_array, "forceinline": operation is arrays.add_multiple}
        overload(operation, jit_options=options, strict=False)(choose)
        return loop

    return register


def _add_multiple_wide(context: Any, vector: Any, factor: Any, other: Any, start: Any) -> Any:
    """vector[start : start + WIDTH] += factor * other[start : start + WIDTH]"""
    wide = ir.VectorType(ir.DoubleType(), WIDTH)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def place(which: int) -> Any:
            array = context.make_array(signature.args[which])(context, builder, values[which])
            return builder.bitcast(builder.gep(array.data, [values[3]]), wide.as_pointer())

        factors = ir.Constant(wide, None)
        for lane in range(WIDTH):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(lane))
        term = builder.fmul(factors, builder.load(place(2), align=8))
        builder.store(builder.fadd(builder.load(place(0), align=8), term), place(0), align=8)

    return types.void(vector, types.float64, other, types.intp), generate


add_multiple_wide = intrinsic(_add_multiple_wide)


@loop_for(arrays.add_multiple, 1, 1)
def add_multiple(vector: Any, factor: float, other: Any) -> None:
    """LLVM's own vector code only starts at lengths beyond those of a state."""
    done = 0
    if vector.strides[0] == other.strides[0] == vector.itemsize:
        while done + WIDTH <= len(vector):
            add_multiple_wide(vector, factor, other, done)
            done += WIDTH
    for index in range(done, len(vector)):
        vector[index] += factor * other[index]


@loop_for(arrays.floats, 1, gives_array=True)
def floats(vector: Any) -> Any:
    return vector


@loop_for(arrays.dot, 1, 1)
def dot(sparse: Any, other: Any) -> float:
    total = 0.0
    for index in range(len(sparse)):
        if sparse[index] != 0.0:
            total += sparse[index] * other[index]
    return total


@register_jitable(_nrt=False, forceinline=True)
def add_product(result: Any, sparse: Any, matrix: Any) -> None:
    for inner in range(len(sparse)):
        if sparse[inner] != 0.0:
            arrays.add_multiple(result, sparse[inner], matrix[inner])


@register_jitable(_nrt=False, forceinline=True)
def add_products(result: Any, sparse: Any, matrix: Any) -> None:
    for row in range(len(sparse)):
        add_product(result[row], sparse[row], matrix)


@loop_for(arrays.product, 1, 2, gives_array=True)
def vector_product(sparse: Any, matrix: Any) -> Any:
    result = np.zeros(matrix.shape[1])
    add_product(result, sparse, matrix)
    return result


@loop_for(arrays.product, 2, 2, gives_array=True)
def matrix_product(sparse: Any, matrix: Any) -> Any:
    result = np.zeros((len(sparse), matrix.shape[1]))
    add_products(result, sparse, matrix)
    return result


@loop_for(arrays.quadratic, 1, 2)
def quadratic(sparse: Any, matrix: Any) -> float:
    total = 0.0
    for row in range(len(sparse)):
        if sparse[row] != 0.0:
            total += sparse[row] * arrays.dot(sparse, matrix[row])
    return total


@loop_for(arrays.symmetric, 2, gives_array=True)
def symmetric(matrix: Any) -> Any:
    result = np.empty(matrix.shape)
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            result[row, column] = 0.5 * (matrix[row, column] + matrix[column, row])
    return result


@loop_for(arrays.cleared, 1, gives_array=True)
@loop_for(arrays.cleared, 2, gives_array=True)
def cleared(array: Any) -> Any:
    array.fill(0.0)
    return array


@loop_for(arrays.assign, 1, 1)
def assign_vector(target: Any, source: Any) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@loop_for(arrays.assign, 2, 2)
def assign_matrix(target: Any, source: Any) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]


@loop_for(arrays.add, 2, 2)
def add(target: Any, source: Any) -> None:
    for row in range(target.shape[0]):
        arrays.add_multiple(target[row], 1.0, source[row])


@loop_for(arrays.multiply, 1, 1)
def multiply(vector: Any, factors: Any) -> None:
    for index in range(len(vector)):
        vector[index] *= factors[index]


@loop_for(arrays.subtract_outer, 2, 1, 1)
def subtract_outer(matrix: Any, column: Any, row: Any) -> None:
    for down in range(len(column)):
        if column[down] != 0.0:
            arrays.add_multiple(matrix[down], -column[down], row)


@loop_for(arrays.scale_symmetric, 2, 1, 1)
def scale_symmetric(matrix: Any, factors: Any, diagonal: Any) -> None:
    for row in range(len(matrix)):
        for column in range(row + 1):
            mean = 0.5 * (matrix[row, column] + matrix[column, row])
            matrix[row, column] = matrix[column, row] = mean * (factors[row] * factors[column])
        matrix[row, row] += diagonal[row]
