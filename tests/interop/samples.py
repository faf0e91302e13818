"""Test systems, whole on every rank, and their distribution over COMM_WORLD."""

from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
import pyamg
import scipy.sparse as sp
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD


def second_difference(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def convection(n=24, eta=0.05):
    """Upwind differences for a wind along the diagonal."""
    upwind = sp.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n, n))
    line = eta * n * second_difference(n) + upwind
    return sp.csr_array(sp.kronsum(line, line))


def poisson(n=24):
    return sp.csr_array(sp.kronsum(second_difference(n), second_difference(n)))


def uneven(n=24):
    """Non-symmetric, with a diagonal that varies: Jacobi is no multiple of the identity."""
    return sp.csr_array(convection(n) + sp.diags_array(np.linspace(0, 3, n * n) ** 2))


def neumann(n=24):
    A = poisson(n)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


def anisotropic(n=32):
    stencil = pyamg.gallery.diffusion_stencil_2d(epsilon=1e-3, theta=np.pi / 6, type="FE")
    return sp.csr_array(pyamg.gallery.stencil_grid(stencil, (n, n)))


def elasticity(n=20):
    A, rigid_motions = pyamg.gallery.linear_elasticity((n, n))
    return sp.csr_array(A), rigid_motions


def saddle_blocks(n=12):
    constraint = sp.kron(sp.eye_array(n * n // 2), np.array([[1.0, -1.0]]))
    return poisson(n), sp.csr_array(constraint)


def saddle(n=12):
    A, C = saddle_blocks(n)
    return sp.block_array([[A, C.T], [C, None]], format="csr")


def right_hand_side(A):
    """One that has a solution even if A is singular."""
    return A @ np.random.default_rng(1).standard_normal(A.shape[0])


def owned(n, idle=None, block_size=1, comm=WORLD):
    """This rank's rows. Rank `idle` owns none, unless it is alone."""
    shares = np.array([rank != idle or comm.size == 1 for rank in range(comm.size)])
    edges = np.append(0, shares.cumsum()) * (n // block_size) // shares.sum() * block_size
    return slice(*edges[comm.rank : comm.rank + 2])


def mat(A, idle=None, block_size=1, comm=WORLD):
    rows, columns = (owned(n, idle, block_size, comm) for n in A.shape)
    mine = sp.csr_array(A)[rows].sorted_indices()
    size = (mine.shape[0], None), (columns.stop - columns.start, None)
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    return PETSc.Mat().createAIJ(size, bsize=block_size, csr=csr, comm=comm)


def vec(A, values):
    vector = A.createVecLeft()
    vector.setArray(values[slice(*A.getOwnershipRange())])
    return vector


def system(A, **layout):
    """A Mat, its Vec, and that vector whole."""
    distributed, b = mat(A, **layout), right_hand_side(A)
    return distributed, vec(distributed, b), b


def whole(vector):
    return np.concatenate(vector.comm.tompi4py().allgather(vector.array_r.copy()))


def relative_residual(A, x, b):
    return np.linalg.norm(b - A @ whole(x)) / np.linalg.norm(b)


class Product:
    """The context of a matrix-free copy of a Mat."""

    def __init__(self, A):
        self.A = A

    def mult(self, _, v, out):
        self.A.mult(v, out)


class ProductWithDiagonal(Product):
    def getDiagonal(self, _, out):
        self.A.getDiagonal(out)


def shell(A, context=ProductWithDiagonal):
    result = PETSc.Mat().createPython(A.getSizes(), context(A), comm=A.comm)
    result.setUp()
    return result


def nested_saddle():
    """The nested Mat, and a SciPy matrix with the rows in its order, which is rank by rank."""
    A, C = saddle_blocks()
    nest = PETSc.Mat().createNest([[mat(A), mat(C.T)], [mat(C), None]], comm=WORLD)
    nest.assemble()
    first, second = np.arange(A.shape[0]), A.shape[0] + np.arange(C.shape[0])
    mine = np.concatenate([part[owned(len(part))] for part in (first, second)])
    order = np.concatenate(WORLD.allgather(mine))
    return nest, saddle()[order][:, order]


@contextmanager
def options(prefix, **values):
    database = PETSc.Options(prefix)
    for name, value in values.items():
        database[name] = value
    try:
        yield
    finally:
        for name in values:
            del database[name]


def viewed(solver, folder):
    """What a PETSc object's viewer prints."""
    path = WORLD.bcast(folder / "view.txt")
    viewer = PETSc.Viewer().createASCII(str(path), comm=solver.comm)
    solver.view(viewer)
    viewer.destroy()
    return WORLD.bcast(path.read_text() if WORLD.rank == 0 else None)
