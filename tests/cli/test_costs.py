"""`petsc-descent compare` measures what a residual and a Jacobian cost."""

import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from petsc4py import PETSc

from benchmarks import tutorials
from petsc_descent._cli.costs import costs_of
from petsc_descent._cli.external import Account, Program, run_program
from petsc_descent._cli.progress import Progress
from petsc_descent._cli.race import Entrant, Race
from petsc_descent._petsc import calls, stopwatch, witness
from support import WORLD, command

HOST = sys.executable, str(Path(__file__).with_name("insistent_program.py"))
OPTIONS = r"-snes_garm_residual_cost (\S+) -snes_garm_jacobian_cost (\S+)"


@pytest.mark.mpi
@pytest.mark.parametrize("lag", [1, 3, -2])
def test_each_cost_is_its_fastest_call_on_the_slowest_rank(lag, options, monkeypatch):
    clock = SimpleNamespace(now=0.0, calls=0)
    monkeypatch.setattr(stopwatch, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def spend(ticks):
        clock.calls += 1
        clock.now += (ticks * (1 + WORLD.rank) + 100 * (clock.calls % 11 == 0)) / 2**20

    class Identity:
        def mult(self, matrix, u, out):
            spend(2)
            u.copy(out)

    def residual(snes, u, out):
        spend(10)
        out.array[:] = u.array_r - 1

    u = PETSc.Vec().createMPI(6)
    matrix = PETSc.Mat().createPython([u.getSizes()] * 2, Identity())
    matrix.setUp()
    snes = PETSc.SNES().create()
    snes.setFunction(residual, u.duplicate())
    snes.setJacobian(lambda *_: spend(60), matrix)
    options["snes_lag_jacobian"], options["ksp_type"], options["pc_type"] = lag, "preonly", "none"
    snes.setFromOptions()
    snes.solve(None, u)
    lags = calls.lags(snes)
    times = stopwatch.measure(snes, stopwatch.matrix_of(snes))
    assert [2**20 * seconds / WORLD.size for seconds in times] == pytest.approx([10, 60, 2])
    assert calls.lags(snes) == lags
    snes.destroy()


def test_each_solver_gets_the_costs_of_its_largest_problem_or_a_reason():
    measurements = [
        {"prefix": "heat_", "unknowns": 90, "times": [6, 370.4, 3], "has_pc": True},
        {"prefix": "heat_", "unknowns": 9, "times": [1, 1, 1], "has_pc": True},
        {"prefix": "flow_", "unknowns": 9, "obstacle": "no matrix"},
    ]
    costs = costs_of(Account(measurements=measurements))
    words = "-heat_snes_garm_residual_cost 2 -heat_snes_garm_jacobian_cost 120"
    assert (costs.options, costs.are_of_use) == (words.split(), True)
    assert "could not be measured for -flow_snes: no matrix." in costs.report
    assert "exit status 9" in costs_of(Account(reason="exit status 9")).report


@pytest.mark.parametrize(
    ("options", "words", "are_of_use"),
    [
        ("-snes_mf_operator -pc_type jacobi", OPTIONS, True),
        ("-pc_type none", OPTIONS, False),
        ("-snes_mf", "could not be measured: the solver has no Jacobian matrix", False),
        ("-host_mode strict", "could not be measured: .* ended in an error", False),
    ],
)
def test_says_what_it_can_and_cannot_measure(options, words, are_of_use):
    account = run_program(Program(HOST), options.split(), 1, 60, witness.Measurements)
    costs = costs_of(account)
    assert account.converged
    assert re.search(words, costs.report)
    assert costs.are_of_use == are_of_use


def test_the_command_prints_them_and_runs_garm_with_them():
    direct = "-ksp_type", "preonly", "-pc_type", "lu"
    done = command("compare", "--methods", "garm", *direct, "--", *HOST)
    assert done.returncode == 0, done.stderr
    assert all(float(cost) > 0 for cost in re.search(OPTIONS, done.stdout).groups())
    assert re.search(r"^GARM, measured costs, as newtonls .* yes ", done.stdout, re.MULTILINE)


def test_one_of_our_problems_on_two_ranks():
    solve = Program([sys.executable, "-m", "petsc_descent", "solve", "elliptic", "--n", "3"])
    race = Race(solve, [], 2, Progress(), None, records_history=False, is_users_program=False)
    costs = costs_of(race.measure_costs())
    assert re.search(OPTIONS, costs.report)
    assert race.options(Entrant("GARM", [], costs=costs.options)) == costs.options


@pytest.mark.parametrize(
    ("tutorial", "options"),
    [
        ("snes/ex5.c", "-ksp_type preonly -pc_type lu -snes_grid_sequence 1"),
        ("ts/ex13.c", "-ts_type beuler -ts_max_steps 2"),
    ],
)
def test_a_compiled_program(tutorial, options, tmp_path):
    if reason := tutorials.why_unavailable():
        (pytest.fail if os.environ.get("REQUIRE_TUTORIALS") else pytest.skip)(reason)
    program = Program([str(tutorials.build(tutorial, tmp_path))])
    account = run_program(program, options.split(), 1, 60, witness.Measurements)
    assert account.converged
    assert re.search(OPTIONS, costs_of(account).report)
