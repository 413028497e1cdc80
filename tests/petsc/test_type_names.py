"""-snes_type garm and -ksp_type a2dm, in Python. test_compiled_programs.py has C and Fortran."""

import sys

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from solvers import our_ksp, our_snes, put
from support import (
    command,
    laplacian,
    launch,
    make_ksp,
    make_snes,
    record,
    solve_command,
    solve_ksp,
    solve_snes,
)

A, B = laplacian(12) + np.eye(12), np.ones(12)
USE = "ksp = PETSc.KSP().create(); ksp.setFromOptions(); print(ksp.getType())"
IMPORTS = [
    "from petsc4py import PETSc",
    "import petsc4py; petsc4py.init(); from petsc4py import PETSc",
]
OPTION = {"PETSC_OPTIONS": "-ksp_type a2dm"}


@pytest.fixture(autouse=True)
def _registered():
    pd.register()


@pytest.mark.mpi
@our_ksp
def test_a_ksp_with_a_prefix_and_back_to_a_native_type(name, options):
    ksp = make_ksp("cg", A)
    ksp.setOptionsPrefix("flow_")
    options["flow_ksp_type"] = name.lower()
    ksp.setFromOptions()
    np.testing.assert_allclose(A @ solve_ksp(ksp, B), B)
    assert (ksp.getType(), type(ksp.getPythonContext())) == (name.lower(), getattr(pd, name))
    ksp.setType("cg")
    np.testing.assert_allclose(A @ solve_ksp(ksp, B), B)


@pytest.mark.mpi
@our_snes
def test_a_snes_takes_its_options(name, options):
    snes = make_snes("newtonls", lambda u: A @ u - B, 12)
    put(options, {"snes_type": name.lower(), f"snes_{name.lower()}_alpha": 0.125})
    snes.setFromOptions()
    np.testing.assert_allclose(A @ solve_snes(snes, 0 * B), B, rtol=1e-6)
    assert (snes.getType(), record(snes)["Jacobians"]) == (name.lower(), 0)
    assert snes.getPythonContext()._driver(snes).method.alpha == 0.125


@pytest.mark.mpi
def test_as_a_smoother(options):
    ksp = make_ksp("fgmres", laplacian(200), "gamg")
    options["mg_levels_ksp_type"] = "2dm"
    ksp.setFromOptions()
    solve_ksp(ksp, np.ones(200))
    assert 0 < ksp.getIterationNumber() < 30
    assert ksp.getPC().getMGSmoother(1).getType() == "2dm"


def test_a_linear_method_is_no_snes_type():
    with pytest.raises(PETSc.Error):
        PETSc.SNES().create().setType("a2dm")


@pytest.mark.parametrize("imports", IMPORTS)
def test_register_waits_for_the_program_to_initialise_petsc(imports):
    early = "import sys, petsc_descent; petsc_descent.register(); petsc_descent.register()"
    check = "assert 'petsc4py.PETSc' not in sys.modules; import mpi4py.MPI"
    done = launch(sys.executable, "-c", f"{early}; {check}; {imports}; {USE}", env=OPTION)
    assert (done.returncode, done.stdout, done.stderr) == (0, "a2dm\n", "")


@pytest.mark.parametrize("imports", IMPORTS)
@pytest.mark.parametrize("start", [[], ["sh", "-c", '"$@"', "sh"]], ids=["direct", "from a shell"])
def test_exec_registers_them_in_a_python_program(imports, start):
    program = f"import mpi4py.MPI; {imports}; {USE}"
    done = command("exec", *start, "python", "-c", program, env=OPTION)
    assert (done.returncode, done.stdout, done.stderr) == (0, "a2dm\n", "")


def test_exec_leaves_other_pythons_and_their_own_customisation_alone(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('customised')")
    program = "import sys; print([m for m in sys.modules if m.startswith(('petsc', 'numpy'))])"
    done = command("exec", "python", "-c", program, env={"PYTHONPATH": str(tmp_path)})
    assert (done.stdout.splitlines()[-2:], done.stderr) == (["customised", "[]"], "")


@pytest.mark.parametrize(
    ("problem", "kind", "name"), [("poisson", "ksp", "A2DM"), ("elliptic", "snes", "ARDM")]
)
def test_the_solve_command_knows_them(problem, kind, name):
    assert solve_command(problem, "--n", "3", f"-{kind}_type", name.lower())["method"] == name
