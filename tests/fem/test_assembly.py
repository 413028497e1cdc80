"""The batched assembler against plain scikit-fem forms on the whole mesh."""

import numpy as np
import pytest
import skfem
from mpi4py import MPI
from skfem.helpers import dot, grad

import fem_problems as fem
from fem_problems._assembly import cells as _cells
from fem_problems._mesh.shapes import TRIANGLE
from support import WORLD, gathered

pytestmark = pytest.mark.mpi


def _elliptic_residual(v, w):
    return (1 + w.u**2) * dot(grad(w.u), grad(v)) + (w.u - 4 * np.pi**2) * v


def _elliptic_jacobian(du, v, w):
    return dot((1 + w.u**2) * grad(du) + 2 * w.u * du * grad(w.u), grad(v)) + du * v


def _burgers_residual(v, w):
    load = fem.burgers().load(np.asarray(w.x))
    return 0.02 * dot(grad(w.u), grad(v)) + (w.u * sum(grad(w.u)) - load) * v


def _burgers_jacobian(du, v, w):
    return 0.02 * dot(grad(du), grad(v)) + (du * sum(grad(w.u)) + w.u * sum(grad(du))) * v


def _kinked_residual(v, w):
    return (1 + w.x[0]) * dot(grad(w.u), grad(v)) + abs(w.u) * w.u * v


def _kinked_jacobian(du, v, w):
    return (1 + w.x[0]) * dot(grad(du), grad(v)) + 2 * abs(w.u) * du * v


KINKED = fem.PDE(flux=lambda u, grad, x: (1 + x[0]) * grad, source=lambda u, grad: -abs(u) * u)
FORMS = {
    "elliptic": (fem.elliptic(), _elliptic_residual, _elliptic_jacobian, 1e-12),
    "burgers": (fem.burgers(), _burgers_residual, _burgers_jacobian, 1e-12),
    "not analytic": (KINKED, _kinked_residual, _kinked_jacobian, 1e-8),
}


def _positions(problem):
    return np.transpose([gathered(problem.interpolate(lambda x, i=i: x[i])).real for i in (0, 1)])


@pytest.mark.parametrize("fewest_alike", [2, 10**6], ids=["shared mapping", "own mappings"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("name", FORMS)
def test_residual_and_jacobian(name, degree, fewest_alike, monkeypatch):
    monkeypatch.setattr(_cells, "_FEWEST_ALIKE", fewest_alike)
    monkeypatch.setattr(_cells, "_POINTS_IN_A_BATCH", 100)
    pde, residual_form, jacobian_form, tolerance = FORMS[name]
    problem = fem.Problem(pde, fem.unit_square(5), degree)
    whole = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 6)] * 2)
    basis = skfem.Basis(whole, TRIANGLE.element(degree))
    order = np.linalg.norm(_positions(problem)[:, None] - basis.doflocs.T, axis=2).argmin(axis=1)
    assert sorted(order) == sorted(basis.complement_dofs(basis.get_dofs()))

    u, f, jacobian = problem.vector(), problem.vector(), problem.matrix()
    mine = slice(*u.getOwnershipRange())
    for seed in range(2):  # the second round refills in place
        values = basis.zeros()
        values[order] = np.random.default_rng(seed).normal(size=len(order))
        u.array[:] = values[order][mine]
        problem.residual(u, f)
        problem.jacobian(u, jacobian)
        state = basis.interpolate(values)
        expected = skfem.LinearForm(residual_form).assemble(basis, u=state)[order]
        np.testing.assert_allclose(gathered(f), expected, atol=1e-12 * abs(expected).max())
        expected = skfem.BilinearForm(jacobian_form).assemble(basis, u=state).toarray()
        np.testing.assert_allclose(
            jacobian[mine, :], expected[order][mine][:, order], atol=tolerance * abs(expected).max()
        )


def _newton(problem):
    snes, u = problem.snes(), problem.initial_guess()
    snes.getKSP().setTolerances(rtol=1e-12)
    snes.setTolerances(rtol=0, atol=1e-12)
    snes.solve(None, u)
    assert snes.getConvergedReason() > 0
    return u


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_error_falls_at_order_p_plus_one(degree):
    sizes = np.array([4, 8, 16])
    problems = [fem.Problem(fem.poisson(), fem.unit_square(n), degree) for n in sizes]
    errors = [problem.error(_newton(problem)) for problem in problems]
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(degree + 1, abs=0.1)


def test_dirichlet_and_neumann_values_give_a_quadratic_exactly():
    def exact(x):
        return 1 + x[0] ** 2 + 3 * x[0] * x[1]

    pde = fem.PDE(
        load=-2.0,
        dirichlet={"left": exact, "top": exact},
        neumann={"right": lambda x: 2 + 3 * x[1], "bottom": lambda x: -3 * x[0]},
        exact=exact,
    )
    problem = fem.Problem(pde, fem.unit_square(4), 2)
    assert problem.error(_newton(problem)) < 1e-11


@pytest.mark.parametrize(("n", "degree"), [(1, 3), (2, 1)])
def test_ranks_may_be_empty(n, degree):
    shared, alone = (
        fem.Problem(fem.elliptic(), fem.unit_square(n, comm), degree)
        for comm in (WORLD, MPI.COMM_SELF)
    )
    assert _newton(shared).norm() == pytest.approx(_newton(alone).norm(), rel=1e-10)


def test_each_rank_holds_only_its_part():
    mesh = fem.unit_square(30)
    assert mesh.cells.shape[1] <= 1.15 * 1800 / WORLD.size
    assert WORLD.allreduce(int(mesh.counted_cells.sum())) == 1800


def test_an_exception_in_the_physics_of_one_rank_reaches_all():
    def source(u, grad):
        if WORLD.rank == WORLD.size - 1:
            raise ArithmeticError("no such material")
        return u

    problem = fem.Problem(fem.PDE(source=source, load=1.0), fem.unit_square(6))
    snes = problem.snes()
    snes.solve(None, problem.vector())
    assert snes.getConvergedReason() < 0
    with pytest.raises(ArithmeticError, match="no such material"):
        problem.check()


@pytest.mark.parametrize(
    ("pde", "degree", "message"),
    [
        (fem.PDE(dirichlet={"inlet": 0}), 1, "no boundary 'inlet'; it has left"),
        (fem.PDE(), 5, "degree must be 1 to 4"),
        (fem.PDE(flux=lambda u, grad: u), 2, "flux must have the shape of grad"),
        (fem.PDE(source=lambda u, grad: grad), 2, "source must have the shape of u"),
    ],
)
def test_bad_pde(pde, degree, message):
    def evaluate():
        problem = fem.Problem(pde, fem.unit_square(2), degree)
        problem.residual(problem.vector(), problem.vector())

    with pytest.raises(ValueError, match=message):
        evaluate()
