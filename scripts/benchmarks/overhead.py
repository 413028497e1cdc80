"""Time per iteration against the nearest solver in PETSc's C."""

from petsc_descent._cli.cases.pde import PDECase
from petsc_descent._petsc import PETSc
from petsc_descent._solvers import SOLVERS

from .common import median_times, table, verdict

_ITERATIONS = 40


def _solver(name: str, pc: str, matrix: "PETSc.Mat") -> "PETSc.KSP":
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("python" if name in SOLVERS else name)
    if name in SOLVERS:
        ksp.setPythonContext(SOLVERS[name]())
    ksp.getPC().setType(pc)
    ksp.setTolerances(rtol=0, divtol=1e300, max_it=_ITERATIONS)
    return ksp


def _row(ours: str, theirs: str, pc: str, case: PDECase) -> list[str]:
    (matrix, b), x = case.system(), case.initial_guess()
    solvers = [_solver(name, pc, matrix) for name in (ours, theirs)]
    seconds = median_times(*(lambda ksp=ksp: ksp.solve(b, x) for ksp in solvers), rounds=21)
    each = [1e3 * t / ksp.getIterationNumber() for t, ksp in zip(seconds, solvers, strict=True)]
    for ksp in solvers:
        ksp.destroy()
    return [ours, theirs, pc, *(f"{t:.2f}" for t in each), verdict(each[0] / each[1], at_most=1.15)]


def run() -> None:
    case = PDECase("poisson", 167)
    pairs = [("SDM", "cg"), ("A2DM", "cg"), ("Euler", "richardson")]
    table(
        f"Time per iteration: Poisson, P3, {case.problem.unknowns:,} unknowns",
        ["ours", "PETSc's", "PC", "ours, ms", "PETSc's, ms", "ratio"],
        (_row(*pair, pc, case) for pair in pairs for pc in ("none", "jacobi", "ilu")),
    )
