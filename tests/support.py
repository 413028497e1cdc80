"""Small distributed problems from NumPy arrays, and child processes with a time-out."""

import ctypes
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).resolve().parents[1]
IS_COMPLEX = np.iscomplexobj(PETSc.ScalarType(0))
KSPReason = PETSc.KSP.ConvergedReason
SNESReason = PETSc.SNES.ConvergedReason


def vector(values):
    result = PETSc.Vec().createMPI(len(values))
    result.array[:] = np.asarray(values)[slice(*result.getOwnershipRange())]
    return result


def gathered(distributed):
    return np.concatenate(WORLD.allgather(distributed.array_r.copy()))


def matrix(entries):
    entries = scipy.sparse.csr_matrix(entries, dtype=PETSc.ScalarType)
    rows, columns = (vector(np.zeros(size)) for size in entries.shape)
    mine = entries[slice(*rows.getOwnershipRange())]
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    return PETSc.Mat().createAIJ((rows.getSizes(), columns.getSizes()), csr=csr)


def spd(n=12, seed=0, condition=20.0):
    """A random positive definite matrix, Hermitian where PETSc is complex, and a right side."""
    random = np.random.default_rng(seed)
    draws = random.normal(size=(n + 1, n)) + (
        1j * random.normal(size=(n + 1, n)) if IS_COMPLEX else 0
    )
    basis = np.linalg.qr(draws[:n])[0]
    entries = (basis * np.geomspace(1, condition, n)) @ basis.conj().T
    return (entries + entries.conj().T) / 2, draws[n]


def laplacian(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def select(solver, method):
    """A context of ours, or the name of a native type."""
    solver.setType(method if isinstance(method, str) else "python")
    if not isinstance(method, str):
        solver.setPythonContext(method)


def make_ksp(method, operator, pc="none", norm="unpreconditioned", **tolerances):
    ksp = PETSc.KSP().create()
    ksp.setOperators(operator if isinstance(operator, PETSc.Mat) else matrix(operator))
    select(ksp, method)
    ksp.getPC().setType(pc)
    ksp.setNormType(getattr(PETSc.KSP.NormType, norm.upper()))
    ksp.setTolerances(**{"rtol": 1e-9} | tolerances)
    ksp.setConvergenceHistory(reset=True)
    return ksp


def solve_ksp(ksp, b, x0=None):
    x = vector(np.zeros(ksp.getOperators()[0].getSize()[1]) if x0 is None else x0)
    ksp.setInitialGuessNonzero(x0 is not None)
    ksp.solve(vector(b), x)
    return gathered(x)


def make_snes(method, function, n, jacobian=None, pc="none", **tolerances):
    """`function` and `jacobian` take and give whole NumPy arrays."""

    def residual(_, u, out):
        out.array[:] = function(gathered(u))[slice(*out.getOwnershipRange())]

    def fill(_, u, operator, out):
        rows = np.arange(*out.getOwnershipRange(), dtype=PETSc.IntType)
        out.setValues(rows, np.arange(n, dtype=PETSc.IntType), jacobian(gathered(u))[rows])
        out.assemble()
        operator.assemble()

    snes = PETSc.SNES().create()
    snes.setFunction(residual, vector(np.zeros(n)))
    if jacobian is not None:
        snes.setJacobian(fill, matrix(np.ones((n, n))))
    select(snes, method)
    snes.getKSP().getPC().setType(pc)
    snes.setTolerances(**tolerances)
    snes.setConvergenceHistory(reset=True)
    return snes


def solve_snes(snes, u0, b=None):
    u = vector(u0)
    snes.solve(None if b is None else vector(b), u)
    return gathered(u)


def record(solver):
    """The counts and estimates that -ksp_view and -snes_view print."""
    return solver.getPythonContext()._driver(solver).record


def view(solver, folder):
    """What -ksp_view or -snes_view would print, on every rank."""
    path = WORLD.bcast(folder / "view.txt")
    viewer = PETSc.Viewer().createASCII(str(path))
    solver.view(viewer)
    viewer.destroy()
    return WORLD.bcast(path.read_text() if WORLD.rank == 0 else None)


def error_text(caught):
    """Of what `pytest.raises` caught. Newer versions of petsc4py wrap a callback's exception."""
    return f"{caught.value} {caught.value.__cause__}"


def c_callback(pointers):
    """Makes a Python function one that PETSc can call with so many pointers."""
    return ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * pointers)


def launch(*command, ranks=1, timeout=120, env=(), **settings):
    environment = os.environ | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # or MPICH crawls with more ranks than cores
        "OMPI_MCA_btl": "^tcp,uct,openib,ofi",
        "OMPI_MCA_pml": "ob1",  # looking for a network takes half of a short program's time
        "OPENBLAS_NUM_THREADS": "1",
        **dict(env),
    }
    words = [*(["mpirun", "-n", ranks] if ranks > 1 else []), *command]
    # Unlike subprocess's own time-out, this lets mpirun take its ranks down with it.
    words = ["timeout", "--kill-after=5", timeout, *words]
    done = subprocess.run(
        [str(word) for word in words],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        **settings,
    )
    assert done.returncode != 124, f"timed out\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
    return done


def command(*words, **settings):
    return launch(sys.executable, "-m", "petsc_descent", *words, **settings)


def solve_command(*words, **settings):
    done = command("solve", "--json", *words, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])
