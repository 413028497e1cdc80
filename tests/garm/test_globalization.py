"""Cold starts: longer steps where backtracking crawls, and the flow where Newton's steps fail."""

import numpy as np
import pytest
from petsc4py import PETSc

from conduction import Rod
from support import IS_COMPLEX, SNESReason, error_text, gathered, record, vector

pytestmark = [pytest.mark.mpi, pytest.mark.skipif(IS_COMPLEX, reason="the problems have kinks")]
FLOW, SEARCH_ONLY = "-snes_garm_globalization pseudo", "-snes_garm_globalization linesearch"
GRID = np.linspace(0, 1, 42)[1:-1]


class Model(Rod):
    """Diffusion and a reaction, whose Jacobian comes from complex steps."""

    #: Of the equations.
    weights = 1.0

    def __init__(self, name, options="", start=0.0, **attributes):
        super().__init__(name, options, n=len(GRID))
        vars(self).update(attributes)
        vector(start + 0 * GRID).copy(self.x)

    def residual(self, u):
        return self.weights * self.equations(u)

    def jacobian(self, u):
        return np.array([self.residual(u + step).imag for step in 1e-40j * np.eye(len(u))]).T * 1e40


class Contact(Model):
    penalty = 1e9

    def equations(self, u):
        gap = u + 0.05 + 2 * (GRID - 0.5) ** 2
        return self.stiffness @ u + 10 + self.penalty * np.where(gap.real < 0, gap, 0)


class Yielding(Model):
    """The stress saturates, as in plasticity."""

    def equations(self, u):
        strain = np.diff(u, prepend=0, append=0) * 41
        stress = strain / np.sqrt(1 + 1e4 * strain**2) + 1e-5 * strain
        return -np.diff(stress) * 41 + 1e-2 * u - 0.05 * np.sin(7 * GRID)


class Snapping(Model):
    """Past its fold, the only root is on the far branch."""

    def equations(self, u):
        return 1e-2 * self.stiffness @ u + 3 * u * (u - 1) * (u - 2) - 1.3 * np.sin(np.pi * GRID)


class Column(Model):
    nudge = 1e-2

    def equations(self, u):
        return self.stiffness @ u - 20 * (np.sin(u) + self.nudge * np.cos(u))


class Flat(Model):
    """Its Jacobian at the start is zero."""

    def equations(self, u):
        return self.stiffness @ u**3 - 5

    def jacobian(self, u):
        return self.stiffness * 3 * u**2


def _both(kind, options="", **attributes):
    return [kind(name, options, **attributes) for name in ("newtonls", "GARM")]


ROW_SCALES = pytest.mark.parametrize("weights", [1.0, 1 + GRID], ids=["energy", "no energy"])


@ROW_SCALES
def test_stiff_contact_takes_full_steps(weights):
    newton, ours = _both(Contact, weights=weights)
    assert newton.solve() < 0 < ours.solve()
    assert ours.count("J") <= 25
    assert record(ours.snes)["full steps on trial"] >= 1
    assert "pseudo-time steps" not in record(ours.snes)
    assert ours.error() < 1e-6


def test_the_programs_test_never_sees_a_residual_past_its_divergence_tolerance():
    ours = Contact("GARM")
    assert ours.solve() > 0
    history = ours.snes.getConvergenceHistory()[0]
    assert history.max() <= 1e4 * history[0]
    assert max(np.linalg.norm(ours.residual(u)) for kind, u in ours.calls if kind == "J") > (
        1e4 * history[0]
    )


def test_a_test_that_forbids_any_rise_gets_newtons_steps():
    def strict(snes, iteration, norms):
        seen[iteration] = norms[2]
        if iteration and norms[2] > seen[iteration - 1]:
            return SNESReason.DIVERGED_DTOL
        return SNESReason.CONVERGED_FNORM_RELATIVE if norms[2] < 1e-9 * seen[0] else 0

    ours, seen = Contact("GARM", "-snes_max_it 500", penalty=1e4), {}
    ours.snes.setConvergenceTest(strict)
    assert ours.solve() > 0
    assert record(ours.snes)["returns to Newton's path"] == 1


