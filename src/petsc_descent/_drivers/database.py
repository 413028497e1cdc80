"""PETSc's options database."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .._petsc import PETSc


@contextmanager
def default_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Put options in the database for a while, under any that the user has set."""
    database = PETSc.Options()
    present = database.getAll()
    added = [name for name in options if name not in present]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]
