"""The end of PETSc's objects, which every rank has to destroy at the same point."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TypeVar

_Thing = TypeVar("_Thing")


class Owner(ExitStack):
    def keep(self, thing: _Thing) -> _Thing:
        """Until this owner is closed."""
        self.callback(thing.destroy)  # type: ignore[attr-defined]
        return thing
