"""PETSc's own tests pass with GARM in place of their solver, and give that solver's answer."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import petsc_suite
from benchmarks import tutorials

pytestmark = pytest.mark.petsc_suite

# A test that takes its own solver longer is left out.
NATIVE_SECONDS, OUR_SECONDS = 3, 120
# Every so many of the KSP tests, in the order of their declaration.
KSP_STRIDE = 4
# Where the answers differ at the test's own tolerance, both are solved again to these.
TIGHT = {
    "snes": ["-snes_rtol", "1e-11", "-snes_stol", "1e-12"],
    "ksp": ["-ksp_rtol", "1e-11", "-ksp_max_it", "10000"],
}
# Where Newton fails a solve, GARM may not. The time steps then differ, and their error shows.
ACCURATE_STEPS = ["-ts_rtol", "1e-7", "-ts_atol", "1e-7", "-ts_exact_final_time", "matchstep"]
SAME = 1e-5
#: Q1-P0 elements leave a checkerboard in the pressure free, and Neumann conditions a constant, so
#: only convergence is compared.
ANSWER_IS_NOT_UNIQUE = r"snes/ex62_2d_q1_p0|ksp/ksp/ex29_2$"
#: It has no preconditioner, so only the replacement forms Jacobians and keeps to Newton's root.
HAS_TWO_ROOTS = r"snes/ex73f90t_(snes_linesearch_type|objective)"
BOUNDED = ("vinewtonrsls", "vinewtonssls")


def _failures(outcome):
    return sum(not reason.startswith("CONVERGED") for reason in outcome.reasons)


def _is_control(outcome, kind):
    """Whether the test converges as it stands, with a solver that GARM is meant to replace."""
    if not outcome or outcome.status or not outcome.reasons:
        return False
    solver = outcome.solver_type
    is_newton = solver in ("newtonls", *BOUNDED)
    is_replaceable = is_newton if kind == "snes" else solver not in ("preonly", "none")
    return is_replaceable and outcome.reasons[-1].startswith("CONVERGED")


def _fault(theirs, ours, compares):
    if ours is None:
        return "no answer in time"
    if ours.status or ours.solver_type != "garm" or _failures(ours) > _failures(theirs):
        return f"status {ours.status}, {sorted(set(ours.reasons))}\n{ours.output}"
    if not compares:
        return ""
    difference = np.linalg.norm(ours.answer - theirs.answer)
    size = max(np.linalg.norm(theirs.answer), 1)
    return f"the answers differ by {difference / size:.1e}" * bool(difference > SAME * size)


def check(test, kind, programs, folder):
    """None if it cannot serve, and otherwise what went wrong."""
    # ASPIN calls itself newtonls, but its tests are of problems that Newton's method fails.
    if "aspin" in test.arguments or not (program := petsc_suite.program(test.source, programs)):
        return None
    folder.mkdir()

    def run(name, test, extra, seconds):
        return petsc_suite.run(program, test, kind, folder / name, extra, seconds)

    garm, compares = [f"-{kind}_type", "garm"], not re.match(ANSWER_IS_NOT_UNIQUE, test.name)
    if re.match(HAS_TWO_ROOTS, test.name):
        garm = ["--replace-newton"]
    if not _is_control(theirs := run("native", test, [], NATIVE_SECONDS), kind):
        return None
    fault = _fault(theirs, run("ours", test, garm, OUR_SECONDS), compares)
    if "answers differ" in fault:
        steps = ACCURATE_STEPS if _failures(theirs) else []
        tight = test._replace(arguments=test.arguments + TIGHT[kind] + steps)
        if _is_control(theirs := run("tight native", tight, [], OUR_SECONDS), kind):
            fault = _fault(theirs, run("tight ours", tight, garm, OUR_SECONDS), compares)
    if theirs.solver_type == "vinewtonrsls" and not fault:
        fault = _fault(theirs, run("replaced", test, ["--replace-newton"], OUR_SECONDS), compares)
    return fault


@pytest.mark.parametrize(
    ("package", "stride", "least"), [("snes", 1, 120), ("ts", 1, 80), ("ksp/ksp", KSP_STRIDE, 25)]
)
def test_with_garm(package, stride, least, tmp_path):
    if reason := tutorials.why_unavailable():
        (pytest.fail if os.environ.get("REQUIRE_TUTORIALS") else pytest.skip)(reason)
    kind = "ksp" if package == "ksp/ksp" else "snes"
    tests = list(petsc_suite.declared(package))[::stride]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda s: petsc_suite.program(s, tmp_path), {test.source for test in tests}))
        folders = (tmp_path / str(number) for number in range(len(tests)))
        faults = list(pool.map(lambda t, f: check(t, kind, tmp_path, f), tests, folders))
    ran = sum(fault is not None for fault in faults)
    print(f"{package}: {ran} of {len(tests)} declared tests were run with GARM")
    assert not {test.name: fault for test, fault in zip(tests, faults, strict=True) if fault}
    assert ran >= least
