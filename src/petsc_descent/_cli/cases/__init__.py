"""From the command line to the problem that it names."""

from __future__ import annotations

import argparse

from ..arguments import GALLERY, PDES
from .base import Case

_APPLIES_TO = {
    "n": (*PDES, "hilbert", "vandermonde", "shaw", "blur"),
    "degree": PDES,
    "mesh": PDES,
    "refine": PDES,
    "rhs": ("--matrix",),
    "velocity": ("convection-diffusion",),
    "noise": GALLERY,
    "image": ("blur",),
    "entry": ("diagonal",),
}


def make_case(request: argparse.Namespace) -> Case:
    if request.matrix and request.problem:
        raise ValueError(f"give either {request.problem} or --matrix, not both")
    if request.mesh and request.n:
        raise ValueError("--n does not apply to --mesh: use --refine")
    name = "--matrix" if request.matrix else request.problem or "burgers"
    for flag, problems in _APPLIES_TO.items():
        if getattr(request, flag) is not None and name not in problems:
            raise ValueError(f"--{flag} does not apply to {name}, only to {', '.join(problems)}")
    # Each kind of case has imports that take a tenth of a second.
    if request.matrix:
        from .file import file_case

        return file_case(request.matrix, request.rhs)
    if name in GALLERY:
        from .gallery import gallery_case

        return gallery_case(request)
    from .pde import PDECase

    return PDECase(
        name, request.n, request.degree, request.velocity, request.mesh, request.refine or 0
    )
