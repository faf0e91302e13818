"""From a form to a system of equations."""

from typing import Any

from mpi4py import MPI

from dolfinx.mesh import create_unit_square

from tga_fem.fem.blame import blame
from tga_fem.fem.compiling import recovering_cache
from tga_fem.fem.domain import Domain
from tga_fem.fem.loading import load_form
from tga_fem.fem.system import System


def assemble(
    form: Any, *, n: int | None = None, mesh: Any = None, parameters: Any = None, comm: Any = None
) -> System:
    """Assemble a form."""
    form, comm = load_form(form), comm or MPI.COMM_WORLD
    values, n = form.complete(parameters or {}), n or form.default_n
    with blame(form.path), recovering_cache():
        domain = Domain(
            mesh
            or (form.create_mesh(comm, n) if form.create_mesh else create_unit_square(comm, n, n))
        )
        problem = form.problem(domain, **values)
    return System(form, values, n, domain, problem)
