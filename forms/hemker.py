"""Hemker's problem: heat carried away from a hot cylinder, on an unstructured Gmsh mesh.

    -eta div grad u + du/dx = 0   in (-3, 9) x (-3, 3) less the unit disc,

with u = 0 on the "inlet" x = -3, u = 1 on the "cylinder", and no diffusive flux elsewhere.
Any mesh file with those two named boundaries can take the place of this one.
"""

from typing import Literal

from mpi4py import MPI

import gmsh
from dolfinx import fem
from dolfinx.io.gmsh import MeshData, model_to_mesh
from ufl import TestFunction, TrialFunction, dx, grad, inner

import tga_fem
from tga_fem.stabilisation import supg, upwind


def create_mesh(comm: MPI.Comm, n: int = 32) -> MeshData:
    """Cells of size 6/n far away, and a quarter of that at the cylinder."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        if comm.rank == 0:
            model, occ = gmsh.model, gmsh.model.occ
            occ.cut([(2, occ.addRectangle(-3, -3, 0, 12, 6))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
            occ.synchronize()
            inlet = model.getEntitiesInBoundingBox(-3.1, -3.1, -1, -2.9, 3.1, 1, dim=1)
            cylinder = model.getEntitiesInBoundingBox(-1.1, -1.1, -1, 1.1, 1.1, 1, dim=1)
            groups = {"inlet": inlet, "cylinder": cylinder, "fluid": model.getEntities(2)}
            for name, entities in groups.items():
                model.addPhysicalGroup(entities[0][0], [tag for _, tag in entities], name=name)
            size = model.mesh.field.add("MathEval")
            model.mesh.field.setString(size, "F", f"{6 / n} * Min(1, Sqrt(x^2 + y^2) / 4)")
            model.mesh.field.setAsBackgroundMesh(size)
            model.mesh.generate(2)
        return model_to_mesh(gmsh.model, comm, rank=0, gdim=2)
    finally:
        gmsh.finalize()


def problem(
    domain: tga_fem.Domain,
    eta: float = 1e-2,
    scheme: Literal["supg", "upwind"] = "supg",
    degree: int = 1,
) -> tga_fem.Problem:
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    u, v = TrialFunction(V), TestFunction(V)
    kappa, b = domain.constant(eta), domain.constant((1.0, 0.0))

    a = kappa * inner(grad(u), grad(v)) * dx
    a += supg(u, v, b, kappa) if scheme == "supg" else upwind(u, v, b)
    bcs = [domain.dirichlet(V, 0.0, "inlet"), domain.dirichlet(V, 1.0, "cylinder")]
    return tga_fem.Problem(a=a, L=0, bcs=bcs)
