"""Default settings keep multigrid on a problem where minimising the residual stalls."""

import numpy as np
import pytest

import tga_fem

HANGING_BLOCK = """
import numpy as np, tga_fem, ufl
from dolfinx import fem
from ufl import div, dx, grad, inner, sym

def problem(domain):
    V = fem.functionspace(domain.mesh, ("Lagrange", 2, (2,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return tga_fem.Problem(
        a=(2 * inner(sym(grad(u)), sym(grad(v))) + 5 * div(u) * div(v)) * dx,
        L=-v[1] * dx,
        bcs=[
            domain.dirichlet(V, (0, 0), where=lambda x: np.isclose(x[0], 0)),
            domain.dirichlet(V.sub(0), 0, where=lambda x: np.isclose(x[0], 1)),
        ],
        near_null_space=[(1, 0), (0, 1), lambda x: (-x[1], x[0])],
    )
"""


def test_elasticity_changes_the_inner_product_before_the_smoother(tmp_path):
    (tmp_path / "block.py").write_text(HANGING_BLOCK)
    system = tga_fem.assemble(tmp_path / "block.py", n=64)
    A, b = system.A, system.b
    result = tga_fem.solve(A, b, smoother=system.smoother("auto"))
    assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)
    assert (result.method, result.smoother) == ("TGA(5) → TGAf(5)", "amg (smoothed aggregation)")

    with pytest.warns(tga_fem.ConvergenceWarning):
        named = tga_fem.solve(A, b, smoother=system.smoother("amg"), maxiter=result.iterations)
    assert named.method == "TGA(5)"
