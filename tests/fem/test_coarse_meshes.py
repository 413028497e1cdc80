"""A mesh's coarser ones, and multigrid on them and on stretched cells."""

import numpy as np
import pytest
import skfem
from skfem.models.elasticity import linear_elasticity

import fem_problems as fem
from cycles import solved
from fem_problems._assembly.interpolation import on_finer_cells
from fem_problems._solving import coarse_solver
from support import WORLD

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def _small_problems_count_as_large(monkeypatch):
    monkeypatch.setattr(coarse_solver, "_MOST_TO_FACTOR", 50)


def refined(mesh, times, folder):
    path = WORLD.bcast(folder) / "mesh.vtu"
    if WORLD.rank == 0:
        mesh.save(path)
    return fem.read_mesh(path, times)


def iterations(problem, options, words=""):
    snes = solved(problem, options, words)
    return snes.getLinearSolveIterations(), snes.ksp.getPC().getMGCoarseSolve().getPC().getType()


@pytest.mark.parametrize(
    "source", [5, 8, 13, 33, "MeshLine", "MeshTri", "MeshQuad", "MeshTet", "MeshHex"]
)
def test_a_quadratic_is_carried_over_exactly_on_every_level(source, tmp_path):
    is_square = isinstance(source, int)
    mesh = fem.unit_square(source) if is_square else refined(getattr(skfem, source)(), 2, tmp_path)

    def quadratic(level):
        space = fem.Problem(fem.PDE(dirichlet={}), level, 2)._space
        return space.coefficients_of(lambda x: (1 + x[0] - 2 * x[-1]) * x[0]), space.layout

    assert mesh.coarser
    while step := mesh.coarser:
        found = on_finer_cells(*quadratic(step.mesh), step)
        assert abs(found - quadratic(mesh)[0]).max(initial=0) < 1e-12
        mesh = step.mesh


@pytest.mark.parametrize("dirichlet", [{"boundary": 0}, {"left": 0}, {(0, 0): 0}], ids=str)
@pytest.mark.parametrize("n", [32, 33, 47])
def test_coarser_squares_serve_any_number_of_cells(n, dirichlet, options):
    problem = fem.Problem(fem.PDE(load=1.0, dirichlet=dirichlet), fem.unit_square(n), 1)
    count, below = iterations(problem, options)
    assert below == "mg"
    assert count <= 14


def test_a_solid_on_a_refined_mesh(options, tmp_path):
    form = fem.WeakForm(
        element=skfem.ElementVector(skfem.ElementTetP2()),
        bilinear=linear_elasticity(),
        linear=skfem.LinearForm(lambda v, w: v[2]),
        dirichlet={"boundary": 0},
    )
    mesh = refined(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3), 2, tmp_path)
    count, below = iterations(fem.Problem(form, mesh), options)
    assert below == "mg"
    assert count <= 25


@pytest.mark.parametrize("speed", [30, 60])
def test_no_mesh_is_so_coarse_that_the_flow_dominates(speed, options):
    problem = fem.Problem(fem.convection_diffusion((speed, speed)), fem.unit_square(64), 2)
    assert iterations(problem, options)[0] <= 20


_EVEN = np.linspace(0, 1, 31)


@pytest.mark.parametrize(
    "words", ["", "-ksp_type cg -ksp_pc_side left -ksp_norm_type unpreconditioned"]
)
@pytest.mark.parametrize(
    ("kind", "x", "y", "degree"),
    [
        (skfem.MeshTri, 5 * _EVEN, _EVEN, 3),
        (skfem.MeshTri, _EVEN, 30 * _EVEN, 2),
        (skfem.MeshTri, _EVEN**3, _EVEN**3, 3),
        (skfem.MeshQuad, _EVEN**3, _EVEN, 2),
    ],
    ids=["5", "30", "graded", "graded quads"],
)
def test_stretched_cells_do_not_double_the_iterations(kind, x, y, degree, words, options):
    even, stretched = (
        iterations(fem.Problem(fem.PDE(load=1.0), fem.distribute(mesh), degree), options, words)[0]
        for mesh in (kind.init_tensor(_EVEN, _EVEN), kind.init_tensor(x, y))
    )
    assert stretched <= 2 * even
