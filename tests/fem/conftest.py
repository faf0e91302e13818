"""Form files and mesh files for the tests of assembly."""

import textwrap

import pytest

PREAMBLE = """\
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner
import tga_fem
"""


@pytest.fixture
def write_form(tmp_path):
    """Write a form file whose `problem` has the P1 space V, u, v and then the given lines."""

    def write(body, parameters="", after="", name="mine.py"):
        source = (
            f"{PREAMBLE}def problem(domain, {parameters}):\n"
            "    V = fem.functionspace(domain.mesh, ('Lagrange', 1))\n"
            "    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)\n"
            "    a, L = inner(grad(u), grad(v)) * dx, domain.constant(1.0) * v * dx\n"
            f"{textwrap.indent(textwrap.dedent(body).strip(), '    ')}\n{textwrap.dedent(after)}"
        )
        (tmp_path / name).write_text(source, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def plate(tmp_path_factory):
    """Give ``plate(...) -> path``: the unit square as two halves, meshed and saved by Gmsh.

    With ``groups="overlapping"`` the cells are "west", "east" and "all", and the boundaries
    "left", "right", "côté" (left and right), and the interior line "seam".
    """
    import gmsh

    folder = tmp_path_factory.mktemp("des maillages é")

    def write(version=4.1, binary=False, groups="overlapping", order=1, **options):
        path = folder / f"plate {len(list(folder.iterdir()))}.msh"
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            geo = gmsh.model.geo
            for x, y in [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1), (3, 3)]:
                geo.addPoint(x, y, 0, 0.2)  # the last is in no cell
            for start, end in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)]:
                geo.addLine(start, end)
            for loop in [(1, 7, 5, 6), (2, 3, 4, -7)]:
                geo.addPlaneSurface([geo.addCurveLoop(loop)])
            geo.synchronize()
            named = {"left": (1, 1, [6]), "right": (1, 2, [3]), "côté": (1, 3, [3, 6])}
            if groups == "overlapping":
                named |= {"seam": (1, 4, [7]), "west": (2, 1, [1]), "east": (2, 2, [2])}
                named |= {"all": (2, 9, [1, 2])}
            for name, (dim, tag, entities) in named.items() if groups else ():
                gmsh.model.addPhysicalGroup(dim, entities, tag, name)
            options |= {"MshFileVersion": version, "Binary": binary, "ElementOrder": order}
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(2)
            gmsh.write(str(path))
        finally:
            gmsh.finalize()
        return path

    return write
