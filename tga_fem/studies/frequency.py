"""Split an error by frequency: by sine modes on a uniform grid, by graph modes on any mesh.

Both use one axis. Frequency θ means that a share (θ/π)^d of all modes is smoother, so the modes
below π/2 are as many as a mesh twice as coarse can hold. Those are the smooth part.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.fft import dstn

BANDS = 8
#: The middle of each band, as a share of π.
CENTRES = (np.arange(BANDS) + 0.5) / BANDS


def smooth_and_rough(bands: np.ndarray) -> np.ndarray:
    """Merge the norms in the bands (last axis) into those below and above π/2.

    >>> smooth_and_rough(np.array([3.0, 4, 0, 0, 0, 0, 0, 2])).tolist()
    [5.0, 2.0]
    """
    return np.linalg.norm(bands.reshape(*bands.shape[:-1], 2, BANDS // 2), axis=-1)


class SineModes:
    """The sine transform on a full, evenly spaced lattice. A mode's θ is its highest one."""

    name = "sine modes"

    def __init__(self, order: np.ndarray) -> None:
        self._order = order
        axes = [BANDS * np.arange(1, size + 1) // (size + 1) for size in order.shape]
        self._band = np.max(np.meshgrid(*axes, indexing="ij"), axis=0).ravel()

    @classmethod
    def fit(cls, system: Any) -> "SineModes | None":
        """Return the modes if the unknowns are one scalar on the interior nodes of a box."""
        if system.V.num_sub_spaces:
            return None
        corners = system.V.mesh.geometry.x[:, : system.V.mesh.topology.dim]
        places = system.coordinates[:, : corners.shape[1]]
        shares = (places - corners.min(axis=0)) / np.maximum(np.ptp(corners, axis=0), 1e-300)
        if shares.min() < 1e-9 or shares.max() > 1 - 1e-9:
            return None
        cells = np.rint(1 / shares.min(axis=0))
        index = np.rint(shares * cells).astype(int) - 1
        if np.prod(cells - 1) != len(places) or np.abs(shares * cells - index - 1).max() > 1e-6:
            return None
        order = np.full((cells - 1).astype(int), -1)
        order[tuple(index.T)] = np.arange(len(places))
        return cls(order) if order.min() >= 0 else None

    def amplitudes(self, error: np.ndarray) -> np.ndarray:
        """Return the size of each mode in `error`, with one axis for each direction."""
        return np.abs(dstn(error[self._order], type=1, norm="ortho"))

    def bands(self, error: np.ndarray) -> np.ndarray:
        """Return the norm of the part of `error` in each band."""
        return np.sqrt(np.bincount(self._band, self.amplitudes(error).ravel() ** 2, BANDS))


class GraphModes:
    """The eigenvectors of the mesh's graph Laplacian L, which know nothing of the equation.

    None is ever computed. The moments eᵀ T_j(L) e of Chebyshev polynomials give the share of e
    in any range of eigenvalues, for the price of about a hundred sparse products.
    """

    name = "modes of the mesh's graph Laplacian"
    _PRODUCTS = 120
    # The bands' edges are blurred by this angle, so that the series reaches rounding by its end.
    _BLUR = 0.034

    def __init__(self, system: Any) -> None:
        L = graph_laplacian(system)
        size = L.shape[0]
        # Gershgorin's bound puts the eigenvalues of X in [-1, 1]; they are the cosines of angles.
        self._X = sp.csr_array(sp.eye_array(size) - L / max(L.diagonal().max(), 1))
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (min(32, 1 + 30_000 // size), size))
        density = np.mean([self._moments(probe) for probe in probes], axis=0) / size
        angles = np.linspace(0, np.pi, 1000)
        below = np.maximum.accumulate(self._low_pass(angles) @ density)
        shares = (np.arange(1, BANDS) / BANDS) ** system.V.mesh.topology.dim
        edges = np.r_[0, np.interp(shares, below, angles), np.pi]
        self._filters = np.diff(self._low_pass(edges), axis=0)

    def bands(self, error: np.ndarray) -> np.ndarray:
        """Return the norm of the part of `error` in each band, to about 1e-7 of the whole."""
        return np.sqrt(np.abs(self._filters @ self._moments(error)))

    def _low_pass(self, angles: np.ndarray) -> np.ndarray:
        """Chebyshev coefficients of a step that falls from 1 to 0 at each angle."""
        j = np.arange(1, 2 * self._PRODUCTS)
        waves = 2 * np.sin(np.outer(angles, j)) / j * np.exp(-((j * self._BLUR) ** 2) / 2)
        return np.column_stack([angles, waves]) / np.pi

    def _moments(self, e: np.ndarray) -> np.ndarray:
        """Two moments come from each product, as T_{i+j} = 2 T_i T_j - T_{i-j}."""
        products = np.empty((self._PRODUCTS, 2))
        old, new = e, self._X @ e
        for j in range(self._PRODUCTS):
            products[j] = old @ old, old @ new
            old, new = new, 2 * (self._X @ new) - old
        return (2 * products - products[0]).ravel()


def graph_laplacian(system: Any) -> sp.csr_array:
    """Join the unknowns of one component that share a cell, or a facet if it is discontinuous."""
    V, free = system.V, system.free_dofs
    size = V.dofmap.index_map.size_local * V.dofmap.index_map_bs
    links = sp.csr_array((size, size))
    for space in _components(V):
        dofs = _incidence(space.dofmap.list, size)
        near = _touching(V.mesh) @ dofs if space.ufl_element().discontinuous else dofs
        links = links + dofs.T @ near
    links = sp.csr_array(links).sign()
    return sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)[free][:, free]


def _components(V: Any) -> Iterator[Any]:
    if V.num_sub_spaces == 0:
        yield V
    for i in range(V.num_sub_spaces):
        yield from _components(V.sub(i))


def _touching(mesh: Any) -> sp.csr_array:
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim - 1)
    of_cell = mesh.topology.connectivity(dim, dim - 1)
    facets = _incidence(of_cell.array.reshape(of_cell.num_nodes, -1), of_cell.array.max() + 1)
    return facets @ facets.T


def _incidence(table: np.ndarray, columns: int) -> sp.csr_array:
    rows = np.repeat(np.arange(len(table)), table.shape[1])
    return sp.csr_array((np.ones(table.size), (rows, table.ravel())), shape=(len(table), columns))


def modes_of(system: Any) -> SineModes | GraphModes:
    """Return sine modes where they are exact, and graph modes elsewhere."""
    return SineModes.fit(system) or GraphModes(system)
