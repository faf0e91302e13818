"""The 192 iteration counts in the four tables of the paper's section 5.

J. H. Adler, Y. He, X. Hu and S. Lefebvre, "A Unified Two-Grid Framework for Anderson
Acceleration and Nonlinear GMRES".
"""

import csv
from importlib.resources import files
from typing import NamedTuple

SIZES = (256, 1024)


class Case(NamedTuple):
    """The equation of one table: a built-in form, and its diffusion if it has convection."""

    problem: str
    eta: float | None

    @property
    def title(self) -> str:
        """The case in words."""
        return "Poisson" if self.eta is None else f"Convection-diffusion, η = {self.eta:g}"


class Cell(NamedTuple):
    """One entry of a table: a method with window m, on n unknowns, and its published count."""

    case: Case
    method: str
    m: int
    n: int
    published: int

    def agrees_with(self, count: float) -> bool:
        """Whether a count lies within 3 iterations or 15% of the published one.

        The paper gives neither its seed nor a spread, so equality is not to be expected.

        >>> cell = Cell(Case("poisson", None), "TGA", 5, 1024, published=79)
        >>> cell.agrees_with(90), cell.agrees_with(91)
        (True, False)
        """
        return abs(count - self.published) <= max(3, 0.15 * self.published)


def published_cells() -> list[Cell]:
    """Return every entry, in the paper's order."""
    rows = csv.DictReader(files("tga_fem.paper").joinpath("published.csv").read_text().splitlines())
    cells = []
    for row in rows:
        case = Case(row["problem"], float(row["eta"]) if row["eta"] else None)
        cells += [Cell(case, row["method"], int(row["m"]), n, int(row[f"n{n}"])) for n in SIZES]
    return cells
