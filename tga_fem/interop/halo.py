"""Split a rank's rows into its own block and its coupling to other ranks."""

import weakref

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from tga_fem.core.operators import Halo

#: PETSc hands out its message tags from the top down to one.
_TAG = 0


def split(rows: csr_array, edges: np.ndarray, comm: MPI.Intracomm) -> tuple[csr_array, Halo]:
    """The diagonal block and the halo. Rank k owns the columns from ``edges[k]`` to the next edge."""
    low, high = edges[comm.rank : comm.rank + 2]
    outside = np.flatnonzero((rows.indices < low) | (rows.indices >= high))
    ghosts, columns = np.unique(rows.indices[outside], return_inverse=True)
    boundary, starts = np.unique(np.searchsorted(rows.indptr, outside, "right"), return_index=True)
    coupling = csr_array(
        (rows.data[outside], columns, np.append(starts, len(outside))),
        shape=(len(boundary), len(ghosts)),
    )

    wanted = np.diff(np.searchsorted(ghosts, edges))
    offered = np.empty_like(wanted)
    comm.Alltoall(wanted, offered)
    sent = np.empty(offered.sum(), np.int64)
    comm.Alltoallv([ghosts.astype(np.int64), wanted], [sent, offered])
    exchange = _Exchange(comm, offered, wanted, rows.dtype)
    return rows[:, low:high], Halo(sent - low, exchange, boundary - 1, coupling)


class _Exchange:
    """Persistent messages to and from the neighbours. The result is valid until the next call."""

    def __init__(
        self, comm: MPI.Intracomm, offered: np.ndarray, wanted: np.ndarray, dtype: np.dtype
    ) -> None:
        self._out, self._in = np.empty(offered.sum(), dtype), np.empty(wanted.sum(), dtype)
        self._requests = [
            prepare(buffer[end - counts[rank] : end], rank, _TAG)
            for prepare, buffer, counts in (
                (comm.Recv_init, self._in, wanted),
                (comm.Send_init, self._out, offered),
            )
            for rank, end in enumerate(counts.cumsum())
            if counts[rank]
        ]
        weakref.finalize(self, _free, self._requests)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._out[:] = values
        MPI.Prequest.Startall(self._requests)
        MPI.Prequest.Waitall(self._requests)
        return self._in


def _free(requests: list[MPI.Prequest]) -> None:
    if not MPI.Is_finalized():
        for request in requests:
            request.Free()
