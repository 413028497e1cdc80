"""A DOLFINx program that knows nothing of this project: its arguments are PETSc options."""

import sys

from mpi4py import MPI

# isort: split
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, mesh

square = mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
space = fem.functionspace(square, ("Lagrange", 1))
u, v, x = fem.Function(space), ufl.TestFunction(space), ufl.SpatialCoordinate(square)
residual = (ufl.inner((1 + u**2) * ufl.grad(u), ufl.grad(v)) - 10 * x[1] * v) * ufl.dx
left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
problem = dolfinx.fem.petsc.NonlinearProblem(
    residual,
    u,
    bcs=[fem.dirichletbc(0.5, left, space)],
    petsc_options_prefix="flow_",
    petsc_options={"snes_rtol": 1e-10} | dict(word.split("=") for word in sys.argv[1:]),
)
problem.solve()
norm = u.x.petsc_vec.norm()
if square.comm.rank == 0:
    print(problem.solver.getType(), problem.solver.getConvergedReason(), norm)
