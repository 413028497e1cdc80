"""FESTIM sets the type of its SNES itself."""

import importlib.util
import re
from pathlib import Path

import pytest

from support import command

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("festim") is None, reason="needs FESTIM, as .ci/run installs it"
)
MODEL = "python", Path(__file__).with_name("festim_program.py")


def test_an_unchanged_model_runs_garm_and_gets_newtons_answer():
    ignored = {"PETSC_OPTIONS": "-festim_solversnes_type garm"}
    newton = command("exec", *MODEL, env=ignored, timeout=600)
    assert newton.returncode == 0, newton.stderr
    assert ("GARM" in newton.stdout, "GARM never ran" in newton.stderr) == (False, True)

    ours = command("exec", "--replace-newton", *MODEL, timeout=600)
    assert ours.returncode == 0, ours.stderr
    assert "GARM never ran" not in ours.stderr
    solves, jacobians = re.search(r"in all: (\d+) solves.* (\d+) Jacobians", ours.stdout).groups()
    assert int(jacobians) < 2 * int(solves)  # which is the least that Newton's method takes
    inventories = [float(done.stdout.split()[-1]) for done in (ours, newton)]
    assert inventories[0] == pytest.approx(inventories[1], rel=1e-7)
    assert inventories[1] > 0.5


def test_compare_uses_the_replacement():
    done = command("compare", "--methods", "garm", "--", *MODEL, timeout=900)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^GARM as newtonls .* yes ", done.stdout, re.MULTILINE)
