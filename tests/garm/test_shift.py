"""The shift of pseudo-transient continuation, with each kind of matrix and preconditioner."""

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

from petsc_descent import GARM
from support import WORLD, gathered, laplacian, matrix, record, select, vector

pytestmark = pytest.mark.mpi
_CSR = PETSc.Mat.getValuesCSR


def _solve(snes, x, options):
    PETSc.Options().insertString(options)
    select(snes, GARM(globalization="pseudo"))
    snes.setFromOptions()
    with np.errstate(all="ignore"):
        snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    assert record(snes)["pseudo-time steps"] > 3
    return record(snes)


class Buckling:
    """−u'' = 20 sin u + 0.2 on a DMDA, scaled as finite elements are. Newton's root is negative."""

    def __init__(self, points=257):
        self.grid = PETSc.DMDA().create([points], stencil_width=1)
        self.snes, self.x = PETSc.SNES().create(), self.grid.createGlobalVec()
        self.snes.setDM(self.grid)
        self.snes.setFunction(self._residual, self.x.duplicate())
        self.snes.setJacobian(self._jacobian)
        #: Of the finest level, as the program left them.
        self.entries = None

    @staticmethod
    def _rows(u):
        values = gathered(u)
        return values, 1 / (len(values) - 1), slice(*u.getOwnershipRange())

    def _residual(self, snes, u, f):
        is_difference = self.snes.getJacobian()[0].getType() == "mffd"
        if self.entries is not None and u.getSize() == self.x.getSize() and not is_difference:
            assert np.array_equal(_CSR(self.snes.getJacobian()[1])[2], self.entries)
        values, h, mine = self._rows(u)
        inner = np.r_[0, values[1:-1], 0]
        rows = -np.diff(inner, 2) / h - h * (20 * np.sin(inner[1:-1]) + 0.2)
        f.array[:] = np.r_[2 * values[0] / h, rows, 2 * values[-1] / h][mine]

    def _jacobian(self, snes, u, operator, out):
        values, h, mine = self._rows(u)
        sides = np.r_[0, np.full(len(values) - 3, -1 / h), 0]
        middle = 2 / h - np.r_[0, 20 * h * np.cos(values[1:-1]), 0]
        rows = scipy.sparse.diags([sides, middle, sides], [-1, 0, 1], format="csr")[mine]
        out.setValuesCSR(*(a.astype(PETSc.IntType) for a in (rows.indptr, rows.indices)), rows.data)
        out.assemble()
        operator.assemble()
        if len(values) == self.x.getSize() and out.getType() in ("seqaij", "mpiaij"):
            self.entries = _CSR(out)[2]


@pytest.mark.parametrize(
    ("linear_solver", "most_steps"),
    [
        ("-pc_type redundant -ksp_type preonly", 2),
        ("-pc_type mg -pc_mg_levels 5", 6),
        ("-pc_type mg -pc_mg_levels 5 -pc_mg_galerkin both", 6),
        ("-pc_type mg -pc_mg_levels 5 -snes_mf_operator 1", 8),
        ("-pc_type gamg", 20),
        ("-pc_type redundant -snes_mf_operator 1", 3),
        ("-pc_type asm -dm_mat_type baij", 20),
    ],
)
def test_each_preconditioner_is_built_for_the_shift(linear_solver, most_steps):
    """The residual also checks that the matrix is as the program left it."""
    problem = Buckling()
    counts = _solve(problem.snes, problem.x, linear_solver)
    assert 1.5 < gathered(problem.x).real.max() < np.pi
    assert counts["Krylov steps"] <= 2 * most_steps * counts["PC builds"]


def test_with_no_matrix_at_all():
    problem = Buckling(33)
    _solve(problem.snes, problem.x, "-snes_mf 1")
    assert 1.5 < gathered(problem.x).real.max() < np.pi


class Constrained:
    """The same column on 24 points, of which a few pairs are tied together by multipliers."""

    size, ties = 24, 6

    def __init__(self, is_nested):
        self.coupling = np.eye(self.size)[0:24:4] - np.eye(self.size)[1:24:4]
        self.stiffness = laplacian(self.size) * 25**2
        blocks = [[matrix(self.stiffness), matrix(self.coupling.T)], [matrix(self.coupling), None]]
        self.nest = PETSc.Mat().createNest(blocks)
        self.nest.assemble()
        self.parts = [part.copy() for part in self.nest.getNestISs()[0]]
        self.matrix = self.nest if is_nested else self.nest.convert("aij", PETSc.Mat())
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self.x = PETSc.Vec().createMPI(self.matrix.getSizes()[0])
        self.snes = PETSc.SNES().create()
        self.snes.setFunction(self._residual, self.x.duplicate())
        self.snes.setJacobian(self._jacobian, self.matrix)
        pc = self.snes.getKSP().getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip("up", self.parts, strict=True))
        self.rows = [np.concatenate(WORLD.allgather(part.indices)) for part in self.parts]

    def fields(self, x):
        return [gathered(x)[rows] for rows in self.rows]

    def _residual(self, _, x, f):
        u, p = self.fields(x)
        whole = np.empty(self.size + self.ties, PETSc.ScalarType)
        whole[self.rows[0]] = self.stiffness @ u - 20 * np.sin(u) - 0.2 + self.coupling.T @ p
        whole[self.rows[1]] = self.coupling @ u - 0.01
        f.array[:] = whole[slice(*f.getOwnershipRange())]

    def _jacobian(self, _, x, __, out):
        diagonal = vector(self.stiffness.diagonal() - 20 * np.cos(self.fields(x)[0]))
        if out.getType() == "nest":
            out.getNestSubMatrix(0, 0).setDiagonal(diagonal)
        else:
            for row, value in zip(self.parts[0].indices, diagonal.array_r, strict=True):
                out[row, row] = value
        out.assemble()


@pytest.mark.parametrize("is_nested", [False, True], ids=["aij", "nest"])
def test_a_saddle_point_keeps_its_empty_block(is_nested):
    problem = Constrained(is_nested)
    entries = problem.nest.convert("aij", PETSc.Mat()).getInfo()["nz_used"]
    schur = "-pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition self"
    _solve(
        problem.snes,
        problem.x,
        f"{schur} -fieldsplit_u_pc_type redundant -fieldsplit_p_pc_type none",
    )
    u, _ = problem.fields(problem.x)
    assert 1.5 < u.real.max() < np.pi
    np.testing.assert_allclose(problem.coupling @ u, 0.01, rtol=1e-6)
    assert problem.matrix.convert("aij", PETSc.Mat()).getInfo()["nz_used"] == entries


def test_a_row_of_zeros_with_no_place_for_its_diagonal():
    x = vector(np.zeros(6))
    rows = range(*x.getOwnershipRange())

    def jacobian(_, u, __, out):
        for row, value in zip(rows, u.array_r, strict=True):
            if value:
                out[row, row] = 3 * value**2
        out.assemble()

    snes, entries = PETSc.SNES().create(), PETSc.Mat().createAIJ((x.getSizes(),) * 2, nnz=1)
    snes.setFunction(lambda _, u, f: f.setArray(u.array_r**3 - 8), x.duplicate())
    snes.setJacobian(jacobian, entries)
    _solve(snes, x, "-pc_type jacobi")
    np.testing.assert_allclose(gathered(x), 2, rtol=1e-7)
