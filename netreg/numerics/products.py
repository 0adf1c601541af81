"""Passes over a sparse matrix: through SciPy when it is small, compiled and threaded if not."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from netreg.numerics.arrays import Array
from netreg.numerics.buffers import aligned
from netreg.numerics.threads import n_cores

LARGE = 500_000
"""From this many entries, with a row counted as two, the compiled loops repay their loading."""

_MAX_THREADS = 4  # a transposed product holds one copy of its result for each thread
_ROW_BYTES = 64  # a block's row of this size costs little more to fetch than one number
_CHUNK = 1 << 18  # entries

T = TypeVar("T")


def is_large(matrix: csr_array) -> bool:
    """Say whether a matrix takes the compiled path."""
    return matrix.nnz + 2 * matrix.shape[0] >= LARGE


def entry_rows(matrix: csr_array) -> Array:
    """Return the row of each stored entry."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    return np.repeat(rows, np.diff(matrix.indptr))


def column_counts(matrix: csr_array) -> Array:
    """Count the stored entries of each column, without a wider copy of all their indices."""
    counts = np.zeros(matrix.shape[1], np.int32)
    for first in range(0, matrix.nnz, _CHUNK):
        np.add.at(counts, matrix.indices[first : first + _CHUNK], np.int32(1))
    return counts.astype(np.int64)


def with_values(matrix: csr_array, values: Array) -> csr_array:
    """Return a matrix that shares the pattern of another."""
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def keep_entries(matrix: csr_array, keep: Array) -> csr_array:
    """Return a copy with the chosen stored entries alone."""
    kept = with_values(matrix, matrix.data * keep).copy()
    kept.eliminate_zeros()
    return kept


