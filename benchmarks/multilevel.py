"""Iterations on Poisson as the mesh is refined, for the three uses of a geometric prolongation.

    python benchmarks/multilevel.py

A cell is iterations (products with A; seconds, with the smoother's or the coarse factor's set-up).
"""

import argparse

from measuring import print_machine, print_row

import tga_fem
from tga_fem import CoarseSpace, Method
from tga_fem.smoothers import Multigrid


def main() -> None:
    """Print one row a mesh."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--most", type=int, default=1024, help="cells a side")
    most = parser.parse_args().most
    print_machine()
    print_row(["cells", "Algorithm 3", "P beside TGA(5)", "V-cycle as B"], header=True)
    for n in (n for n in (32, 64, 128, 256, 512, 1024) if n <= most):
        system = tga_fem.assemble("poisson", n=n)
        P = system.prolongations()
        uses = [
            {"method": Method.two_grid(P[0]), "smoother": "jacobi:0.8"},
            {"method": Method(CoarseSpace("tga", P[0]), "energy"), "smoother": "jacobi:0.8"},
            {"smoother": Multigrid(P)},
        ]
        for use in uses * (n == 32):
            tga_fem.solve(system.A, system.b, **use)  # compiles
        results = [tga_fem.solve(system.A, system.b, **use) for use in uses]
        cells = [
            f"{r.iterations} ({r.matvecs}; {r.seconds:.2g})" if r.converged else "fails"
            for r in results
        ]
        print_row([f"{n}²", *cells])


if __name__ == "__main__":
    main()
