"""Convection-diffusion as the diffusion eta falls.

    -eta div grad u + du/dy = 1   in the unit square,
                          u = 0   on its boundary.

The upwind scheme gives A = eta K + h U, where K is the five-point stencil and U the backward
difference along y. As eta falls, A turns from nearly symmetric to nearly triangular, and u tends
to the ramp u = y, cut off by a thin layer at the outflow.
"""

import os
from pathlib import Path

import numpy as np

import tga_fem

out = Path(os.environ.get("TGA_FEM_OUT") or "out") / "demos" / "convection_diffusion"
out.mkdir(parents=True, exist_ok=True)

# Iterations flatter TGA, whose step takes two products with A. So we print the products too.
print(f"{'eta':>6}  {'method':<16}{'iterations':>11}{'matvecs':>9}{'ms':>7}")
for eta in (1.0, 1e-2, 1e-6):
    system = tga_fem.assemble("convection_diffusion", n=32, parameters={"eta": eta})
    results = tga_fem.compare(system, methods=["tga", "ngmres", "aa"], windows=[2])
    for label, result in results.items():
        work = f"{result.iterations:>11}{result.matvecs:>9}{1000 * result.seconds:>7.1f}"
        print(f"{eta:>6g}  {label:<16}{work}", "" if result.converged else "not converged")

    x = results["TGA(2)"].x
    tga_fem.plot_field(system.function(x), out / f"solution_{eta:g}.png", title=f"η = {eta:g}")
    tga_fem.plot_residuals(results, out / f"residuals_{eta:g}.png", title=f"η = {eta:g}")

# In the last case Jacobi carries the inflow value one cell a sweep, so no method that uses it can
# finish in fewer sweeps than the 31 rows of unknowns. Away from the side walls the ramp is exact.
across, along = system.coordinates[:, :2].T
distance = np.abs(x - along)[np.abs(across - 0.5) < 0.4].max()
print(f"At eta = 1e-6, max |u - y| = {distance:.1e}. The pictures are in {out}")
