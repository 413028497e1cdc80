"""Run by petsc/test_lifetime.py, in a process of its own."""

import gc
import resource
import sys

import numpy as np
import scipy.sparse

import petsc_descent as pd
from solvers import new
from support import WORLD, make_ksp, make_snes, matrix, vector

SIZE = 6000
OPERATOR = matrix(scipy.sparse.diags(np.linspace(1, 2, SIZE)))
B, X = vector(np.ones(SIZE)), vector(np.zeros(SIZE))


def solver(kind):
    if kind == "ksp":
        return make_ksp(new("A2DM"), OPERATOR, "jacobi", max_it=2)
    snes = make_snes(pd.ARDM(), None, SIZE, max_it=2)
    snes.setFunction(lambda _, u, out: OPERATOR.mult(u, out), X.duplicate())
    return snes


def solved(one):
    X.set(0)
    one.solve(B, X)
    return one


def growth_in_kilobytes(cycle):
    peaks = []
    for count in (100, 1000):
        for _ in range(count):
            cycle()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return max(WORLD.allgather(peaks[1] - peaks[0]))


if sys.argv[1] == "memory":
    for kind in ("ksp", "snes"):
        kept = solver(kind)
        growth = [
            growth_in_kilobytes(lambda kept=kept: solved(kept)),
            growth_in_kilobytes(lambda kind=kind: solved(solver(kind))),
        ]
        if WORLD.rank == 0:
            print(*growth)
else:
    gc.disable()
    for kind in ("ksp", "snes"):
        cycle = [solved(solver(kind))]
        cycle.append(cycle)
        del cycle
        if WORLD.rank == 0:
            gc.collect()
    alive = [solved(solver("ksp")), solved(solver("snes")), solver("ksp")]
    sys.modules["builtins"].never_freed = alive
    print("finished")
