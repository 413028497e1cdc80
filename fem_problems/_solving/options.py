"""PETSc's options database, as one solver sees it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


def is_set(solver: Any, pattern: str) -> bool:
    """Whether an option of this solver matches the regular expression. None is marked as used."""
    prefix = re.escape(solver.getOptionsPrefix() or "")
    wanted = re.compile(f"{prefix}(?:{pattern})", re.IGNORECASE)
    return any(map(wanted.fullmatch, PETSc.Options().getAll()))


@contextmanager
def defaults(solver: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """For a while, under any that the user has set: many settings have no call in petsc4py."""
    database = PETSc.Options(solver.getOptionsPrefix())
    added = [name for name in options if not is_set(solver, name)]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]
