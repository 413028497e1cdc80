"""`petsc-descent exec` puts this folder on PYTHONPATH, so every Python below it starts here.

It does nothing in one that never loads PETSc, but for running the sitecustomize that it hides.
"""

import os
import sys

_FOLDER = os.path.dirname(os.path.abspath(__file__))
_IS_EMBEDDED = getattr(sys, "orig_argv", None) == []


def _load(spec):  # type: ignore[no-untyped-def]
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _around(initialise):  # type: ignore[no-untyped-def]
    options = os.environ.get("PETSC_OPTIONS", "")
    ours = os.environ.get("PETSC_DESCENT_OPTION")
    # PETSc crashes if told to start Python inside Python. Programs started from here still need it.
    hides = bool(ours) and ours in options and not _IS_EMBEDDED
    if hides:
        os.environ["PETSC_OPTIONS"] = options.replace(ours, "")
    try:
        initialise()
    finally:
        if hides:
            os.environ["PETSC_OPTIONS"] = options
    if util.find_spec("petsc_descent"):
        import petsc_descent

        petsc_descent.register(replace_newton=bool(os.environ.get(_startup.REPLACE_NEWTON)))


sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _FOLDER]
if sys.version_info >= (3, 10):  # noqa: UP036  Any Python may come here.
    from importlib import machinery, util

    _version = "{}.{}".format(*sys.version_info)
    if _IS_EMBEDDED and os.environ.get("PETSC_DESCENT_PYTHON") == _version:
        # The Python that PETSc embeds does not know virtual environments.
        sys.path[:0] = os.environ["PETSC_DESCENT_PATH"].split(os.pathsep)
    _file = os.path.join(_FOLDER, os.pardir, "startup.py")
    _startup = _load(util.spec_from_file_location("_startup", _file))
    _startup.around_initialisation(_around)
    _hidden = machinery.PathFinder.find_spec("sitecustomize")
    if _hidden:
        _load(_hidden)
