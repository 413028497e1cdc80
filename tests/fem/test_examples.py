"""The examples of docs/examples.md, and the manual's snippets for fem_problems."""

import re
import runpy
import sys

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from skfem.helpers import dot, grad

from support import ROOT, launch

pytest.importorskip("meshio")
DOCS = ROOT / "docs"


def last_numbers(name, *words, ranks, folder):
    example = DOCS / "examples" / name
    done = launch(sys.executable, example, *words, ranks=ranks, timeout=600, cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    return np.array([float(line.split()[-1]) for line in done.stdout.splitlines()])


def test_the_beam_bends_as_an_elastica(tmp_path):
    one, three = (last_numbers("beam.py", "3", ranks=ranks, folder=tmp_path) for ranks in (1, 3))
    np.testing.assert_allclose(three, one, rtol=1e-5)
    # Euler's elastica sinks by 0.1183 and 0.4633 of its length, where PL²/EI is 0.36
    # and 1.8. Three trilinear cells across are up to a tenth too stiff.
    shares = one[[0, -1]] / [1.183, 4.633]
    assert ((shares > 0.9) & (shares < 1)).all()
    assert (tmp_path / "beam.pvd").read_text().count("<DataSet") == 5


def test_the_cavity_agrees_with_ghias_values(tmp_path):
    deviations = last_numbers("cavity.py", ranks=2, folder=tmp_path)
    assert len(deviations) == 2
    assert deviations.max() < 0.005


def test_the_wall_warms_towards_scikit_fems_steady_state(tmp_path, monkeypatch):
    hottest = last_numbers("furnace_wall.py", ranks=2, folder=tmp_path)
    monkeypatch.chdir(tmp_path)
    wall = runpy.run_path(str(DOCS / "examples" / "furnace_wall.py"))
    basis = skfem.Basis(wall["mesh"], skfem.ElementTriP2())
    outside = basis.get_dofs("outside")
    assert wall["values"][outside].max() == pytest.approx(hottest[-1], abs=0.5)

    @skfem.BilinearForm
    def conduction(u, v, w):
        return np.where(wall["is_steel"](w.x), 45, 1) * dot(grad(u), grad(v))

    stiffness, side, u = conduction.assemble(basis), basis.boundary("outside"), 1200 * basis.ones()
    for _ in range(10):
        gain = skfem.LinearForm(lambda v, w: wall["heat_gain"](w.u) * v).assemble(side, u=u)
        slope = skfem.BilinearForm(lambda du, v, w: (2.04e-7 * w.u**3 + 10) * du * v)
        system = stiffness + slope.assemble(side, u=u), stiffness @ u - gain
        u -= skfem.solve(*skfem.condense(*system, D=basis.get_dofs("inside")))
    # By now the slowest mode is all that is left, so the rises are a geometric series.
    before, last = np.diff(hottest)[-2:]
    assert hottest[-1] + last**2 / (before - last) == pytest.approx(u[outside].max(), abs=0.5)


def test_the_flow_round_a_cylinder_is_schaefer_and_tureks(tmp_path):
    found = last_numbers("cylinder_flow.py", ranks=2, folder=tmp_path)
    assert (abs(found - [5.579535, 0.010619, 0.117520]) < [1e-5, 1e-5, 3e-5]).all()


def test_the_thick_cylinder_follows_its_closed_form_across_a_restart(tmp_path):
    runs = [
        last_numbers("thick_cylinder.py", *w, ranks=n, folder=tmp_path)
        for n, w in [(2, "5"), (3, "")]
    ]
    a, b, k, compliance = 0.1, 0.2, 120e6, 2 * (1 - 0.3**2) / 210e9

    def growth(pressure):
        """With the plastic zone out to c: R. Hill, The Mathematical Theory of Plasticity (1950)."""
        c = brentq(lambda c: k * (1 - (c / b) ** 2 + 2 * np.log(c / a)) - pressure, a, b)
        return compliance * k * c**2 / b

    elastic = compliance * 80e6 * a**2 * b / (b**2 - a**2)
    loaded = [growth(1e6 * pressure) for pressure in (110, 130, 145, 155, 160)]
    expected = [elastic, *loaded, loaded[-1] - elastic, loaded[-1] - 2 * elastic]
    assert list(map(len, runs)) == [5, 3]
    np.testing.assert_allclose(np.concatenate(runs), expected, rtol=5e-4)
    assert (tmp_path / "cylinder.pvd").read_text().count("<DataSet") == 8


def test_bratus_fold(tmp_path):
    highest, fold = last_numbers("bratu_fold.py", ranks=2, folder=tmp_path)
    assert fold == pytest.approx(6.808124, abs=2e-6)
    assert highest > 6


@pytest.mark.parametrize("page", ["forms", "problems", "quantities", "load-steps", "restart"])
def test_the_manuals_snippets_run(page, tmp_path):
    text = (DOCS / f"{page}.md").read_text()
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    assert code
    done = launch(sys.executable, "-c", code, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
