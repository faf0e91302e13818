"""A compact layout for A B, where B is diagonal.

Eight consecutive rows form a slice, stored by diagonals: eight values and one column number each.
A product then needs neither an index an entry nor a gather. Meshes with any regularity keep most
slices to a few diagonals, in whatever order their unknowns are numbered along the mesh lines.
Blocks of rows that do not pack well, or that no longer fit in the budget, use A's own arrays.
"""

from typing import NamedTuple

import numpy as np

from tga_fem.core.basis import allocate, padded
from tga_fem.core.blocks import BLOCK
from tga_fem.core.jit import kernel
from tga_fem.core.simd import fma, load, pointer, splat, store
from tga_fem.core.sparse import Rows

_HEIGHT = 8
#: The most diagonals that one slice may have.
_WIDEST = 64
#: Stored values an entry, beyond which a block is faster unpacked.
_MOST_FILL = 2.0
#: The layout's share of the solver's memory, in vectors.
_BUDGET = 4.75


class Slices(NamedTuple):
    """The packed part of A B − `diagonal` I."""

    is_packed: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    diagonal: float


def pack(rows: Rows, scaling: np.ndarray) -> Slices:
    """Pack as much of ``A @ diag(scaling)`` as pays."""
    n = len(scaling)
    first = slice(*rows.starts[:2]) if n else slice(0)
    diagonal = float(rows.values[first][rows.columns[first] == 0].sum() * scaling[:1].sum())
    is_packed = np.zeros(-(-n // BLOCK), bool)
    starts = np.zeros(padded(n) // _HEIGHT + 1, np.uint32)
    room = int(min(_BUDGET * n, _MOST_FILL * len(rows.values)) / (_HEIGHT + 0.5))
    room *= n < 2**31 and room < 2**32
    # Pages that are never filled are never touched, and take no memory.
    (values,) = allocate(1, _HEIGHT * room, np.dtype(float))
    columns = np.empty(room, np.int32)
    _fill(rows, scaling, Slices(is_packed, starts, columns, values, diagonal))
    return Slices(is_packed, starts, columns, values, diagonal)


@kernel
def _fill(rows: Rows, scaling: np.ndarray, out: Slices) -> None:
    n = len(scaling)
    offsets, table = np.empty(_WIDEST, np.intp), np.empty((_WIDEST, _HEIGHT))
    used = 0
    for block in range(len(out.is_packed)):
        low, high = block * BLOCK, min((block + 1) * BLOCK, n)
        slices = range(low // _HEIGHT, min((block + 1) * BLOCK // _HEIGHT, len(out.starts) - 1))
        entries = np.intp(rows.starts[high]) - np.intp(rows.starts[low])
        before, fits = used, True
        limit = min(len(out.columns), used + int(_MOST_FILL * entries / _HEIGHT))
        for s in slices:
            width = _tabulate(rows, scaling, out.diagonal, s * _HEIGHT, offsets, table)
            fits = width < _WIDEST and used + width <= limit
            if not fits:
                break
            for j in range(width):
                out.columns[used] = s * _HEIGHT + offsets[j]
                for lane in range(_HEIGHT):
                    out.values[_HEIGHT * used + lane] = table[j, lane]
                used += 1
            out.starts[s + 1] = used
        out.is_packed[block] = fits
        if not fits:
            used = before
            for s in slices:
                out.starts[s + 1] = used


@kernel
def _tabulate(
    rows: Rows,
    scaling: np.ndarray,
    diagonal: float,
    top: int,
    offsets: np.ndarray,
    table: np.ndarray,
) -> int:
    """Sort one slice's entries by diagonal. Returns how many there are, or `_WIDEST`."""
    width = 0
    for i in range(top, min(top + _HEIGHT, len(scaling))):
        has_diagonal = False
        for k in range(rows.starts[i], rows.starts[i + 1]):
            column = np.intp(rows.columns[k])
            value = rows.values[k] * scaling[column]
            if column == i:
                # For Jacobi, all that is left is the rounding error of a_ii * (1 / a_ii).
                value, has_diagonal = value - diagonal, True
                value *= abs(value) > 5e-16 * abs(diagonal)
            if value != 0:
                j = 0
                while j < width and offsets[j] != column - i:
                    j += 1
                if j == width:
                    if width + 1 == _WIDEST:
                        return _WIDEST
                    offsets[j], width = column - i, width + 1
                    for lane in range(_HEIGHT):
                        table[j, lane] = 0
                table[j, i - top] = value
        if not has_diagonal and diagonal != 0:
            return _WIDEST
    return width


@kernel
def multiply_block(
    rows: Rows, scaling: np.ndarray, slices: Slices, source: int, target: int, block: int
) -> None:
    """One block of ``target = A B source``, for vectors of a `Basis`, given by address."""
    v, out = pointer(source, scaling), pointer(target, scaling)
    starts, columns = slices.starts, slices.columns
    if slices.is_packed[block]:
        values, zero = pointer(slices.values.ctypes.data, scaling), splat(0.0, scaling)
        diagonal = splat(slices.diagonal, scaling)
        first = np.uintp(block * (BLOCK // _HEIGHT))
        last = np.uintp(min((block + 1) * (BLOCK // _HEIGHT), len(starts) - 1))
        k = np.uintp(starts[first])
        for s in range(first, last):
            top, stop = np.intp(s) * _HEIGHT, np.uintp(starts[s + np.uintp(1)])
            entry = fma(diagonal, load(v, top), zero)
            while k < stop:
                entry = fma(load(values, np.intp(k) * _HEIGHT), load(v, columns[k]), entry)
                k += np.uintp(1)
            store(out, top, entry)
    else:
        k = np.uintp(rows.starts[block * BLOCK])
        for i in range(np.uintp(block * BLOCK), np.uintp(min((block + 1) * BLOCK, len(scaling)))):
            number, stop = 0.0, np.uintp(rows.starts[i + np.uintp(1)])
            while k < stop:
                column = rows.columns[k]
                number += rows.values[k] * (scaling[column] * v[column])
                k += np.uintp(1)
            out[i] = number
