"""An assembled problem, and the way back from a vector to a function."""

from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from tga_fem.fem.blame import blame
from tga_fem.fem.compiling import compile_form
from tga_fem.fem.distributed import petsc_matrix, petsc_vector
from tga_fem.fem.dofs import FreeDofs
from tga_fem.fem.domain import Domain
from tga_fem.fem.loading import FormFile
from tga_fem.fem.problem import Problem


class System:
    linear = True

    def __init__(
        self,
        form: FormFile,
        parameters: dict[str, Any],
        n: int | None,
        domain: Domain,
        problem: Problem,
    ) -> None:
        self.name, self.parameters, self.n = form.name, parameters, n
        self.domain, self.problem = domain, problem
        self.V = problem.a.arguments()[0].ufl_function_space()
        self._dofs = FreeDofs(self.V, problem.bcs)
        self.unknowns = self._dofs.size
        with blame(form.path, "a"):
            a = compile_form(problem.a, domain)
        with blame(form.path, "L"):
            L = compile_form(problem.L, domain)
        self.A, self.b = self._dofs.matrix(a), self._dofs.vector(L, lift=a)
        if domain.mesh.comm.size > 1:
            self.A = petsc_matrix(domain.mesh.comm, self.A)
            self.b = petsc_vector(self.A, self.b)

    @cached_property
    def coordinates(self) -> np.ndarray:
        return self._dofs.coordinates

    def function(self, x: Any, homogeneous: bool = False) -> fem.Function:
        return self._dofs.fill(fem.Function(self.V, name="u"), x, homogeneous)

    def smoother(self, choice: Any = "auto") -> Any:
        return self.problem.smoother or choice if choice == "auto" else choice
