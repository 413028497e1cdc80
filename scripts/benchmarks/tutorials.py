"""Compiles the distribution's copies of PETSc's tutorials. The tests use this too."""

import functools
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path


def _pkg_config(*question: str) -> list[str]:
    return subprocess.check_output(["pkg-config", *question, "PETSc"], text=True).split()


@functools.cache
def sources() -> Path | None:
    """Where they are, if they belong to the same PETSc as this Python's petsc4py."""
    import petsc4py

    if not all(map(shutil.which, ("pkg-config", "mpicc", "mpif90"))):
        return None
    try:
        version = ".".join(_pkg_config("--modversion")[0].split(".")[:2])
        installed = prefix().resolve()
    except subprocess.CalledProcessError:
        return None
    folder = Path("/usr/share/petsc", version, "share/petsc/examples/src")
    is_ours = Path(petsc4py.__file__).resolve().is_relative_to(installed)
    return folder if is_ours and (folder / "snes/tutorials").is_dir() else None


@functools.cache
def _includes() -> list[str]:
    """Those of the packages that PETSc was built with are not in its pkg-config file."""
    variables = prefix() / "lib/petsc/conf/petscvariables"
    packages = re.search(r"^PETSC_CC_INCLUDES =(.*)", variables.read_text(), re.MULTILINE)[1]
    return [*_pkg_config("--cflags"), *packages.split()]


def why_unavailable() -> str | None:
    if sources() is None:
        return "needs Debian's default PETSc and its tutorials (scripts/setup --all installs them)"
    return None


def prefix() -> Path:
    return Path(_pkg_config("--variable=prefix")[0])


def build(name: str, folder: Path, extra: Sequence[str] = ()) -> Path:
    """Compile a tutorial such as snes/ex5.c, unless the folder already has it."""
    package, file = re.fullmatch(r"(ksp/ksp|\w+)/(.*)", name).groups()
    program = folder / Path(name.replace("/", "-")).stem
    if not program.exists():
        fortran = ["mpif90", "-ffree-line-length-none"]
        compiler = ["mpicc"] if file.endswith(".c") else fortran
        source = sources() / package / "tutorials" / file
        flags = [
            *extra,
            "-O2",
            "-w",
            "-o",
            program,
            *_includes(),
            *_pkg_config("--libs"),
            "-lm",
            "-llapack",
            "-lblas",
        ]
        shared = re.findall(r'#include "(\w+)\.h"', source.read_text())
        parts = [part for name in shared if (part := source.with_name(f"{name}.c")).exists()]
        subprocess.run([*compiler, *{source, *parts}, *flags], cwd=folder, check=True)
    return program
