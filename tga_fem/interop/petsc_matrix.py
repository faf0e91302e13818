"""A PETSc matrix as the core sees it: an operator on each rank's part of a vector."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from tga_fem.core import inputs
from tga_fem.core.errors import InputError
from tga_fem.core.operators import Operator, from_matrix
from tga_fem.core.ranks import Ranks
from tga_fem.interop.halo import split

_BY_ROWS = ("seqaij", "mpiaij", "seqbaij", "mpibaij")
#: Types that hold entries, and that PETSc can convert to AIJ for a smoother's sake.
_CONVERTIBLE = ("nest", "seqsbaij", "mpisbaij", "seqdense", "mpidense", "is", "transpose")


class Matrix:
    """A square Mat. Everything here is collective.

    Parameters
    ----------
    like
        The pattern for work vectors: a shell matrix or PC may count on its ghosts or its nesting.
    """

    def __init__(self, mat: PETSc.Mat, like: PETSc.Vec) -> None:
        self.mat, self.comm = mat, mat.comm.tompi4py()
        self.ranks = Ranks(self.comm)
        self.n = mat.getLocalSize()[0]
        self.has_rows = mat.getType() in _BY_ROWS
        self._like = like

    @cached_property
    def operator(self) -> Operator:
        """A for the loop: with its entries if it is AIJ or BAIJ, so that the core's kernels run."""
        return self.entries if self.has_rows else self.wrap(self.mat.mult, "matrix")

    @cached_property
    def entries(self) -> Operator:
        """A for a smoother: with its entries if there is any way to get them."""
        if self.aij is None:
            return self.operator
        rows = self.rows()
        if self.ranks.comm is None:
            return from_matrix(rows)
        return from_matrix(*split(rows, self.aij.getOwnershipRanges(), self.comm), self.ranks)

    @cached_property
    def aij(self) -> PETSc.Mat | None:
        """The matrix, or a copy, in a type that gives its rows. None for a matrix-free one."""
        if self.has_rows:
            return self.mat
        if not _holds_entries(self.mat):
            return None
        return self.mat.convert("aij", PETSc.Mat())

    def rows(self) -> csr_array:
        """A copy of this rank's rows, checked, with global column numbers and no stored zeros."""
        assert self.aij is not None
        starts, columns, values = self.aij.getValuesCSR()
        values = inputs.numbers("A", values)
        rows = csr_array((values, columns, starts), shape=(self.n, self.mat.getSize()[1]))
        self.ranks.together(lambda: self._check_finite(rows))
        rows.eliminate_zeros()
        return rows

    def wrap(self, action: Callable[[PETSc.Vec, PETSc.Vec], Any], name: str) -> Operator:
        """The operator for ``action(v, out)`` on Vecs."""
        source, target = self._work

        def apply(v: np.ndarray, out: np.ndarray) -> None:
            source.setArray(v)
            action(source, target)
            out[:] = target.array_r

        is_complex = np.dtype(PETSc.ScalarType).kind == "c"
        return Operator(apply, name, is_complex=is_complex, ranks=self.ranks)

    def vector(self, values: np.ndarray) -> PETSc.Vec:
        """A new Vec with this rank's `values`."""
        vector = self._work[0].duplicate()
        vector.setArray(values)
        return vector

    @cached_property
    def _work(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._like.duplicate(), self._like.duplicate()

    def _check_finite(self, rows: csr_array) -> None:
        if not np.isfinite(rows.data).all():
            k = np.flatnonzero(~np.isfinite(rows.data))[0]
            row = self.mat.getOwnershipRange()[0] + np.searchsorted(rows.indptr, k, "right") - 1
            raise InputError(f"A has a NaN or Inf in row {row}, column {rows.indices[k]}.")


def _holds_entries(mat: PETSc.Mat) -> bool:
    kind = mat.getType()
    if kind == "transpose":
        return _holds_entries(mat.getTransposeMat())
    if kind == "nest":
        blocks = (mat.getNestSubMatrix(i, j) for i, j in np.ndindex(mat.getNestSize()))
        return all(_holds_entries(block) for block in blocks if block)
    return "aij" in kind or kind in _CONVERTIBLE
