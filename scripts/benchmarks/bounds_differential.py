"""GARM against `vinewtonrsls` on seeded bounded problems: python -m benchmarks.bounds_differential

It looks for a false success, another answer, a failure where PETSc converges, a residual outside
the bounds, and a change to the program's matrix. It runs on any number of ranks.
"""

from __future__ import annotations

import itertools
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import petsc_descent
from petsc_descent._drivers.database import default_options

from .bounds_models import KINDS, Array, Model

_DIRECT = "lu" if MPI.COMM_WORLD.size == 1 else "redundant"
_DIAGONAL = "-pc_type jacobi -ksp_gmres_restart 100"
SOLVERS = {
    "lu": f"-ksp_type preonly -pc_type {_DIRECT}",
    "cholesky": "-pc_type bjacobi -sub_pc_type cholesky",
    "ilu": "-pc_type bjacobi",
    "bcgs": "-ksp_type bcgs -pc_type asm",
    "jacobi": _DIAGONAL,
    "gamg": "-pc_type gamg",
    "mg": "-pc_type mg -pc_mg_levels 2",
    "fieldsplit": "-pc_type fieldsplit -pc_fieldsplit_block_size 2",
    "matrix-free operator": "-snes_mf_operator -pc_type bjacobi",
    "matrix-free": "-snes_mf",
    "no Jacobian": "-pc_type none",
    "colouring": "-snes_fd_color -pc_type bjacobi",
    "steps": "-snes_garm_count steps -pc_type bjacobi",
    "lagged": "-snes_lag_preconditioner 3 -pc_type bjacobi",
    "full steps": f"-snes_linesearch_type basic -pc_type {_DIRECT}",
}
#: GARM takes steps on the residual, which may lead to another root than Newton's.
_NO_NEWTON = ("no Jacobian", "matrix-free", "steps")
#: PETSc's solver can end in an error under the first four, so it takes LU for them all.
_WITHOUT_CONTROL = ("gamg", "mg", "fieldsplit", "matrix-free operator", *_NO_NEWTON)
#: Of the range of u. Both solvers stop at 1e-8 of the first residual.
_SAME_ANSWER = 1e-4


class Case(NamedTuple):
    seed: int
    kind: str
    solver: str
    solves: int
    #: Whether GARM runs under the name vinewtonrsls.
    replaces: bool

    @classmethod
    def draw(cls, seed: int) -> Case:
        random = np.random.default_rng([seed, 0])
        kind, solver = str(random.choice(KINDS)), list(SOLVERS)[seed % len(SOLVERS)]
        if solver == "cholesky":
            kind = kind if kind in ("uptake", "damage") else "linear"
        kind = "species" if solver == "fieldsplit" else kind
        if kind == "species" and solver in ("no Jacobian", "matrix-free"):
            kind = "uptake"  # with no preconditioner, fields need similar units
        replaces = solver not in _NO_NEWTON and random.random() < 0.5
        return cls(seed, kind, solver, int(random.choice([1, 6])), replaces)


def _whole(vector: PETSc.Vec) -> Array:
    return np.concatenate(MPI.COMM_WORLD.allgather(vector.array_r.real.copy()))


