"""Seeded random systems, at scales from 1e-100 to 1e100, on any number of ranks."""

import numpy as np
import pytest

from solvers import new, our_ksp, our_snes
from support import make_ksp, make_snes, solve_ksp, solve_snes, spd

pytestmark = pytest.mark.mpi

SCALES = [(0, 0), (100, 100), (-100, -100), (100, 0), (-100, 0), (0, 100), (0, -100), (100, -100)]


def _draw(seed):
    random = np.random.default_rng(seed)
    # Sizes below the number of ranks leave some of them empty.
    a, b = spd(int(random.integers(1, 16)), seed, condition=10 ** random.uniform(0, 1.3))
    return a, b, random


@our_ksp
@pytest.mark.parametrize(("seed", "exponents"), list(enumerate([*SCALES, (-100, 100)])))
def test_linear(name, seed, exponents):
    a, b, random = _draw(seed)
    matrix_scale, rhs_scale = (10.0**exponent for exponent in exponents)
    unit = rhs_scale / matrix_scale
    ksp = make_ksp(
        new(name), matrix_scale * a, ["none", "jacobi"][random.integers(2)], rtol=1e-8, atol=0
    )
    start = unit * random.normal(size=len(b)) if random.integers(2) else None
    x = solve_ksp(ksp, rhs_scale * b, start) / unit
    assert ksp.getConvergedReason() > 0
    assert np.linalg.norm(a @ x - b) <= 1.0001e-8 * np.linalg.norm(b)


@our_snes
@pytest.mark.parametrize(("seed", "exponents"), list(enumerate(SCALES)))
def test_nonlinear(name, seed, exponents):
    a, b, random = _draw(seed)
    f_scale, unit = (10.0**exponent for exponent in exponents)

    def function(u):
        return a @ u + 0.5 * np.tanh(u.real) - b

    snes = make_snes(new(name), lambda u: f_scale * function(u / unit), len(b), rtol=1e-8, atol=0)
    start = random.normal(size=len(b)) * random.integers(2)
    u = solve_snes(snes, unit * start) / unit
    assert snes.getConvergedReason() > 0
    assert np.linalg.norm(function(u)) <= 1.0001e-8 * np.linalg.norm(function(start))
