"""Continuation by arc length."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import bars
import fem_problems as fem
import forms
from fem_problems._solving import arc_length

P1 = skfem.ElementTriP1()


def uniform(curve, scale=1.0, unit=1.0):
    """The path is load / unit = curve(u / scale), with u the same everywhere."""

    def residual(v, w):
        return 50 * dot(grad(w.u), grad(v)) / scale + (curve(w.u / scale) - w.load / unit) * v

    form = fem.WeakForm(element=P1, residual=residual, parameters={"load": 0.0})
    return fem.Problem(form, fem.unit_square(2))


def snap(u):
    return u * (u - 1) * (u - 2)


def mean(problem, u):
    return problem.integrate(lambda w: w.u, u)


@pytest.mark.parametrize(
    ("scale", "unit", "last"), [(1, 1, 1), (1e-9, 1e9, 1), (-1e6, -1e-6, 1), (1, 1, 1e3)]
)
def test_both_folds_of_a_snap_in_any_units_and_range(scale, unit, last):
    problem = uniform(snap, scale, unit)
    path = problem.follow("load", 0, last * unit)
    loads, means = np.array([(load / unit, mean(problem, u) / scale) for load, u in path]).T
    np.testing.assert_allclose(loads, snap(means), atol=1e-8 * last)
    assert (np.diff(means) > 0).all()
    assert (loads[0], loads[-1]) == (0, 0)  # it leaves the range on its way back
    assert [load / unit for load, _ in path.folds] == pytest.approx([2 / 27**0.5], rel=1e-8)
    path = problem.follow("load", -unit, last * unit)
    assert list(path)[-1][0] == last * unit
    folds = [(load / unit, mean(problem, u) / scale) for load, u in path.folds]
    expected = [(2 / 27**0.5, 1 - 3**-0.5), (-2 / 27**0.5, 1 + 3**-0.5)]
    np.testing.assert_allclose(folds, expected, rtol=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("words", ["", "-pc_type mg"])
def test_bratus_fold_in_one_dimension(words, options):
    options.insertString(words)
    pde = fem.PDE(source=lambda u, grad, heat: heat * np.exp(u), parameters={"heat": 0})
    problem = fem.Problem(pde, fem.distribute(forms.box(skfem.MeshLine1, 40)), 2)
    heats = [heat for heat, _ in problem.follow("heat", 3, 5)]
    assert max(heats) == pytest.approx(3.513830719, abs=1e-6)
    assert heats[-1] == 3
    assert abs(np.diff(heats)).max() < 0.11


def test_a_fold_at_a_kink():
    problem = uniform(lambda u: np.where(u.real < 1, u, 1.2 - 0.2 * u))
    path = problem.follow("load", 0.5, 2, step=0.3)
    *_, (load, u) = path
    assert (load, mean(problem, u)) == pytest.approx((0.5, 3.5))
    assert [load for load, _ in path.folds] == pytest.approx([1], abs=1e-6)


def test_a_field_that_stays_zero_or_starts_late():
    def residual(a, b, c, w):
        u, late, idle = w.u
        others = (late - 1e4 * u**2) * b + idle * c
        return 50 * dot(grad(u), grad(a)) + (snap(u) - w.load) * a + others

    form = fem.WeakForm(element=P1 * P1 * P1, residual=residual, parameters={"load": 0})
    path = fem.Problem(form, fem.unit_square(1)).follow("load", 0, 1)
    assert len(list(path)) < 150
    assert [load for load, _ in path.folds] == pytest.approx([2 / 27**0.5])


@pytest.mark.mpi
def test_a_path_in_a_dirichlet_value_with_a_history():
    problem = bars.plastic_bar(cells=4)
    strains, results = zip(*problem.follow("d", 0, 0.05, step=0.01), strict=True)
    assert strains[-1] == 0.05
    found = [problem.reaction(u, "right")[0] for u in results]
    assert found == pytest.approx(bars.forces(strains))


@pytest.mark.parametrize(
    ("curve", "arguments", "error", "message"),
    [
        (snap, ("load", 1, 1), ValueError, "must differ"),
        (snap, ("load", 0, np.inf), ValueError, "finite numbers"),
        (snap, ("lead", 0, 1), ValueError, "no parameter 'lead'"),
        (lambda u: np.where(u.real < 1, u, np.nan), ("load", 0, 2), RuntimeError, "at load = 1: "),
        (lambda u: u / (1 + u), ("load", 0, 2), RuntimeError, r"at load = 0\.9.* runs on"),
    ],
)
def test_failures(curve, arguments, error, message, monkeypatch):
    monkeypatch.setattr(arc_length, "_LONGEST_PATH", 5)
    with pytest.raises(error, match=message):
        list(uniform(curve).follow(*arguments))
