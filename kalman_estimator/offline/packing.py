"""The filter's setup and state in the form that compiled code takes.

Numba passes a tuple of arrays by value and counts references to each at every call, which costs
more than the filter's arithmetic. So compiled code gets only their addresses, and
`numba_glue` makes `state.P` and the like look them up.
"""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalman_estimator.maths.records import Axis, Channel, Lane, Learned, Memory, Setup, State
from kalman_estimator.offline.tables import Table, dtype_of, to_table

FLOAT, MEMORY = np.dtype(float), dtype_of(Memory)
STATE_ARRAYS = {
    **dict.fromkeys(("x", "P", "decay", "spread"), FLOAT),
    "axes": dtype_of(Axis),
    "learned": dtype_of(Learned),
    "lanes": dtype_of(Lane),
}
ROOM = dict.fromkeys(("h", "F", "Q"), FLOAT)
SETUP_ARRAYS = {"densities": FLOAT, "prior": FLOAT, "channels": dtype_of(Channel)}
# A snapshot is a copy of `block`, which holds the STATE_ARRAYS and the memory.
ARRAYS = {**STATE_ARRAYS, **ROOM, **SETUP_ARRAYS, "block": FLOAT}
MATRICES = ("P", "F", "Q")
PLACES = np.dtype([(name, np.int64, 3) for name in ARRAYS])  # address, first and last dimension
SCALARS = [name for name in Setup._fields if name not in ARRAYS]

PackedSetup = namedtuple("PackedSetup", [*SCALARS, "places"])  # type: ignore[misc]
PackedState = namedtuple("PackedState", ["memory", "places"])


class Packed:
    """Owns the memory that its `setup` and `state` point to: keep it while they are in use."""

    def __init__(self, setup: Setup, state: State) -> None:
        parts = {name: tabulate(getattr(state, name), ARRAYS[name]) for name in STATE_ARRAYS}
        parts["memory"] = tabulate([state.memory], MEMORY)
        block = np.concatenate([part.reshape(-1).view(FLOAT) for part in parts.values()])
        self.arrays: dict[str, Table] = {"block": block}
        start = 0
        for name, part in parts.items():
            self.arrays[name] = np.ndarray(part.shape, part.dtype, block.data, start)
            start += part.nbytes
        for name, dtype in SETUP_ARRAYS.items():
            self.arrays[name] = tabulate(getattr(setup, name), dtype)
        self.arrays |= {name: getattr(state, name) for name in ROOM}

        arrays = [self.arrays[name] for name in ARRAYS]
        where = tuple((each.ctypes.data, each.shape[0], each.shape[-1]) for each in arrays)
        places = np.array([where], PLACES)[0]
        self.setup: Any = PackedSetup._make([*(getattr(setup, name) for name in SCALARS), places])
        self.state: Any = PackedState(self.arrays["memory"][0], places)

    def unpack(self, state: State) -> None:
        for name in (*STATE_ARRAYS, "memory"):
            target = [state.memory] if name == "memory" else getattr(state, name)
            if isinstance(target, np.ndarray):
                target[:] = self.arrays[name]
                continue
            table = self.arrays[name]
            for record, row in zip(target, table.tolist(), strict=True):
                vars(record).update(zip(table.dtype.names or (), row, strict=True))


def tabulate(values: Table | Sequence[object], dtype: np.dtype[Any]) -> Table:
    if isinstance(values, np.ndarray):
        return np.ascontiguousarray(values, dtype)
    return to_table([tuple(vars(record).values()) for record in values], dtype)
