"""The user's own matrix: read on rank 0, and dealt out to the others."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._distribute import matrix_of, vector_of
from ..._files.reading import read_matrix, read_vector
from ..parallel import WORLD, on_first_rank, warn
from .matrix import MatrixCase


def file_case(matrix_path: Path, rhs_path: Path | None) -> MatrixCase:
    parts: list[Any] = []

    def read() -> tuple[tuple[int, int], bool]:
        entries, rhs = read_matrix(matrix_path, with_rhs=rhs_path is None, warn=warn)
        if rhs_path is not None:
            rhs = read_vector(rhs_path, entries.shape[0], warn)
        for rows in np.array_split(np.arange(entries.shape[0]), WORLD.size):
            parts.append((entries[rows], None if rhs is None else rhs[rows]))
        return entries.shape, rhs is not None

    shape, has_rhs = on_first_rank(read)
    rows, rhs_values = WORLD.scatter(parts or None)
    matrix = matrix_of(rows, shape, None)
    start, rhs = matrix.createVecs()
    title, solution = f"{matrix_path}, {shape[0]} x {shape[1]}", None
    if has_rhs:
        rhs.array[:] = rhs_values
    else:
        title += ", with b = A·1 since no right-hand side was given"
        solution = vector_of(np.ones(shape[1]), None)
        matrix.mult(solution, rhs)
    # Jacobi needs nothing of the matrix, and gives the same iterates on any number of ranks.
    pc = "jacobi" if shape[0] == shape[1] else "none"
    return MatrixCase(
        title, matrix, rhs, start, solution, (1e-8, 0.0), pc, insists_on_symmetry=True
    )
