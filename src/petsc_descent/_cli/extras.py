"""Libraries that only some commands need."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Not fem_problems' own, which would bring in scikit-fem."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f"run pip install '.[{extra}]' in a clone of petsc-descent"
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}, from the extra '{extra}': {remedy}") from error
