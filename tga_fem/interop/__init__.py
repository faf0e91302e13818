"""Faces for SciPy, PETSc and DOLFINx programs."""
