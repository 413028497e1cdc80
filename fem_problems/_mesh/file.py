"""A whole mesh of triangles or tetrahedra, read from a file and refined. One rank does this."""

from __future__ import annotations

import warnings
from pathlib import Path

from .reading.formats import read_file
from .reading.refinement import refined
from .reading.size import check_cells_fit, check_file_fits
from .reading.whole import WholeMesh, whole_mesh

__all__ = ["WholeMesh", "read_whole_mesh"]


def read_whole_mesh(path: Path, refine: int) -> WholeMesh:
    try:
        check_file_fits(path, refine)
        mesh, cautions = whole_mesh(read_file(path))
        check_cells_fit(len(mesh.cells), mesh.points.shape[1], refine)
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    for caution in cautions:
        warnings.warn(f"{path}: {caution}", UserWarning, stacklevel=3)
    for _ in range(refine):
        mesh = refined(mesh)
    return mesh
