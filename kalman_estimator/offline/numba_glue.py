"""Teaches Numba the few things that compiled code does differently. Importing it is enough."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic, overload, overload_attribute
from numba.typed import List

from kalman_estimator.estimator.snapshots import restore, save
from kalman_estimator.maths.arrays import assign, product, subtract_outer
from kalman_estimator.offline.compiler import empty_list
from kalman_estimator.offline.packing import ARRAYS, SQUARE, PackedSetup, PackedState


def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


pointer = intrinsic(_pointer)


def expose(name: str) -> None:
    """Makes the array of this name an attribute of a packed setup or state."""
    dtype = ARRAYS[name]

    def flat(packed: Any) -> Any:
        place = packed.places[name]
        return carray(pointer(place[0]), place[1], dtype)

    def square(packed: Any) -> Any:
        place = packed.places[name]
        return carray(pointer(place[0]), (place[1], place[1]), dtype)

    def attribute(packed: Any) -> Any:
        if packed.instance_class not in (PackedSetup, PackedState):
            return None
        return square if name in SQUARE else flat

    overload_attribute(types.BaseNamedTuple, name, strict=False)(attribute)


def vector_product(sparse: Any, matrix: Any) -> Any:
    result = np.zeros(matrix.shape[1])
    for inner in range(len(sparse)):
        factor = sparse[inner]
        if factor != 0.0:
            for column in range(len(result)):
                result[column] += factor * matrix[inner, column]
    return result


def matrix_product(sparse: Any, matrix: Any) -> Any:
    result = np.zeros((len(sparse), matrix.shape[1]))
    for row in range(len(sparse)):
        for inner in range(len(matrix)):
            factor = sparse[row, inner]
            if factor != 0.0:
                for column in range(matrix.shape[1]):
                    result[row, column] += factor * matrix[inner, column]
    return result


def subtract_outer_loop(matrix: Any, column: Any, row: Any) -> None:
    for down in range(len(column)):
        factor = column[down]
        for across in range(len(row)):
            matrix[down, across] -= factor * row[across]


def assign_loop(target: Any, source: Any) -> None:
    for index in np.ndindex(target.shape):
        target[index] = source[index]


def typed_list(example: Any) -> Any:
    kind = example
    return lambda example: List.empty_list(kind)


for _name in ARRAYS:
    expose(_name)
overload(save)(lambda state: lambda state: state.block.copy())
overload(restore)(lambda state, snapshot: lambda state, snapshot: assign(state.block, snapshot))
overload(product, strict=False)(
    lambda sparse, matrix: vector_product if sparse.ndim == 1 else matrix_product
)
overload(subtract_outer, strict=False)(lambda matrix, column, row: subtract_outer_loop)
overload(assign, strict=False)(lambda target, source: assign_loop)
overload(empty_list, strict=False)(typed_list)
