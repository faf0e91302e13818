"""Default settings, set-up included, beside PyAMG and LU; and how they scale.

    python benchmarks/defaults.py             # 490,000 unknowns
    python benchmarks/defaults.py --scaling   # 40 thousand, 400 thousand and 4 million

A cell is seconds (iterations). Everything runs on one core.
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

from measuring import RTOL, Run, in_turns, print_machine, print_row, timed

# isort: split
import numpy as np
import peers
import pyamg
from scipy.sparse.linalg import splu

import tga_fem

CASES = {
    "Poisson": ("poisson", {}),
    "η = 1e-2": ("convection_diffusion", {"eta": 1e-2}),
    "η = 1e-6": ("convection_diffusion", {"eta": 1e-6}),
}


def ours(A: Any, b: np.ndarray) -> tuple[np.ndarray, int]:
    """`solve` with no options."""
    result = tga_fem.solve(A, b)
    return result.x, result.iterations


def ruge_stuben(A: Any, b: np.ndarray) -> tuple[np.ndarray, int]:
    """PyAMG's cycle under FGMRES. A restart keeps it from allocating a basis for `maxiter`."""
    norms: list[float] = []
    M = pyamg.ruge_stuben_solver(A).aspreconditioner()
    x, _ = pyamg.krylov.fgmres(A, b, tol=RTOL, restart=30, maxiter=10, M=M, residuals=norms)
    return x, len(norms) - 1


def superlu(A: Any, b: np.ndarray) -> tuple[np.ndarray, int]:
    """SciPy's LU, with the ordering for a symmetric pattern."""
    return splu(A.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(b), 1


def mumps(A: Any, b: np.ndarray) -> tuple[np.ndarray, int]:
    """MUMPS's LU, through PETSc."""
    matrix, vector = peers.to_petsc(A, b)
    solver, x = peers.PETSc.PC().create(matrix.comm), vector.duplicate()
    solver.setOperators(matrix)
    solver.setType("lu")
    solver.setFactorSolverType("mumps")
    solver.apply(vector, x)
    solver.destroy()
    return x.array, 1


def run(solve: Callable[..., tuple[np.ndarray, int]], system: Any) -> Run:
    """Time one solver, and check its true residual."""
    seconds, (x, iterations) = timed(lambda: solve(system.A, system.b))
    residual = np.linalg.norm(system.b - system.A @ x) / np.linalg.norm(system.b)
    return Run(seconds, iterations, bool(residual <= 1.01 * RTOL))


def cell(run: Run) -> str:
    """A run as the table shows it."""
    return f"{run.seconds:.3g} ({run.work})" if run.converged else "fails"


def against_peers() -> None:
    """The table at 490,000 unknowns."""
    solvers = {"tga_fem": ours, "PyAMG, FGMRES": ruge_stuben, "SuperLU": superlu, "MUMPS": mumps}
    print_row(["", *solvers, "lead over PyAMG", "lead over LU"], header=True)
    for name, (form, parameters) in CASES.items():
        system = tga_fem.assemble(form, n=701, parameters=parameters)
        ours(system.A, system.b)  # compiles
        runs = in_turns({key: partial(run, solve, system) for key, solve in solvers.items()}, 3)
        mine, amg, *direct = (each.seconds for each in runs.values())
        print_row(
            [name, *map(cell, runs.values()), f"{amg / mine:.2f}×", f"{min(direct) / mine:.1f}×"]
        )


def scaling() -> None:
    """Time, and the peak of memory allocated by the solve, as the unknowns grow tenfold."""
    print_row(["", "unknowns", "seconds", "growth", "MB", "growth"], header=True)
    for name, (form, parameters) in CASES.items():
        systems = [tga_fem.assemble(form, n=n, parameters=parameters) for n in (201, 633, 2001)]
        ours(systems[0].A, systems[0].b)
        runs = in_turns({str(s.unknowns): partial(run, ours, s) for s in systems}, 3)
        before = None
        for system, (size, each) in zip(systems, runs.items(), strict=True):
            tracemalloc.start()
            ours(system.A, system.b)
            now = each.seconds, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            growth = (
                [f"{a / b:.1f}×" for a, b in zip(now, before, strict=True)] if before else ["", ""]
            )
            print_row(
                [name, f"{int(size):,}", cell(each), growth[0], f"{now[1] / 1e6:.0f}", growth[1]]
            )
            before = now
        del systems, system


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scaling", action="store_true")
    table = scaling if parser.parse_args().scaling else against_peers
    print_machine()
    table()