def multiply(
    matrix: csr_array, block: Array, transpose: bool = False, compiled: bool = False
) -> Array:
    """Return A @ block or A' @ block, in the precision of the (n,) or (n, m) block."""
    if not (compiled or is_large(matrix)):
        product = (matrix.T if transpose else matrix) @ block
        return product.astype(block.dtype, copy=False)
    columns = block.reshape(len(block), -1)
    width = min(1 << max(columns.shape[1] - 1, 0).bit_length(), _ROW_BYTES // block.itemsize)
    if columns.shape[1] == width:
        return _multiply_lanes(matrix, columns, transpose).reshape(-1, *block.shape[1:])
    out = np.empty((matrix.shape[transpose], columns.shape[1]), block.dtype)
    for first in range(0, columns.shape[1], width):
        part = columns[:, first : first + width]
        padded = aligned((len(block), width), block.dtype)
        padded[:, : part.shape[1]], padded[:, part.shape[1] :] = part, 0
        product = _multiply_lanes(matrix, padded, transpose)
        out[:, first : first + width] = product[:, : part.shape[1]]
    return out


def reverse_values(matrix: csr_array, other: csr_array) -> Array:
    """Return B[j, i] for each stored entry (i, j) of A, without transposing either."""
    if not other.nnz:
        return np.zeros(matrix.nnz)
    if not is_large(matrix):
        return other[matrix.indices, entry_rows(matrix)] if matrix.nnz else np.zeros(0)
    from netreg.numerics import kernels

    out = np.zeros(matrix.nnz)
    arrays = (matrix.indptr, matrix.indices, other.indptr, other.indices, other.data)
    frozen = [read_only(array) for array in arrays]
    _over_rows(matrix, lambda start, stop: kernels.reverse_lookup(start, stop, *frozen, out))
    return out


def square_diagonal(matrix: csr_array) -> tuple[Array, bool]:
    """Return the diagonal of A A, and whether every entry has a reverse."""
    if not is_large(matrix):
        reverse = reverse_values(matrix, matrix)
        return with_values(matrix, reverse * matrix.data).sum(axis=1), bool(reverse.all())
    from netreg.numerics import kernels

    arrays = [read_only(a) for a in (matrix.indptr, matrix.indices, matrix.data)]

    def contribution(start: int, stop: int) -> tuple[Array, int]:
        part = np.zeros(matrix.shape[0])
        return part, kernels.square_diagonal(start, stop, *arrays, part)

    # Only the entries above the diagonal are looked up, and the first rows have most of those.
    parts, counts = zip(
        *_over_rows(matrix, contribution, lambda s: 1 - (1 - s) ** 0.5), strict=True
    )
    return sum(parts[1:], parts[0]), 2 * sum(counts) == matrix.nnz


def dot(left: Array, right: Array) -> float:
    """Sum two arrays' products. BLAS would leave idle threads that slow the next product."""
    left, right = left.ravel(), right.ravel()
    if left.dtype != np.float32 or len(left) <= _CHUNK:
        return float(np.einsum("i,i->", left, right))  # i: entry
    # One long sum in single precision would drift.
    cuts = range(_CHUNK, len(left), _CHUNK)
    return sum(map(dot, np.split(left, cuts), np.split(right, cuts)))


def dot_products(left: Array, right: Array) -> Array:
    """Return left @ right.T, likewise without BLAS."""
    return np.einsum("ai,bi->ab", left, right)  # a, b: rows; i: entry


def column_dots(left: Array, right: Array, compiled: bool = False) -> Array:
    """Return the dot products of matching columns, summed in double precision."""
    if not compiled:
        return np.einsum("ij,ij->j", left, right, dtype=np.float64)  # i: node; j: column
    from netreg.numerics import kernels

    return kernels.column_dots(left, right, (0,) * left.shape[1])


def recur(
    out: Array, first: Array, second: Array, coefficients: Sequence[Array | float], compiled: bool
) -> Array:
    """Replace `out` by a combination of itself and two other blocks, in one pass.

    Each of the three coefficients is a number, or has one for each column. Return the new
    columns' dot products with themselves and with those of `first`, shape (2, m).
    """
    width, blocks = out.shape[1], (out, first, second)
    table, done, dots = np.empty((3, width), out.dtype), 0, np.zeros((2, width))
    table[0], table[1], table[2] = coefficients
    if compiled and out.flags.c_contiguous:
        from netreg.numerics import kernels

        if (rows := kernels.LINE // width) * width == kernels.LINE:
            done, flat = len(out) - len(out) % rows, out.reshape(-1)
            inputs = [*(read_only(b.reshape(-1)) for b in blocks[1:]), np.hstack([table] * rows)]
            # The parts do not depend on the number of cores, and so neither do the sums.
            n_parts = _MAX_THREADS if out.size >= 2 * _CHUNK else 1
            cuts = [done // rows * k // n_parts * kernels.LINE for k in range(n_parts + 1)]
            parts = _in_threads(
                lambda start, stop: kernels.recur(start, stop, flat, *inputs, (0,) * kernels.LINE),
                cuts,
            )
            dots = sum(parts[1:], parts[0]).reshape(2, rows, width).sum(axis=1)
    if done < len(out):
        rest = out[done:]
        rest *= table[0]
        for row, other in zip(table[1:], blocks[1:], strict=True):
            if row.any():
                rest += row * other[done:]
        dots += [column_dots(rest, block[done:]) for block in blocks[:2]]
    return dots


def _multiply_lanes(matrix: csr_array, block: Array, transpose: bool) -> Array:
    from netreg.numerics import kernels

    lanes, shape = (0,) * block.shape[1], (matrix.shape[transpose], block.shape[1])
    arrays = [read_only(a) for a in (matrix.indptr, matrix.indices, matrix.data, block.ravel())]
    if not transpose:
        out = aligned(shape, block.dtype)
        flat = out.reshape(-1)
        _over_rows(matrix, lambda start, stop: kernels.gather(start, stop, *arrays, flat, lanes))
        return out

    def contribution(start: int, stop: int) -> Array:
        part = aligned(shape, block.dtype)
        part.fill(0)
        kernels.scatter(start, stop, *arrays, part.reshape(-1), lanes)
        return part

    total, *others = _over_rows(matrix, contribution)
    for other in others:
        total += other
    return total


def read_only(array: Array) -> Array:
    """Numba compiles anew for writable arrays, so hand it one kind only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _over_rows(
    matrix: csr_array, work: Callable[[int, int], T], skew: Callable[[Array], Array] = lambda s: s
) -> list[T]:
    """Run work(start, stop) on a range of rows for each thread.

    `skew` takes a share of the work to the share of the entries that holds it.
    """
    n_threads = min(n_cores(), _MAX_THREADS) if is_large(matrix) else 1
    shares = (skew(np.arange(n_threads) / n_threads) * matrix.nnz).astype(matrix.indptr.dtype)
    cuts = [*np.searchsorted(matrix.indptr, shares).tolist(), matrix.shape[0]]
    return _in_threads(work, cuts)


def _in_threads(work: Callable[[int, int], T], cuts: list[int]) -> list[T]:
    """Run work between each two cuts. The threads end with the call, so it is safe to fork."""
    n_threads = min(n_cores(), len(cuts) - 1)
    if n_threads == 1:
        return list(map(work, cuts[:-1], cuts[1:]))
    own = (len(cuts) - 1) // n_threads
    with ThreadPoolExecutor(n_threads - 1) as pool:
        others = pool.map(work, cuts[own:-1], cuts[own + 1 :])
        return [*map(work, cuts[:own], cuts[1 : own + 1]), *others]
