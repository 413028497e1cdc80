"""PETSc's binary format, from any build. PETSc's own reader takes only its own build's files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .memory import require_memory_here
from .petsc_scalars import is_half_of_doubles, scalar_type

_MATRIX, _VECTOR = 1211216, 1211214
_CLASS_IDS = range(1211211, 1211230)
_DENSE = -1
_SCALAR_SIZES = 8, 4, 16, 32


@dataclass
class _Object:
    shape: tuple[int, ...]
    is_sparse: bool
    count: int
    pattern_start: int
    values_start: int

    def end(self, scalar_size: int) -> int:
        return self.values_start + scalar_size * self.count


def _integers(data: bytes, width: int, count: int, offset: int = 0) -> list[int]:
    if len(data) < offset + width * count:
        raise ValueError("it is truncated")
    return [int(value) for value in np.frombuffer(data, f">i{width}", count, offset)]


def _class_id(data: bytes, width: int, offset: int = 0) -> int:
    return int.from_bytes(data[offset : offset + width], "big")


def _index_width(data: bytes) -> int:
    return next((width for width in (4, 8) if _class_id(data, width) in (_MATRIX, _VECTOR)), 0)


def recognises(data: bytes) -> bool:
    return bool(_index_width(data))


def _object_at(data: bytes, width: int, offset: int) -> _Object:
    kind, rows = _integers(data, width, 2, offset)
    if kind == _VECTOR:
        found = _Object((rows,), False, rows, offset + 2 * width, offset + 2 * width)
    else:
        columns, entries = _integers(data, width, 4, offset)[2:]
        start = offset + 4 * width
        if entries == _DENSE:
            found = _Object((rows, columns), False, rows * columns, start, start)
        else:
            found = _Object((rows, columns), True, entries, start, start + width * (rows + entries))
    if min(*found.shape, found.count) < 0:
        raise ValueError("its header is damaged")
    return found


def check_head(head: bytes) -> None:
    first = _object_at(head, _index_width(head), 0)
    rows, columns = (*first.shape, 1)[:2]
    require_memory_here(rows, columns, first.count)


def _chain(data: bytes, width: int, scalar_size: int) -> tuple[list[_Object], bool]:
    """The objects that follow each other with this scalar size, and whether they fill the file."""
    objects, offset = [], 0
    while _class_id(data, width, offset) in (_MATRIX, _VECTOR):
        try:
            objects.append(_object_at(data, width, offset))
        except ValueError:
            return objects, False
        offset = objects[-1].end(scalar_size)
    is_at_end = offset <= len(data) and data[offset : offset + 3] in (b"", b"\n", b"\r\n")
    return objects, is_at_end or _class_id(data, width, offset) in _CLASS_IDS


def _layout(data: bytes, width: int, wanted: int) -> tuple[int, list[_Object]]:
    chains = {size: _chain(data, width, size) for size in _SCALAR_SIZES}
    size = max(chains, key=lambda size: (chains[size][1], len(chains[size][0])))
    objects, fills = chains[size]
    first = objects[0]
    if fills and size == 4 and len(objects) == 1:
        fills = not is_half_of_doubles(data[first.values_start : first.end(4)], first.is_sparse)
        size = 4 if fills else 8
    end = objects[:wanted][-1].end(size)
    if end > len(data):
        raise ValueError(
            f"it is truncated: its header promises {end} bytes, and it has {len(data)}"
        )
    follows = _class_id(data, width, end) in (_MATRIX, _VECTOR)
    if not fills and (len(objects) < wanted if follows else len(objects) == 1):
        raise ValueError("it is truncated or damaged: its length fits no type of value")
    return size, objects


def _entries(data: bytes, width: int, one: _Object, scalar: str) -> Any:
    stored = np.frombuffer(data, scalar, one.count, one.values_start)
    values = stored.astype(stored.dtype.newbyteorder("="))
    if not one.is_sparse:
        return values.reshape(one.shape)
    rows, columns = one.shape
    pattern = np.frombuffer(data, f">i{width}", rows + one.count, one.pattern_start)
    lengths, indices = np.split(pattern.astype(f"i{width}"), [rows])
    if (
        lengths.sum() != one.count
        or ((lengths < 0) | (lengths > one.count)).any()
        or ((indices < 0) | (indices >= columns)).any()
    ):
        raise ValueError("it is damaged: its row lengths or column indices do not fit its header")
    return scipy.sparse.csr_matrix((values, indices, np.append(0, lengths.cumsum())), one.shape)


def parse(data: bytes, with_rhs: bool, warn: Callable[[str], None]) -> list[Any]:
    """The first object, and after a matrix the vector that follows it, if one does."""
    width = _index_width(data)
    wanted = 2 if with_rhs and _class_id(data, width) == _MATRIX else 1
    size, objects = _layout(data, width, wanted)
    # Later objects may be of another type, as in the files that PETSc comes with.
    whole = [one for one in objects[:2] if one.end(size) <= len(data)]
    blocks = [memoryview(data)[one.values_start : one.end(size)] for one in whole]
    scalar = scalar_type(blocks, size, warn)
    vectors = [one for one in objects[1:wanted] if len(one.shape) == 1]
    return [_entries(data, width, one, scalar) for one in [objects[0], *vectors]]
