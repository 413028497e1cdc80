"""PDEs and scikit-fem's forms on distributed meshes.

The names in `__all__` are the public interface. Importing this package initialises PETSc,
so call `petsc4py.init(sys.argv)` first if PETSc is to see the command line.
"""

from mpi4py import MPI as _MPI  # noqa: F401  Some PETSc wheels need it loaded first.

from ._equations.burgers import burgers
from ._equations.convection_diffusion import convection_diffusion
from ._equations.elliptic import elliptic
from ._equations.poisson import poisson
from ._mesh.file import read_mesh
from ._mesh.from_skfem import distribute
from ._mesh.square import unit_square
from ._pde import PDE
from ._problem import Problem
from ._weak_form import WeakForm

__all__ = [
    "PDE",
    "Problem",
    "WeakForm",
    "burgers",
    "convection_diffusion",
    "distribute",
    "elliptic",
    "poisson",
    "read_mesh",
    "unit_square",
]