@ROW_SCALES
def test_yielding_needs_fewer_jacobians_for_newtons_root(weights):
    newton, ours = _both(Yielding, "-snes_max_it 500", weights=weights)
    assert min(newton.solve(), ours.solve()) > 0
    assert ours.count("J") < 0.7 * newton.count("J")
    np.testing.assert_allclose(ours.u, newton.u, atol=1e-5 * abs(newton.u).max())


@pytest.mark.parametrize("search", ["bt", "cp", "basic"])
def test_a_line_search_that_the_program_chose_takes_every_step(search):
    ours = Contact("GARM", f"-snes_linesearch_type {search} -snes_max_it 30")
    ours.solve()
    assert "long steps" not in record(ours.snes)


def test_a_program_with_a_check_gets_no_step_past_it():
    ours, checked = Contact("GARM", "-snes_max_it 30"), []
    ours.snes.setLineSearchPreCheck(lambda x, step: checked.append(gathered(x)) or False)
    ours.solve()
    assert len(checked) == ours.count("J")


@pytest.mark.parametrize("kind", [Contact, Snapping])
def test_with_the_line_search_alone_it_fails_as_newton_does(kind):
    newton, ours = kind("newtonls"), kind("GARM", SEARCH_ONLY)
    assert ours.solve() == newton.solve() < 0
    assert ours.count("J") <= 2 * newton.count("J")
    assert "recoveries" not in record(ours.snes)


@pytest.mark.parametrize("weights", [1.0, -1e-6, np.where(GRID < 0.5, 1, -1e4)])
def test_the_flow_snaps_through_whatever_the_signs_and_units_of_the_equations(weights):
    ours = Snapping("GARM", weights=weights)
    assert ours.solve() > 0
    assert record(ours.snes)["pseudo-time steps"] > 0
    assert ours.u.max() > 2
    assert ours.error() < 1e-6


def test_the_flow_follows_full_steps_that_have_diverged():
    class Saturating(Model):
        def equations(self, u):
            return 1e-4 * self.stiffness @ u + np.arctan(u) + 1e-9 * u**5

    options = "-snes_linesearch_type basic -snes_divergence_tolerance 5"
    newton, ours = _both(Saturating, options, start=5.0)
    assert newton.solve() == SNESReason.DIVERGED_DTOL
    assert ours.solve() > 0
    assert abs(ours.u).max() < 1e-6


@pytest.mark.parametrize("weights", [1.0, -1.0])
@pytest.mark.parametrize("start", [0.0, 1e-5])
def test_the_flow_starts_where_every_row_of_the_jacobian_is_about_zero(start, weights):
    class Degenerate(Model):
        def equations(self, u):
            return self.stiffness @ u**5 - 5

    newton, ours = _both(Degenerate, start=start, weights=weights)
    assert newton.solve() < 0 < ours.solve()
    assert ours.error() < 1e-6


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
@pytest.mark.parametrize(
    "nesting",
    [
        "lu",
        "redundant -redundant_pc_type lu",
        "asm -sub_pc_type lu",
        "composite -pc_composite_pcs lu -sub_0_pc_type lu",
        "ksp -ksp_pc_type lu",
        "mg -mg_levels_pc_type lu",
        "telescope -telescope_pc_type lu",
    ],
)
def test_a_mumps_that_has_met_a_zero_pivot_factors_the_shifted_matrix(nesting):
    factors = f"-pc_type {nesting}".split()[-2].replace("pc_type", "pc_factor_mat_solver_type")
    assert Flat("GARM", f"-pc_type {nesting} {factors} mumps").solve() > 0


@pytest.mark.parametrize("pc", ["sor", "jacobi", "mg"])
def test_a_smoother_that_has_met_a_zero_diagonal_takes_the_shifted_matrix(pc):
    ours = Flat("GARM", f"-pc_type {pc}")
    assert ours.solve() > 0
    assert ours.error() < 1e-6


