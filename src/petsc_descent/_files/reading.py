"""Matrices and vectors in any supported format, checked and in PETSc's scalar type."""

from __future__ import annotations

import csv
import lzma
import tarfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._distribute import as_scalars
from .formats import Request, objects_in
from .memory import require_memory_here
from .unpacking import opened

_DAMAGE = EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, RecursionError


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ValueError(f"{path}: it claims more than this machine's memory holds") from None
    except _DAMAGE:
        raise ValueError(f"{path}: it is truncated or damaged") from None
    except (ValueError, OSError, OverflowError, csv.Error) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _objects(path: Path, request: Request) -> list[Any]:
    with opened(path) as source:
        return objects_in(source, request)


def _check_indices(entries: Any) -> None:
    """Before SciPy's compiled code follows them."""
    if hasattr(entries, "check_format"):
        entries.check_format()
        if (np.diff(entries.indptr) < 0).any():
            raise ValueError("it is damaged: its index pointers decrease")


def _as_vector(entries: Any, rows: int) -> np.ndarray:
    size = int(np.prod(entries.shape, dtype=object))
    if size not in entries.shape:
        raise ValueError(f"it holds an array of shape {entries.shape}, not one column")
    if size != rows:
        raise ValueError(f"its vector has {size} entries, and the matrix has {rows} rows")
    _check_indices(entries)
    dense = entries.toarray() if scipy.sparse.issparse(entries) else entries
    return as_scalars(dense.ravel(), "its vector")


def _first_rhs(entries: Any, rows: int, warn: Callable[[str], None]) -> np.ndarray:
    if len(entries.shape) == 2 and entries.shape[0] == rows and entries.shape[1] > 1:
        warn(f"it has {entries.shape[1]} right-hand sides, and the first is used")
        _check_indices(entries)
        entries = (entries.tocsc() if scipy.sparse.issparse(entries) else entries)[:, [0]]
    return _as_vector(entries, rows)


def _warn_of_one_triangle(matrix: Any, warn: Callable[[str], None]) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        return
    rows, columns = matrix.nonzero()
    has_upper, has_lower = (rows < columns).any(), (rows > columns).any()
    if has_upper != has_lower:
        warn(
            f"it holds only the {'upper' if has_upper else 'lower'} triangle, and is solved as a "
            "triangular system; if the matrix is symmetric, save both triangles, or save it as "
            "Matrix Market with 'symmetric' in the banner"
        )


def read_matrix(
    path: Path, with_rhs: bool, warn: Callable[[str], None] = warnings.warn
) -> tuple[Any, np.ndarray | None]:
    """A CSR matrix, and the right-hand side that is stored with it, if one is."""
    request = Request(lambda text: warn(f"{path}: {text}"), with_rhs)
    with _naming(path):
        entries, *rest = _objects(path, request)
        if len(entries.shape) != 2 or 0 in entries.shape:
            raise ValueError(f"it holds no matrix, but an array of shape {entries.shape}")
        require_memory_here(entries.shape[0], entries.shape[1], entries.size)
        _check_indices(entries)
        matrix = scipy.sparse.csr_matrix(as_scalars(entries, "its matrix"))
        matrix.sum_duplicates()
        rhs = _first_rhs(rest[0], matrix.shape[0], request.warn) if rest and with_rhs else None
        _warn_of_one_triangle(matrix, request.warn)
        return matrix, rhs


def read_vector(path: Path, rows: int, warn: Callable[[str], None] = warnings.warn) -> np.ndarray:
    request = Request(lambda text: warn(f"{path}: {text}"), vector_size=rows)
    with _naming(path):
        return _as_vector(_objects(path, request)[-1], rows)
