"""What the benchmarks share: one BLAS thread, a clock, and tables. Import it before NumPy."""

import os
import platform
import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
warnings.filterwarnings("ignore", message=".*did not converge")

RTOL = 1e-8


class Run(NamedTuple):
    """One solve. `work` is products with A, or evaluations of a map."""

    seconds: float
    work: int
    converged: bool


def timed[T](action: Callable[[], T]) -> tuple[float, T]:
    """The wall time of a call, and its value."""
    start = perf_counter()
    value = action()
    return perf_counter() - start, value


def in_turns(solvers: Mapping[str, Callable[[], Run]], rounds: int) -> dict[str, Run]:
    """Each solver's median run. They take turns, so that a change in load touches all alike."""
    runs: dict[str, list[Run]] = {name: [] for name in solvers}
    for _ in range(rounds):
        for name, solver in solvers.items():
            if all(run.converged for run in runs[name]):
                runs[name].append(solver())
    return {name: statistics.median_low(taken) for name, taken in runs.items()}


def print_row(cells: Iterable[object], header: bool = False) -> None:
    """Print one row of a Markdown table."""
    texts = [str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)
    if header:
        print("|" + "---|" * len(texts))


def print_machine() -> None:
    """Print the processor and the versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "scipy", "pyamg"))
    print(f"{models[0] if models else platform.processor()}, {os.cpu_count()} cores; {versions}\n")
