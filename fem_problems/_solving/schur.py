"""An approximate inverse of the Schur complement S = C − BA⁻¹G of [[A, G], [B, C]].

Viscosity limits the response to a pressure that varies quickly, and S is then a mass matrix M
over the viscosity. Walls, inertia and drag limit the response to one that varies slowly, and S is
then Darcy's operator L = C − BWG. The permeability W is diagonal: the velocity that a uniform
force gives. With N the skew part of A,

    S⁻¹ ≈ M⁻¹ + L⁻¹ − L⁻¹ BWNWG L⁻¹.

The first two terms are Cahouet and Chabard's where inertia sets W. The last is Elman's commutator,
for the convection alone. All sizes and signs come from the matrix, so no units matter.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._assembly.assembler import Assembler
from .._assembly.fields import unknowns_of
from .block_inverse import BlockInverse, require_finite, set_up
from .flow import Flow, flow_in
from .masses import CellMasses, mass_matrix
from .owner import Owner

# The diagonal of BA⁻¹G is about this many times what A's diagonal alone gives.
_OVER_JACOBI = 2.0
# Of the largest on that diagonal. Less is the square of rounding: no velocity feels that pressure.
_UNCOUPLED = 1e-24
# Of that diagonal's sum. A constant pressure with less energy is in the null space.
_FREE_CONSTANT = 1e-14
# Of L's diagonal, added so that its coarsest level can be factored when the constant is free.
_SHIFT = 1e-8
_DARCY_OPTIONS = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}


class SchurInverse(BlockInverse):
    def __init__(
        self, assembler: Assembler, velocity: int, matrix: PETSc.Mat, cycle: PETSc.PC
    ) -> None:
        """`cycle` stands for A⁻¹. It takes over both references."""
        super().__init__(assembler)
        space, keep = assembler.space, self._lasting.keep
        self._matrix, self._cycle = keep(matrix), keep(cycle)
        self._velocities = keep(unknowns_of(space, velocity))
        self._pressures = keep(unknowns_of(space, 1 - velocity))
        self._mass = keep(mass_matrix(space, 1 - velocity, self._pressures))
        self._cells = CellMasses(space, velocity)

    def _build(self, pc: PETSc.PC, owner: Owner) -> None:
        self._momentum, own_block = owner.keep(self._cycle.getOperators()[1]), pc.getOperators()[1]
        self._divergence, self._gradient = (
            owner.keep(self._matrix.createSubMatrix(*block))
            for block in ((self._pressures, self._velocities), (self._velocities, self._pressures))
        )
        self._u, self._force, self._permeability = (
            owner.keep(self._momentum.createVecRight()) for _ in range(3)
        )
        self._p, self._source, self._constant = (
            owner.keep(own_block.createVecRight()) for _ in range(3)
        )
        with Owner() as scratch:
            jacobi = scratch.keep(self._momentum.getDiagonal())
            jacobi.reciprocal()
            diagonal = scratch.keep(scratch.keep(self._complement(jacobi)).getDiagonal())
            diagonal.scale(_OVER_JACOBI)
            self._find_permeability(jacobi)
            trace, largest = diagonal.sum().real, diagonal.norm(PETSc.NormType.INFINITY)
            require_finite(trace, self._permeability.norm())
            # A cell in a corner may have no free velocity.
            is_coupled = (
                abs(diagonal.array_r + own_block.getDiagonal(self._p).array_r)
                > _UNCOUPLED * largest
            )
            self._constant.array[:] = is_coupled
            stand_ins = np.copysign(largest, trace) * ~is_coupled
            viscous = owner.keep(self._weighted_mass(diagonal, np.sign(trace)))
        darcy = owner.keep(self._complement(self._permeability))
        for operator, shift in ((viscous, 0), (darcy, _SHIFT)):
            operator.axpy(1, own_block, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            operator.getDiagonal(self._p)
            self._p.array[:] = (1 + shift) * self._p.array_r + stand_ins
            operator.setDiagonal(self._p)
        self._viscous, self._darcy = (owner.keep(PETSc.PC().create(pc.comm)) for _ in range(2))
        for part, name, operator, options in (
            (self._viscous, "mass", viscous, {"pc_type": "sor"}),
            (self._darcy, "darcy", darcy, _DARCY_OPTIONS),
        ):
            part.setOptionsPrefix(f"{pc.getOptionsPrefix()}{name}_")
            part.setOperators(operator)
            set_up(part, options)
        energy = self._energy_of_constant(own_block)
        self._is_free = energy <= _FREE_CONSTANT * abs(trace)
        self._of_constant = 0.0 if self._is_free else np.sign(trace) / energy
        self._coupled = self._constant.sum().real
        self._has_convection = flow_in(self._momentum) != Flow.NONE

    def _complement(self, weights: PETSc.Vec) -> PETSc.Mat:
        """A new matrix, −B diag(weights) G."""
        with Owner() as scratch:
            weighted = scratch.keep(self._gradient.copy())
            weighted.diagonalScale(L=weights)
            weighted.scale(-1)
            return scratch.keep(self._divergence.matMult(weighted)).copy()

    def _find_permeability(self, jacobi: PETSc.Vec) -> None:
        self._force.array[:] = self._cells.unit_load()
        self._cycle.apply(self._force, self._u)
        resistances = self._cells.lumped(1 / self._cells.mean_sizes(self._u.array_r))
        # No unknown yields less than it would with all its neighbours held.
        sizes = np.maximum(1 / resistances, abs(jacobi.array_r))
        self._permeability.array[:] = np.copysign(sizes, jacobi.sum().real)

    def _weighted_mass(self, diagonal: PETSc.Vec, sign: float) -> PETSc.Mat:
        """A new matrix, with a diagonal of these sizes."""
        mass, scales = self._mass.copy(), self._mass.getDiagonal(self._p)
        scales.array[:] = np.sqrt(abs(diagonal.array_r / scales.array_r))
        mass.diagonalScale(scales, scales)
        mass.scale(sign)
        return mass

    def _energy_of_constant(self, own_block: PETSc.Mat) -> float:
        """|1ᵀS1|. With a pinned pressure it is far below what M and L make of it."""
        self._gradient.mult(self._constant, self._force)
        self._cycle.apply(self._force, self._u)
        self._u.scale(-1)
        own_block.mult(self._constant, self._p)
        self._divergence.multAdd(self._u, self._p, self._p)
        return abs(self._p.dot(self._constant))

    def _remove_null_space(self, p: PETSc.Vec) -> None:
        """No step changes that part of a residual, so the linear solve must not wait for it."""
        p.pointwiseMult(p, self._constant)
        if self._is_free:
            p.axpy(-p.dot(self._constant) / self._coupled, self._constant)

    def _add_darcy_pressure(self, y: PETSc.Vec) -> None:
        """That of `_source`, which is left in `_p` too."""
        self._darcy.apply(self._source, self._p)
        y.axpy(1, self._p)

    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._remove_null_space(x.copy(self._source))
        self._viscous.apply(self._source, y)
        y.axpy(self._of_constant * x.dot(self._constant), self._constant)
        self._add_darcy_pressure(y)
        if self._has_convection:
            u, force = self._u, self._force
            self._gradient.mult(self._p, u)
            u.pointwiseMult(u, self._permeability)
            self._momentum.mult(u, force)
            force.scale(-1)
            self._momentum.multTransposeAdd(u, force, force)
            force.pointwiseMult(force, self._permeability)
            self._divergence.mult(force, self._source)
            self._source.scale(0.5)
            self._add_darcy_pressure(y)
        self._remove_null_space(y)
