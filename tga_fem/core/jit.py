"""How kernels are compiled.

Numba stamps a cached kernel with its own file only. After editing `simd`, or a kernel that
another module calls, delete ``__pycache__``.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba


def kernel(function: Callable[..., Any], parallel: bool = False) -> Callable[..., Any]:
    """Compile `function` on first use, and cache it on disk if any folder is writable."""
    # Sums may be reordered, but NaN and Inf keep their meaning: the solver reports them.
    options = {
        "fastmath": {"contract", "reassoc"},
        "error_model": "numpy",
        "nogil": True,
        "parallel": parallel,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def threaded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` with its ``prange`` loops on threads."""
    # The cache is keyed by name, and knows nothing of options: it would mix up the two versions.
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_threaded"
    return kernel(twin, parallel=True)
