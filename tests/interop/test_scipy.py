"""SciPy's contract, checked on `tga` and, as a check of the checks, on one of SciPy's solvers."""

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, bicgstab, spilu, spsolve

from tga_fem import tga

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("solver", [tga, bicgstab])
A = sp.csr_array(pyamg.gallery.poisson((12, 12)) + sp.diags_array(np.linspace(0, 9, 144)))
b = np.cos(np.arange(144))


def residual(x, A=A, b=b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


@BOTH
@pytest.mark.parametrize(
    "wrap", [sp.csc_matrix, sp.coo_array, sp.csr_array.toarray, aslinearoperator]
)
def test_operators_and_a_column(solver, wrap):
    x, info = solver(wrap(A), b[:, None])
    assert info == 0 and x.shape == b.shape and 1e-9 < residual(x) <= 1e-5


@BOTH
def test_tolerances(solver):
    assert residual(solver(A, b, rtol=1e-11)[0]) <= 1e-11
    x, info = solver(A, b, rtol=0, atol=0.1)
    assert info == 0 and 1e-4 < np.linalg.norm(b - A @ x) <= 0.1
    with pytest.raises(ValueError):
        solver(A, b, atol=-1)


@BOTH
def test_maxiter_and_callback(solver):
    seen = []
    x, info = solver(A, b, rtol=1e-14, maxiter=3, callback=lambda xk: seen.append(xk.copy()))
    assert info == len(seen) == 3 and np.array_equal(seen[-1], x)


@BOTH
def test_starts(solver):
    start, seen = spsolve(A, b), []
    x, info = solver(A, b, start, callback=seen.append)
    assert info == 0 and not seen and np.array_equal(x, start) and x is not start
    x, info = solver(A, 0 * b, start)
    assert info == 0 and not x.any()
    x, info = solver(A, b, "Mb", M=np.linalg.inv(A.toarray()), callback=seen.append)
    assert info == 0 and not seen and residual(x) < 1e-13
    assert np.array_equal(solver(A, b, "Mb", rtol=100)[0], b)


@BOTH
@pytest.mark.parametrize("of_b", "ifdFD")
@pytest.mark.parametrize("of_A", "fdFD")
def test_dtypes(solver, of_A, of_b):
    matrix, rhs = A.astype(of_A), (10 * b).astype(of_b)
    x, info = solver(matrix, rhs, rtol=1e-4)
    assert x.dtype == np.result_type(of_A, "d" if of_b == "i" else of_b)
    assert info == 0 and residual(x, matrix, rhs) <= 1e-4


@BOTH
@pytest.mark.parametrize("dtype", "fd")
def test_preconditioners(solver, dtype):
    matrix, rhs = A.astype(dtype), b.astype(dtype)
    factor, plain, helped, built_in = spilu(matrix.tocsc()), [], [], []
    solver(matrix, rhs, callback=plain.append)
    M = LinearOperator(A.shape, factor.solve, dtype=dtype)
    assert solver(matrix, rhs, M=M, callback=helped.append)[1] == 0
    operator = aslinearoperator(matrix)
    operator.psolve = factor.solve
    solver(operator, rhs, callback=built_in.append)
    assert len(built_in) == len(helped) < len(plain) / 2


@BOTH
def test_bad_shapes(solver):
    for arguments, M in [
        ((A[:5], b), None),
        ((A, b[1:]), None),
        ((A, b, b[1:]), None),
        ((A, b), A[:5, :5]),
    ]:
        with pytest.raises(ValueError):
            solver(*arguments, M=M)


def test_info_is_zero_only_for_a_true_solution():
    assert tga(A, b, maxiter=0)[1] > 0
    assert tga(A, b, rtol=1e-20)[1] > 0
    assert tga(A.astype("f"), b.astype("f"), rtol=1e-10)[1] > 0
    assert tga(np.diag([1.0, 0.0]), [1, 1])[1] > 0
    x, info = tga(A, b, M=lambda r: r * np.nan)
    assert info == -1 and np.isfinite(x).all()
    with pytest.raises(ValueError, match="'Mb'"):
        tga(A, b, "bM")


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_A_does_not_matter_without_M(scale):
    steps, scaled = [], []
    tga(A, b, callback=steps.append)
    assert tga(scale * A, b, callback=scaled.append)[1] == 0
    assert abs(len(scaled) - len(steps)) <= 1


def test_as_the_accelerator_of_pyamg():
    poisson = pyamg.gallery.poisson((40, 40), format="csr")
    rhs, norms, bare, seen = np.ones(1600), [], [], []
    cycle = pyamg.ruge_stuben_solver(poisson)
    cycle.solve(rhs, tol=1e-10, residuals=bare)
    x, info = cycle.solve(
        rhs, tol=1e-10, accel=tga, residuals=norms, callback=seen.append, return_info=True
    )
    assert info == 0 and residual(x, poisson, rhs) <= 1e-10 and len(norms) < len(bare)
    expected = [np.linalg.norm(rhs - poisson @ xk) for xk in (0 * rhs, *seen)]
    np.testing.assert_allclose(norms, expected)
