"""Teaches Numba the few things that compiled code does differently. Importing it is enough."""

from __future__ import annotations

from typing import Any

from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic, overload, overload_attribute
from numba.typed import List

from kalman_estimator.estimator.snapshots import restore, save
from kalman_estimator.maths.arrays import assign
from kalman_estimator.offline.compiler import borrowed, empty_list
from kalman_estimator.offline.packing import ARRAYS, MATRICES, PackedSetup, PackedState


def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


pointer = intrinsic(_pointer)


def _uncounted(context: Any, value: Any) -> Any:
    """Numba counts no references to an array or a list that names no owner of its memory."""

    def disowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            pairs = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
            parts = [disowned(context, builder, *pair) for pair in pairs]
            return context.make_tuple(builder, kind, parts)
        if isinstance(kind, types.Array | types.ListType):
            fields = context.make_helper(builder, kind, value)
            fields.meminfo = fields.meminfo.type(None)
            return fields._getvalue()
        return value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return disowned(context, builder, value, arguments[0])

    return value(value), generate


uncounted = intrinsic(_uncounted)


def expose(name: str) -> None:
    """Makes the array of this name an attribute of a packed setup or state."""
    dtype = ARRAYS[name]

    def flat(packed: Any) -> Any:
        place = packed.places[name]
        return carray(pointer(place[0]), place[1], dtype)

    def matrix(packed: Any) -> Any:
        place = packed.places[name]
        return carray(pointer(place[0]), (place[1], place[2]), dtype)

    def attribute(packed: Any) -> Any:
        if packed.instance_class not in (PackedSetup, PackedState):
            return None
        return matrix if name in MATRICES else flat

    overload_attribute(types.BaseNamedTuple, name, strict=False)(attribute)


def typed_list(example: Any) -> Any:
    kind = example
    return lambda example: List.empty_list(kind)


for _name in ARRAYS:
    expose(_name)
overload(save)(lambda state: lambda state: state.block.copy())
overload(restore)(lambda state, snapshot: lambda state, snapshot: assign(state.block, snapshot))
overload(borrowed)(lambda argument: lambda argument: uncounted(argument))
overload(empty_list, strict=False)(typed_list)
