"""The command under mpiexec."""

import json
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image
from scipy.io import mmread, mmwrite

# Starting ranks is slow, so one launch runs several commands.
SEVERAL = """
import shlex, sys
from tga_fem.cli.main import main
sys.exit(max(main(shlex.split(line)) for line in sys.argv[1:]))
"""
LINES = {
    "jacobi": "poisson --n 12 --smoother jacobi --probe 0.3,0.6 --export-system --no-plot",
    "auto": "manufactured --n 8 --refine 1 --probe 0.3,0.6 --seed 1 --rtol 1e-12 --no-plot",
    "one unknown": "poisson --n 2 --probe 0.5,0.5 --no-plot",
    "nonlinear": "bratu --n 8 --probe 0.5,0.5 --rtol 1e-11 --no-plot",
    "two rows": "--matrix A.mtx --no-plot",
}


def solution(path):
    grid = meshio.read(path)
    points, first = np.unique(grid.points.round(9), axis=0, return_index=True)
    return np.column_stack([points, grid.point_data["u"][first]])


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_a_serial_run(command, mpirun, ranks):
    mmwrite("A.mtx", np.array([[2.0, 1.0], [0.0, 4.0]]))
    lines = {name: f"solve {line} --json" for name, line in LINES.items()}
    serial = [command(f"{line} --out 'one/{name}'").json for name, line in lines.items()]
    done = mpirun(ranks, "-c", SEVERAL, *(f"{line} --out '{name}'" for name, line in lines.items()))
    assert done.returncode == 0, done.stderr
    parallel = [json.loads(line) for line in done.stdout.splitlines()]
    for one, many in zip(serial, parallel, strict=True):
        assert many["converged"] and many["unknowns"] == one["unknowns"]
        assert many["probes"] == pytest.approx(one["probes"], rel=1e-7)
    assert parallel[1]["l2_error"] == pytest.approx(serial[1]["l2_error"], rel=1e-7)
    assert abs(parallel[0]["iterations"] - serial[0]["iterations"]) <= 1
    assert np.allclose(solution("jacobi/solution.vtu"), solution("one/jacobi/solution.vtu"))
    assert mmread("two rows/x.mtx").ravel() == pytest.approx([0.375, 0.25])
    # The ranks number the unknowns differently, which leaves the eigenvalues alone.
    A, B = (mmread(f"{place}jacobi/A.mtx", spmatrix=False).toarray() for place in ("", "one/"))
    assert np.allclose(np.linalg.eigvalsh(A), np.linalg.eigvalsh(B))


def test_one_rank_prints_and_the_picture_is_whole(command, mpirun, edited_poisson):
    edited_poisson("import tga_fem\n", "import tga_fem\nprint('hello')\n")
    command("solve mine.py --n 12 --out one")
    done = mpirun(2, "-m", "tga_fem", *shlex.split("solve mine.py --n 12 --out two"))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("hello") == done.stdout.count("converged") == 1
    one, two = (np.array(Image.open(f"{place}/solution.png"), float) for place in ("one", "two"))
    assert np.abs(one - two).mean() < 0.5
    assert Path("two/error.png").exists()


def test_errors_that_all_ranks_meet_are_printed_once(mpirun):
    Path("file").touch()
    causes = {
        "solve poisson --probe 3,3": "outside the mesh",
        "solve poisson --out file": "Cannot write",
        "solve --matrix absent.mtx": "No such file",
        "solve --wrong": "No such option",
        "compare poisson": "runs on one rank",
    }
    done = mpirun(2, "-c", SEVERAL, *causes)
    assert (done.returncode, done.stdout) == (2, "")
    assert [done.stderr.count(cause) for cause in causes.values()] == [1] * len(causes)


def test_an_error_on_one_rank_ends_them_all(mpirun, edited_poisson):
    # The other rank goes on into a collective call.
    edited_poisson("    V = ", "    assert domain.mesh.comm.rank == 0, 'just me'\n    V = ")
    done = mpirun(2, "-m", "tga_fem", "solve", "mine.py", "--no-plot")
    assert done.returncode == 2
    assert "AssertionError: just me" in done.stderr and "Traceback" not in done.stderr


def test_ctrl_c_on_one_rank_stops_all_with_the_best_iterate(mpirun):
    script = """
import signal, sys
from tga_fem.cli import main, progress, ranks
def observe(self, step):
    if step.k == 10 and not ranks.is_first():
        signal.raise_signal(signal.SIGINT)
progress.Progress.observe = observe
sys.exit(main.main("solve poisson --smoother jacobi --json".split()))
"""
    done = mpirun(2, "-c", script)
    report = json.loads(done.stdout)
    assert (done.returncode, report["reason"]) == (130, "interrupted")
    assert 10 <= report["iterations"] <= 20 and report["relative_residual"] < 1
    assert len(solution("out/poisson/solution.vtu")) == 33**2
