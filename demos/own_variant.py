"""Design your own variant. Every method here is one loop with three choices:

    smooth nu1 times;   x <- x + P (R A P)^-1 R (b - A x);   smooth nu2 times.

You choose the sweeps, the columns of P, and the inner product that R follows from. We try a
change of each on Poisson's equation, and judge it by products with A as well as by iterations.
"""

import os
from pathlib import Path

import numpy as np

import tga_fem
from tga_fem import CoarseSpace, Method, Step

out = Path(os.environ.get("TGA_FEM_OUT") or "out") / "demos" / "own_variant"
out.mkdir(parents=True, exist_ok=True)
system = tga_fem.assemble("poisson", n=32)


# A coarse space is any function of the step. Take the last step and the smoothed residual, with
# no sweeps and the energy inner product, and you have invented the conjugate gradient method.
def last_step_and_residual(step: Step) -> list[np.ndarray]:
    return [*step.steps[:1], step.B(step.r)]


# Columns may also stay fixed beside the moving ones: here the hat functions of a mesh of 8 by 8.
# Their images under A are formed once, which the count of products below does not show.
fine, coarser = system.prolongations(2)
hats = fine @ coarser

methods = [
    Method(name="TGA"),
    Method(presmooth=2, postsmooth=1, name="more sweeps"),
    Method(inner_product="energy", name="energy"),
    Method(last_step_and_residual, "energy", presmooth=0, name="like CG"),
    Method(CoarseSpace("tga", P=hats), "energy", name="with hats"),
]
results = tga_fem.compare(system, methods=methods, windows=[3], seed=0)

print(f"{'method':<18}{'iterations':>11}{'matvecs':>9}")
for label, result in results.items():
    work = f"{result.iterations:>11}{result.matvecs:>9}"
    print(f"{label:<18}{work}", "" if result.converged else "not converged")

tga_fem.plot_residuals(
    results, out / "residuals.png", title="Variants of TGA on Poisson's equation"
)
print(f"The picture is in {out}")
