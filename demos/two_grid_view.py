"""Anderson acceleration and NGMRES are two-grid methods.

Let g(x) = x + B (b - A x). In their usual form, both solve a least-squares problem each step:

    NGMRES  x' = g(x) + sum_i c_i (g(x) - x_i),       minimising |b - A x'|;
    AA      x' = g(x) + sum_i c_i (g(x) - g(x_i)),    minimising the same combination of g(x) - x,

where the x_i are recent iterates. A two-grid method instead smooths with g and corrects by

    x <- x + P (R A P)^-1 R (b - A x).

With the recent steps as the columns of P, the two forms give the same iterates:

    NGMRES  smooths, then corrects, with -B r as a further column and R = P' A';
    AA      corrects, then smooths, with R = P' A' B' B.
"""

import os
from pathlib import Path

import numpy as np

import tga_fem

out = Path(os.environ.get("TGA_FEM_OUT") or "out") / "demos" / "two_grid_view"
out.mkdir(parents=True, exist_ok=True)

system = tga_fem.assemble("convection_diffusion", n=16, parameters={"eta": 0.1})
A, b, m, steps = system.A, system.b, 3, 20
x0 = np.random.default_rng(0).random(system.unknowns)


def g(x: np.ndarray) -> np.ndarray:
    return x + (b - A @ x) / A.diagonal()


# The usual forms, in a few lines each. They take the iterates so far, as the columns of X.
def ngmres(X: np.ndarray) -> np.ndarray:
    u = g(X[:, -1])
    differences = u[:, None] - X
    return u + differences @ np.linalg.lstsq(A @ differences, b - A @ u)[0]


def anderson(X: np.ndarray) -> np.ndarray:
    G = np.column_stack([g(x) for x in X.T])
    F = G - X
    c = np.linalg.lstsq(F[:, -1:] - F[:, :-1], -F[:, -1])[0]
    return G[:, -1] + (G[:, -1:] - G[:, :-1]) @ c


# The two-grid forms are choices of parts: a coarse space, an inner product, and the sweeps.
pairs = [
    (ngmres, tga_fem.Method("ngmres", "residual", presmooth=1, postsmooth=0, name="NGMRES")),
    (anderson, tga_fem.Method("aa", "preconditioned", presmooth=0, postsmooth=1, name="AA")),
]

gaps, results = {}, {}
for usual_step, method in pairs:
    usual, two_grid = [x0], [x0]
    for _ in range(steps):
        usual.append(usual_step(np.column_stack(usual[-(m + 1) :])))
    result = tga_fem.solve(
        A, b, x0, method=method, m=m, smoother="jacobi", callback=two_grid.append
    )
    results[result.method] = result
    gaps[method.name] = np.abs(np.array(usual) - two_grid[: steps + 1]).max()
    print(f"{result.method}: over {steps} steps the two forms differ by {gaps[method.name]:.0e}")

# With a real coarse mesh for P, the same loop is the classical two-grid method.
classical = tga_fem.Method.two_grid(system.prolongations(1)[0])
results["two-grid"] = tga_fem.solve(A, b, x0, method=classical, smoother="jacobi:0.8")
print(results["two-grid"].message)

tga_fem.plot_residuals(results, out / "residuals.png", title="One loop, three methods")
print(f"The picture is in {out}")
