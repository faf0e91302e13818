"""What a smoother does to the error, and what it leaves for the coarse correction.

A sweep x <- x + B (b - A x) multiplies the error by I - B A. For the five-point Laplacian and
Jacobi with the weight w, the sine mode of frequencies (s, t) is multiplied by

    1 - w (1 - (cos s + cos t) / 2).

Call a mode rough if s or t is at least pi/2. With w = 4/5 every rough mode shrinks by 3/5 or
better, while the smoothest barely change: the error becomes smooth long before it becomes small.
With w = 1 the checkerboard, s = t = pi, only flips its sign.
"""

import os
from pathlib import Path

import tga_fem

out = Path(os.environ.get("TGA_FEM_OUT") or "out") / "demos" / "error_smoothing"
out.mkdir(parents=True, exist_ok=True)
system = tga_fem.assemble("poisson", n=32)

# First the smoother alone, from a start whose error is white noise.
rough = {}
for w in (0.8, 1.0):
    study = tga_fem.SmoothingStudy(system, method="plain", smoother=f"jacobi:{w}", maxiter=30)
    factors = study.factors["presmoothing"]
    rough[w] = factors["rough"]
    print(f"Jacobi, w = {w}: rough part × {rough[w]:.2f}, smooth part × {factors['smooth']:.2f}")

# TGA follows each sweep with a correction from its last steps and residuals. Those are made of
# the smooth error that the sweeps leave, so they act as a coarse grid that nobody had to build.
study = tga_fem.SmoothingStudy(system, smoother="jacobi:0.8", iterations=[1, 10])
factors = study.factors["coarse correction"]
print(
    f"TGA's correction: rough part × {factors['rough']:.2f}, smooth part × {factors['smooth']:.2f}"
)

study.plot_filmstrip(out / "filmstrip.png")
study.plot_coarse_space(out / "coarse_space.png")
study.plot_frequency(out / "frequency.png")
print(f"The pictures are in {out}. study.write(folder) adds the film and the report.")
