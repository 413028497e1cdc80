"""One measurement for linear_forms.py: `solid ELEMENT CELLS`, or `heat DEGREE`."""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse.linalg
import skfem
from mpi4py import MPI
from skfem.helpers import ddot, dot, grad, sym_grad
from skfem.models.elasticity import lame_parameters, linear_stress
from skfem.models.poisson import laplace, mass, unit_load

import fem_problems as fem

_STEPS, _DT = 500, 1e-3


def _solid(name: str, cells: int) -> dict[str, float]:
    """A steel cantilever under its own weight."""
    element = getattr(skfem, name)()
    kind = skfem.MeshHex if "Hex" in name else skfem.MeshTet
    mesh = kind.init_tensor(np.linspace(0, 4, 4 * cells + 1), *[np.linspace(0, 1, cells + 1)] * 2)
    stress = linear_stress(*lame_parameters(2e11, 0.3))
    form = fem.WeakForm(
        element=skfem.ElementVector(element),
        residual=skfem.LinearForm(
            lambda v, w: ddot(stress(sym_grad(w.u)), sym_grad(v)) + 8e4 * v[2]
        ),
        dirichlet={"wall": 0},
        intorder=3 if name == "ElementHex1" else None,
    )
    problem = fem.Problem(form, fem.distribute(mesh.with_boundaries({"wall": lambda x: x[0] == 0})))
    return {"unknowns": problem.unknowns, "sag": -problem.solve().min()[1]}


def _bump(x: Any) -> Any:
    return np.sin(np.pi * x).prod(axis=0)


def _serial(mesh: skfem.Mesh, element: skfem.Element) -> float:
    """BDF2, with one factorization."""
    basis = skfem.Basis(mesh, element)
    free = basis.complement_dofs(basis.get_dofs())
    stiffness, masses = (form.assemble(basis)[free][:, free] for form in (laplace, mass))
    load = unit_load.assemble(basis)[free]
    factors = scipy.sparse.linalg.splu((1.5 / _DT * masses + stiffness).tocsc())
    old = u = _bump(basis.doflocs)[free]
    for _ in range(_STEPS):
        old, u = u, factors.solve(load + masses @ (2 * u - old / 2) / _DT)
    return u.max()


def _heat(degree: int) -> dict[str, list[float]]:
    """By the way of writing it: the least time of three, and the last peak of u."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 100 // degree + 2)] * 2)
    element = getattr(skfem, f"ElementTriP{degree}")()
    common: Any = {"element": element, "dirichlet": {"boundary": 0}}
    residual = skfem.LinearForm(lambda v, w: (w.u_t - 1) * v + dot(grad(w.u), grad(v)))

    def evolve(equations: Any, degree: int = 1) -> float:
        problem = fem.Problem(equations, fem.distribute(mesh), degree)
        *_, (_, u) = problem.evolve(_bump, np.linspace(0, _STEPS * _DT, 11), dt=_DT)
        return u.max()[1]

    ways = {
        "serial": lambda: _serial(mesh, element),
        "mass, bilinear, linear": lambda: evolve(
            fem.WeakForm(mass=mass, bilinear=laplace, linear=unit_load, **common)
        ),
        "PDE": lambda: evolve(fem.PDE(load=1.0), degree),
        "residual": lambda: evolve(fem.WeakForm(residual=residual, **common)),
    }
    found = {name: [np.inf, 0.0] for name in ways}
    for name, way in [*ways.items()] * 3:
        start, peak = time.perf_counter(), way()
        found[name] = [min(found[name][0], time.perf_counter() - start), peak]
    return found


if __name__ == "__main__":
    task, *names, size = sys.argv[1:]
    figures = _solid(names[0], int(size)) if task == "solid" else _heat(int(size))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
