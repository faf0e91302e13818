"""A step of TGA(5) at a million unknowns, beside the memory bandwidth of STREAM's triad.

    python benchmarks/bandwidth.py

Both count each byte once for each time that it has to be read or written, and nothing for the
reads that a processor makes before it writes. The matrix is not counted: with constant
coefficients its packed form is small.
"""

import argparse
from statistics import median

from measuring import print_machine, print_row, timed

# isort: split
import numba
import numpy as np

import tga_fem

M = 5
#: Vectors that a step must read: x, r, the diagonal of B, and the window's steps and images.
#: It must write x, r, one step and its image. A B r and (A B)² r outlive the sweep, because their
#: coefficients need a sum over all rows, so each is written once and read once.
VECTORS = (3 + 2 * (M - 1)) + 4 + 4


@numba.njit(parallel=True)
def triad(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    """a = b + 3 c."""
    for i in numba.prange(len(a)):
        a[i] = b[i] + 3 * c[i]


def main() -> None:
    """Print both rates for one thread and for two."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=1001, help="cells a side")
    system = tga_fem.assemble("poisson", n=parser.parse_args().n)
    size = 8 * VECTORS * system.unknowns
    arrays = np.ones((3, 30_000_000))
    print_machine()
    print_row(["threads", "triad, GB/s", "step, ms", "step, GB/s", "share"], header=True)
    for threads in (1, 2):
        numba.set_num_threads(threads)
        triads, steps = [], []
        for _ in range(5):
            triads += [timed(lambda: triad(*arrays))[0] for _ in range(3)]
            result = tga_fem.solve(
                system.A, system.b, m=M, smoother="jacobi", maxiter=40, threads=threads
            )
            steps += list(np.diff(result.time_history)[M:-1])
        rate, step = arrays.nbytes / median(triads), median(steps)
        rates = [f"{rate / 1e9:.1f}", f"{1e3 * step:.2f}", f"{size / step / 1e9:.1f}"]
        print_row([threads, *rates, f"{size / step / rate:.0%}"])


if __name__ == "__main__":
    main()
