"""Smith and Hutton's problem: a sharp profile carried round a half turn.

    -(1/Pe) div grad u + b . grad u = 0   in (-1, 1) x (0, 1),
    b = (2y (1 - x^2), -2x (1 - y^2)).

At the inlet (y = 0, x < 0) u = 1 + tanh(10 (2x + 1)), at the outlet (y = 0, x > 0) there is no
diffusive flux, and on the walls u = 1 - tanh(10).
"""

from typing import Literal

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from ufl import SpatialCoordinate, TestFunction, TrialFunction, as_vector, dx, grad, inner

import tga_fem
from tga_fem.stabilisation import supg, upwind


def create_mesh(comm: MPI.Comm, n: int = 64) -> tga_fem.Domain:
    sides = {
        "inlet": lambda x: np.isclose(x[1], 0) & (x[0] < 1e-12),
        "walls": lambda x: np.isclose(abs(x[0]), 1) | np.isclose(x[1], 1),
    }
    box = mesh.create_rectangle(comm, [(-1, 0), (1, 1)], (2 * n, n))
    return tga_fem.Domain(box, facet_tags=sides)


def problem(
    domain: tga_fem.Domain,
    peclet: float = 1000.0,
    scheme: Literal["supg", "upwind"] = "supg",
    degree: int = 1,
) -> tga_fem.Problem:
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    u, v = TrialFunction(V), TestFunction(V)
    x, y = SpatialCoordinate(domain.mesh)
    eta = domain.constant(1 / peclet)
    b = as_vector([2 * y * (1 - x**2), -2 * x * (1 - y**2)])

    a = eta * inner(grad(u), grad(v)) * dx
    a += supg(u, v, b, eta) if scheme == "supg" else upwind(u, v, b)
    bcs = [
        domain.dirichlet(V, 1 - np.tanh(10), "walls"),
        domain.dirichlet(V, lambda x: 1 + np.tanh(10 * (2 * x[0] + 1)), "inlet"),
    ]
    return tga_fem.Problem(a=a, L=0, bcs=bcs)
