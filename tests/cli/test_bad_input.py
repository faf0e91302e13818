"""Bad input exits with status 2 and a few lines that name the cause."""

from pathlib import Path

import pytest


def assert_refused(outcome, *causes):
    assert (outcome.status, outcome.out) == (2, "")
    assert all(cause in outcome.err for cause in causes), outcome.err
    assert "Traceback" not in outcome.err and len(outcome.err.splitlines()) <= 8


BAD_COMMANDS = {
    "solev": "solve",
    "solve": "Name a form",
    "solve poison": "Did you mean 'poisson'",
    "solve absent.py": "no form file",
    "solve poisson --methd aa": "--method",
    "solve poisson --method ngmre": "Did you mean 'ngmres'",
    "solve poisson --smoother jacoby": "Did you mean 'jacobi'",
    "solve poisson --smoother multgrid": "Did you mean 'multigrid'",
    "solve poisson --smoother picard": "nonlinear",
    "solve poisson --m 2.5": "whole number",
    "solve poisson --n 0": "--n",
    "solve poisson --rtol nan": "not a tolerance",
    "solve poisson --seed -1": "--seed",
    "solve poisson --set f": "NAME=VALUE",
    "solve poisson --set f=[bold]x": "'[bold]x'",
    "solve convection_diffusion --set etta=1": "Did you mean 'eta'",
    "solve poisson --probe middle": "0.5,0.25",
    "solve poisson --probe 2,0.5 --json": "outside the mesh",
    "solve poisson --probe 0.5": "2-dimensional",
    "solve poisson --n 1000000": "GiB",
    "solve poisson --refine 20": "GiB",
    "solve poisson --mesh absent.msh": "absent.msh",
    "solve poisson --mesh a.msh --n 4": "--n does not go with --mesh",
    "solve poisson --rhs b.txt": "--rhs needs --matrix",
    "solve poisson --matrix A.mtx": "does not go with --matrix",
    "solve A.mtx": "Put --matrix before it",
    "solve --matrix A.mtx --probe 0,0": "no mesh",
    "solve --matrix absent.mtx": "absent.mtx",
    "solve bratu --export-system": "nonlinear",
    "new mine.py --from poison": "Did you mean 'poisson'",
    "new .": "is a folder",
}


@pytest.mark.parametrize("line", BAD_COMMANDS)
def test_bad_arguments(command, line):
    assert_refused(command(line), BAD_COMMANDS[line])
    assert not list(Path().rglob("*.*"))


@pytest.mark.parametrize(
    ("old", "new", "causes"),
    [
        ("grad(u)", "gard(u)", ["mine.py, line", "a = inner(gard(u)", "NameError"]),
        ("grad(v)) * dx", "grad(v) * dx", ["mine.py, line", "SyntaxError"]),
        ("def problem", "def problme", ["no function problem"]),
        ("inner(grad(u), grad(v))", "u * u * v", ["a = u * u * v", "linear"]),
        ("inner(grad(u), grad(v))", "v", ["a = v * dx", "bilinear"]),
        ("(V, 0.0)", "(V, 0.0, 'inlet')", ["inlet", "domain.dirichlet"]),
        ("import tga_fem\n", "raise SystemExit(0)\n", ["raise SystemExit(0)"]),
    ],
)
def test_a_mistake_in_the_form_shows_the_users_line(command, edited_poisson, old, new, causes):
    edited_poisson(old, new)
    assert_refused(command("solve mine.py"), *causes)


@pytest.mark.parametrize("line", ["--debug solve mine.py", "solve mine.py --debug"])
def test_debug_adds_the_traceback(command, edited_poisson, line):
    edited_poisson("grad(u)", "gard(u)")
    outcome = command(line)
    assert outcome.status == 2 and "Traceback" in outcome.err


def test_a_truncated_mesh(command):
    Path("cut.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0")
    assert_refused(command("solve poisson --mesh cut.msh"), "cut.msh")


def test_the_folder_is_checked_before_the_problem_is_built(command, edited_poisson):
    edited_poisson("    V = ", "    raise RuntimeError('too late')\n    V = ")
    Path("run.json").write_text("mine")
    assert_refused(command("solve mine.py --out run.json/results"), "Cannot write")
    assert_refused(command("solve mine.py --out ."), "run.json is in the way", "--force")
    assert Path("run.json").read_text() == "mine"
    assert command("solve poisson --out . --force --no-plot").status == 0
    assert Path("run.json").read_text() != "mine"


def test_a_warning_is_one_plain_line(command, edited_poisson):
    edited_poisson(", bcs=[domain.dirichlet(V, 0.0)]", "")  # a source, and no way out for it
    outcome = command("solve mine.py --n 8 --no-plot")
    assert outcome.status == 1
    assert outcome.err.startswith("Warning: ") and ".py:" not in outcome.err
