"""The stabilized gradient method."""

from itertools import pairwise

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from petsc_descent import gallery
from petsc_descent._drivers import shifted
from petsc_descent._reproduce import slides
from support import (
    WORLD,
    KSPReason,
    gathered,
    make_ksp,
    matrix,
    record,
    solve_ksp,
    spd,
)

pytestmark = pytest.mark.mpi


def _figures(method, example, **tolerances):
    ksp, x = make_ksp(method, example.matrix, **tolerances), example.start.copy()
    ksp.setInitialGuessNonzero(True)
    ksp.solve(example.rhs, x)
    assert ksp.getConvergedReason() > 0
    return np.array([ksp.its, ksp.norm, example.error(x)])


@pytest.mark.parametrize(
    ("table", "settings"),
    [(slides.TABLE_1, {"step": "exact", "alpha": 0.5}), (slides.TABLE_2, {"alpha": 0.1})],
)
def test_tables_1_and_2(table, settings):
    for gamma, expected in table.items():
        method = pd.Stabilized(gamma=gamma, **settings)
        figures = _figures(method, gallery.diagonal(), rtol=0, atol=5e-6) * [1, 2, 1]
        np.testing.assert_allclose(figures, expected, rtol=1e-6)


@pytest.mark.parametrize("gamma", [1e3, 1e5, 1e6, 1e7])
def test_table_3(gamma):
    figures = _figures(pd.Stabilized(gamma=gamma), gallery.shaw(), rtol=1e-5)
    np.testing.assert_allclose(figures, slides.TABLE_3[gamma], rtol=5e-6)


@pytest.mark.parametrize("step", ["constant", "exact", "backtracking"])
def test_iterates_follow_equation_11_and_keep_estimate_14(step):
    (a, b), gamma, identity, path = spd(), 3.0, np.eye(12), []
    ksp = make_ksp(pd.Stabilized(gamma=gamma, step=step), a, rtol=0, max_it=6)
    ksp.setMonitor(lambda ksp, *_: path.append(gathered(ksp.getSolution())))
    solve_ksp(ksp, b)
    exact, inverse = np.linalg.solve(a, b), np.linalg.inv(identity + gamma * a)
    assert len(path) == 7
    for x, following in pairwise(path):
        r = a @ x - b
        best = np.vdot(r, r).real / np.vdot(r, a @ r).real
        halved = next(0.5**k for k in range(60) if 0.5**k <= 1.5 * best)
        alpha = {"constant": 1, "exact": best, "backtracking": halved}[step]
        plain = identity - alpha * a
        np.testing.assert_allclose(
            following, inverse @ (plain @ x + (alpha + gamma) * b), atol=1e-12
        )
        bound = np.linalg.norm(inverse, 2) * np.linalg.norm(plain, 2) * np.linalg.norm(x - exact)
        assert np.linalg.norm(following - exact) <= bound


@pytest.mark.parametrize("packages", [shifted._PACKAGES, ()], ids=["any package", "PETSc alone"])
@pytest.mark.parametrize("kind", ["aij", "dense", "baij", "shell"])
def test_indefinite_nonsymmetric_matrix_is_solved_and_left_unchanged(kind, packages, monkeypatch):
    monkeypatch.setattr(shifted, "_PACKAGES", packages)
    entries = np.roll(np.diag(np.linspace(1, 2, 7)), 1, axis=0)
    entries[0, 0] = -1e-3  # a zero pivot in I + γA; the rest of A's diagonal is absent
    operator = matrix(entries)
    given = (
        PETSc.Mat().createTranspose(matrix(entries.T))
        if kind == "shell"
        else operator.convert(kind)
    )
    ksp = make_ksp(pd.Stabilized(gamma=1e3), given, pc="ilu")
    np.testing.assert_allclose(entries @ solve_ksp(ksp, np.ones(7)), 1, atol=1e-8)
    assert ksp.getPC().getType() == "none"
    assert kind == "shell" or (given - matrix(entries).convert(kind)).norm() == 0


def test_set_up_once_for_each_matrix():
    a, b = spd()
    operator = matrix(a)
    ksp = make_ksp(pd.Stabilized(), operator)
    set_ups = []
    for factor in (1, None, 2):
        if factor:
            operator.scale(factor)
        solve_ksp(ksp, b)
        set_ups.append(record(ksp)["inner set-ups"])
    assert set_ups == [1, 0, 1]
    assert record(ksp)["chosen gamma"] == pytest.approx(1e10 / 40, rel=0.05)


def test_singular_shifted_matrix_gives_a_reason():
    ksp = make_ksp(pd.Stabilized(gamma=2), np.diag([1, -0.5, 3, 4]))
    assert np.isfinite(solve_ksp(ksp, np.ones(4))).all()
    assert set(WORLD.allgather(ksp.getConvergedReason())) == {KSPReason.DIVERGED_PCSETUP_FAILED}


def test_inner_ksp_takes_its_prefixed_options_even_if_they_are_deleted(options):
    a, b = spd()
    ksp = make_ksp(pd.Stabilized(), a)
    ksp.setOptionsPrefix("my_")
    inner = {"my_stabilized_pc_type": "jacobi", "my_stabilized_ksp_max_it": 2}
    for name, value in inner.items():
        options[name] = value
    ksp.setFromOptions()
    for name in inner:
        del options[name]
    solve_ksp(ksp, b)
    assert ksp.getConvergedReason() == KSPReason.DIVERGED_PCSETUP_FAILED