class Run:
    """One solver's sequence of solves, up to its first failure."""

    def __init__(self, case: Case, snes_type: str, options: str) -> None:
        self.model, self.counts = Model(case.kind, case.seed), Counter[str]()
        self.answers: list[Array] = []
        self._is_coloured = "-snes_fd_color" in options
        self.faults: set[str] = set()
        self._grid = self.model.new_grid()
        self._matrix, self._entries = self._grid.createMat(), None
        self._x, self._f, self._lower, self._upper = (
            self._grid.createGlobalVec() for _ in range(4)
        )
        self._mine = slice(*self._x.getOwnershipRange())
        self.snes = PETSc.SNES().create()
        self.snes.setDM(self._grid)
        self.snes.setFunction(self._residual, self._f)
        if "-snes_mf" not in options.split():
            self.snes.setJacobian(self._jacobian, self._matrix)
        words = f"-snes_type {snes_type} {options} -".split()
        pairs = itertools.pairwise(words)
        settings = {k[1:]: None if v[0] == "-" else v for k, v in pairs if k[0] == "-"}
        with default_options(settings), np.errstate(all="ignore"):
            self.snes.setFromOptions()
            self._solve(case.solves)

    def destroy(self) -> None:
        for thing in (self.snes, self._matrix, self._x, self._f, self._lower, self._upper):
            thing.destroy()
        self._grid.destroy()

    def _solve(self, solves: int) -> None:
        model = self.model
        self._x.array[:] = model.to_program(model.u)[self._mine]
        for step in range(solves):
            for vector, bound in zip((self._lower, self._upper), model.bounds(), strict=True):
                vector.array[:] = np.clip(bound[self._mine], PETSc.NINFINITY, PETSc.INFINITY)
            self.snes.setVariableBounds(self._lower, self._upper)
            first = self._reduced_norm(np.clip(_whole(self._x), *model.bounds()))
            self.snes.solve(None, self._x)
            self.reason = self.snes.getConvergedReason()
            self.counts["iterations"] += self.snes.getIterationNumber()
            if self.reason <= 0:
                return
            self._check(x := _whole(self._x), first)
            self.answers.append(model.to_model(x))
            model.advance(step + 1, x)

    def _reduced_norm(self, x: Array) -> float:
        (lower, upper), f = self.model.bounds(), self.model.residual(x)
        is_held = ((x <= lower + 1e-8) & (f > 0)) | ((x >= upper - 1e-8) & (f < 0))
        return float(np.linalg.norm(f[~is_held]))

    def _check(self, x: Array, first: float) -> None:
        norm = self._reduced_norm(x)
        if not norm <= 1.001 * self.snes.rtol * first:
            self.faults.add("false success")
        if not np.isclose(norm, self.snes.getFunctionNorm(), rtol=1e-6, atol=0):
            self.faults.add("wrong norm")
        if not np.array_equal(_whole(self._f), self.model.residual(x)):
            self.faults.add("wrong function vector")
        if self._entries is not None:
            is_same = np.array_equal(self._entries, self._matrix.getValuesCSR()[2])
            if not MPI.COMM_WORLD.allreduce(is_same, MPI.LAND):
                self.faults.add("matrix changed")

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        values, (lower, upper) = _whole(x), self.model.bounds()
        is_kept = (lower <= values) & (values <= upper)
        if self._is_coloured:  # PETSc moves every unknown, and these have no room
            is_kept |= lower == upper
        if not is_kept.all():
            self.faults.add("residual outside the bounds")
        self.counts["residuals"] += 1
        out.array[:] = self.model.residual(values)[self._mine]

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, out: PETSc.Mat) -> None:
        rows = self.model.jacobian(_whole(x))[self._mine]
        rows.eliminate_zeros()
        out.zeroEntries()
        indices = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
        out.setValuesCSR(*indices, rows.data)
        out.assemble()
        if operator != out:
            operator.assemble()
        self.counts["Jacobians"] += 1
        self._entries = out.getValuesCSR()[2]


def judge(case: Case, extra: str = "") -> tuple[set[str], Counter[str], Counter[str]]:
    """GARM's faults, its counts, and PETSc's. It has no counts where either failed."""
    petsc_descent.register(replace_newton=True)
    options = SOLVERS[case.solver]
    controls = SOLVERS["lu"] if case.solver in _WITHOUT_CONTROL else options
    control = Run(case, "vinewtonrsls", f"{controls} -snes_replace_newton false")
    garm = Run(case, "vinewtonrsls" if case.replaces else "garm", f"{options} {extra}")
    faults = garm.faults
    if len(garm.answers) < len(control.answers):
        faults.add(f"failure {garm.reason}")
    has_own_root = case.kind == "bistable" and case.solver in _NO_NEWTON
    for ours, petscs in zip(garm.answers, control.answers, strict=False):
        if abs(ours - petscs).max() > _SAME_ANSWER * max(np.ptp(petscs), 1) and not has_own_root:
            faults.add("another answer")
    garm.destroy()
    control.destroy()
    if len(garm.answers) == len(control.answers) == case.solves:
        return faults, garm.counts, control.counts
    return faults, Counter(), Counter()


def main(seeds: Iterable[int], extra: str = "") -> int:
    say: Any = PETSc.Sys.Print
    faulty, ratios = 0, dict[str, list[list[float]]]()
    for case in map(Case.draw, seeds):
        faults, ours, petscs = judge(case, extra)
        faulty += bool(faults)
        if faults:
            say(case, ", ".join(sorted(faults)))
        if ours["Jacobians"] and petscs["Jacobians"]:
            shares = [ours[name] / petscs[name] for name in ("Jacobians", "residuals")]
            ratios.setdefault(case.solver, []).append(shares)
    for solver, rows in ratios.items():
        jacobians, residuals = np.exp(np.log(rows).mean(axis=0))
        say(f"{solver}: {jacobians:.2f} of PETSc's Jacobians, {residuals:.2f} of its residuals")
    say(f"{faulty} cases with faults")
    return faulty


if __name__ == "__main__":
    limits = [int(word) for word in sys.argv[1:3]] or [500]
    sys.exit(bool(main(range(*limits), " ".join(sys.argv[3:]))))
