"""Matrices in, records out, and safe writing. Needs no DOLFINx."""
