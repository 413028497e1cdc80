"""The framing of a MATLAB v5 to v7 file. SciPy trusts it, and crashes where it is damaged."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from .memory import require_room_for_file

_ARRAY, _COMPRESSED = 14, 15
_INTEGER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_PLAIN_TYPES = {*_INTEGER_TYPES, 7, 9, 16, 17, 18}
_STRUCT, _CHARACTERS, _SPARSE, _LAST_NUMERIC = 2, 4, 5, 15
_IS_COMPLEX = 0x800
_DAMAGED = "it is a truncated or damaged MATLAB file"


def _order(data: bytes) -> str:
    return "<" if data[126:128] == b"IM" else ">"


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, int, memoryview]]:
    """The type, promised size and bytes of each."""
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "2I", data, at)
        if packed_size := kind >> 16:
            yield kind & 0xFFFF, packed_size, data[at + 4 : at + 8][:packed_size]
            at += 8
        else:
            yield kind, size, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _unpacked_size(body: memoryview, order: str) -> int:
    tag = zlib.decompressobj().decompress(body[:4096], 8)
    return 8 + struct.unpack(order + "2I", tag)[1] if len(tag) == 8 else 8


def check_sizes(data: bytes) -> None:
    """Of the variables that begin in these bytes, without unpacking them."""
    order = _order(data)
    require_room_for_file(
        sum(
            _unpacked_size(body, order) if kind == _COMPRESSED else size
            for kind, size, body in _elements(memoryview(data)[128:], order)
        )
    )


def _pointers_rise(kind: int, pointers: memoryview, order: str) -> bool:
    scalar = _INTEGER_TYPES.get(kind)
    if scalar is None or len(pointers) % int(scalar[1]):
        return False
    starts = np.frombuffer(pointers, order + scalar).astype(np.int64)
    return bool(len(starts) and starts[0] == 0 and (np.diff(starts) >= 0).all())


def _check_array(body: memoryview, order: str) -> None:
    parts = list(_elements(body, order))
    if len(parts) < 3 or parts[0][1] != 8 or any(size != len(part) for _, size, part in parts):
        raise ValueError(_DAMAGED)
    flags = struct.unpack_from(order + "I", parts[0][2])[0]
    category, kinds = flags & 0xFF, [kind for kind, _, _ in parts]
    is_sound = _PLAIN_TYPES.issuperset(kind for kind in kinds if kind != _ARRAY)
    if category <= _LAST_NUMERIC:
        shape = struct.unpack_from(f"{order}{parts[1][1] // 4}I", parts[1][2])
        is_sound &= len(shape) >= 2
        if category >= _CHARACTERS:
            expected = 4 + 2 * (category == _SPARSE) + bool(flags & _IS_COMPLEX)
            is_sound &= len(parts) == expected and _ARRAY not in kinds
            if is_sound and category == _SPARSE:
                is_sound = _pointers_rise(kinds[4], parts[4][2], order)
        else:
            has_no_fields = category == _STRUCT and not parts[-1][1] and _ARRAY not in kinds
            is_sound &= math.prod(shape) <= (10**6 if has_no_fields else kinds.count(_ARRAY))
    if not is_sound:
        raise ValueError(_DAMAGED)
    for kind, size, part in parts:
        if kind == _ARRAY and size:
            _check_array(part, order)


def check_structure(data: bytes) -> None:
    order = _order(data)
    for kind, size, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED and size == len(body):
            # One byte more than is promised, so that the checksum is reached.
            unpacked = zlib.decompressobj().decompress(body, _unpacked_size(body, order) + 1)
            kind, size, body = next(_elements(memoryview(unpacked), order), (0, 0, body))
        if kind != _ARRAY or size != len(body):
            raise ValueError(_DAMAGED)
        _check_array(body, order)
