"""A program that knows nothing of this project. It takes no solver but Newton's, and halves a
load step that fails. Its option -host_mode makes it behave in other ways that programs do.
"""

import sys

import petsc4py
from mpi4py import MPI  # noqa: F401  Some PETSc wheels need it loaded first.

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

mode = PETSc.Options().getString("host_mode", "")


def residual(snes, u, out):
    out.array[:] = u.array_r**3 + u.array_r - load


def jacobian(snes, u, operator, out):
    assert mode != "strict" or not snes.getConvergedReason(), "the solve is over"
    slopes = u.copy()
    slopes.array[:] = 3 * u.array_r**2 + 1
    out.setDiagonal(slopes)
    out.assemble()
    operator.assemble()


def own_test(snes, iteration, norms):
    if step > 1:
        return -88
    return 999 if norms[2] < 1e-9 else 0


matrix = PETSc.Mat().createAIJ(8, nnz=1)
u, f = matrix.createVecs()
snes = PETSc.SNES().create()
snes.setFunction(residual, f)
snes.setJacobian(jacobian, matrix)
snes.setFromOptions()
if mode == "refuses" and snes.getType() != "newtonls":
    PETSc.Sys.Print(f"ERROR: the solver {snes.getType()} is unknown here\nStopping!")
    sys.exit(87)
snes.setType("ksponly" if mode == "linear" else "newtonls")
if mode in ("own reasons", "gives up"):
    snes.setConvergenceTest(own_test)

reached, step = 0.0, 2.0
while reached < 2:
    load, start = reached + step, u.copy()
    snes.solve(None, u)
    if snes.getConvergedReason() > 0:
        reached = load
    elif mode == "gives up":
        sys.exit("the load step cannot be cut")
    else:
        start.copy(u)
        step /= 2
assert mode == "linear" or (snes.getType() == "newtonls" and abs(u.array_r - 1).max() < 1e-6)
