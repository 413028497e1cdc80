"""The built-in elliptic problem in DOLFINx: dolfinx_elliptic.py CELLS [PETSc options].

It has our elements, quadrature order, initial guess and tolerance.
"""

import json
import sys

import petsc4py
from mpi4py import MPI

petsc4py.init(sys.argv)

import basix  # noqa: E402
import numpy as np  # noqa: E402
import ufl  # noqa: E402
from basix.ufl import element  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem.petsc import NonlinearProblem  # noqa: E402

n = int(sys.argv[1])
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
cubic = element("P", "triangle", 3, lagrange_variant=basix.LagrangeVariant.equispaced)
space = fem.functionspace(square, cubic)
square.topology.create_connectivity(1, 2)
wall = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(square.topology))
u, v, share = fem.Function(space), ufl.TestFunction(space), fem.Constant(square, 0.0)
integrand = (1 + share * u**2) * ufl.dot(ufl.grad(u), ufl.grad(v)) + (u - 4 * np.pi**2) * v
problem = NonlinearProblem(
    integrand * ufl.dx(degree=6),
    u,
    bcs=[fem.dirichletbc(0.0, wall, space)],
    petsc_options_prefix="unused_",
    jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]},
)
snes = problem.solver
snes.setOptionsPrefix(None)
snes.setFromOptions()
# The initial guess needs only a rough solve, and its preconditioner is of another matrix.
snes.setTolerances(rtol=1e-2, atol=0, stol=0)
problem.solve()
share.value = 1.0
snes.setFromOptions()
snes.setTolerances(rtol=0, atol=1e-8, stol=0)
problem.solve()
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({"residual_norm": snes.getFunctionNorm()}))
