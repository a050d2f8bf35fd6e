"""Reads version 2 of the extended CDR of DDS-XTypes 1.3, section 7.4, which `rosbags` refuses.

It differs from CDR in two ways. Nothing aligns to more than 4 bytes. A length, the DHEADER,
precedes each collection of structs or strings and, in the delimited form, each struct.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

# By the encapsulation identifier less its last bit, which is set for little-endian data.
# The specification numbers each form twice: for RTPS, and for its own ENC_HEADER.
IS_DELIMITED = {0x06: False, 0x08: True, 0x10: False, 0x14: True}
PREFIX = 4
WIDEST = 4  # bytes of alignment
NUMPY_NAMES = {"byte": "uint8", "char": "uint8"}


def is_xcdr2(data: bytes) -> bool:
    return len(data) >= PREFIX and data[0] == 0 and data[1] & ~1 in IS_DELIMITED


def deserialize(store: Typestore, data: bytes, name: str) -> Any:
    """Raises ValueError if the bytes are no such message."""
    return _Cursor(store, data).message(name)


class _Cursor:
    def __init__(self, store: Typestore, data: bytes) -> None:
        self._store, self._data, self._place = store, data, PREFIX
        self._order: Literal["<", ">"] = "<" if data[1] & 1 else ">"
        self._delimited = IS_DELIMITED[data[1] & ~1]

    def message(self, name: str) -> Any:
        end = self._length() + self._place if self._delimited else None
        values = [self._field(*field) for _, field in self._store.fielddefs[name][1]]
        if end is not None:
            if self._place > end:
                raise ValueError("a struct is longer than its DHEADER says")
            self._place = end  # a later version of the type may have appended fields
        return self._store.types[name](*values)

    def _field(self, kind: Nodetype, details: Any) -> Any:
        if kind == Nodetype.NAME:
            return self.message(details)
        if kind == Nodetype.BASE:
            return self._string() if details[0] == "string" else self._numbers(details[0], 1).item()
        (inner_kind, inner), size = details
        is_primitive = inner_kind == Nodetype.BASE and inner[0] != "string"
        if not is_primitive:
            self._length()
        count = size if kind == Nodetype.ARRAY else self._length()
        if is_primitive:
            return self._numbers(inner[0], count)
        return [self._field(inner_kind, inner) for _ in range(count)]

    def _numbers(self, name: str, count: int) -> Any:
        native = np.dtype(NUMPY_NAMES.get(name, name))
        start = self._advance(native.itemsize * count, min(native.itemsize, WIDEST))
        stored = native.newbyteorder(self._order)
        return np.frombuffer(self._data, stored, count, start).astype(native)

    def _string(self) -> str:
        start = self._advance(self._length(), 1)
        if start == self._place or self._data[self._place - 1]:
            raise ValueError("a string lacks its end")
        return self._data[start : self._place - 1].decode()

    def _length(self) -> int:
        return int(self._numbers("uint32", 1)[0])

    def _advance(self, size: int, alignment: int) -> int:
        """Returns where the bytes begin."""
        start = self._place + -self._place % alignment
        self._place = start + size
        if self._place > len(self._data):
            raise ValueError("the message is cut short")
        return start
