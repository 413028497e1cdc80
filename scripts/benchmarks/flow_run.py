"""One measurement for flow.py: `cube CELLS`, or `case NAME`."""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import skfem
from mpi4py import MPI
from petsc4py import PETSc

from fem_problems._assembly.fields import range_by_field
from fem_problems._solving import preconditioners, schur

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.flow_cases import HELD_OUT, TUNED_ON, Case
from benchmarks.flow_problems import box, cavity

WORLD = MPI.COMM_WORLD


def _solve(case: Case) -> tuple[Any, PETSc.Vec, dict[str, Any]]:
    problem, types, cycles = case.make(), set(), []
    refill, apply = preconditioners.refill, schur.SchurInverse.apply

    def watched_refill(pc: PETSc.PC, *arguments: Any) -> None:
        refill(pc, *arguments)
        types.add(pc.getType())
        cycles.append(0)

    def counted_apply(*arguments: Any) -> None:
        cycles[-1] += 1
        apply(*arguments)

    start = time.perf_counter()
    with (
        mock.patch.object(preconditioners, "refill", watched_refill),
        mock.patch.object(schur.SchurInverse, "apply", counted_apply),
    ):
        if case.dt is None:
            u = problem.solve(case.method)
        else:
            *_, (_, u) = problem.evolve(0, [0, 2 * case.dt], case.method, dt=case.dt)
    figures = {
        "seconds": time.perf_counter() - start,
        "bytes": WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
        "unknowns": problem.unknowns,
        "cycles": cycles,
        "fell back": types != {"fieldsplit"},
    }
    return problem, u, figures


def _against_lu(case: Case) -> dict[str, Any]:
    """LU comes second, since the peak of a process's memory can only rise."""
    u, ours = _solve(case)[1:]
    PETSc.Options()["pc_type"] = "lu"
    try:
        problem, expected, theirs = _solve(case)
    except RuntimeError:
        return {"ours": ours}
    errors, sizes = (range_by_field(problem._space, x) for x in (u - expected, expected))
    return {"ours": ours, "lu": theirs, "difference": max(errors / sizes)}


if __name__ == "__main__":
    task, argument = sys.argv[1:]
    if task == "cube":
        found = _solve(Case(lambda: cavity(box(skfem.MeshTet, int(argument)))))[2]
    else:
        found = _against_lu((TUNED_ON | HELD_OUT)[argument])
    if WORLD.rank == 0:
        print(json.dumps(found))
