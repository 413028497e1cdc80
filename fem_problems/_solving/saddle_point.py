"""Which forms are saddle points like Stokes's, and PETSc's fieldsplit set up for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.fields import unknowns_of
from .._assembly.layout import Layout
from .._assembly.space import Space
from .._pde import Array
from .options import defaults, is_set
from .owner import Owner
from .schur import SchurInverse
from .velocity_cycle import VelocityCycle

# They tune LU, or split the unknowns in another way.
_OPTIONS_AGAINST = r"mat_mumps_.*|redundant_.*|pc_fieldsplit_(\d+_fields|detect_.*|block_size)"
# The others need a symmetric preconditioner, or as preonly does, an exact one.
_KRYLOV_METHODS = ("gmres", "fgmres", "lgmres", "dgmres", "gcr", "bcgs", "bcgsl", "fbcgs", "tfqmr")
#: Of GMRES.
RESTART = 100
# The cosine between a pressure's gradient and its product with the transposed divergence.
_LEAST_ALIGNMENT = 0.5


def velocity_field(layout: Layout) -> int | None:
    """Of two fields: the continuous vector that is richer than degree 1 and than the scalar."""
    shapes = [layout.field_shape(field) for field in layout.fields]
    if sorted(shapes) != [(), (layout.shape.dimension,)]:
        return None
    index = 1 - shapes.index(())
    velocity, pressure = layout.fields[index][0], layout.fields[1 - index][0]
    corners = layout.support.shape[1]
    has_vertices = (layout.support[velocity.slots].sum(axis=1) == 1).any()
    is_richer = len(velocity.slots) > max(corners, len(pressure.slots))
    return index if has_vertices and is_richer else None


def suits_options(pc: PETSc.PC) -> bool:
    method = PETSc.Options(pc.getOptionsPrefix()).getString("ksp_type", "gmres")
    return method in _KRYLOV_METHODS and not is_set(pc, _OPTIONS_AGAINST)


def options_for(pc: PETSc.PC) -> dict[str, Any]:
    options = {
        "pc_fieldsplit_type": "schur",
        # A triangle leaves one field of M⁻¹f zero for some loads. If the units make that field
        # all of the norm, GMRES stalls.
        "pc_fieldsplit_schur_fact_type": "full",
        "ksp_gmres_restart": RESTART,
        "ksp_max_it": 300,  # after which LU is the better hope
    }
    # A single linear solve has no further Newton step to make up for its error.
    is_single = PETSc.Options(pc.getOptionsPrefix()).getString("snes_type", "") == "ksponly"
    return options | ({"ksp_rtol": 1e-10} if is_single else {})


def is_saddle_point(space: Space, matrix: PETSc.Mat) -> bool:
    """Whether the scalar is a multiplier, whose own block is zero or a compressibility's.

    A matrix with NaN passes, since LU would take all its time and memory to fail on it.
    """
    is_velocity = space.field_of == velocity_field(space.layout)

    def total(values: Array) -> float:
        return space.comm.allreduce(float(values.sum()))

    with Owner() as scratch, np.errstate(all="ignore"):
        x, y = map(scratch.keep, matrix.createVecs())

        def product(multiply: Any, pressure: Any) -> Array:
            x.array[:] = pressure * ~is_velocity
            multiply(x, y)
            return y.array_r.real.copy()

        noise = np.random.default_rng(space.comm.rank).normal(size=space.owned)
        gradient, adjoint = (
            product(multiply, noise)[is_velocity]
            for multiply in (matrix.mult, matrix.multTranspose)
        )
        diagonal = matrix.getDiagonal(y).array_r.real.copy()
        if not np.isfinite(total(diagonal)):
            return True
        coupling, sign = total(gradient * adjoint), np.sign(total(diagonal[is_velocity]))
        lengths = np.sqrt(total(gradient**2)) * np.sqrt(total(adjoint**2))
        # Signed so that a compressibility is positive. Unlike a diffusion, it resists a constant.
        trace, of_constant = (
            -sign * np.sign(coupling) * total(entries[~is_velocity])
            for entries in (diagonal, product(matrix.mult, 1))
        )
        is_definite = not total(sign * diagonal[is_velocity] <= 0)
    return (
        is_definite and abs(coupling) > _LEAST_ALIGNMENT * lengths and 0 <= trace <= 2 * of_constant
    )


def use_selfp(pc: PETSc.PC) -> None:
    """For a preconditioner that needs entries. PETSc's default is the pressure's own block."""
    if not is_set(pc, "pc_fieldsplit_schur_precondition"):
        # The newer versions have only the longer name.
        types = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType
        pc.setFieldSplitSchurPreType(types.SELFP)


def set_up(
    pc: PETSc.PC, assembler: Assembler, names: Sequence[str], operators: Sequence[PETSc.Mat]
) -> None:
    space = assembler.space
    velocity = velocity_field(space.layout) or 0
    order = velocity, 1 - velocity
    if not (names and all(str(name).isidentifier() for name in names)):  # as an option needs
        names = "0", "1"
    with Owner() as scratch:
        pc.setFieldSplitIS(*((names[k], scratch.keep(unknowns_of(space, k))) for k in order))
    pc.setOperators(*operators)
    if is_set(pc, f"fieldsplit_{names[order[1]]}_pc_type"):
        use_selfp(pc)
    placeholders = {
        f"fieldsplit_{name}_{part}_type": kind
        for name in names
        for part, kind in (("ksp", "preonly"), ("pc", "none"))
    }
    with defaults(pc, placeholders):
        pc.setUp()
    of_velocity, of_pressure = (ksp.getPC() for ksp in pc.getFieldSplitSubKSP())
    if not is_set(of_velocity, "pc_type"):
        of_velocity.setType("python")
        of_velocity.setPythonContext(VelocityCycle(assembler, velocity))
    if is_set(of_pressure, "pc_type"):
        return
    if is_set(pc, "pc_fieldsplit_schur_precondition"):
        of_pressure.setType("bjacobi")
    else:
        of_pressure.setType("python")
        matrix = pc.getOperators()[1]
        of_pressure.setPythonContext(SchurInverse(assembler, velocity, matrix, of_velocity))
