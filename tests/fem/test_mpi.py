"""One, two and three ranks agree, also where a rank has no rows or no cells."""

import json
from pathlib import Path

import pytest

TAGGED = """
    k = domain.piecewise({"west": 1.0, "east": 3.0})
    a = k * inner(grad(u), grad(v)) * dx + u * v * domain.ds("right")
    L = v * domain.dx("east") + ufl.avg(v) * domain.dS("seam")
    return tga_fem.Problem(a=a, L=L, bcs=[domain.dirichlet(V, 1, "left")])
"""
# The last two faults lie in one corner of the mesh, which only one rank sees.
BROKEN = """
    def wall(x):
        corner = x[0] + x[1] < 0.01
        if fault == "callable" and corner.any():
            raise KeyError("corner")
        return np.where((fault == "corner") & (x[0] + x[1] < 0.1), np.nan, 0)
    if fault == "compile":
        a = u * v * ufl.dS
    return tga_fem.Problem(a=a, L=L, bcs=[domain.dirichlet(V, wall)])
"""


def test_ranks_agree_and_fail_together(mpirun, plate, write_form):
    files = plate(), write_form(TAGGED), write_form(BROKEN, "fault=''", name="broken.py")
    outputs = {}
    for ranks in (1, 2, 3):
        run = mpirun(ranks, Path(__file__).with_name("on_ranks.py"), *files)
        assert run.returncode == 0, run.stderr
        outputs[ranks] = json.loads(run.stdout)
        assert set(outputs[ranks]["raised"]) == {ranks}
        for name, serial in outputs[1]["results"].items():
            assert outputs[ranks]["results"][name] == pytest.approx(serial, abs=1e-7), name
