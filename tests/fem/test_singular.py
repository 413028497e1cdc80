"""A singular system is solved if its equations can hold, and refused if they cannot."""

from contextlib import suppress

import numpy as np
import pytest
import skfem
from petsc4py import PETSc
from skfem.helpers import ddot, div, dot, grad

import fem_problems as fem
from fem_problems._solving import preconditioners
from forms import everywhere

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("method", ["newtonls", "GARM"])]
TAYLOR_HOOD = {
    2: skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
    3: skfem.ElementVector(skfem.ElementTetP2()) * skfem.ElementTetP1(),
}
RUNS = {
    "solve": lambda problem, method: problem.solve(method),
    "sweep": lambda problem, method: list(problem.sweep("load", [1], method))[-1][1],
    "fixed steps": lambda problem, method: list(problem.evolve(0, [0, 3], method, dt=0.2))[-1][1],
    "adaptive steps": lambda problem, method: list(problem.evolve(0, [0, 3], method))[-1][1],
}
each_run = pytest.mark.parametrize("run", RUNS.values(), ids=list(RUNS))


def plate_with_a_void(source_in_void, unit=1.0):
    def residual(v, w):
        heat = w.u_t * v + dot(grad(w.u), grad(v)) - w.load * v
        return unit * np.where(w.x[0] < 0.75, heat, -source_in_void * v)

    form = fem.WeakForm(
        element=skfem.ElementTriP1(),
        residual=residual,
        dirichlet={"boundary": 0},
        parameters={"load": 1.0},
    )
    return fem.Problem(form, fem.distribute(skfem.MeshTri().refined(3)))


def void_in_a_pde(source_in_void, unit=1.0):
    pde = fem.PDE(
        flux=lambda u, grad, x: unit * (x[0] < 0.75) * grad,
        capacity=lambda x: unit * (x[0] < 0.75),
        load=lambda x, load: unit * np.where(x[0] < 0.75, load, source_in_void),
        parameters={"load": 1.0},
    )
    return fem.Problem(pde, fem.distribute(skfem.MeshTri().refined(3)))


def enclosed_flow(mesh, velocity, *pins):
    def residual(v, q, w):
        u, p = w.u
        return dot(w.u_t[0], v) + ddot(grad(u), grad(v)) - p * div(v) - q * div(u)

    form = fem.WeakForm(
        element=TAYLOR_HOOD[mesh.dim()],
        residual=residual,
        dirichlet={"boundary": lambda x: (velocity(x), None)} | dict.fromkeys(pins, (None, 0)),
        parameters={"load": 1.0},
    )
    return fem.Problem(form, fem.distribute(mesh))


def shear(x):
    return np.sin(x[0]) * np.cos(x[1]), -np.cos(x[0]) * np.sin(x[1]), 0 * x[0]


def eddy(x):
    """Free of divergence, which its interpolant is not."""
    return 3 * np.sin(2 * x[0]) * np.cos(3 * x[1]), -2 * np.cos(2 * x[0]) * np.sin(3 * x[1])


@each_run
@pytest.mark.parametrize(("source", "unit"), [(1, 1), (1e-3, 1e-12), (1e-3, 1e12)])
@pytest.mark.parametrize("plate", [plate_with_a_void, void_in_a_pde])
def test_a_source_where_nothing_conducts_is_refused(plate, source, unit, run, method):
    with pytest.raises(RuntimeError, match="did not converge"):
        run(plate(source, unit), method)


@each_run
def test_a_void_without_a_source_is_left_as_it_is(run, method):
    problem = plate_with_a_void(0)
    values, x = everywhere(problem.gather(run(problem, method))), everywhere(problem.coordinates())
    assert (values[x[0] > 0.75] == 0).all()
    # The void's edge is a plane of symmetry of a plate of 1.5 by 1.
    assert values.max() == pytest.approx(0.1008, rel=0.03)


@pytest.mark.parametrize(
    ("most_to_factor", "run"), [(20, "fixed steps"), *((np.inf, name) for name in RUNS)]
)
def test_an_inlet_without_an_outlet_is_refused(most_to_factor, run, method, monkeypatch):
    monkeypatch.setattr(preconditioners, "_MOST_TO_FACTOR_IN_A_FLOW", {2: most_to_factor})
    problem = enclosed_flow(
        skfem.MeshTri().refined(2), lambda x: (x[1] * (1 - x[1]) * (x[0] == 0), 0)
    )
    with pytest.raises(RuntimeError, match="did not converge"):
        RUNS[run](problem, method)


def test_the_net_flux_of_an_interpolant_does_not_stop_time_steps(method):
    problem = enclosed_flow(skfem.MeshTri().refined(2), eddy)
    u = RUNS["fixed steps"](problem, method)
    assert 1e-6 < abs(problem.integrate(lambda w: div(w.u[0]), u)) < 1e-3


def test_a_corner_cell_may_have_all_its_velocities_fixed(method):
    problem = enclosed_flow(skfem.MeshTet().refined(2), shear, (0.5, 0.5, 0.5))
    assert problem.integrate(lambda w: div(w.u[0]) ** 2, problem.solve(method)) < 1e-4


def test_a_free_pressure_does_not_run_off(method, options):
    problem = enclosed_flow(skfem.MeshTet().refined(2).scaled([0.4] * 3), shear)
    if PETSc.Sys.hasExternalPackage("mumps"):
        assert problem.solve(method).norm() < 100
    options["mat_mumps_cntl_3"] = 0  # MUMPS's own bound, which may miss the null pivot
    options["snes_max_it"] = 4
    with suppress(RuntimeError):
        assert problem.solve(method).norm() < 1e10


@pytest.mark.parametrize("run", ["solve", "fixed steps"])
def test_a_right_pc_that_fails_on_some_ranks_leaves_none_waiting(run, method, options):
    options["ksp_pc_side"] = "right"
    with pytest.raises(RuntimeError, match="did not converge"):
        RUNS[run](void_in_a_pde(1), method)
