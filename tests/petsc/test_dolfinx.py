import importlib.util
import sys
from pathlib import Path

import pytest

from solvers import OUR_SNES
from support import launch

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("dolfinx") is None, reason="needs DOLFINx, as .ci/run installs it"
)


def _run(*options, ranks):
    done = launch(
        sys.executable, Path(__file__).with_name("dolfinx_program.py"), *options, ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    kind, reason, norm = done.stdout.split()
    assert int(reason) > 0
    return kind, float(norm)


@pytest.mark.parametrize(("pc", "ranks"), [("none", 1), ("bjacobi", 2)])
@pytest.mark.parametrize("name", OUR_SNES[1:])
def test_options_alone_give_newtons_answer(name, pc, ranks):
    ours = "snes_type=python", f"snes_python_type=petsc_descent.{name}", f"pc_type={pc}"
    assert _run(*ours, ranks=ranks) == ("python", pytest.approx(_run(ranks=1)[1], rel=1e-7))
