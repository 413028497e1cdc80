"""Each method's residual history equals that of its formulas written out in NumPy."""

from itertools import islice

import numpy as np
import pytest

import petsc_descent as pd
import transcriptions as paper
from support import gathered, make_ksp, make_snes, record, solve_ksp, solve_snes, spd

pytestmark = pytest.mark.mpi

A, B = spd(condition=60)
START = np.cos(np.arange(len(B)))


def _line_search(step):
    return lambda *system: paper.one_directional(*system, step())


GRADIENT = {
    "exact": (pd.SDM(), _line_search(lambda: np.divide)),
    "constant": (pd.SDM(step="constant", alpha=0.02), _line_search(lambda: lambda *_: 0.02)),
    "backtracking": (pd.SDM(step="backtracking", alpha=2), _line_search(lambda: paper.armijo(2))),
    "ASDM": (pd.ASDM(), _line_search(lambda: lambda slope, curvature: 0.95 * slope / curvature)),
    "RSDM": (pd.RSDM(seed=4), _line_search(lambda: paper.random_step(4, 2))),
    "RSDM1": (pd.RSDM1(), _line_search(lambda: paper.random_step(0, 1))),
    "BBM": (pd.BBM(), paper.barzilai_borwein),
    "TwoDM": (pd.TwoDM(), lambda *system: paper.bidirectional(*system, 0)),
    "A2DM": (pd.A2DM(), lambda *system: paper.bidirectional(*system, 0.15)),
}
MOMENTUM = [
    (pd.Euler, paper.euler, {}),
    *[
        (pd.Nesterov, paper.nesterov, {"restart": restart})
        for restart in ("none", "gradient", "speed", "function")
    ],
    (pd.Nesterov, paper.nesterov, {"restart": "none", "gamma": 5}),
    *[
        (pd.ARDM, paper.ardm, {"beta": beta, "restart": restart})
        for beta in ("adaptive", "nesterov")
        for restart in ("residual", "none")
    ],
    (pd.ARDM, paper.ardm, {"beta": "nesterov", "gamma": 2}),
]


def _inverse(pc, entries):
    return lambda r: r / np.diag(entries) if pc == "jacobi" else r


def _assert_history(history, function, iterates, steps):
    expected = [np.linalg.norm(function(u)) for u in islice(iterates, steps + 1)]
    np.testing.assert_allclose(history, expected, rtol=1e-7)


@pytest.mark.parametrize("start", [0 * START, START], ids=["zero", "nonzero"])
@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parametrize("name", GRADIENT)
def test_gradient_methods(name, pc, start):
    method, transcription = GRADIENT[name]
    ksp = make_ksp(method, A, pc, rtol=0, max_it=12)
    solve_ksp(ksp, B, start if start.any() else None)
    iterates = transcription(A, B, _inverse(pc, A), start)
    _assert_history(ksp.getConvergenceHistory(), lambda x: A @ x - B, iterates, 12)
    assert record(ksp)["matrix products"] == 12 + start.any()


@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parametrize("kind", ["ksp", "snes"])
@pytest.mark.parametrize(("method", "transcription", "settings"), MOMENTUM, ids=str)
def test_momentum_methods(method, transcription, settings, kind, pc):
    steps, cubic = 45, 0.1 * (kind == "snes")
    alpha = 0.3 if pc == "jacobi" else 0.015

    def function(u):
        return A @ u + cubic * u**3 - B

    def jacobian(u):
        return A + np.diag(3 * cubic * u**2)

    def energy(u):
        return (np.vdot(u, A @ u) / 2 + cubic * np.sum(u**4) / 4 - np.vdot(B, u)).real

    context = method(alpha=alpha, **settings)
    if kind == "ksp":
        solver = make_ksp(context, A, pc, rtol=0, max_it=steps)
        solve_ksp(solver, B, START)
        history = solver.getConvergenceHistory()
    else:
        solver = make_snes(context, function, len(B), jacobian, pc, rtol=0, max_it=steps)
        solver.setObjective(lambda _, u: energy(gathered(u)))
        solve_snes(solver, START)
        history = solver.getConvergenceHistory()[0]
    extra = {"energy": energy} if method is pd.Nesterov else {}
    m = _inverse(pc, jacobian(START))
    _assert_history(
        history, function, transcription(function, m, START, alpha, **settings, **extra), steps
    )
    restarts_here = settings.get("restart", "none") != "none" and settings.get("beta") != "adaptive"
    assert record(solver).get("restarts", 0) > 0 or not restarts_here
