"""The PETSc and DOLFINx tests again, on several ranks."""

from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (2, ["petsc_solve", "ksp", "snes", "dolfinx"]),
        (3, ["petsc_solve", "ksp", "snes", "dolfinx"]),
    ],
)
def test_on_several_ranks(mpirun, ranks, names):
    files = [HERE / f"test_{name}.py" for name in names]
    # mpi4py's launcher ends every rank as soon as one of them fails.
    arguments = "-m", "mpi4py", "-m", "pytest", "-qx", "-p", "no:cacheprovider", *files
    run = mpirun(ranks, *arguments, timeout=400)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count(" passed") == ranks
