"""`fixed_point` beside SciPy's and PETSc's accelerators, and beside Newton's method.

    python benchmarks/nonlinear.py

Every solver reduces ‖g(x) − x‖ by 1e-8. A cell is evaluations of g (seconds). Newton's method,
with an LU factorisation a step, is timed to the same reduction of ‖F‖.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from measuring import RTOL, Run, in_turns, print_machine, print_row, timed

# isort: split
import numpy as np
import peers
from scipy.optimize import NoConvergence, anderson

import tga_fem

type Map = Callable[[np.ndarray], np.ndarray]


def chandrasekhar(c: float, n: int = 512) -> tuple[Map, np.ndarray]:
    """The H-equation by the midpoint rule."""
    mu = (np.arange(n) + 0.5) / n
    K = c / (2 * n) * mu[:, None] / (mu[:, None] + mu)
    return lambda x: 1 / (1 - K @ x), np.ones(n)


def ours(g: Map, x0: np.ndarray, most: int, method: str, m: int) -> np.ndarray:
    """With the default safeguard."""
    return tga_fem.fixed_point(g, x0, method=method, m=m, rtol=RTOL, maxiter=most).x


def scipy_anderson(g: Map, x0: np.ndarray, most: int, m: int, **options: Any) -> np.ndarray:
    """With the map's own scale, α = 1, and no line search, which would cost evaluations."""
    options |= {"alpha": 1, "M": m, "line_search": None, "tol_norm": np.linalg.norm}
    first = g(x0) - x0  # SciPy's tolerance is absolute. It gets this evaluation back for free.

    def f(x: np.ndarray) -> np.ndarray:
        return first if np.array_equal(x, x0) else g(x) - x

    try:
        with warnings.catch_warnings(action="ignore"):
            return anderson(f, x0, f_tol=RTOL * np.linalg.norm(first), maxiter=most, **options)
    except (NoConvergence, ValueError, OverflowError):
        return x0


def petsc(g: Map, x0: np.ndarray, most: int, kind: str, m: int, textbook: bool) -> np.ndarray:
    """SNES on x − g(x)."""

    def F(_: Any, x: Any, out: Any) -> None:
        out.array[:] = x.array_r - g(x.array_r)

    x = peers.PETSc.Vec().createWithArray(x0.copy(), comm=peers.MPI.COMM_SELF)
    peers.accelerator(kind, m, F, x, most, textbook)
    return x.array


def run(solver: Callable[..., np.ndarray], g: Map, x0: np.ndarray, most: int) -> Run:
    """Time one solver, count its evaluations, and check its result."""
    calls = 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        return g(x)

    try:
        seconds, x = timed(lambda: solver(counted, x0, most))
    except (ValueError, peers.PETSc.Error):  # a wild iterate made the linearisation singular
        return Run(0, calls, False)
    reduction = np.linalg.norm(g(x) - x) / np.linalg.norm(g(x0) - x0)
    return Run(seconds, calls, bool(reduction <= 1.01 * RTOL))


def newton(system: Any) -> Run:
    """Newton's method, with a line search or Picard steps where a full step fails."""
    seconds, _ = timed(lambda: system.newton(RTOL))
    return Run(seconds, 0, True)


def solvers(m: int) -> dict[str, list[Callable[..., np.ndarray]]]:
    """Each row's solver, in the settings of which the best is shown."""
    return {
        **{f"{name}({m})": [partial(ours, method=name, m=m)] for name in ("TGA", "NGMRES", "AA")},
        f"SciPy anderson({m})": [partial(scipy_anderson, m=m, w0=w0) for w0 in (0.01, 0.0)],
        f"PETSc Anderson({m})": [partial(petsc, kind="anderson", m=m, textbook=False)],
        f"PETSc NGMRES({m})": [
            partial(petsc, kind="ngmres", m=m, textbook=t) for t in (False, True)
        ],
    }


def measure(g: Map, x0: np.ndarray, most: int, system: Any) -> dict[str, Run]:
    """One column of the table."""
    rows = {"bare iteration": [partial(ours, method="plain", m=0)], **solvers(5), **solvers(10)}
    column = {}
    for name, settings in rows.items():
        limit = 10 * most if name == "bare iteration" else most
        runs = [run(solver, g, x0, limit) for solver in settings]
        column[name] = min(runs, key=lambda each: (not each.converged, each.work))
    return column | (in_turns({"Newton": partial(newton, system)}, 3) if system else {})


def cell(each: Run | None) -> str:
    """A run as the table shows it."""
    if each is None:
        return ""
    return f"{each.work or ''} ({each.seconds:.2g})" if each.converged else "fails"


def main() -> None:
    """Print the table."""
    tga_fem.fixed_point(np.cos, np.ones(2))  # compiles
    bratu = tga_fem.assemble("bratu", n=65)
    p_laplacian = tga_fem.assemble("p_laplacian", n=32)
    cavity = tga_fem.assemble("cavity")
    table = {
        "Bratu, Jacobi map": measure(bratu.fixed_point_map("jacobi"), bratu.x0, 6000, bratu),
        "p-Laplacian, Picard": measure(p_laplacian.g, p_laplacian.x0, 100, p_laplacian),
        "cavity, Picard": measure(cavity.g, cavity.x0, 60, cavity),
        "H, c = 0.99": measure(*chandrasekhar(0.99), 3000, None),
        "H, c = 1": measure(*chandrasekhar(1.0), 3000, None),
    }
    print_machine()
    print_row(["", *table], header=True)
    for name in next(iter(table.values())):
        print_row([name, *(cell(column.get(name)) for column in table.values())])


if __name__ == "__main__":
    np.seterr(all="ignore")
    main()
