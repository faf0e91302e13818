"""PETSc's and SciPy's solvers with a Jacobi preconditioner, judged by the true residual.

The preconditioner is on the right (CG aside), so that each stops on the residual's own norm and
pays nothing extra for it. Times include set-up, but not the conversion of the matrix.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from measuring import RTOL, Run, timed
from petsc4py import PETSc
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import gmres

#: A peer takes the most iterations that it may spend.
type Peer = Callable[[int], Run]


def to_petsc(A: Any, b: Any) -> tuple[PETSc.Mat, PETSc.Vec]:
    """A system as PETSc objects."""
    if isinstance(A, PETSc.Mat):
        return A, b
    matrix = PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data), comm=MPI.COMM_SELF)
    return matrix, PETSc.Vec().createWithArray(b, comm=MPI.COMM_SELF)


def judge(A: PETSc.Mat, b: PETSc.Vec, solve: Callable[[], tuple[PETSc.Vec, int]]) -> Run:
    """Time a solve on all ranks, and check its x. One per cent of slack spares the recurrences."""
    comm = A.comm.tompi4py()
    comm.Barrier()
    seconds, (x, work) = timed(solve)
    converged = (b - A * x).norm() <= 1.01 * RTOL * b.norm()
    return Run(comm.allreduce(seconds, MPI.MAX), work, converged)


def ksp(kind: str, A: PETSc.Mat, b: PETSc.Vec) -> Peer:
    """A Krylov method with PETSc's defaults: for GMRES and LGMRES, a restart of 30."""

    def solve(most: int) -> tuple[PETSc.Vec, int]:
        solver, x = PETSc.KSP().create(A.comm), b.duplicate()
        solver.setOperators(A)
        solver.setType(kind)
        solver.pc.setType("jacobi")
        solver.setPCSide(PETSc.PC.Side.LEFT if kind == "cg" else PETSc.PC.Side.RIGHT)
        solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        solver.setTolerances(rtol=RTOL, atol=0, max_it=most)
        solver.solve(b, x)
        products = solver.its * (2 if kind == "bcgs" else 1)
        solver.destroy()
        return x, products

    return lambda most: judge(A, b, lambda: solve(most))


def accelerator(
    kind: str, m: int, F: Callable[..., None], x: PETSc.Vec, most: int, textbook: bool
) -> int:
    """Run SNES NGMRES or Anderson on the map x − F(x). Returns the evaluations of F.

    `textbook` turns off NGMRES's restarts and selection, which helps on some problems.
    """
    options, solver = PETSc.Options("peer_"), PETSc.SNES().create(x.comm)
    chosen = {f"snes_{kind}_m": m}
    if textbook:
        chosen |= {"snes_ngmres_select_type": "none", "snes_ngmres_restart_type": "none"}
    for name, value in chosen.items():
        options[name] = value
    calls = 0

    def counted(*arguments: Any) -> None:
        nonlocal calls
        calls += 1
        F(*arguments)

    solver.setOptionsPrefix("peer_")
    solver.setType(kind)
    solver.setFunction(counted, x.duplicate())
    solver.setTolerances(rtol=RTOL, atol=0, stol=0, max_it=most)
    solver.setMaxFunctionEvaluations(10 * most)
    solver.setFromOptions()
    solver.solve(None, x)
    solver.destroy()
    for name in chosen:
        del options[name]
    return calls


def snes(kind: str, A: PETSc.Mat, b: PETSc.Vec, textbook: bool = False, m: int = 5) -> Peer:
    """An accelerator on the Jacobi iteration. B is folded into A, so F is a single PETSc call."""

    def solve(most: int) -> tuple[PETSc.Vec, int]:
        B, AB, minus_b, y = A.getDiagonal(), A.copy(), -b, b.duplicate()
        B.reciprocal()
        AB.diagonalScale(R=B)
        calls = accelerator(kind, m, lambda _, y, F: AB.multAdd(y, minus_b, F), y, most, textbook)
        AB.destroy()
        return B * y, calls

    return lambda most: judge(A, b, lambda: solve(most))


def scipy_gmres(A: csr_array, b: np.ndarray) -> Peer:
    """SciPy's gmres, with a restart of 30."""

    def run(most: int) -> Run:
        def solve() -> np.ndarray:
            B = diags_array(1 / A.diagonal())
            options = {"restart": 30, "maxiter": -(-most // 30), "callback_type": "pr_norm"}
            return B @ gmres(A @ B, b, rtol=RTOL, callback=norms.append, **options)[0]

        norms: list[float] = []
        seconds, x = timed(solve)
        converged = np.linalg.norm(b - A @ x) <= 1.01 * RTOL * np.linalg.norm(b)
        return Run(seconds, len(norms), bool(converged))

    return run
