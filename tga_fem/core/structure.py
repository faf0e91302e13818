"""Cheap tests of a matrix's structure, each a pass or two over its entries."""

import numpy as np
from scipy.sparse import csr_array

from tga_fem.core import sparse
from tga_fem.core.jit import kernel


def is_hermitian(matrix: csr_array) -> bool:
    """Whether A = Aᴴ to rounding, judged by uᴴ A v = (A u)ᴴ v for two fixed random vectors."""
    u, v = np.random.default_rng(0).random((2, matrix.shape[0])) - 0.5
    left, right = u * (matrix @ v), (matrix @ u).conj() * v
    return bool(abs(left.sum() - right.sum()) <= 1e-13 * (abs(left).sum() + abs(right).sum()))


def is_like_m_matrix(matrix: csr_array) -> bool:
    """Whether A is real, and nearly all of its coupling has the sign opposite to the diagonal."""
    return matrix.dtype.kind == "f" and _share_of_wrong_sign(*sparse.rows_of(matrix)) < 0.05


def has_definite_diagonal(matrix: csr_array) -> bool:
    """Whether the real parts of the diagonal all have one sign."""
    diagonal = matrix.diagonal().real
    return bool((diagonal > 0).all() or (diagonal < 0).all())


@kernel
def _share_of_wrong_sign(starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> float:
    shares = 0.0
    for i in range(len(starts) - 1):
        diagonal = positive = negative = 0.0
        for k in range(starts[i], starts[i + 1]):
            if columns[k] == i:
                diagonal = values[k]
            elif values[k] > 0:
                positive += values[k]
            else:
                negative -= values[k]
        if positive + negative > 0:
            shares += (positive if diagonal > 0 else negative) / (positive + negative)
    return shares / max(len(starts) - 1, 1)
