"""One measurement for forms.py: `residuals`, or `beam CELLS`, or `serial CELLS`."""

import json
import runpy
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import skfem
from mpi4py import MPI
from skfem.helpers import ddot, div, dot, grad, mul

import fem_problems as fem

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks import serial_beam
from benchmarks.common import median_times

BEAM = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/beam.py")))
WORLD = MPI.COMM_WORLD


@skfem.LinearForm
def conduction(v, w):
    return (1 + w.u**2) * dot(grad(w.u), grad(v)) + (w.u - 4 * np.pi**2) * v


@skfem.LinearForm
def flow(v, q, w):
    u, p = w.u
    return ddot(grad(u), grad(v)) / 100 + dot(mul(grad(u), u), v) - p * div(v) - q * div(u)


def square(kind: type, n: int) -> skfem.Mesh:
    return kind.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)


def _residuals() -> dict[str, list[float]]:
    """By case: the unknowns, our time, and on one rank scikit-fem's."""
    taylor_hood = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
    cases = {
        "conduction, P1": (square(skfem.MeshTri, 500), skfem.ElementTriP1(), conduction, None),
        "conduction, Q2": (square(skfem.MeshQuad, 250), skfem.ElementQuad2(), conduction, None),
        "Navier-Stokes, Taylor-Hood": (square(skfem.MeshTri, 166), taylor_hood, flow, 5),
        "neo-Hookean, Q1 in 3D": (BEAM.beam(20), BEAM.FORM.element, BEAM.stress, 3),
    }
    return {name: _residual_times(*case) for name, case in cases.items()}


def _residual_times(mesh: skfem.Mesh, element: skfem.Element, form, order) -> list[float]:
    equations = fem.WeakForm(element=element, residual=form, intorder=order)
    problem = fem.Problem(equations, fem.distribute(mesh))
    u, f = problem.interpolate(lambda x: np.sin(x[0]) / 10), problem.vector()
    problem.residual(u, f)
    tasks, values = [lambda: problem.residual(u, f)], problem.gather(u)
    if WORLD.size == 1:
        basis = skfem.Basis(mesh, element, intorder=order)
        state = basis.interpolate(values)  # which ours includes, and this leaves out
        tasks.append(lambda: form.assemble(basis, u=state))
    return [problem.unknowns, *median_times(*tasks, rounds=5)]


def _beam(cells: int, is_serial: bool) -> dict[str, float]:
    start = time.perf_counter()
    if is_serial:
        values = serial_beam.solve(BEAM, cells)
    else:
        problem = fem.Problem(BEAM.FORM, fem.distribute(BEAM.beam(cells)))
        *_, (_, u) = problem.sweep("load", BEAM.LOADS)
        if (values := problem.gather(u)) is None:
            return {}
    return {"seconds": time.perf_counter() - start, "sag": -values.min(), "size": len(values)}


if __name__ == "__main__":
    task, *size = sys.argv[1:]
    figures = _residuals() if task == "residuals" else _beam(int(size[0]), task == "serial")
    if WORLD.rank == 0:
        print(json.dumps(figures))
