"""The block preconditioner for saddle points: where it is the default, its counts, its fallback."""

from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from petsc4py import PETSc
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

import fem_problems as fem
from fem_problems._assembly.fields import range_by_field
from fem_problems._solving import failure, preconditioners, saddle_point, schur, velocity_cycle

pytestmark = pytest.mark.mpi
Vector = skfem.ElementVector
TAYLOR_HOOD = Vector(skfem.ElementTriP2()) * skfem.ElementTriP1()
PIPE = {"inlet": lambda x: ((x[1] * (1 - x[1]), 0), None), "walls": (0, None)}
CLOSED = {"boundary": (0, None)}


@pytest.fixture(autouse=True)
def seen(monkeypatch):
    """Small problems count as large. Gives the PC's type and the cycles for each Jacobian."""
    monkeypatch.setattr(preconditioners, "_MOST_TO_FACTOR_IN_A_FLOW", {2: 20, 3: 20})
    record = SimpleNamespace(types=[], cycles=[])
    refill, apply = preconditioners.refill, schur.SchurInverse.apply

    def watched_refill(pc, *arguments):
        refill(pc, *arguments)
        record.types.append("lu" if pc.getType() == "redundant" else pc.getType())
        record.cycles.append(0)

    def counted_apply(*arguments):
        record.cycles[-1] += 1
        apply(*arguments)

    monkeypatch.setattr(preconditioners, "refill", watched_refill)
    monkeypatch.setattr(schur.SchurInverse, "apply", counted_apply)
    return record


def box(n, kind=skfem.MeshTri, length=1, power=1):
    across = [np.linspace(0, 1, n + 1) ** power] * (kind.elem.refdom.dim() - 1)
    mesh = kind.init_tensor(np.linspace(0, length, length * n + 1), *across)
    return mesh.with_boundaries(
        {
            "inlet": lambda x: x[0] == 0,
            "ends": lambda x: x[0] % length == 0,
            "walls": lambda x: x[1] % 1 == 0,
        }
    )


def stokes(viscosity=lambda x: 1, gradient=-1, divergence=-1, density=0, drag=0):
    def residual(v, q, w):
        u, p = w.u
        force = drag * u + (density * (w.u_t[0] + mul(grad(u), u)) if density else 0)
        momentum = viscosity(w.x) * ddot(sym_grad(u), grad(v)) + dot(force, v)
        return momentum + gradient * p * div(v) + divergence * q * div(u) + w.x[0] * v[1]

    return residual


def flow(mesh=None, residual=None, dirichlet=PIPE, element=TAYLOR_HOOD, **rest):
    form = fem.WeakForm(
        element=element, residual=residual or stokes(), dirichlet=dirichlet, intorder=4, **rest
    )
    return fem.Problem(form, fem.distribute(box(8) if mesh is None else mesh))


def iterations(problem, seen):
    """Of the first linear solve. Only the block preconditioner may have been used."""
    seen.cycles.clear()
    problem.solve()
    assert set(seen.types) == {"fieldsplit"}
    return seen.cycles[0]


def one_solve(problem, seen, options):
    options["snes_type"] = "ksponly"
    return iterations(problem, seen)


def assert_is_lus_answer(problem, solve, options):
    u = solve()
    options["mat_mumps_icntl_14"] = 200  # an option of LU's, on any build
    expected = solve()
    errors, sizes = (range_by_field(problem._space, x) for x in (u - expected, expected))
    assert (errors < 1e-5 * sizes).all()


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_navier_stokes_has_the_answer_of_lu(method, seen, options):
    problem = flow(residual=stokes(density=100))
    assert_is_lus_answer(problem, lambda: problem.solve(method), options)
    assert seen.types == sorted(seen.types)
    assert (seen.types[0], seen.types[-1]) == ("fieldsplit", "lu")


def test_iterations_do_not_grow_with_the_size(seen, options):
    small, large = (one_solve(flow(box(n)), seen, options) for n in (12, 36))
    assert large <= min(1.3 * small, 40)


@pytest.mark.parametrize(
    "residual",
    [
        stokes(lambda x: 1e12),
        stokes(lambda x: 1e-6),
        stokes(gradient=1),
        stokes(divergence=1e3),
        stokes(lambda x: -1, gradient=1),
        stokes(lambda x: 1e4 ** x[0]),
        stokes(drag=1e7),
    ],
    ids=["thick", "thin", "gradient", "divergence", "negated", "varying", "drag"],
)
def test_no_size_or_sign_of_a_term_matters(residual, seen, options):
    assert one_solve(flow(residual=residual), seen, options) <= 50


