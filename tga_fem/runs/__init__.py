"""One run of ``tga-fem solve``: the solve, what is measured, and the files that it leaves."""
