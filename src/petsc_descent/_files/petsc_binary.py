"""PETSc's binary format. The headers are checked first, since PETSc's reader trusts them."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._petsc import PETSc
from .memory import require_memory_here

_MATRIX, _VECTOR = 1211216, 1211214


def _integers(data: bytes, width: int, count: int, offset: int = 0) -> list[int]:
    if len(data) < offset + width * count:
        raise ValueError("it is truncated")
    return [int(value) for value in np.frombuffer(data, f">i{width}", count, offset)]


def _starts_object(data: bytes, width: int, offset: int = 0) -> bool:
    return int.from_bytes(data[offset : offset + width], "big") in (_MATRIX, _VECTOR)


def recognises(data: bytes) -> bool:
    return _starts_object(data, 4) or _starts_object(data, 8)


def _extent(data: bytes, width: int, offset: int) -> tuple[str, int]:
    """The kind of the object at this offset, and where it ends."""
    kind, rows = _integers(data, width, 2, offset)
    if kind == _VECTOR:
        columns, name, indices, values = 1, "vector", 2, rows
    else:
        columns, entries = _integers(data, width, 4, offset)[2:]
        name, indices, values = "aij", 4 + rows + entries, entries
        if entries == -1:
            name, indices, values = "dense", 4, rows * columns
    if min(rows, columns, values) < 0:
        raise ValueError("its header is damaged")
    require_memory_here(rows, columns, values)
    ours = np.dtype(PETSc.ScalarType).itemsize
    end, other_end = (offset + width * indices + size * values for size in (ours, 24 - ours))

    def fits(position: int) -> bool:
        return position == len(data) or _starts_object(data, width, position)

    if not fits(end) and fits(other_end):
        theirs, mine = ("complex", "real") if ours == 8 else ("real", "complex")
        raise ValueError(f"it holds {theirs} values, and this PETSc is {mine}")
    if end > len(data):
        raise ValueError(
            f"it is truncated: its header promises {end} bytes, and it has {len(data)}"
        )
    return name, end


def _load(kind: str, viewer: PETSc.Viewer) -> Any:
    if kind == "vector":
        return PETSc.Vec().create(PETSc.COMM_SELF).load(viewer).array_r.copy()
    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    matrix.setType(kind)
    matrix.load(viewer)
    if kind == "dense":
        entries = matrix.getDenseArray().copy()
    else:
        entries = scipy.sparse.csr_matrix(matrix.getValuesCSR()[::-1], shape=matrix.getSize())
    matrix.destroy()
    return entries


def _check_pattern(data: bytes, width: int) -> None:
    _, rows, columns, entries = _integers(data, width, 4)
    lengths, indices = np.split(
        np.frombuffer(data, f">i{width}", rows + entries, 4 * width), [rows]
    )
    if (
        lengths.sum() != entries
        or (lengths < 0).any()
        or ((indices < 0) | (indices >= columns)).any()
    ):
        raise ValueError("it is damaged: its row lengths or column indices do not fit its header")


def parse(data: bytes) -> list[Any]:
    """The first object, and after a matrix the vector that follows it, if one does."""
    width = np.dtype(PETSc.IntType).itemsize
    if not _starts_object(data, width):
        raise ValueError(
            f"it has {96 - 8 * width}-bit indices, and this PETSc {8 * width}-bit ones"
        )
    kind, end = _extent(data, width, 0)
    kinds = [kind]
    if kind == "aij":
        _check_pattern(data, width)
    if kind != "vector" and end < len(data) and _integers(data, width, 1, end) == [_VECTOR]:
        kinds.append(_extent(data, width, end)[0])
    with tempfile.TemporaryDirectory() as folder:
        # A copy, because PETSc expands variables in a file's name and reads options beside it.
        copy = Path(folder, "objects")
        copy.write_bytes(data)
        viewer = PETSc.Viewer().createBinary(str(copy), "r", PETSc.COMM_SELF)
        try:
            return [_load(kind, viewer) for kind in kinds]
        finally:
            viewer.destroy()
