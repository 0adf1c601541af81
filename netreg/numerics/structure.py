"""What the pattern of a network says about the cost of exact linear algebra on it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netreg.numerics.arrays import Array


def rank_within(labels: Array) -> Array:
    """Number the members of each group 0, 1, 2, ... in their order."""
    sizes = np.bincount(labels)
    rank = np.empty(len(labels), np.int64)
    order = np.argsort(labels, kind="stable")
    rank[order] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank


def seems_fragmented(matrix: csr_array) -> bool:
    """Say whether some evenly spaced nodes all reach only a few others, at almost no cost."""
    reached = frontier = np.unique(np.linspace(0, matrix.shape[0] - 1, 32).astype(np.int64))
    while len(frontier) and len(reached) <= 3000:
        frontier = np.setdiff1d(matrix[frontier].indices, reached)
        reached = np.concatenate([reached, frontier])
    return not len(frontier)


def factorises_cheaply(matrix: csr_array, component_sizes: Array) -> bool:
    """Say whether a sparse factorisation stays sparse, without starting one.

    In Cuthill-McKee order, row i of a factor reaches back w_i columns at most, so the work is
    below sum w_i^2. In a map of m nodes w is of order sqrt(m); in a social graph, of order m.
    """
    n = matrix.shape[0]
    pattern = (matrix + matrix.T).tocsr()
    counts = np.diff(pattern.indptr)
    if counts.max() > 2000:  # both orderings take quadratic time around a hub
        return False
    place = np.empty(n, np.int64)
    place[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(n)
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1][counts > 0])
    widths = np.maximum(place[counts > 0] - first, 0)
    return bool(np.sum(widths**2.0) <= 30 * np.sum(component_sizes**2.0) + 1000 * n)
