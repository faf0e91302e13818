"""The assembled matrices are the paper's stencils, and the upwind scheme is sound on any mesh."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from scipy.spatial import Delaunay

import tga_fem
from tga_fem.fem.measures import errors
from tga_fem.stabilisation import dg_upwind, interior_penalty, supg, upwind


def row_by_row(system):
    """A and b with the unknowns ordered along x, then y."""
    order = np.lexsort(system.coordinates.round(10).T)
    return system.A[order][:, order], system.b[order]


def stencils(N):
    """The five-point stencil K and the backward difference U along y."""
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N))
    return sp.kronsum(second, second), sp.kron(sp.diags([-1.0, 1.0], [-1, 0], (N, N)), sp.eye(N))


def delaunay_mesh(seed):
    """The unit square, with its corners and sides, triangulated round random points."""
    grid = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T
    rim = grid[(grid % 1 == 0).any(axis=1)]
    points = np.vstack([rim, np.random.default_rng(seed).uniform(0.05, 0.95, (150, 2))])
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    return mesh.create_mesh(MPI.COMM_SELF, Delaunay(points).simplices, element, points)


@pytest.mark.parametrize("N", [16, 32])
def test_poisson_is_the_five_point_stencil(N):
    A, b = row_by_row(tga_fem.assemble("poisson", n=N + 1, parameters={"f": (N + 1) ** 2}))
    assert abs(A - stencils(N)[0]).max() < 1e-13
    assert A.nnz == 5 * N**2 - 4 * N
    np.testing.assert_allclose(b, 1, rtol=1e-13)


@pytest.mark.parametrize("eta", [1, 1e-3, 1e-6, 0])
@pytest.mark.parametrize("diagonal", ["left", "right"])
def test_upwind_is_the_backward_difference(eta, diagonal):
    N, h = 16, 1 / 17
    square = mesh.create_unit_square(MPI.COMM_SELF, 17, 17, diagonal=mesh.DiagonalType[diagonal])
    A, b = row_by_row(
        tga_fem.assemble("convection_diffusion", mesh=square, parameters={"eta": eta})
    )
    K, U = stencils(N)
    expected = eta * K + h * U
    assert abs(A - expected).max() < 1e-14 * abs(expected).max()
    assert A.nnz == np.count_nonzero(expected.toarray())
    np.testing.assert_allclose(b, h**2, rtol=1e-13)


def test_the_matrix_keeps_dolfinx_s_narrow_band():
    A = tga_fem.assemble("poisson", n=32).A
    assert A.has_canonical_format and A.indices.dtype == np.int32
    assert abs(A.tocoo().row - A.tocoo().col).max() <= 2 * 32


@pytest.mark.parametrize("scheme", ["upwind", "supg"])
def test_no_wind_leaves_diffusion(scheme):
    parameters = {"eta": 2, "wind": (0, 0), "scheme": scheme}
    A, _ = row_by_row(tga_fem.assemble("convection_diffusion", n=9, parameters=parameters))
    assert abs(A - 2 * stencils(8)[0]).max() < 1e-13


@pytest.mark.filterwarnings("ignore:This problem has no solution")
@pytest.mark.parametrize("scheme", ["upwind", "supg", "dg", "none"])
def test_no_wind_and_no_diffusion_leave_nothing(scheme):
    parameters = {"eta": 0, "wind": (0, 0), "scheme": scheme}
    assert tga_fem.assemble("convection_diffusion", n=4, parameters=parameters).A.nnz == 0


def test_the_schemes_agree_where_the_mesh_resolves_the_layers():
    middles = []
    for scheme in ("upwind", "supg", "dg", "none"):
        parameters = {"eta": 0.2, "wind": (0.6, 0.8), "scheme": scheme}
        system = tga_fem.assemble("convection_diffusion", n=48, parameters=parameters)
        middles.append(system.function(system.solve_directly()).x.array.max())
    np.testing.assert_allclose(middles, middles[-1], rtol=0.03)


def swirling(domain, scheme="upwind", eta=1e-6, source=True, degree=1):
    """A wind that varies, with a smooth solution or, without the source, a step at the inflow."""
    V = fem.functionspace(domain.mesh, ("DG" if scheme == "dg" else "Lagrange", degree))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)
    eta, wind = domain.constant(eta), ufl.as_vector([1 + x[1], 1 - x[0] ** 2 / 2])
    exact = ufl.sin(3 * x[0]) * ufl.exp(x[1])
    f = domain.constant(source) * (ufl.dot(wind, ufl.grad(exact)) - eta * ufl.div(ufl.grad(exact)))
    if scheme == "dg":
        F, bcs = interior_penalty(u, v, eta, exact) + dg_upwind(u, v, wind, exact), []
    else:
        F = eta * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        F += upwind(u, v, wind) if scheme == "upwind" else supg(u, v, wind, eta, f)
        bcs = [domain.dirichlet(V, exact if source else lambda x: x[1] > 0.3)]
    a, L = ufl.system(F - f * v * ufl.dx(degree=2 * degree + 2))
    return tga_fem.Problem(a, L, bcs, exact)


def step_response(seed, **parameters):
    system = tga_fem.assemble(
        swirling, mesh=delaunay_mesh(seed), parameters={"source": False, **parameters}
    )
    return system.A, system.solve_directly()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("eta", [1, 1e-3, 0])
def test_upwind_keeps_the_maximum_principle_on_a_delaunay_mesh(seed, eta):
    A, x = step_response(seed, eta=eta)
    assert (A - sp.diags(A.diagonal())).max() <= 1e-14
    assert x.min() >= -1e-12 and x.max() <= 1 + 1e-12


def test_supg_does_not():
    _, x = step_response(0, scheme="supg")
    assert x.min() < -0.01 or x.max() > 1.01


@pytest.mark.parametrize(
    ("scheme", "degree", "eta", "order"),
    [
        ("upwind", 1, 1e-6, 1),
        ("supg", 1, 1e-6, 2),
        ("supg", 2, 1e-6, 3),
        ("dg", 1, 1e-6, 2),
        ("dg", 1, 1.0, 2),
    ],
)
def test_order_in_a_varying_wind(scheme, degree, eta, order):
    parameters = {"scheme": scheme, "degree": degree, "eta": eta}
    coarse = tga_fem.assemble(swirling, n=16, parameters=parameters)
    l2 = [errors(s.function(s.solve_directly()), s.exact)[0] for s in (coarse, coarse.refined())]
    assert np.log2(l2[0] / l2[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    ("create", "wind"),
    [
        (lambda: mesh.create_unit_interval(MPI.COMM_SELF, 6), (1,)),
        (lambda: mesh.create_unit_cube(MPI.COMM_SELF, 6, 6, 6), (1, 0, 0)),
    ],
)
def test_upwind_transports_exactly_in_one_and_three_dimensions(create, wind):
    parameters = {"eta": 0, "wind": wind}
    system = tga_fem.assemble("convection_diffusion", mesh=create(), parameters=parameters)
    np.testing.assert_allclose(system.solve_directly(), system.coordinates[:, 0], atol=1e-13)


def test_upwind_follows_a_wind_that_is_a_function():
    def problem(domain, as_function=True):
        V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        x = ufl.SpatialCoordinate(domain.mesh)
        wind = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1, (2,))))
        v = ufl.TestFunction(V)
        a = upwind(ufl.TrialFunction(V), v, wind if as_function else (x[1], 1 - x[0]))
        wind.interpolate(lambda x: (x[1], 1 - x[0]))  # after the form is written
        return tga_fem.Problem(a, 0, [domain.dirichlet(V, 0)])

    A, B = (tga_fem.assemble(problem, n=5, parameters={"as_function": f}).A for f in (True, False))
    assert abs(A - B).max() < 1e-14 < abs(A).max()
