"""Section 3 of the paper: AA, NGMRES and their variants are two-grid methods."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import gmres

import tga_fem
from tga_fem.paper import reference
from tga_fem.paper.experiments import paper_system
from tga_fem.paper.published import Case

pytestmark = pytest.mark.filterwarnings("ignore::tga_fem.ConvergenceWarning")

N, STEPS = 30, 8
seeds = st.integers(0, 2**32 - 1)
windows = st.sampled_from([0, 1, 2, 3, 5, None])


class System:
    """A non-symmetric system whose diagonal varies, so that no B here is a multiple of I."""

    def __init__(self, seed, smoother="jacobi", dtype=float):
        rng = np.random.default_rng(seed)

        def normal(*shape):
            values = rng.standard_normal(shape)
            return values if dtype is float else values * np.exp(2j * np.pi * rng.random(shape))

        coupling = 0.8 * normal(N, N) / np.sqrt(N) * (1 - np.eye(N))
        self.A = rng.uniform(1, 10, (N, 1)) * (np.eye(N) + coupling)
        self.b, self.x0 = normal(N), normal(N)
        jacobi = np.diag(1 / np.diag(self.A))
        self.B = {
            "jacobi": jacobi,
            "gauss-seidel": np.linalg.inv(np.tril(self.A)),
            "matrix": jacobi + 0.005 * normal(N, N),
        }[smoother]
        self.smoother = self.B if smoother == "matrix" else smoother

    def r(self, x):
        return self.b - self.A @ x

    def standard(self, variant, m):
        def g(x):
            return x + self.B @ self.r(x)

        return reference.iterates(variant, g, self.r, self.x0, m, STEPS)

    def two_grid(self, variant, m):
        x = [self.x0]
        options = {"smoother": self.smoother, "rtol": 0, "maxiter": STEPS, "callback": x.append}
        tga_fem.solve(sparse.csr_array(self.A), self.b, self.x0, method=variant, m=m, **options)
        return x


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("smoother", ["jacobi", "gauss-seidel", "matrix"])
@pytest.mark.parametrize("variant", reference.VARIANTS)
@given(seed=seeds, m=windows)
def test_the_loop_gives_the_iterates_of_algorithms_1_and_2(variant, smoother, dtype, seed, m):
    system = System(seed, smoother, dtype)
    np.testing.assert_allclose(system.two_grid(variant, m), system.standard(variant, m), atol=1e-8)


def test_those_systems_tell_the_five_variants_apart():
    system = System(0)
    last = [system.standard(variant, 2)[-1] for variant in reference.VARIANTS]
    assert min(np.abs(x - y).max() for x, y in combinations(last, 2)) > 1e-4


def error_propagator(variant, system, x, m):
    """The lemma's matrix for the step from x[-1], built from the iterates so far."""
    A, B, I, k = system.A, system.B, np.eye(N), len(x) - 1
    M = {
        "ngmres": I,
        "ngmresf": B,
        "aa": B,
        "aar": I - A @ B,
        "aaf": B @ (I - A @ B),
    }[variant]
    product = A.T @ M.T @ M @ A
    columns = [x[k - j] - x[k - j + 1] for j in range(1, min(k, k if m is None else m) + 1)]
    is_ngmres = variant.startswith("ngmres")
    P = np.reshape(columns + [-B @ system.r(x[k])] * is_ngmres, (-1, N)).T
    projection = P @ np.linalg.solve(P.T @ product @ P, P.T @ product)
    return (I - projection) @ (I - B @ A) if is_ngmres else (I - B @ A) @ (I - projection)


@pytest.mark.parametrize("form", [System.standard, System.two_grid])
@pytest.mark.parametrize("variant", reference.VARIANTS)
@given(seed=seeds, m=windows)
def test_the_error_follows_the_lemma(variant, form, seed, m):
    system = System(seed, "matrix")
    x = form(system, variant, m)
    e = np.linalg.solve(system.A, system.b) - np.array(x)
    for k in range(STEPS):
        E = error_propagator(variant, system, x[: k + 1], m)
        assert np.linalg.norm(e[k + 1] - E @ e[k]) < 1e-7 * np.linalg.norm(e[k])


def gmres_iterate(A, b, x0, B, steps):
    """SciPy's GMRES after so many steps, with B as a right preconditioner."""
    y, _ = gmres(A @ B, b - A @ x0, rtol=0, restart=steps, maxiter=1)
    return x0 + B @ y


@pytest.mark.parametrize("form", [System.standard, System.two_grid])
@given(seed=seeds, smoother=st.sampled_from(["jacobi", "gauss-seidel", "matrix"]))
def test_full_ngmres_is_gmres(form, seed, smoother):
    s = System(seed, smoother)
    expected = [gmres_iterate(s.A, s.b, s.x0, s.B, k) for k in range(1, STEPS + 1)]
    np.testing.assert_allclose(form(s, "ngmres", None)[1:], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("case", "m"),
    [(Case("convection_diffusion", 1.0), None), (Case("poisson", None), 1)],
    ids=["full window under convection", "any window on Poisson"],
)
def test_ngmres_has_the_residuals_of_gmres_on_the_papers_systems(case, m):
    A, b = paper_system(case, 256)
    expected = [1.0]
    gmres(A, b, rtol=1e-8, restart=256, callback=expected.append, callback_type="pr_norm")
    result = tga_fem.solve(A, b, method="ngmres", m=m, smoother="jacobi")
    np.testing.assert_allclose(result.residual_norms / np.linalg.norm(b), expected, rtol=1e-3)


@pytest.mark.parametrize(("m", "evaluations"), list(enumerate([11, 10, 10, 11, 12, 12], 1)))
def test_algorithm_2_takes_the_published_evaluations_on_the_h_equation(m, evaluations):
    """Toth and Kelley's counts for Chandrasekhar's equation, with c = 0.99."""
    mu = (np.arange(512) + 0.5) / 512
    kernel = 0.99 / (2 * 512) * mu[:, None] / (mu[:, None] + mu)

    def g(h):
        return 1 / (1 - kernel @ h)

    x = reference.iterates("aa", g, lambda h: g(h) - h, np.ones(512), m, evaluations - 1)
    norms = np.array([np.linalg.norm(g(h) - h) for h in x])
    assert norms[-1] <= 1e-8 * norms[0] + 1e-8 < norms[:-1].min()
