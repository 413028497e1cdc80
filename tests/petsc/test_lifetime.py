"""Work vectors, memory, garbage collection and the exit of the interpreter."""

import re
import sys
from pathlib import Path

import pytest

from solvers import new, our_ksp
from support import launch, make_ksp, solve_ksp, spd

PROGRAM = Path(__file__).parents[1] / "lifetime_program.py"


@our_ksp
def test_work_vectors_are_as_documented_and_a_second_solve_allocates_none(name):
    a, b = spd()
    context = new(name)
    ksp = make_ksp(context, a, "jacobi")
    solve_ksp(ksp, b)
    vectors = context._driver(ksp).workspace.vectors
    first = list(vectors)
    documented = re.search(
        r"Work vectors: (?:at most )?(\d+)(?:.*up to (\d+) more)?", context.__doc__
    )
    assert 0 < len(first) <= sum(int(count or 0) for count in documented.groups())
    solve_ksp(ksp, b)
    assert vectors == first
    ksp.destroy()
    assert not any(first)


@pytest.mark.parametrize("ranks", [1, 2])
def test_exit_with_live_solvers_after_one_rank_collects_garbage(ranks):
    done = launch(sys.executable, PROGRAM, "exit", ranks=ranks)
    assert (done.returncode, done.stdout.count("finished"), done.stderr) == (0, ranks, "")


@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_is_flat_over_a_thousand_solves_and_a_thousand_solvers(ranks):
    done = launch(sys.executable, PROGRAM, "memory", ranks=ranks)
    assert (done.returncode, done.stderr) == (0, "")
    growth = [int(kilobytes) for kilobytes in done.stdout.split()]
    # One leaked vector a cycle would be 24,000.
    assert len(growth) == 4
    assert max(growth) < 2000
