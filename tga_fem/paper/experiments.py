"""The paper's experiments, run on matrices that DOLFINx assembles from the built-in forms."""

import math
import warnings
from dataclasses import dataclass
from functools import cache
from statistics import median_low
from typing import Any

import numpy as np

import tga_fem
from tga_fem.paper import reference
from tga_fem.paper.published import Case, Cell

RTOL = 1e-10
POISSON = Case("poisson", None)
#: The equivalence figure's smoother is B = I / ‖A‖₁. The tables use Jacobi.
OMEGA = 1 / 8


@dataclass(frozen=True)
class Count:
    """One cell of a table, recomputed from several random starts."""

    cell: Cell
    iterations: list[int]
    matvecs: list[int]
    converged: bool

    @property
    def median(self) -> int:
        """The median number of iterations; of two middle values, the lower."""
        return median_low(self.iterations)

    @property
    def median_matvecs(self) -> int:
        """The median number of products with A, residual checks included."""
        return median_low(self.matvecs)

    @property
    def agrees(self) -> bool:
        """Whether every start converged, and the median is close to the published count."""
        return self.converged and self.cell.agrees_with(self.median)


@dataclass(frozen=True)
class Equivalence:
    """One method in its standard and its two-grid form, from the same start.

    Attributes
    ----------
    standard, two_grid
        ‖b − A x^k‖ for each form's iterates.
    gaps
        The distance between the two forms' x^k, relative to the norm of x^k.
    """

    method: str
    two_grid_name: str
    standard: np.ndarray
    two_grid: np.ndarray
    gaps: np.ndarray


@cache
def paper_system(case: Case, n: int) -> tuple[Any, np.ndarray]:
    """Return A and b for a table's column of n unknowns.

    The paper writes b = 1 for both equations, but scales their matrices differently. Its Poisson
    matrix is the bare stencil, so the source is 1/h²; with convection the source is 1.
    """
    cells = math.isqrt(n) + 1
    parameters = {"f": float(cells**2)} if case.eta is None else {"eta": case.eta}
    system = tga_fem.assemble(case.problem, n=cells, parameters=parameters)
    return system.A, system.b


def random_starts(n: int, starts: int, seed: int) -> np.ndarray:
    """Return one start a row, uniform on [0, 1) like MATLAB's ``rand``."""
    return np.random.default_rng(seed).random((starts, n))


def recompute(cell: Cell, starts: int, seed: int) -> Count:
    """Solve a cell's problem from seeded starts, which are the same for every method."""
    A, b = paper_system(cell.case, cell.n)
    results = [
        _solve(A, b, x0, method=cell.method, m=cell.m, smoother="jacobi")
        for x0 in random_starts(cell.n, starts, seed)
    ]
    return Count(
        cell,
        iterations=[result.iterations for result in results],
        matvecs=[result.matvecs for result in results],
        converged=all(result.converged for result in results),
    )


def equivalences(seed: int) -> list[Equivalence]:
    """Recompute the equivalence figure: AA(1) and NGMRES(1) on Poisson with 256 unknowns."""
    names = {"AA": "TGA(1;0,1)-AA", "NGMRES": "TGA(1;1,0)-NG"}
    (x0,) = random_starts(256, 1, seed)
    return [_both_forms(method, name, x0) for method, name in names.items()]


def _both_forms(method: str, two_grid_name: str, x0: np.ndarray) -> Equivalence:
    A, b = paper_system(POISSON, len(x0))

    def r(x: np.ndarray) -> np.ndarray:
        return b - A @ x

    two_grid = [x0]
    _solve(A, b, x0, method=method, m=1, smoother=f"richardson:{OMEGA}", callback=two_grid.append)
    steps = len(two_grid) - 1
    standard = reference.iterates(method, lambda x: x + OMEGA * r(x), r, x0, 1, steps)
    return Equivalence(
        f"{method}(1)",
        two_grid_name,
        standard=_norms([r(x) for x in standard]),
        two_grid=_norms([r(x) for x in two_grid]),
        gaps=_norms(np.subtract(two_grid, standard)) / _norms(standard),
    )


def _norms(vectors: Any) -> np.ndarray:
    return np.linalg.norm(vectors, axis=1)


def _solve(A: Any, b: np.ndarray, x0: np.ndarray, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=tga_fem.ConvergenceWarning):
        return tga_fem.solve(A, b, x0, rtol=RTOL, relative_to="initial", **options)
