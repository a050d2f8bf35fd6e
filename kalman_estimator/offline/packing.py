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
SETUP_ARRAYS = {
    **dict.fromkeys(("densities", "identity", "prior"), FLOAT),
    "channels": dtype_of(Channel),
}
ARRAYS = {**STATE_ARRAYS, **SETUP_ARRAYS, "block": FLOAT}  # a snapshot is a copy of `block`
SQUARE = ("P", "identity")
PLACES = np.dtype([(name, np.int64, 2) for name in ARRAYS])  # address and length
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

        where = tuple((self.arrays[name].ctypes.data, len(self.arrays[name])) for name in ARRAYS)
        places = to_table([where], PLACES)[0]
        self.setup: Any = PackedSetup._make([*(getattr(setup, name) for name in SCALARS), places])
        self.state: Any = PackedState(self.arrays["memory"][0], places)

    def unpack(self, state: State) -> None:
        for name in (*STATE_ARRAYS, "memory"):
            target = [state.memory] if name == "memory" else getattr(state, name)
            if isinstance(target, np.ndarray):
                target[:] = self.arrays[name]
                continue
            for record, row in zip(target, self.arrays[name].tolist(), strict=True):
                vars(record).update(zip(list(vars(record)), row, strict=True))


def tabulate(values: Table | Sequence[object], dtype: np.dtype[Any]) -> Table:
    if isinstance(values, np.ndarray):
        return np.ascontiguousarray(values, dtype)
    return to_table([tuple(vars(record).values()) for record in values], dtype)
