"""Starting PETSc on the user's options. An error as it starts or finishes would print its stack."""

from __future__ import annotations

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO

from .parallel import on_first_rank, start_petsc

_VIEWERS = ("", "ascii", "binary", "draw", "socket", "saws", "vtk", "hdf5", "matlab")


def _check_files(options: Sequence[str]) -> None:
    """Only rank 0 opens these, and the other ranks would wait for it."""
    for option, value in pairwise([*options, ""]):
        if option in ("-options_file", "-options_file_yaml"):
            if not value or value.startswith("-"):
                raise ValueError(f"{option} needs the name of a file")
            if Path(value).is_dir() or not os.access(value, os.R_OK):
                raise ValueError(f"cannot read {value}, the file given to {option}")
        elif option == "-log_view" and not value.startswith("-"):
            _check_log_viewer(value)


def _check_log_viewer(value: str) -> None:
    viewer, file, *_ = *value.split(":"), ""
    if viewer not in _VIEWERS:
        raise ValueError(f"-log_view takes :FILE or :FILE:FORMAT, not {value}")
    path = Path(file)
    if file and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise ValueError(f"cannot write {file}, the file given to -log_view")


@contextmanager
def _standard_error_to(file: IO[bytes]) -> Iterator[None]:
    original = os.dup(2)
    os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def start_checked(options: Sequence[str]) -> None:
    inherited = re.findall(r'"[^"]*"|\S+', os.environ.get("PETSC_OPTIONS", ""))
    on_first_rank(_check_files, [*(word.strip('"') for word in inherited), *options])
    with tempfile.TemporaryFile() as file:
        failure = None
        try:
            with _standard_error_to(file):
                start_petsc(options)
        except RuntimeError as error:
            failure = error
        file.seek(0)
        printed = file.read().decode(errors="replace")
    if failure:
        # The cause is the last line before the pointer to the FAQ.
        lines = re.findall(
            r"PETSC ERROR: (?!-{5}|WARNING|Option left| )(.+)", printed.split("See http")[0]
        )
        cause = lines[-1].removesuffix("[0]PETSC ERROR: ").strip() if lines else "check its options"
        raise ValueError(f"PETSc could not start: {cause}") from failure
    sys.stderr.write(printed)
