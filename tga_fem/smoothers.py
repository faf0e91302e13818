"""Smoothers that carry options, for the `smoother` argument of `tga_fem.solve`."""

from tga_fem.core.choice import Auto
from tga_fem.core.multigrid import AMG, Multigrid
from tga_fem.core.smoothers import ILU, LU, GaussSeidel, Jacobi, Richardson

__all__ = ["AMG", "ILU", "LU", "Auto", "GaussSeidel", "Jacobi", "Multigrid", "Richardson"]
