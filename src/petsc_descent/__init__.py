"""Accelerated gradient and residual solvers as PETSc KSP and SNES Python contexts.

The names in `__all__` are the public interface. Modules that start with an underscore
are private.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__all__ = [
    "A2DM",
    "ARDM",
    "ASDM",
    "BBM",
    "GARM",
    "RSDM",
    "RSDM1",
    "SDM",
    "Euler",
    "Nesterov",
    "Stabilized",
    "TwoDM",
    "gallery",
    "register",
    "root",
    "solve",
    "stability",
]


# Loaded on first use, so that the command line can set BLAS's thread count before NumPy starts.
def __getattr__(name: str) -> _Any:
    if name in ("gallery", "stability"):
        return _import_module(f".{name}", __name__)
    if name not in __all__:
        raise AttributeError(f"petsc_descent has no {name!r}; it has {', '.join(__all__)}")
    modules = {"root": "._scipy_style", "solve": "._scipy_style", "register": "._type_names"}
    return getattr(_import_module(modules.get(name, "._solvers"), __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
