"""MATLAB's .mat files: which variables are the matrix and the right-hand side."""

from __future__ import annotations

import io
import struct
from typing import Any

import numpy as np
import scipy.io

from . import matlab_elements
from .content import damage_reported
from .memory import require_memory_here


def _version_4_sizes(head: bytes) -> tuple[int, int] | None:
    """It has no signature but the small range of its header's numbers."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5I", head)
        if kind < 1053 and imaginary < 2 and 1 < length < 65 and head[20:21].isalpha():
            return rows, columns
    return None


def _has_header(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def recognises(head: bytes) -> bool:
    return _has_header(head) or head.startswith(b"MATLAB 7.3 MAT") or bool(_version_4_sizes(head))


def check_head(head: bytes) -> None:
    if head.startswith(b"MATLAB 7.3 MAT") or head[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise ValueError(
            "it is a MATLAB v7.3 (HDF5) file, which is not supported; save it with -v7, "
            "or take the Matrix Market form of a SuiteSparse matrix"
        )
    if _has_header(head):
        matlab_elements.check_sizes(head)
    elif sizes := _version_4_sizes(head):
        require_memory_here(*sizes, sizes[0] * sizes[1])


def _arrays(variables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The numeric variables, and the numeric fields of structs such as SuiteSparse's Problem."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if value.dtype.names and value.size == 1 and not prefix:
            fields = {field: value.flat[0][field] for field in value.dtype.names}
            arrays |= _arrays(fields, f"{name}.")
        elif value.dtype.kind in "biufc" and value.ndim == 2 and 0 not in value.shape:
            arrays[prefix + name] = value
    return arrays


def _named(arrays: dict[str, Any], *names: str) -> list[str]:
    return [key for key in arrays if key.rpartition(".")[2] in names]


def _one(keys: list[str], arrays: dict[str, Any], what: str, name: str) -> str:
    if len(keys) != 1:
        found = ", ".join(keys or arrays) or "none"
        raise ValueError(
            f"it should hold one {what}, or one named {name}; its numeric variables: {found[:200]}"
        )
    return keys[0]


def _vectors(arrays: dict[str, Any], size: int) -> list[str]:
    return [key for key, value in arrays.items() if value.shape in ((size, 1), (1, size))]


def parse(data: bytes, vector_size: int | None) -> tuple[list[Any], list[str]]:
    """The matrix and its b, or else the vector; and the vectors that were passed over for b."""
    if _has_header(data):
        matlab_elements.check_sizes(data)
        matlab_elements.check_structure(data)
    with damage_reported("MATLAB"), np.errstate(all="ignore"):
        arrays = _arrays(scipy.io.loadmat(io.BytesIO(data)))
    named_rhs = _named(arrays, "b") or _named(arrays, "rhs", "RHS")
    if vector_size is not None:
        keys = named_rhs or _vectors(arrays, vector_size) or list(arrays)[: len(arrays) == 1]
        return [arrays[_one(keys, arrays, "vector", "b")]], []
    matrices = [key for key, value in arrays.items() if min(value.shape) > 1]
    matrices = [key for key in matrices if key not in named_rhs]
    named = _named(arrays, "A")
    keys = [key for key in named if key in matrices] or matrices or named
    matrix = arrays.pop(_one(keys, arrays, "matrix", "A"))
    if rhs := [key for key in named_rhs if key in arrays]:
        return [matrix, arrays[rhs[0]]], []
    return [matrix], _vectors(arrays, matrix.shape[0])
