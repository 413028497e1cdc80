"""`solve` and `root`: the solvers for NumPy and SciPy objects, on one process."""

from .linear import solve
from .nonlinear import root

__all__ = ["root", "solve"]
