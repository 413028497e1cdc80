"""Matrices and vectors in any supported format, which is told from the content."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._distribute import as_scalars
from .._petsc import PETSc
from . import column, matrix_market, petsc_binary
from .content import decode, read_bytes
from .memory import require_memory_here

_FAULTS = ValueError, OSError, EOFError, OverflowError, zipfile.BadZipFile, zlib.error


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ValueError(f"{path}: it claims more than this machine's memory holds") from None
    except (EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(f"{path}: it is truncated or damaged") from None
    except (*_FAULTS, KeyError, PETSc.Error) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _archive(data: bytes) -> Any:
    with np.load(io.BytesIO(data)) as archive:
        if "format" in archive.files:
            return scipy.sparse.load_npz(io.BytesIO(data))
        if len(archive.files) != 1 or not isinstance(archive[archive.files[0]], np.ndarray):
            raise ValueError("it is an archive, but not of one SciPy sparse matrix or one array")
        return archive[archive.files[0]]


def _objects(path: Path, vector_size: int | None = None) -> list[Any]:
    data = read_bytes(path)
    if petsc_binary.recognises(data):
        return petsc_binary.parse(data)
    if data.startswith(b"\x93NUMPY"):
        return [np.load(io.BytesIO(data))]
    if data.startswith(b"PK\x03\x04"):
        return [_archive(data)]
    text = decode(data)
    if matrix_market.has_banner(text):
        return [matrix_market.parse(text)]
    if vector_size is not None:
        return [column.parse(text, vector_size)]
    raise ValueError(
        "it has no Matrix Market banner, such as '%%MatrixMarket matrix coordinate real general', "
        "and is neither PETSc binary nor .npz"
    )


def _as_vector(entries: Any, rows: int) -> np.ndarray:
    size = int(np.prod(entries.shape, dtype=object))
    if size not in entries.shape:
        raise ValueError(f"it holds an array of shape {entries.shape}, not one column")
    if size != rows:
        raise ValueError(f"its vector has {size} entries, and the matrix has {rows} rows")
    dense = entries.toarray() if scipy.sparse.issparse(entries) else entries
    return as_scalars(dense.ravel(), "its vector")


def read_matrix(path: Path, with_rhs: bool) -> tuple[Any, np.ndarray | None]:
    """A CSR matrix, and the right-hand side that follows it in a PETSc binary file."""
    with _naming(path):
        entries, *rest = _objects(path)
        if len(entries.shape) != 2 or 0 in entries.shape:
            raise ValueError(f"it holds no matrix, but an array of shape {entries.shape}")
        require_memory_here(entries.shape[0], entries.shape[1], entries.size)
        if hasattr(entries, "check_format"):
            entries.check_format()
        matrix = as_scalars(entries, "its matrix")
        rhs = _as_vector(rest[0], matrix.shape[0]) if rest and with_rhs else None
        return scipy.sparse.csr_matrix(matrix), rhs


def read_vector(path: Path, rows: int) -> np.ndarray:
    with _naming(path):
        return _as_vector(_objects(path, rows)[-1], rows)
