"""The block operations of TGA and NGMRES for a real matrix and a diagonal B, as one sweep."""

import numpy as np

from tga_fem.core.basis import ITERATE
from tga_fem.core.linear import Equations, LinearIterate
from tga_fem.core.method import Method, space_of
from tga_fem.core.sweep import Job, Sweep


def applies(equations: Equations, method: Method) -> bool:
    """Whether all of a step's products can be made before its coarse solve, in a `Sweep`."""
    space = space_of(method)
    return (
        equations.A.matrix is not None
        and equations.B.scaling is not None
        and equations.b.dtype.kind == "f"
        and method.inner_product == "residual"
        and (method.presmooth, method.postsmooth) == (1, 0)
        and space.moving in ("tga", "ngmres", "none")
        and space.P is None
    )


class FusedIterate(LinearIterate):
    """Stores neither B r nor B A B r: they are r and A B r, scaled on the way."""

    def __init__(
        self, equations: Equations, x0: np.ndarray | None, method: Method, window: int, sweep: Sweep
    ) -> None:
        super().__init__(equations, x0, method, window)
        self._pass = sweep
        self._sources = self.basis.rows[ITERATE][1], self.basis.rows[self.first][1]

    def direction(self, slot: int) -> np.ndarray:
        """The vector in a slot, for reading."""
        if slot in self._ahead:
            return self.B.scaling * self._sources[slot - self.first]
        return super().direction(slot)

    def _implicit_levels(self) -> int:
        return 1

    def _look_ahead(self) -> float:
        return self._run(0)

    def _take_step(self) -> None:
        pause = self._will_meet_goal()
        slot = self._slot_for_step()
        if pause:
            self._run(slot, pause)
            self._is_ready, self.norm = False, None
        else:
            self._run(slot)

    def _run(self, step: int, pause: bool = False) -> float:
        basis, fresh = self.basis, len(self._ahead)
        live, changed = self._slots_to_measure()
        weights = basis.weights[: len(basis.rows)]
        job = Job(basis.address, weights, fresh, step, 0 if pause else fresh, live, changed)
        sums = self._pass(job, self._sources)
        if pause:
            return 0.0
        self.A.count += fresh
        self.B.count += fresh
        self._is_ready, self.norm = True, basis.file(sums, live, changed)
        return self.norm
