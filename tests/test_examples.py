"""The examples of docs/forms.md, and the manual's snippets for fem_problems."""

import re
import sys

import numpy as np
import pytest
import scipy.optimize

from support import ROOT, launch

pytest.importorskip("meshio")
DOCS = ROOT / "docs"


def last_numbers(name, *words, ranks, folder):
    done = launch(sys.executable, DOCS / "examples" / name, *words, ranks=ranks, cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    return np.array([float(line.split()[-1]) for line in done.stdout.splitlines()])


def test_the_beam_bends_as_an_elastica(tmp_path):
    one, three = (last_numbers("beam.py", "3", ranks=ranks, folder=tmp_path) for ranks in (1, 3))
    np.testing.assert_allclose(three, one, rtol=1e-5)
    # Bisshopp and Drucker's elastica sinks by 0.1188 and 0.4671 of its length, where PL²/EI is 0.36
    # and 1.8. Three trilinear cells across are up to a tenth too stiff.
    shares = one[[0, -1]] / [1.188, 4.671]
    assert ((shares > 0.9) & (shares < 1)).all()
    assert (tmp_path / "beam.pvd").read_text().count("<DataSet") == 5


def test_the_cavity_agrees_with_ghias_values(tmp_path):
    deviations = last_numbers("cavity.py", ranks=2, folder=tmp_path)
    assert len(deviations) == 2
    assert deviations.max() < 0.005


def test_the_wall_warms_towards_a_state_between_those_of_its_two_materials(tmp_path):
    one, two = (last_numbers("furnace_wall.py", ranks=ranks, folder=tmp_path) for ranks in (1, 2))
    np.testing.assert_allclose(two, one, atol=0.5)

    def outside(resistance):
        def balance(u):
            return (1200 - u) / resistance - 0.9 * 5.67e-8 * (u**4 - 300**4) - 10 * (u - 300)

        return scipy.optimize.brentq(balance, 300, 1200)

    assert one[0] == 300
    assert (np.diff(one) > 0).all()
    assert outside(0.2) < one[-1] < outside(0.05 + 0.15 / 45)


@pytest.mark.parametrize("page", ["forms.md", "problems.md"])
def test_the_manuals_snippet_runs(page, tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    done = launch(sys.executable, "-c", code, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
