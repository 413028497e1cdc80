"""Files are written whole or not at all, and a bad path is found before the work."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._petsc import PETSc


def check_writable(path: Path) -> None:
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {path}: it is not a regular file")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError(f"cannot write {path}: it is read-only")
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A place to write, with the same name, that replaces `path` if the block succeeds."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
        draft = Path(folder, path.name)
        yield draft
        draft.replace(target)


def _write_petsc(path: Path, values: np.ndarray) -> None:
    header = np.array([1211214, len(values)], np.dtype(PETSc.IntType).newbyteorder(">"))
    path.write_bytes(header.tobytes() + values.astype(values.dtype.newbyteorder(">")).tobytes())


def _write_matrix_market(path: Path, values: np.ndarray) -> None:
    import scipy.io  # late, since `compare` runs in other people's environments

    with path.open("wb") as file:
        scipy.io.mmwrite(file, values[:, None], precision=17, symmetry="general")


def _write_numpy(path: Path, values: np.ndarray) -> None:
    with path.open("wb") as file:
        np.save(file, values)


def _write_column(path: Path, values: np.ndarray) -> None:
    path.write_text("".join(f"{value!r}\n" for value in values.tolist()))


VECTOR_WRITERS = {
    ".mtx": _write_matrix_market,
    ".npy": _write_numpy,
    **dict.fromkeys([".txt", ".csv"], _write_column),
    **dict.fromkeys([".petsc", ".bin", ".dat"], _write_petsc),
}


def write_vector(path: Path, values: np.ndarray) -> None:
    with atomically(path) as draft:
        VECTOR_WRITERS[path.suffix.lower()](draft, values)