def test_the_flow_holds_back_only_the_rows_whose_exponentials_explode():
    class Junctions(Model):
        def equations(self, u):
            return self.stiffness @ u / 41**2 + 1e-14 * np.exp(40 * u * (GRID > 0.8)) - 0.3

    ours = Junctions("GARM", FLOW)
    assert ours.solve() > 0
    assert ours.count("J") < 40


@pytest.mark.parametrize("nudge", [1e-2, 1e-6])
@pytest.mark.parametrize("weights", [1.0, -1.0])
def test_the_flow_finds_the_stable_state_of_a_column(nudge, weights):
    newton, ours = _both(Column, nudge=nudge, weights=weights)
    flowing = Column("GARM", FLOW, nudge=nudge, weights=weights)
    assert min(newton.solve(), ours.solve(), flowing.solve()) > 0
    np.testing.assert_allclose(ours.u, newton.u, rtol=1e-5)
    assert newton.u.max() < 0 < flowing.u.min()
    assert np.linalg.eigvalsh(weights * flowing.jacobian(flowing.u))[0] > 0
    assert flowing.error() < 1e-6


@pytest.mark.parametrize("coupling", [0.0, 1e-5])
def test_a_diagonal_that_an_instability_has_made_negative_is_no_change_of_sign(coupling):
    class Separating(Model):
        def equations(self, u):
            return coupling * self.stiffness @ u + u**3 - u

    ours = Separating("GARM", FLOW, start=0.1)
    assert ours.solve() > 0
    assert ours.u.min() > 0.9


def test_the_flow_obeys_the_programs_check_and_accepts_a_start_at_the_answer():
    def limit(_, step):
        step.scale(min(1, 0.1 / step.norm(PETSc.NormType.INFINITY)))
        return True

    ours = Column("GARM", FLOW)
    ours.snes.setLineSearchPreCheck(limit)
    assert ours.solve() > 0
    visited = np.array([u for kind, u in ours.calls if kind == "J"])
    assert abs(np.diff(visited, axis=0)).max() <= 0.1 + 1e-12
    answer = ours.u
    assert ours.solve() > 0
    np.testing.assert_allclose(ours.u, answer, rtol=1e-6)


def test_the_flow_keeps_variable_bounds():
    ours = Column("GARM", FLOW)
    ours.snes.setVariableBounds(vector(0 * GRID - 5), vector(0 * GRID + 1.5))
    assert ours.solve() > 0
    assert ours.u.min() > 0
    assert max(u.max() for _, u in ours.calls) == 1.5


def test_the_flow_says_that_it_needs_a_jacobian():
    with pytest.raises((ValueError, PETSc.Error)) as refusal:
        Column("GARM", f"{FLOW} -pc_type none").solve()
    assert "needs rounds on a Jacobian" in error_text(refusal)


@pytest.mark.parametrize("limit", [20, 50])
def test_a_problem_with_no_root_ends_at_newtons_point_within_the_limit(limit):
    newton, ours = (
        Rod(name, f"-snes_max_it {limit}", load=0.0, heating=4.0) for name in ("newtonls", "GARM")
    )
    for rod in (newton, ours):
        rod.nonlinearity = 0.0
        assert rod.solve() < 0
    assert ours.count("J") <= limit + newton.count("J")
    assert ours.count("F") <= 3 * newton.count("F")
    assert np.linalg.norm(ours.residual(ours.u)) < 1.1 * np.linalg.norm(newton.residual(newton.u))


def test_longer_steps_stop_at_a_pole():
    """Monod's uptake has a root with negative values beyond it."""

    class Uptake(Model):
        def equations(self, u):
            padded = np.concatenate([[1], u, u[-1:]])
            return -np.diff(padded, 2) * 40**2 + self.rate * u / (self.half + u)

    for rate, half in [(2.0, 0.005), (2.2, 0.01), (2.5, 0.03), (3.0, 0.05), (4.0, 0.1)]:
        newton, ours = _both(Uptake, start=1.0, rate=rate, half=half)
        if newton.solve() > 0 and newton.u.min() > 0:
            assert ours.solve() > 0
            np.testing.assert_allclose(ours.u, newton.u, rtol=1e-5)
