"""TGA beside PETSc's and SciPy's solvers: the same Jacobi B, x0 = 0, a true tolerance of 1e-8.

    python benchmarks/jacobi.py                  # the five cases at 65,536 unknowns, on one core
    python benchmarks/jacobi.py --n 708 --brief  # at 499,849 unknowns
    python benchmarks/jacobi.py --meshes         # an unstructured mesh, a varying wind, and 3D
    mpiexec -n 2 python benchmarks/jacobi.py     # two ranks, and two threads, beside two ranks

A cell is seconds (products with A). "> t" is a solver that had not converged when it was stopped
after t seconds, which happens only once it is behind the fastest rival. --brief runs each solver
once, and leaves out SciPy's gmres and the slower of NGMRES's two settings.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

from measuring import RTOL, Run, in_turns, print_machine, print_row

# isort: split
from mpi4py import MPI

import peers

import tga_fem

WORLD = MPI.COMM_WORLD
#: The lead is over the fastest of these.
RIVALS = ("NGMRES(5)", "NGMRES(5) textbook", "LGMRES", "GMRES(30)", "Anderson(5)")

type Case = tuple[str, int, dict[str, Any], bool]


def cases(n: int, meshes: bool) -> dict[str, Case]:
    """Each case's form, size and parameters, and whether its matrix is SPD."""
    if meshes:
        return {
            "Hemker, unstructured": ("hemker", 112, {"scheme": "upwind"}, False),
            "Smith-Hutton, varying wind": ("smith_hutton", 182, {"scheme": "upwind"}, False),
            "Poisson, 3D": ("poisson_3d", 65, {}, True),
        }
    etas = {f"η = {eta}": float(eta) for eta in ("1", "1e-2", "1e-3", "1e-6")}
    convection = {
        name: ("convection_diffusion", n, {"eta": eta}, False) for name, eta in etas.items()
    }
    return {"Poisson": ("poisson", n, {}, True), **convection}


def ours(system: Any, threads: int = 1, **options: Any) -> Run:
    """One solve, set-up included, judged as the peers are."""
    A, b = peers.to_petsc(system.A, system.b)

    def solve() -> tuple[Any, int]:
        result = tga_fem.solve(
            system.A, system.b, smoother="jacobi", rtol=RTOL, threads=threads, **options
        )
        if A is system.A:
            return result.x, result.matvecs
        return peers.PETSc.Vec().createWithArray(result.x, comm=A.comm), result.matvecs

    return peers.judge(A, b, solve)


def on_rank_0(action: Callable[[], Any]) -> Any:
    """Run something while the other ranks sleep, where a barrier would keep their cores busy."""
    value = action() if WORLD.rank == 0 else None
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.02)
    return value


def measure(case: Case, rounds: int, brief: bool) -> dict[str, Run]:
    """All solvers on one case."""
    form, n, parameters, is_spd = case
    system = tga_fem.assemble(form, n=n, parameters=parameters)
    solvers = {"TGA(5)": partial(ours, system), "auto": partial(ours, system, method="auto")}
    if WORLD.size > 1:
        whole = on_rank_0(
            lambda: tga_fem.assemble(form, n=n, parameters=parameters, comm=MPI.COMM_SELF)
        )
        solvers[f"TGA(5), {WORLD.size} threads"] = lambda **options: WORLD.bcast(
            on_rank_0(lambda: ours(whole, WORLD.size, **options))
        )
    for solver in solvers.values():
        solver(maxiter=3)  # compiles

    A, b = peers.to_petsc(system.A, system.b)
    others = {
        "NGMRES(5)": peers.snes("ngmres", A, b),
        "NGMRES(5) textbook": peers.snes("ngmres", A, b, textbook=True),
        "LGMRES": peers.ksp("lgmres", A, b),
        "GMRES(30)": peers.ksp("gmres", A, b),
        "Anderson(5)": peers.snes("anderson", A, b),
        "BiCGStab": peers.ksp("bcgs", A, b),
    }
    if is_spd:
        others["CG"] = peers.ksp("cg", A, b)
    if brief:
        del others["NGMRES(5)"]
    elif WORLD.size == 1:
        others["SciPy gmres"] = peers.scipy_gmres(system.A, system.b)

    # A first round finds each peer's limit on iterations. Only those that finish are run again.
    first = in_turns(solvers, 1)
    limit, patience = 25 * first["TGA(5)"].seconds, 1.1 if brief else 2.0
    for name, peer in others.items():
        most = max(60, int(60 * limit / peer(60).seconds))
        run = peer(most)
        while not run.converged and run.work >= most and run.seconds < limit / patience:
            most = int(1.1 * most * limit / run.seconds)
            run = peer(most)
        if run.converged and name in RIVALS:
            limit = min(limit, patience * run.seconds)
        if run.converged:
            solvers[name] = partial(peer, most)
        first[name] = run if run.converged or run.work >= most else run._replace(work=-1)
    return first if brief else first | in_turns(solvers, rounds)


def cell(run: Run | None) -> str:
    """A run as the table shows it."""
    if run is None:
        return ""
    if run.converged:
        return f"{run.seconds:.3g} ({run.work})"
    return "fails" if run.work < 0 else f"> {run.seconds:.3g}"


def main() -> None:
    """Print the times, then the leads."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=257, help="cells a side")
    parser.add_argument("--meshes", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--brief", action="store_true", help="one round, without the slow twins")
    options = parser.parse_args()
    table = {
        name: measure(case, options.rounds, options.brief)
        for name, case in cases(options.n, options.meshes).items()
    }
    if WORLD.rank:
        return
    print_machine()
    solvers = list(dict.fromkeys(name for runs in table.values() for name in runs))
    print_row(["", *table], header=True)
    for solver in solvers:
        print_row([solver, *(cell(runs.get(solver)) for runs in table.values())])
    for mine in (name for name in solvers if name.startswith(("TGA", "auto"))):
        for title, group in (("fastest rival", RIVALS), ("BiCGStab", ["BiCGStab"])):
            leads = [lead(runs, mine, group) for runs in table.values()]
            known = [value for value in leads if value is not None]
            mean = f"geometric mean {geometric_mean(known):.2f}×" if known and all(known) else ""
            cells = ["" if value is None else f"{value:.2f}×" for value in leads]
            print_row([f"{mine} over {title}; {mean}", *cells])


def lead(runs: dict[str, Run], mine: str, group: Any) -> float | None:
    """How many times faster we are than the fastest of a group: 0 if we fail, None if all do."""
    times = [run.seconds for name, run in runs.items() if name in group and run.converged]
    if not times:
        return None
    return min(times) / runs[mine].seconds if runs[mine].converged else 0.0


if __name__ == "__main__":
    main()
