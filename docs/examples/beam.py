"""A neo-Hookean cantilever bends under a growing load: mpirun -n 2 python beam.py [CELLS]"""

import sys

import numpy as np
import skfem
from skfem.helpers import ddot, det, grad, identity, inv, transpose

import fem_problems as fem

LENGTH, MU, LAMBDA = 10.0, 1.0, 2.0
LOADS = np.linspace(0, 4e-3, 6)[1:]


@skfem.LinearForm
def stress(v, w):
    F = grad(w.u) + identity(w.u)
    cofactor = transpose(inv(F))
    return ddot(MU * (F - cofactor) + LAMBDA * np.log(det(F)) * cofactor, grad(v))


@skfem.LinearForm
def traction(v, w):
    return w.load * v[2]


def beam(cells):
    across = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, LENGTH, 10 * cells + 1), across, across)
    return mesh.with_boundaries({"wall": lambda x: x[0] == 0, "tip": lambda x: x[0] == LENGTH})


FORM = fem.WeakForm(
    element=skfem.ElementVector(skfem.ElementHex1()),
    residual=stress,
    boundary={"tip": traction},
    dirichlet={"wall": 0},
    parameters={"load": 0.0},
    names=["displacement"],
    intorder=3,
)

if __name__ == "__main__":
    mesh = fem.distribute(beam(int(sys.argv[1]) if sys.argv[1:] else 4))
    problem = fem.Problem(FORM, mesh)
    for load, u in problem.sweep("load", LOADS):
        problem.write("beam.pvd", u, load)
        sag = -problem.probe(u, [LENGTH, 0.5, 0.5])[2, 0]
        if mesh.comm.rank == 0:
            print(f"load {load:.4f}: the tip sinks by {sag:.6f}")
