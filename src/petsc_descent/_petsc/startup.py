"""Act at the moment when petsc4py initialises PETSc, without bringing that moment forward.

`site/sitecustomize.py` runs this file in any Python, so it uses only the standard library.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable
from typing import Any

#: Variables by which our commands speak to a program: whether GARM replaces Newton's method, and
#: the folders in which to note the methods that ran, and each solve.
REPLACE_NEWTON = "PETSC_DESCENT_REPLACE_NEWTON"
METHODS, SOLVES = "PETSC_DESCENT_METHODS", "PETSC_DESCENT_SOLVES"

#: Takes petsc4py's own initialisation, and calls it.
Around = Callable[[Callable[[], None]], None]


def around_initialisation(around: Around) -> None:
    if "petsc4py.lib" in sys.modules:
        _wrap_importer(sys.modules["petsc4py.lib"], around)
    else:
        sys.meta_path.insert(0, _Watcher(around))


def _wrap_importer(library: Any, around: Around) -> None:
    """Both `petsc4py.init` and `import petsc4py.PETSc` call this importer, then `_initialize`."""
    importer = library.ImportPETSc

    def import_and_wrap(*arguments: Any, **keywords: Any) -> Any:
        library.ImportPETSc = importer
        module = importer(*arguments, **keywords)
        initialise = module._initialize

        def initialise_once(*arguments: Any, **keywords: Any) -> None:
            module._initialize = initialise
            around(lambda: initialise(*arguments, **keywords))

        module._initialize = initialise_once
        return module

    library.ImportPETSc = import_and_wrap


class _Watcher:
    """An import finder that finds nothing of its own."""

    def __init__(self, around: Around) -> None:
        self._around = around

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "petsc4py.lib":
            return None
        sys.meta_path.remove(self)
        spec: Any = importlib.util.find_spec(name)
        execute = spec.loader.exec_module

        def execute_and_wrap(module: Any) -> None:
            execute(module)
            _wrap_importer(module, self._around)

        spec.loader.exec_module = execute_and_wrap
        return spec
