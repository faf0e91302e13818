"""Cut a reference cell into linear cells whose corners are equally spaced nodes."""

from itertools import permutations, product

import numpy as np

# The corners of a box, in the order that VTK expects.
_BOX_CORNERS = {
    "quadrilateral": [(0, 0), (1, 0), (1, 1), (0, 1)],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}


def subdivide(cell: str, nodes: np.ndarray, degree: int) -> np.ndarray:
    """Return the linear cells that tile a reference cell, as rows of indices into `nodes`.

    >>> subdivide("interval", np.array([[0.0], [1.0], [0.5]]), 2).tolist()
    [[0, 2], [2, 1]]
    """
    dim = nodes.shape[1]
    index = {tuple(node): i for i, node in enumerate(np.rint(nodes * degree).astype(int))}
    origins = np.array(list(product(range(degree), repeat=dim)))
    if cell in _BOX_CORNERS:
        pieces = origins[:, None] + np.array(_BOX_CORNERS[cell])
    else:
        pieces = _freudenthal(origins)
    corners = [[index.get(tuple(corner)) for corner in piece] for piece in pieces]
    return np.array([piece for piece in corners if None not in piece])


def _freudenthal(origins: np.ndarray) -> np.ndarray:
    """Cut unit boxes into simplices, sheared so that some of them tile the reference simplex."""
    dim = origins.shape[1]
    edges = np.eye(dim, dtype=int)
    paths = np.array([np.cumsum([[0] * dim, *order], axis=0) for order in permutations(edges)])
    simplices = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
    return -np.diff(simplices, axis=2, append=0)


def orient(cell: str, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Give every cell a positive volume. DOLFINx does not, and lighting and ParaView need it."""
    if cell == "interval":
        return cells
    spanning, mirrored = {
        "triangle": ([1, 2], [0, 2, 1]),
        "quadrilateral": ([1, 3], [0, 3, 2, 1]),
        "tetrahedron": ([1, 2, 3], [0, 2, 1, 3]),
        "hexahedron": ([1, 3, 4], [0, 3, 2, 1, 4, 7, 6, 5]),
    }[cell]
    coordinates = points[:, : len(spanning)]
    edges = coordinates[cells[:, spanning]] - coordinates[cells[:, :1]]
    return np.where(np.linalg.det(edges)[:, None] < 0, cells[:, mirrored], cells)
