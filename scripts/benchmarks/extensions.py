"""Section 5.2 of the ARDM paper: an inner Krylov solve as M⁻¹, and the damping operator C."""

from .common import table
from .programs import GARM, PAPER, finite_elements, measure

_ARDM = "-snes_type python -snes_python_type petsc_descent.ARDM"
_INNER = "-pc_type ksp -ksp_ksp_type gmres -ksp_ksp_rtol 0.01 -ksp_pc_type ilu"
VARIANTS = {
    "ARDM, ILU": f"{_ARDM} -pc_type ilu",
    "with C = M + αJ": f"{_ARDM} -pc_type ilu -snes_ardm_damping jacobian",
    "ARDM, inner GMRES": f"{_ARDM} {_INNER}",
    "GARM's steps, ILU": f"{GARM} -snes_garm_count steps -pc_type ilu",
    "GARM's steps, inner GMRES": f"{GARM} -snes_garm_count steps {_INNER}",
}


def _cell(command: list[str], options: str) -> str:
    run = measure(command, f"{options} -snes_max_funcs 5000", time_limit=30)
    return f"{run.evaluations}, {run.seconds:.2f} s" if run.converged else "fails"


def run() -> None:
    problems = {
        name: finite_elements(PAPER[name][0], 2 * PAPER[name][1]) for name in list(PAPER)[2:]
    }
    table(
        "Inner Krylov solves and damping, at twice the paper's n: evaluations and time",
        ["problem", *VARIANTS],
        ([name, *(_cell(c, v) for v in VARIANTS.values())] for name, c in problems.items()),
    )
