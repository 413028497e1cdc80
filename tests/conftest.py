import gc
import importlib.util
import os

import pytest
from mpi4py import MPI
from petsc4py import PETSc

import petsc_descent
from petsc_descent import _type_names
from support import IS_COMPLEX


@pytest.fixture(autouse=True)
def _expected_ranks():
    assert PETSc.COMM_WORLD.getSize() == int(os.environ.get("EXPECTED_RANKS", "1"))


@pytest.fixture(autouse=True)
def options():
    """PETSc's options database, put back as it was after the test."""
    database = PETSc.Options()
    before = database.getAll()
    # Newer PETSc rounds VecMDot differently where vectors happen to be neighbours in memory.
    database["vec_mdot_use_gemv"] = False
    yield database
    for name in database.getAll().keys() - before.keys():
        del database[name]
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


@pytest.fixture(autouse=True)
def _collection_between_tests_only():
    """Or PETSc's own solvers, our controls, could meet the crash of `_petsc/collector.py`."""
    thresholds = gc.get_threshold()
    gc.set_threshold(0)
    yield
    gc.set_threshold(*thresholds)


@pytest.fixture
def replacing(request, monkeypatch):
    """`register(replace_newton=True)` for one test, unless its parameter `name` is another's."""
    name = getattr(request.node, "callspec", None) and request.node.callspec.params.get("name")
    monkeypatch.setattr(_type_names, "_replaces_newton", False)
    petsc_descent.register(replace_newton=name in (None, "replaced"))


def pytest_sessionstart():
    """CI says which PETSc it means to test, so that a wrong path cannot pass for it."""
    is_as_expected = {
        None: True,
        "petsc complex": IS_COMPLEX,
        "petsc64- real": PETSc.IntType(0).itemsize == 8,
        "newest": PETSc.Sys.getVersion() >= (3, 25),
        "3.26": PETSc.Sys.getVersion()[:2] == (3, 26),
        "festim": importlib.util.find_spec("festim") is not None,
    }
    assert is_as_expected[os.environ.get("EXPECTED_BUILD")]


def pytest_collection_finish():
    """The tests' own garbage collections then pass over the modules and the thousands of tests."""
    gc.collect()
    gc.freeze()


def pytest_terminal_summary(terminalreporter):
    if "EXPECTED_BUILD" not in os.environ and MPI.COMM_WORLD.size == 1:
        terminalreporter.line(
            "Tested PETSc {}.{}.{} only. ".format(*PETSc.Sys.getVersion())
            + ".ci/run adds complex scalars, 64-bit indices, DOLFINx, FESTIM and PETSc 3.26."
        )


def pytest_runtest_logreport(report):
    if report.failed and MPI.COMM_WORLD.size > 1:
        # The other ranks may be waiting for this one.
        os.write(2, f"FAILED {report.nodeid}\n{report.longreprtext}\n".encode())
        MPI.COMM_WORLD.Abort(1)
