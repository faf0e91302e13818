"""Algorithm 6 and its parts, on NumPy, SciPy and Numba alone."""
