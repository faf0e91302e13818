"""The smoothers that have to span the ranks: multigrid, overlapping ILU and a direct solve."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from tga_fem.core.multigrid import AMG
from tga_fem.core.operators import Operator
from tga_fem.core.smoothers import entries, inverse_diagonal
from tga_fem.fem.distributed import petsc_matrix, petsc_null_space
from tga_fem.interop.petsc_matrix import Matrix
from tga_fem.interop.preconditioners import Recipe

_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_type": "svd",
}


def multigrid(matrix: Matrix, options: AMG) -> Operator:
    """Algebraic multigrid."""
    inverse_diagonal(matrix.entries, "amg")
    modes = matrix.ranks.together(lambda: options._modes(matrix.n))
    mat = petsc_matrix(matrix.comm, matrix.rows(), block_size=options.block_size)
    if modes is not None:
        mat.setNearNullSpace(petsc_null_space(mat, np.column_stack([modes])))
    return Recipe("amg (GAMG)", "tga_amg_", _GAMG).build(matrix, mat)


def schwarz(matrix: Matrix) -> Operator:
    """ILU on each rank's rows and one layer of its neighbours'."""
    options = {"pc_type": "asm", "sub_pc_factor_levels": 2, "sub_pc_factor_shift_type": "nonzero"}
    return Recipe("schwarz (ILU)", "tga_schwarz_", options).build(matrix, matrix.aij)


def direct(matrix: Matrix) -> Operator:
    """A parallel factorisation. MUMPS, if PETSc has it, also copes with a singular matrix."""
    entries(matrix.entries, "lu")
    options: dict[str, Any] = {"pc_type": "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        options |= {
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_24": 1,  # set null pivots aside
            "mat_mumps_icntl_14": 100,  # room for the delayed pivots of a saddle point
        }
    return Recipe("lu", "tga_lu_", options).build(matrix, matrix.aij)
