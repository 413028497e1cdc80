"""A later PETSc may drop a call that we make."""

import pytest
from petsc4py import PETSc

from conduction import Rod
from petsc_descent._petsc import calls
from support import error_text


def _remove(monkeypatch, missing):
    library = calls.library()

    class Smaller:
        def __getattr__(self, name):
            return getattr(library, f"{name}_absent" if name == missing else name)

    monkeypatch.setattr(calls, "library", Smaller)


@pytest.mark.parametrize(
    "missing",
    [
        "KSPGetDiagonalScale",
        "SNESSetAlwaysComputesFinalResidual",
        "SNESTSFormFunction",
        "SNESGetCheckJacobianDomainError",
        "SNESLineSearchSetNorms",
        "PCSetErrorIfFailure",
    ],
)
def test_one_that_we_can_do_without(missing, monkeypatch):
    _remove(monkeypatch, missing)
    rod = Rod("GARM")
    assert rod.solve() > 0
    assert rod.error() < 1e-7


@pytest.mark.parametrize("missing", ["SNESLineSearchApply", "VecMDot", "PetscObjectStateGet"])
def test_one_that_we_need_is_named_with_the_version(missing, monkeypatch):
    _remove(monkeypatch, missing)
    with pytest.raises((ImportError, PETSc.Error)) as refusal:
        Rod("GARM").solve()
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    message = f"needs {missing}, which PETSc {version} does not have"
    assert message in error_text(refusal)
