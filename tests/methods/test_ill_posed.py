"""The gallery, the discrepancy principle and the normal equations."""

import re

import numpy as np
import pytest
from petsc4py import PETSc

import petsc_descent as pd
from petsc_descent import gallery
from petsc_descent._cli.arguments import GALLERY
from petsc_descent._solvers import SOLVERS
from solvers import our_ksp
from support import (
    IS_COMPLEX,
    KSPReason,
    command,
    gathered,
    make_ksp,
    solve_command,
    solve_ksp,
    spd,
)


@pytest.mark.mpi
@our_ksp
@pytest.mark.parametrize("normal", [False, True])
def test_stops_at_the_first_iterate_within_the_noise(name, normal):
    (a, b), misfits = spd(condition=4), []
    ksp = make_ksp(SOLVERS[name](noise_level=0.01, normal=normal), a, "jacobi")
    ksp.setMonitor(
        lambda ksp, *_: misfits.append(np.linalg.norm(a @ gathered(ksp.getSolution()) - b))
    )
    solve_ksp(ksp, b)
    assert ksp.getConvergedReason() == KSPReason.CONVERGED_ATOL
    assert misfits[-1] <= 1.01 * 0.01 * np.linalg.norm(b) < min(misfits[:-1])


@pytest.mark.mpi
@our_ksp
@pytest.mark.parametrize("shape", [(14, 5), (5, 14)])
def test_rectangular_matrices_get_the_least_squares_solution(name, shape):
    random = np.random.default_rng(1)
    a, b = random.normal(size=shape) * (1 + 1j if IS_COMPLEX else 1), random.normal(size=shape[0])
    ksp = make_ksp(SOLVERS[name](), a, "ilu", "preconditioned", rtol=1e-10)
    x = solve_ksp(ksp, b, a.conj().T @ b / 100)
    assert ksp.getConvergedReason() > 0
    np.testing.assert_allclose(a @ x, a @ np.linalg.pinv(a) @ b, atol=1e-7)


@pytest.mark.parametrize("level", [1e-2, 1e-3])
@pytest.mark.parametrize("make", [gallery.shaw, lambda: gallery.blur(50)], ids=["shaw", "blur"])
def test_garm_given_only_the_noise_level_is_as_accurate_as_lsqr(make, level):
    noisy, errors = make().with_noise(level), []
    lsqr, discrepancy = make_ksp("lsqr", noisy.matrix), 1.01 * level * noisy.rhs.norm()
    lsqr.setConvergenceTest(lambda _, k, norm: KSPReason.CONVERGED_ATOL * (norm <= discrepancy))
    for ksp in (make_ksp(pd.GARM(noise_level=level), noisy.matrix, rtol=1e-5), lsqr):
        x = noisy.start.copy()
        ksp.solve(noisy.rhs, x)
        errors.append(noisy.error(x))
    assert errors[0] <= 1.1 * errors[1] < 0.3


def test_solve_stops_lsqr_by_the_same_rule():
    result = solve_command("blur", "--n", "20", "--noise", "0.01", "--method", "lsqr")
    assert result["residual_norm"] <= 1.01 * 0.01 * gallery.blur(20).with_noise(0.01).rhs.norm()


def test_condition_number_of_the_blur():
    dense = gallery.blur(50).matrix.convert("dense", PETSc.Mat())
    assert np.linalg.cond(dense.getDenseArray(), 1) == pytest.approx(8.4982e4, rel=1e-5)


@pytest.mark.mpi
def test_bidirectional_methods_beat_the_others_on_example_1():
    example = gallery.two_by_two()
    b, angles = gathered(example.rhs), np.radians(np.arange(5, 360, 40))

    def error(method):
        ksp = make_ksp(method, example.matrix, rtol=0, divtol=1e300, max_it=19)
        ends = [solve_ksp(ksp, b, [1 + np.cos(t), 1 + np.sin(t)]) for t in angles]
        return np.median(np.linalg.norm(np.subtract(ends, 1), axis=1))

    bidirectional = max(error(pd.TwoDM()), error(pd.A2DM(gamma=0.05)))
    assert bidirectional < min(error(m()) for m in (pd.SDM, pd.RSDM, pd.RSDM1, pd.ASDM)) / 100
    # Unlike the paper's, our BBM also gets to the limit that rounding sets, cond(A) × 1e-16:
    # it takes Δr from a product, where a difference of residuals would be noise.
    assert max(bidirectional, error(pd.BBM())) < 2e-3


@pytest.mark.parametrize("name", GALLERY)
def test_each_example_is_solved_by_name(name):
    result = solve_command(name, *["--n", "30"] * (name == "blur"), "--method", "stabilized")
    assert result["residual_norm"] < 1e-5
    assert name in ("two-by-two", "hilbert", "vandermonde") or result["error"] < 1e-2


def test_noise_and_a_users_image_give_the_same_answer_on_any_rank_count(tmp_path):
    image = pytest.importorskip("PIL.Image")
    image.fromarray(np.uint8(255 * gallery.phantom(40)[:30])).convert("RGBA").save(
        tmp_path / "a.png"
    )
    words = "blur", "--image", tmp_path / "a.png", "--noise", "0.01"
    one, three = solve_command(*words), solve_command(*words, ranks=3)
    assert (one["unknowns"], one["iterations"]) == (900, three["iterations"])
    assert one["error"] == pytest.approx(three["error"], rel=1e-5)


def test_reproduce_writes_one_self_contained_page(tmp_path):
    pytest.importorskip("matplotlib")
    done = command("reproduce", "notes", "--output", tmp_path / "r.html", ranks=2)
    assert (done.returncode, done.stdout.count("2 comparisons agree, 0 differ")) == (0, 1)
    page = (tmp_path / "r.html").read_text()
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 2
    assert "<td>24</td>" in page
    assert "<td>14</td>" in page
