"""Laplace's equation on the L-shaped domain, with a singularity at the inner corner.

    -div grad u = 0                          in (-1, 1)^2 less the quadrant x > 0, y < 0,
              u = r^(2/3) sin(2 theta / 3)   on its boundary, and in fact everywhere.

The singularity holds the orders to 4/3 in L2 and 2/3 in H1, whatever the degree.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from ufl import SpatialCoordinate, TestFunction, TrialFunction, atan2, dx, grad, inner, pi, sin

import tga_fem


def create_mesh(comm: MPI.Comm, n: int = 32) -> mesh.Mesh:
    n += n % 2  # the corner must be a vertex
    square = mesh.create_rectangle(comm, [(-1, -1), (1, 1)], (n, n))
    left = mesh.locate_entities(square, 2, lambda x: x[0] < 1e-12)
    top = mesh.locate_entities(square, 2, lambda x: x[1] > -1e-12)
    return mesh.create_submesh(square, 2, np.union1d(left, top))[0]


def problem(domain: tga_fem.Domain, degree: int = 1) -> tga_fem.Problem:
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    u, v = TrialFunction(V), TestFunction(V)
    x = SpatialCoordinate(domain.mesh)
    # Measured from the bisector, so that the branch cut lies in the missing quadrant.
    theta = 3 * pi / 4 + atan2(-x[0] - x[1], x[1] - x[0])
    exact = inner(x, x) ** (1 / 3) * sin(2 * theta / 3)

    a = inner(grad(u), grad(v)) * dx
    return tga_fem.Problem(a=a, L=0, bcs=[domain.dirichlet(V, exact)], exact=exact)
