"""The solvers that the conformance tests cross with their checks.

PETSc's own Richardson iterations are among them, so that the expected behaviour is PETSc's.
"""

import pytest

from petsc_descent._solvers import SOLVERS

OUR_KSP = list(SOLVERS)
OUR_SNES = [name for name, solver in SOLVERS.items() if solver._method_type.solves_nonlinear]
NONSYMMETRIC = [name for name, solver in SOLVERS.items() if not solver._method_type.needs_symmetry]

# Stabilized has an inner KSP in place of a preconditioner.
WITH_PC = [name for name in OUR_KSP if name != "Stabilized"]

every_ksp_with_a_pc = pytest.mark.parametrize("name", [*WITH_PC, "richardson"])
our_ksp = pytest.mark.parametrize("name", OUR_KSP)
our_snes = pytest.mark.parametrize("name", OUR_SNES)
every_ksp = pytest.mark.parametrize("name", [*OUR_KSP, "richardson"])
every_snes = pytest.mark.parametrize("name", [*OUR_SNES, "nrichardson"])
#: The last is GARM under Newton's name, which needs the fixture `replacing`.
with_newton_and_replaced = pytest.mark.parametrize("name", [*OUR_SNES, "newtonls", "replaced"])


def new(name):
    return SOLVERS[name]() if name in SOLVERS else name


def as_options(name, kind, prefix=""):
    if name not in SOLVERS:
        return {f"{prefix}{kind}_type": "newtonls" if name == "replaced" else name}
    return {
        f"{prefix}{kind}_type": "python",
        f"{prefix}{kind}_python_type": f"petsc_descent.{name}",
    }


def put(options, *settings):
    for setting in settings:
        for key, value in setting.items():
            options[key] = value