@pytest.mark.parametrize(("viscosity", "force", "source"), [(1e15, 1e15, 0), (1e-12, 0, 1)])
def test_a_load_on_one_field_in_any_units(viscosity, force, source, seen):
    def residual(v, q, w):
        u, p = w.u
        momentum = viscosity * ddot(grad(u), grad(v)) - p * div(v) + force * w.x[0] * v[1]
        return momentum - q * (div(u) - source * w.x[0])

    assert iterations(flow(None, residual, {"walls": (0, None)}), seen) <= 40


SLIP = {"ends": ((0, None), None), "walls": ((None, 0), None)}
CASES = {
    "free pressure": (box(8), TAYLOR_HOOD, CLOSED),
    "pinned pressure": (box(8), TAYLOR_HOOD, CLOSED | {(0, 0): (None, 0)}),
    "slip walls": (box(24), TAYLOR_HOOD, SLIP),
    "long duct": (box(3, length=40), TAYLOR_HOOD, PIPE),
    "no free vertex": (box(1, length=9), TAYLOR_HOOD, PIPE),
    "graded": (box(8, power=2), TAYLOR_HOOD, PIPE),
    "MINI": (box(8), Vector(skfem.ElementTriMini()) * skfem.ElementTriP1(), PIPE),
    "P2-P0": (box(8), Vector(skfem.ElementTriP2()) * skfem.ElementTriP0(), PIPE),
    "quads": (box(8, skfem.MeshQuad), Vector(skfem.ElementQuad2()) * skfem.ElementQuad1(), PIPE),
    "tetrahedra, some with no free velocity": (
        box(3, skfem.MeshTet),
        Vector(skfem.ElementTetP2()) * skfem.ElementTetP1(),
        CLOSED,
    ),
    "hexahedra": (box(2, skfem.MeshHex), Vector(skfem.ElementHex2()) * skfem.ElementHex1(), CLOSED),
}


@pytest.mark.parametrize("case", CASES)
def test_meshes_elements_and_conditions(case, seen, options):
    mesh, element, dirichlet = CASES[case]
    assert one_solve(flow(mesh, None, dirichlet, element), seen, options) <= 60


def test_nearly_incompressible_solid_with_the_pressure_first(seen, options):
    def residual(q, v, w):
        p, u = w.u
        return ddot(sym_grad(u), grad(v)) + p * div(v) + q * (div(u) - p / 1e4) + v[1]

    element = skfem.ElementTriP1() * Vector(skfem.ElementTriP2())
    assert one_solve(flow(None, residual, {"inlet": (None, 0)}, element), seen, options) <= 50


@pytest.mark.parametrize("dt", [1e-6, 1e2])
def test_short_and_long_time_steps(dt, seen):
    problem = flow(residual=stokes(density=1))
    list(problem.evolve(0, [0, dt], "newtonls", dt=dt))
    assert set(seen.types) == {"fieldsplit"}
    assert max(seen.cycles) <= 35


def test_a_sweep_into_dominant_convection(seen):
    def residual(v, q, w):
        return stokes()(v, q, w) + w.speed * dot(grad(w.u[0])[:, 0], v)

    problem = flow(box(12), residual, parameters={"speed": 0})
    list(problem.sweep("speed", [0, 10, 100], "newtonls"))
    assert set(seen.types) == {"fieldsplit"}
    assert max(seen.cycles) <= 70


def test_a_coarse_level_on_which_gamg_diverges_is_factored(seen):
    def residual(v, q, w):
        return stokes()(v, q, w) + 500 * dot(grad(w.u[0])[:, 0], v)

    assert iterations(flow(box(32), residual), seen) <= 150


def heated_solid(v, q, w):
    u, heat = w.u
    return ddot(sym_grad(u), grad(v)) - heat * div(v) + dot(grad(heat), grad(q)) - q


def porous_solid(v, q, w):
    return stokes()(v, q, w) - dot(grad(w.u[1]), grad(q))


@pytest.mark.parametrize(
    ("residual", "element"),
    [
        (heated_solid, TAYLOR_HOOD),
        (porous_solid, TAYLOR_HOOD),
        (porous_solid, Vector(skfem.ElementTriP1()) * skfem.ElementTriP1()),
    ],
)
def test_other_forms_of_two_fields_are_factored(residual, element, seen):
    flow(None, residual, {"inlet": 0}, element).solve()
    assert set(seen.types) == {"lu"}


