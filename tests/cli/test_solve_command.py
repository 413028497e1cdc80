"""`petsc-descent solve` on the built-in PDEs."""

import json
import sys

import pytest

from support import ROOT, command, launch, solve_command


def test_default_is_preconditioned_burgers_on_four_ranks():
    done = launch(sys.executable, ROOT / "scripts" / "solve.py", ranks=4)
    assert (done.returncode, done.stderr) == (0, "")
    for expected in (
        "burgers",
        "GARM",
        "ranks 4",
        "preconditioner bjacobi",
        "converged",
        "6.759e-04",
    ):
        assert done.stdout.count(expected) == 1


@pytest.mark.parametrize(
    ("problem", "native", "ours"),
    [
        (["poisson"], "cg", "2dm"),
        (["convection-diffusion", "--velocity", "-1e1", "5"], "gmres", "nesterov"),
        (["elliptic", "--degree", "2"], "newtonls", "Ardm"),
    ],
)
def test_agrees_with_petscs_solver_across_rank_counts(problem, native, ours):
    theirs = solve_command(*problem, "--n", "6", "--method", native)
    result = solve_command(*problem, "--n", "6", "--method", ours, ranks=3)
    assert (theirs["ranks"], result["ranks"]) == (1, 3)
    assert result["solution_norm"] == pytest.approx(theirs["solution_norm"], rel=1e-6)
    for run in (theirs, result):
        assert run["residual_norm"] < 1e-8
        assert 0 < run["relative_residual"] < 1e-6
        assert run["residual_evaluations"] >= run["iterations"] > 0
        assert ("error" in run) == (problem[0] == "poisson")


def test_not_converged_exits_with_one_and_a_misspelt_option_is_reported():
    done = command("solve", "-ksp_monitor", "poisson", "-ksp_max_it", "2", "-ksp_rtl", "1", ranks=2)
    assert done.returncode == 1
    assert "DIVERGED_MAX_IT" in done.stdout
    assert done.stderr.count("was not used") == 1
    assert "-ksp_rtl was not used" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method magic", "unknown method 'magic'"),
        ("--method a2dm", "A2DM solves linear systems only"),
        ("-snes_type python -snes_python_type petsc_descent.SDM", "SDM solves linear systems only"),
        ("poisson --method asdm -ksp_asdm_gamma 1", "-ksp_asdm_gamma must be a number in [0, 1)"),
        ("--method ardm -snes_ardm_alpha -1", "-snes_ardm_alpha must be a positive number"),
        ("--method ardm -snes_ardm_beta fast", "must be one of adaptive, nesterov, not 'fast'"),
        ("-pc_type magic", "Unable to find requested PC type magic"),
        ("poisson --method cg -sub_pc_type magic", "Unable to find requested PC type magic"),
        ("--n 1000000", "GB of memory"),
        ("--n 0", "--n: must be at least 1"),
    ],
)
def test_bad_input_gets_one_message(words, message):
    done = command("solve", *words.split(), ranks=2)
    assert done.returncode == 2
    assert done.stderr.count(message) == 1, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "words", ["poisson", "poisson --method cg", "elliptic", "elliptic --method newtonls"]
)
def test_a_large_problem_starts_from_a_coarser_mesh(words):
    def solved(*options):
        monitor = "-ksp_monitor" if "poisson" in words else "-snes_monitor"
        done = command("solve", *words.split(), "--n", "100", "--json", monitor, *options, ranks=2)
        first, *_, last = done.stdout.splitlines()
        return float(first.split()[-1]), json.loads(last)

    (near, result), (far, usual) = solved(), solved("-mg_levels_pc_type", "sor")
    assert result["residual_norm"] < 1e-8
    assert result["solution_norm"] == pytest.approx(usual["solution_norm"], rel=1e-6)
    assert near < far / 10


def test_a_large_problem_with_dominant_convection_is_solved_the_usual_way():
    done = command("solve", "convection-diffusion", "--velocity", "2000", "0", "--n", "60")
    assert (done.returncode, done.stderr) == (0, "")
    assert "preconditioner ilu" in done.stdout


def test_an_interrupt_in_a_matrix_free_solve_is_no_crash():
    program = """
import fem_problems
def flux(u, grad):
    if u.dtype == complex and u.shape[1] > 700:
        raise KeyboardInterrupt
    return grad
start = fem_problems.PDE(load=2.0)
pde = fem_problems.PDE(flux=flux, load=1.0, start=start)
fem_problems.Problem(pde, fem_problems.unit_square(60), 3).solve()
"""
    printed = launch(sys.executable, "-c", program).stderr
    assert "KeyboardInterrupt" in printed
    assert "SEGV" not in printed


def test_import_leaves_petsc_to_the_host_program():
    program = """
import sys
from petsc_descent import ARDM
ARDM(alpha=1)
print(sorted({"petsc4py.PETSc", "mpi4py", "scipy", "skfem"} & set(sys.modules)))
"""
    assert launch(sys.executable, "-c", program).stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("words", "pc"),
    [
        ("poisson --method cg", "mg"),
        ("burgers", "mg"),
        ("convection-diffusion --velocity 2000 0", "ilu"),
    ],
)
def test_large_problems_get_multigrid_unless_convection_dominates(words, pc):
    result = solve_command(*words.split(), "--n", "36")
    assert result["preconditioner"] == pc
    assert result["residual_norm"] < 1e-8
    assert pc == "ilu" or result["iterations"] <= 12
