"""The normal equations K a = b of the factors that are left once the largest is removed.

K is singular wherever factors overlap: by one for each set of levels that shares no row with the
rest, by a whole factor that is nested in another, and in ways that only the algebra shows, as with
age, period and cohort. Its rank gives the degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.sparse import csr_array, hstack
from scipy.sparse.csgraph import connected_components

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.products import column_dots, with_values
from netreg.numerics.solvers import conjugate_gradients

DENSE_LEVELS = 2000
"""Up to this many levels, K is factorised. Beyond it, conjugate gradients solve it."""

_PIVOT = 1e-10  # of a level's rows
_MOST_NULL_VECTORS = 256


class LevelSystem:
    """K = D_2'D_2 - C' diag(inverse_counts) C, for the table C = D_1'D_2.

    Attributes
    ----------
    means : sparse array
        The mean of each dummy in D_2 at each level of the first factor.
    root : array, shape (levels, rank), or None
        A root of an inverse of K, if K was factorised.
    """

    def __init__(
        self, first: csr_array, others: Sequence[csr_array], inverse_counts: Array
    ) -> None:
        dummies = csr_array(hstack(others, format="csr"), dtype=np.float64)
        self._table, self._gram = csr_array(first.T.tocsr() @ dummies), dummies.T @ dummies
        shares = np.repeat(inverse_counts, np.diff(self._table.indptr))
        self.means = with_values(self._table, self._table.data * shares)
        counts, self.root = np.maximum(self._gram.diagonal(), 1), None
        if len(counts) <= DENSE_LEVELS:
            self.root = _root_of_inverse(self._dense(), counts)
            self.rank: int = self.root.shape[1]
            return
        taken = np.bincount(self.means.indices, self.means.data * self._table.data, len(counts))
        diagonal = self._gram.diagonal() - taken
        self._scale = 1 / np.where(diagonal > _PIVOT * counts, diagonal, np.inf)[:, None]
        self.rank = len(counts) - self._nullity([d.shape[1] for d in others])

    def solve(self, right: Array, block: Array) -> Array:
        """Return a solution for each column of sums of a block, whose size sets the accuracy."""
        if self.root is not None:
            return self.root @ (self.root.T @ right)
        found = conjugate_gradients(self._times, right, lambda r: r * self._scale, allowed(block))
        if found is None:
            raise EstimationError(
                "The absorbed effects could not be solved for, because few rows link the levels of "
                "one factor to those of another. Absorb fewer factors, or merge their levels."
            )
        return found

    def _times(self, block: Array) -> Array:
        return self._gram @ block - self._table.T @ (self.means @ block)

    def _dense(self) -> Array:
        rows, columns = self._table.shape
        matrix = self._gram.toarray()
        if self._table.nnz < 0.05 * rows * columns:
            return matrix - (self._table.T @ self.means).toarray()
        for first in range(0, rows, height := 1 + 2_000_000 // columns):
            table, means = (m[first : first + height].toarray() for m in (self._table, self.means))
            matrix -= table.T @ means
        return matrix

    def _nullity(self, sizes: list[int]) -> int:
        """Count the linked sets of each factor, and find any other null vectors at random."""
        sets = np.zeros(0, int)
        for start, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
            own = linked_levels(self._table[:, start : start + size])[1]
            sets = np.append(
                sets, np.unique(own, return_inverse=True)[1] + sets.max(initial=-1) + 1
            )
        members = csr_array((np.ones(len(sets)), sets, np.arange(len(sets) + 1)))
        further, width, rng = 0, 2, np.random.default_rng(0)
        while len(sizes) > 1 and width <= _MOST_NULL_VECTORS:
            null = rng.standard_normal((len(sets), width))
            null -= self.solve(self._times(null), null * np.sqrt(self._gram.diagonal())[:, None])
            null -= (members.T @ null / np.bincount(sets)[:, None])[sets]
            if (further := int(np.linalg.matrix_rank(null, 1e-5))) < width:
                break
            width *= 4
        return int(members.shape[1]) + further


def allowed(block: Array) -> Array:
    """Return the error that iterating may leave in the projection of each column of a block."""
    return np.sqrt(column_dots(block, block)) * (1e-5 if block.dtype == np.float32 else 1e-12)


def linked_levels(table: csr_array) -> tuple[Array, Array]:
    """Number the sets of two factors' levels that rows link, given the table of their counts."""
    rows, columns = table.shape
    indptr = np.append(table.indptr, np.full(columns, table.nnz))
    graph = csr_array((table.data, table.indices + rows, indptr), (rows + columns,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return labels[:rows], labels[rows:]


def _root_of_inverse(matrix: Array, counts: Array) -> Array:
    """Pivoted Cholesky finds the levels that add to the rank. The others get the effect zero."""
    scale = 1 / np.sqrt(counts)
    matrix = matrix * np.outer(scale, scale)
    if matrix.diagonal().max() <= _PIVOT:
        return np.zeros((len(counts), 0))
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=_PIVOT)
    root = np.zeros((len(counts), rank))
    root[pivots[:rank] - 1] = solve_triangular(factor[:rank, :rank], np.eye(rank))
    return root * scale[:, None]