def test_a_small_flow_is_factored(seen, monkeypatch):
    problem = flow()
    monkeypatch.setattr(preconditioners, "_MOST_TO_FACTOR_IN_A_FLOW", {2: problem.unknowns})
    problem.solve()
    assert set(seen.types) == {"lu"}


@pytest.mark.parametrize("words", ["-ksp_type preonly", "-mat_mumps_icntl_14 50"])
def test_options_that_count_on_lu_keep_it(words, seen, options):
    options.insertString(words)
    flow().solve()
    assert set(seen.types) == {"lu"}


def test_a_block_takes_the_users_options_and_none_is_left_behind(seen, options, monkeypatch):
    monkeypatch.setattr(velocity_cycle.VelocityCycle, "_build", lambda *_: 1 / 0)
    options["fieldsplit_u_pc_type"] = "redundant"
    before = options.getAll()
    assert iterations(flow(names=["u", "p"]), seen) <= 25
    assert options.getAll() == before


def test_a_preconditioner_for_the_pressure_gets_entries(seen, options):
    options["fieldsplit_1_pc_type"] = "jacobi"
    assert iterations(flow(), seen) == 0


def test_a_name_need_not_suit_an_option(seen):
    assert iterations(flow(names=["fluid velocity", "p (Pa)"]), seen) <= 25


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
@pytest.mark.parametrize("is_steady", [True, False])
def test_lu_takes_over_where_it_fails(method, is_steady, seen, options, monkeypatch):
    def fail(*_):
        raise FloatingPointError

    def solve():
        if is_steady:
            return problem.solve(method)
        return list(problem.evolve(0, [0, 1], method, dt=0.5))[-1][1]

    monkeypatch.setattr(velocity_cycle.VelocityCycle, "_build", fail)
    problem = flow(box(4), stokes(density=1))
    assert_is_lus_answer(problem, solve, options)
    assert seen.types[0] == "fieldsplit"


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_an_inflow_with_no_outlet_is_no_success(method):
    with pytest.raises(RuntimeError, match="did not converge"):
        flow(box(3), dirichlet=CLOSED | PIPE).solve(method)


def test_an_error_in_the_jacobian_is_raised_with_no_factorization(seen):
    def jacobian(u, p, v, q, w):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        flow(jacobian=jacobian).solve()
    assert set(seen.types) == {"fieldsplit"}


@pytest.mark.parametrize("method", ["newtonls", "GARM"])
def test_an_error_in_a_block_is_raised_after_the_solve(method, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(velocity_cycle.VelocityCycle, "_build", fail)
    with pytest.raises(MemoryError):
        flow(box(4)).solve(method)


class Raised(PETSc.Error):
    def __init__(self, code, *calls):
        super().__init__(code)
        self._calls = calls

    def __str__(self):
        return "\n".join(f"[0] {call}() at file.c:1" for call in self._calls)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (Raised(55, "MatCreateSubMatrix"), "the solver ran out of memory"),
        (Raised(10, "MatLUFactorSymbolic", "PetscMallocAlign"), "factorization ran out of memory"),
        (Raised(71, "MatLUFactorNumeric"), "MatLUFactorNumeric"),
    ],
    ids=["code", "allocator", "another"],
)
def test_a_lack_of_memory_is_named(error, words):
    with pytest.raises(RuntimeError, match=words), failure.naming_lack_of_memory():
        raise error


def cavity():
    lid = {"walls": lambda x, speed, t: (((speed + t) * x[1], 0), None), "ends": (0, None)}
    form = fem.WeakForm(
        element=TAYLOR_HOOD,
        residual=stokes(density=1),
        dirichlet=lid | {(0, 0): (None, 0)},
        parameters={"speed": 0.0},
    )
    return fem.Problem(form, fem.distribute(box(6)))


def test_a_path_of_flows_ends_on_the_sweeps_answer(seen):
    *_, (_, u) = cavity().follow("speed", 0, 20, step=20)
    assert set(seen.types) == {"fieldsplit"}
    ((_, expected),) = cavity().sweep("speed", [20])
    assert (u - expected).norm() < 1e-6 * expected.norm()


def test_time_steps_are_not_cut_again_and_again_for_a_failing_preconditioner(
    seen, options, monkeypatch
):
    monkeypatch.setattr(saddle_point, "RESTART", 2)
    options["ksp_max_it"] = 2
    list(flow(residual=stokes(density=1)).evolve(0, [0, 1], "newtonls", dt=1))
    assert seen.types.count("fieldsplit") <= 2  # the step's own, and that of the inflow's lift
    assert seen.types[-1] == "lu"
