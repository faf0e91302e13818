"""tga-fem solve --matrix, which needs no DOLFINx."""

import numpy as np
from scipy import sparse
from scipy.io import mmread, mmwrite, savemat


def test_a_matrix_is_solved_where_there_is_no_dolfinx(command_without):
    command = command_without("dolfinx", "petsc4py", "mpi4py", "ufl", "basix", "ffcx", "gmsh")
    A = sparse.diags_array([-1.5, 3, -1], offsets=[-1, 0, 1], shape=(200, 200))
    x = np.sin(np.arange(200))
    mmwrite("A.mtx", A)
    np.savetxt("b.txt", A @ x)
    outcome = command("solve --matrix A.mtx --rhs b.txt --json")
    assert (outcome.status, outcome.json["unknowns"]) == (0, 200)
    assert "out/A/residuals.png" in outcome.json["files"]
    assert np.allclose(mmread("out/A/x.mtx").ravel(), x, atol=1e-6)

    for line in "solve poisson", "list", "demo", "smoothing poisson", "compare poisson", "paper":
        outcome = command(line)
        assert outcome.status == 2 and "Forms need DOLFINx" in outcome.err, line


def test_a_complex_system_with_zeros_on_its_diagonal(command):
    A, b = np.array([[0, 1j, 2], [1, 0, 0], [3, 1, 0]]), np.array([1, 2, 3j])
    savemat("système.mat", {"A": sparse.csc_array(A), "b": b})
    outcome = command("solve --matrix système.mat --no-plot --seed 0")
    assert outcome.status == 0 and "b in système.mat" in outcome.out
    assert np.allclose(mmread("out/système/x.mtx").ravel(), np.linalg.solve(A, b))

    outcome = command("solve --matrix système.mat --smoother jacobi")
    assert outcome.status == 2 and "diagonal" in outcome.err


def test_an_exported_system_repeats_the_forms_run(command):
    common = "--smoother jacobi --json --no-plot"
    form = command(f"solve poisson --n 12 --export-system --out . {common}").json
    matrix = command(f"solve --matrix A.mtx --rhs b.mtx --out . {common}").json
    for key in "iterations", "matvecs", "unknowns", "relative_residual":
        assert matrix[key] == form[key]
