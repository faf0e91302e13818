"""The outcome of ``solve`` in words and tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tga_fem.cli.console import out

# What to do next, in the command's own options. The library's messages speak of its arguments.
_LINEAR_REMEDIES = {
    "maxiter": "Raise --maxiter, or use a stronger --smoother, such as auto.",
    "stagnated": "Check that the problem has a solution: is a boundary condition missing? "
    "Then try --method auto, a larger --m, or --smoother lu.",
    "diverged": "Check that the problem has a solution: is a boundary condition missing? "
    "Then try --method auto, or a damped --smoother.",
    "not_finite": "The smoother returned NaN or Inf. Try another --smoother.",
}
_NO_SOLUTION = "There may be no solution for these parameters. Try milder ones, or another "
_NONLINEAR_REMEDIES = dict.fromkeys(
    ("stagnated", "diverged", "not_finite"), _NO_SOLUTION + "--method or --smoother."
) | {"maxiter": "Raise --maxiter, or check that there is a solution for these parameters."}
_COMMON_REMEDIES = {
    "rounding": "The tolerance is below what rounding allows. Raise --rtol.",
    "interrupted": "",
}


def remedy(reason: str, linear: bool) -> str:
    """Say that a run did not converge, and what to try."""
    advice = (_COMMON_REMEDIES | (_LINEAR_REMEDIES if linear else _NONLINEAR_REMEDIES))[reason]
    return f"Not converged ({reason}); the files hold the best iterate. {advice}".strip()


def title(problem: dict[str, Any]) -> str:
    """Name a problem in one line.

    >>> title({"name": "flow", "unknowns": 3969, "n": 64, "parameters": {"wind": (0.0, 1.0)}})
    'flow (wind=0,1), n = 64, 3,969 unknowns'
    """
    values = problem.get("parameters", {}).items()
    parameters = ", ".join(f"{name}={show(value)}" for name, value in values)
    parts = [f"{problem['name']} ({parameters})" if parameters else problem["name"]]
    if problem.get("mesh"):
        parts.append(f"on {Path(problem['mesh']).name}")
    elif problem.get("n"):
        parts.append(f"n = {problem['n']}")
    return ", ".join([*parts, _count(problem["unknowns"], "unknown")])


def show(value: Any) -> str:
    """Write a value as ``--set`` and ``--probe`` read it."""
    if isinstance(value, tuple | list):
        return ",".join(map(show, value))
    return f"{value:.10g}" if isinstance(value, float) else getattr(value, "__name__", str(value))


def print_summary(
    problem: dict[str, Any], asked: str, points: Sequence[Any], report: dict[str, Any]
) -> None:
    """Print the problem and its outcome. `asked` is the ``--smoother`` as given."""
    _row("Problem", title(problem) + f", {problem['ranks']} ranks" * (problem["ranks"] > 1))
    if "rhs" in problem:
        _row("b", problem["rhs"])
    _row("Method", report["method"])
    _row("Smoother", report["smoother"] + ", chosen by auto" * (asked == "auto"))
    cost = _count(report["iterations"], "iteration")
    if report["evaluations"] is None:
        cost += f", {_count(report['matvecs'], 'matvec')}"
    else:
        cost += f", {_count(report['evaluations'], 'evaluation')} of the map"
        cost += f" and {report['residual_evaluations']:,} of the residual"
    outcome = "converged" if report["converged"] else f"NOT converged ({report['reason']})"
    colour = "green" if report["converged"] else "red"
    _row("Result", f"{outcome} after {cost}, {report['seconds']:.3g} s", colour)
    _row("Residual", f"{report['relative_residual']:.2e} (true, relative)")
    if report["l2_error"] is not None:
        _row("Error", f"L2 {report['l2_error']:.3e}, H1 {report['h1_error']:.3e}")
    for point, value in zip(points, report["probes"], strict=True):
        shown = f"({', '.join(map(show, value))})" if isinstance(value, list) else show(value)
        _row("Probe", f"u({show(point)}) = {shown}")
    if "refinement" in report:
        _print_refinement(report["refinement"], points)


def print_files(paths: Sequence[Path]) -> None:
    """Print where the results are."""
    if paths:
        _row("Files", f"{paths[0].parent}: {', '.join(path.name for path in paths)}")


def _print_refinement(levels: list[dict[str, Any]], points: Sequence[Any]) -> None:
    exact = levels[0]["l2_error"] is not None
    layout = [("n", "n", "d")] if levels[0]["n"] else []
    work = "matvecs" if levels[0]["evaluations"] is None else "evaluations"
    layout += [(name, name, ",") for name in ("unknowns", "iterations", work)]
    layout.append(("seconds", "seconds", ".3f"))
    for norm in ("l2", "h1") if exact else ():
        layout.append((f"{norm.upper()} error", f"{norm}_error", ".3e"))
        layout.append(("order", f"{norm}_order", ".2f"))
    columns = [
        [heading, *("-" if level[key] is None else format(level[key], spec) for level in levels)]
        for heading, key, spec in layout
    ]
    for i, point in enumerate(points):
        columns.append([f"u({show(point)})", *(show(level["probes"][i]) for level in levels)])
    # Not a Rich table, which would cut digits off to fit a narrow terminal.
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    out.print("", *("  ".join(row) for row in zip(*aligned, strict=True)), "", sep="\n")
    if not exact and levels[0]["reason"] != "interrupted":
        out.print("No errors or orders: the form's Problem gives no exact solution.\n")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _row(label: str, text: str, style: str | None = None) -> None:
    out.print(f"{label:<10}", end="", style="bold")
    out.print(text, style=style)
