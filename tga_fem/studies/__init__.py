"""The computations behind the smoothing, compare and demo commands. Nothing here draws."""
