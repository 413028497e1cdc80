"""The programs of the benchmark `mixed`, on coarse grids."""

import importlib

import numpy as np
import pytest

from benchmarks.applications import HELD_OUT, TUNED_ON
from benchmarks.applications.stepping import Result
from benchmarks.mixed import differences, is_same_answer
from benchmarks.programs import GARM
from support import IS_COMPLEX

pytestmark = pytest.mark.skipif(IS_COMPLEX, reason="kinks need real scalars")

ROW_ERRORS = []


def simulate(name):
    return importlib.import_module(f"benchmarks.applications.{name}").simulate(resolution=0.25)


@pytest.mark.parametrize("name", TUNED_ON)
def test_garm_reaches_the_end_with_newtons_answer(name, options):
    newtons = simulate(name)
    options.insertString(GARM)
    ours = simulate(name)
    assert is_same_answer(ours, newtons), differences(ours.fields, newtons.fields)


@pytest.mark.parametrize(
    ("error", "positions", "is_same"),
    [(1e-4, [1, 2], True), (0.01, [1, 2], False), (0.01, [1.5, 2], True), (0.1, [2], False)],
)
def test_units_and_offsets_hide_no_difference(error, positions, is_same):
    shape = np.linspace(-1, 1, 9)

    def fields(error):
        return {"pressure": 1e7 * shape, "trace": 1e-9 * (300 + (1 + error) * shape)}

    assert (
        is_same_answer(Result(fields(error), positions, 0), Result(fields(0), [1, 2], 0)) == is_same
    )


def compare_with_differences(snes, iteration, _):
    """A monitor. It looks a little way off the iterate, which often sits on a kink."""
    if iteration != 1:
        return
    random, u = np.random.default_rng(0), snes.getSolution().copy()
    u.array *= 1 + 1e-4 * random.normal(size=u.size)
    matrix, pc_matrix, _ = snes.getJacobian()
    snes.computeJacobian(u, matrix, pc_matrix)
    point, out = u.duplicate(), u.duplicate()

    def applied(function, values):
        point.array[:] = values
        function(point, out)
        return out.array_r.copy()

    steps = 1e-8 * u.array_r * random.normal(size=(4, u.size))
    products = np.array([applied(matrix.mult, 2 * step) for step in steps])
    ahead, behind = (
        np.array([applied(snes.computeFunction, u.array_r + sign * step) for step in steps])
        for sign in (1, -1)
    )
    sizes = np.maximum(abs(products).max(axis=0), 1e-300)
    ROW_ERRORS.append(abs(ahead - behind - products).max(axis=0) / sizes)


# PETSc itself forms that of limited_advection, from differences.
@pytest.mark.parametrize("name", sorted({*TUNED_ON, *HELD_OUT} - {"limited_advection"}))
def test_the_jacobian_agrees_with_differences(name, options, tmp_path):
    monitor = tmp_path / "monitor.py"
    monitor.write_text(f"from {__name__} import compare_with_differences as monitor")
    options["snes_monitor_python"] = str(monitor)
    ROW_ERRORS.clear()
    simulate(name)
    assert len(ROW_ERRORS) >= 5
    # Now and then a row's differences straddle a kink.
    assert np.quantile(ROW_ERRORS, 0.9, axis=0).max() < 1e-4
