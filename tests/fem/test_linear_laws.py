"""A PDE's linear laws are proved so, and keep their matrices in time steps."""

import numpy as np
import pytest

import fem_problems as fem
from changing import OUTSIDE, result_after_a_change
from fem_problems._assembly import cells
from fem_problems._assembly.pde_terms import Interior

pytestmark = pytest.mark.mpi


def aliased(u, grad):
    one = other = 2 * u
    one += u
    return other


@pytest.mark.parametrize(
    ("laws", "is_affine"),
    [
        ({}, True),
        ({"flux": lambda u, grad, x: [x[0] * grad[0] + u, 1.0]}, True),
        ({"flux": lambda u, grad: np.array([2 * grad[0], grad[1]])}, True),
        ({"source": lambda u, grad, x: np.where(x[0] > 0.5, 1 - u, grad[1] / 3)}, True),
        ({"source": lambda u, grad: 1.0}, True),
        ({"source": aliased}, False),
        ({"source": lambda u, grad: np.maximum(u, -1e9)}, False),
        ({"source": lambda u, grad: u - np.sum(u)}, False),
        ({"source": lambda u, grad: u**2 if isinstance(u, np.ndarray) else u}, False),
        ({"source": lambda u, grad, x: u**2 if x[1].min() > 0.5 else u}, False),
        ({"robin": {"left": lambda u: u**4}}, False),
    ],
)
def test_only_affine_laws_are_proved_so(laws, is_affine):
    problem = fem.Problem(fem.PDE(**laws), fem.unit_square(90))
    assert problem._assembler.is_affine() == is_affine


def test_a_huge_constant_hides_no_slope_in_later_cells():
    def jacobian_times_one(constant):
        def source(u, grad, x):
            return constant - np.where(x[1] > 0.9, 1e6 * u**2, 0)

        problem = fem.Problem(fem.PDE(source=source), fem.unit_square(90))
        snes, u, product = problem.snes(), problem.vector(), problem.vector()
        u.set(1)
        snes.setUp()
        snes.computeJacobian(u, matrix := snes.getJacobian()[0])
        matrix.mult(u, product)
        return product.array_r.copy()

    assert jacobian_times_one(1e25) == pytest.approx(jacobian_times_one(0), rel=1e-10, abs=1e-10)


CHANGES = {
    "time": lambda t: 1 + 9 * (t > 0.55),
    "a few cells": lambda x, t: 1 + 9 * (t > 0.55) * (x[1] > 0.95),
    "parameter": lambda k: k,
    "variable": lambda: OUTSIDE["k"],
}


def in_flux(change, hidden):
    return {
        "time": lambda u, grad, t: change(t) * grad + hidden(u),
        "a few cells": lambda u, grad, x, t: change(x, t) * grad + hidden(u),
        "parameter": lambda u, grad, k: change(k) * grad + hidden(u),
        "variable": lambda u, grad: change() * grad + hidden(u),
    }


def heat(change, place, hidden):
    flux = in_flux(CHANGES[change], hidden)[change]

    def at(x, t, k):
        known = {"time": (t,), "a few cells": (x, t), "parameter": (k,), "variable": ()}
        return CHANGES[change](*known[change])

    laws = {
        "flux": {"flux": flux},
        "constant": {"source": lambda u, grad, x, t, k: at(x, t, k) - u + hidden(u)},
        "capacity": {"capacity": at, "source": lambda u, grad: hidden(u) - u},
    }
    ends = {"left": lambda x, t: t * x[1]}
    return fem.PDE(dirichlet=ends, parameters={"k": 1.0}, load=1.0, **laws[place])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("place", ["flux", "constant", "capacity"])
def test_a_law_that_changes_is_assembled_again(change, place, monkeypatch):
    monkeypatch.setattr(cells, "_POINTS_IN_A_BATCH", 200)  # so that each rank has several

    def history(hidden):
        problem = fem.Problem(heat(change, place, hidden), fem.unit_square(20))
        u = result_after_a_change(problem, change == "parameter")
        return u, problem._assembler.is_affine()

    (kept, is_proved), (plain, is_also_proved) = map(history, (lambda u: 0, lambda u: 0 * abs(u)))
    assert (is_proved, is_also_proved) == (True, False)
    assert (kept - plain).norm() < 1e-6 * plain.norm()


def test_a_law_may_cease_to_be_affine():
    def peak(hidden):
        def flux(u, grad, t):
            return (1 + u**2 if t > 0.45 else 1) * grad + hidden(u)

        problem = fem.Problem(fem.PDE(flux=flux, load=20.0), fem.unit_square(6))
        *_, (_, u) = problem.evolve(0, [0, 1], dt=0.1)
        return u.max()[1]

    assert peak(lambda u: 0) == pytest.approx(peak(lambda u: 0 * abs(u)), rel=1e-6)


@pytest.mark.parametrize("others", [{}, {"robin": {"left": lambda u: -(u**3)}}])
def test_linear_laws_are_not_integrated_at_each_step(others, monkeypatch):
    calls, shares = [], Interior.shares
    monkeypatch.setattr(Interior, "shares", lambda *given: (calls.append(0), shares(*given))[1])
    pde = fem.PDE(flux=lambda u, grad, x: (1 + x[0]) * grad, load=1.0, **others)
    results = fem.Problem(pde, fem.unit_square(8)).evolve(0, [0, 0.1, 0.5], dt=0.01)
    assert [next(results)[0], next(results)[0]] == [0, 0.1]
    calls.clear()
    ((_, u),) = results
    assert not calls
    assert u.max()[1] > 0.04
