"""--output and --plot are checked before any work is done."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from pathlib import Path

from .._files.output import VECTOR_WRITERS, check_writable
from . import plots
from .arguments import PDES
from .extras import require


def _check(path: Path, suffixes: Collection[str], inputs: list[Path]) -> None:
    check_writable(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in one of {' '.join(suffixes)}")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise ValueError(f"cannot write {path}: it is also an input")


def check_destinations(request: argparse.Namespace) -> None:
    inputs = [path for path in (request.matrix, request.rhs, request.mesh, request.image) if path]
    if output := getattr(request, "output", None):
        has_mesh = not request.matrix and (request.problem or "burgers") in PDES
        _check(output, [*[".vtu"] * has_mesh, *VECTOR_WRITERS], inputs)
        if output.suffix.lower() == ".vtu":
            require("meshio", "mesh")
    if request.plot:
        _check(request.plot, plots.SUFFIXES, inputs)
        require("matplotlib", "plot")
