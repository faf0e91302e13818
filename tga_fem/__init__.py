"""A two-grid accelerator for FEniCSx, PETSc and SciPy.

Names load on first use, so importing the package is quick and needs no DOLFINx.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "solve": "api",
    "fixed_point": "core.fixed_point",
    "Accelerator": "core.stepwise",
    "tga": "interop.scipy_face",
    "LinearProblem": "interop.linear_problem",
    "KSP": "interop.ksp",
    "ConvergenceError": "interop.linear_problem",
    "SNES": "interop.snes",
    "Method": "core.method",
    "CoarseSpace": "core.method",
    "InnerProduct": "core.method",
    "Result": "core.result",
    "Reason": "core.result",
    "Step": "core.step",
    "ConvergenceWarning": "core.result",
    "Interrupted": "core.result",
    "read_record": "files.record",
    "SmoothingStudy": "viz.smoothing",
    "compare": "studies.comparison",
    "plot_field": "viz.fields",
    "plot_residuals": "viz.curves",
    "RenderError": "viz.screen",
    "Problem": "fem.problem",
    "Domain": "fem.domain",
    "assemble": "fem.assembly",
    "prolongation": "fem.multilevel",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("smoothers", "stabilisation"):
        return import_module(f"tga_fem.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'tga_fem' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"tga_fem.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
