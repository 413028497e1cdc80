"""Options, prefixes, the view, -help and -log_view."""

import inspect

import numpy as np
import pytest

import petsc_descent as pd
from solvers import as_options, put
from support import command, make_ksp, make_snes, solve_ksp, solve_snes, spd, view

A, B = spd()


def test_two_prefixed_solvers_keep_their_own_settings(options, tmp_path):
    put(options, as_options("A2DM", "ksp", "a_"), as_options("A2DM", "ksp", "b_"))
    put(options, {"a_ksp_a2dm_gamma": 0.3, "ksp_a2dm_gamma": 0.9})
    solvers = [make_ksp("cg", A), make_ksp("cg", A)]
    for ksp, prefix in zip(solvers, ("a_", "b_"), strict=True):
        ksp.setOptionsPrefix(prefix)
        ksp.setFromOptions()
    del options["a_ksp_a2dm_gamma"]  # as wrappers do
    for ksp, gamma in zip(solvers, (0.3, 0.15), strict=True):
        solve_ksp(ksp, B)
        assert f"gamma: {gamma}\n" in view(ksp, tmp_path)


def test_one_context_may_serve_a_ksp_and_a_snes_and_the_command_line_wins(options, tmp_path):
    options["snes_ardm_alpha"] = 0.02
    context = pd.ARDM(alpha=0.01, beta="nesterov")
    ksp, snes = make_ksp(context, A), make_snes(context, lambda u: A @ u - B, len(B))
    np.testing.assert_allclose(solve_ksp(ksp, B), solve_snes(snes, 0 * B), atol=1e-7)
    assert "alpha: 0.01\n" in view(ksp, tmp_path)
    assert "alpha: 0.02\n" in view(snes, tmp_path)
    assert "beta: nesterov\n" in view(snes, tmp_path)


def test_view_gives_counts_estimates_and_advice(tmp_path):
    ksp = make_ksp(pd.Nesterov(), A)
    solve_ksp(ksp, B)
    facts = dict(
        line.strip().split(": ") for line in view(ksp, tmp_path).splitlines()[2:10] if ": " in line
    )
    assert int(facts["restarts"]) > 0
    assert float(facts["estimated alpha"]) == pytest.approx(1 / 20, rel=0.05)

    ksp = make_ksp(pd.ARDM(alpha=9), A)
    solve_ksp(ksp, B)
    assert "lower alpha" in view(ksp, tmp_path)


@pytest.mark.parametrize(
    ("method", "settings", "error", "message"),
    [
        (pd.A2DM, {"gamma": 1}, ValueError, r"gamma must be a number in \[0, 1\)"),
        (pd.ASDM, {"gamma": None}, ValueError, "gamma must be"),
        (pd.Euler, {"alpha": 0}, ValueError, "alpha must be a positive number"),
        (pd.Euler, {"alpha": np.nan}, ValueError, "alpha must be a positive number"),
        (pd.RSDM, {"seed": 1.5}, ValueError, "seed must be a whole number"),
        (pd.Nesterov, {"restart": "often"}, ValueError, "one of gradient, none, speed, function"),
        (pd.BBM, {"gamma": 0.1}, TypeError, "gamma"),
    ],
)
def test_bad_keyword_arguments(method, settings, error, message):
    with pytest.raises(error, match=message):
        method(**settings)


def test_classes_show_their_options_and_documentation():
    assert inspect.signature(pd.A2DM).parameters["gamma"].default == 0.15
    assert "Work vectors" in pd.A2DM.__doc__


def test_help_log_and_true_residual_monitor():
    words = "solve poisson --n 2 --method ardm -help -log_view -ksp_monitor_true_residual"
    done = command(*words.split(), ranks=2)
    assert done.returncode == 0
    assert done.stdout.count("-ksp_ardm_beta <adaptive>: momentum") == 1
    for expected in ("ARDMSolve", "DescentEstimate", "true resid norm"):
        assert expected in done.stdout
