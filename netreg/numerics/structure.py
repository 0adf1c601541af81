"""What the pattern of a network says about the cost of exact linear algebra on it."""

from collections.abc import Iterator
from itertools import accumulate, islice

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netreg.numerics.arrays import Array

LARGEST_DEGREE = 2000
"""Beyond this, ordering the nodes takes quadratic time around a hub."""


def rank_within(labels: Array) -> Array:
    """Number the members of each group 0, 1, 2, ... in their order."""
    sizes = np.bincount(labels)
    rank = np.empty(len(labels), np.int64)
    order = np.argsort(labels, kind="stable")
    rank[order] = np.arange(len(labels)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank


def seems_fragmented(matrix: csr_array) -> bool:
    """Say whether some evenly spaced nodes all reach only a few others, at almost no cost."""
    return all(reached <= 3000 for reached in accumulate(_rings(matrix, 32)))


def spreads_slowly(matrix: csr_array) -> bool:
    """Say whether the rings around a few nodes grow as in a plane, and not by a steady factor."""
    rings, most = list[int](), min(8000, matrix.shape[0] / 8)
    for size in islice(_rings(matrix, 8), 30):
        rings.append(size)
        if len(rings) > 3 and sum(rings) > most:
            return rings[-1] < 1.7 * rings[-2] and rings[-2] < 2.5 * rings[-3]
        if sum(rings) > 8 * most:
            return False
    return True


def _rings(matrix: csr_array, n_centres: int) -> Iterator[int]:
    """Count the nodes at 0, 1, 2, ... steps from some evenly spaced ones, while there are any."""
    ring = np.unique(np.linspace(0, matrix.shape[0] - 1, n_centres).astype(np.int64))
    reached = np.zeros(matrix.shape[0], bool)
    while len(ring):
        yield len(ring)
        reached[ring] = True
        followed = matrix[ring].indices
        ring = np.sort(followed[~reached[followed]])
        ring = ring[np.diff(ring, prepend=-1) > 0]


def factorises_cheaply(matrix: csr_array, component_sizes: Array) -> bool:
    """Say whether a sparse factorisation stays sparse, without starting one.

    In Cuthill-McKee order, row i of a factor reaches back w_i columns at most, so the work is
    below sum w_i^2. In a map of m nodes w is of order sqrt(m); in a social graph, of order m.
    """
    n = matrix.shape[0]
    pattern = (matrix + matrix.T).tocsr()
    counts = np.diff(pattern.indptr)
    if counts.max() > LARGEST_DEGREE:
        return False
    place = np.empty(n, np.int64)
    place[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(n)
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1][counts > 0])
    widths = np.maximum(place[counts > 0] - first, 0)
    return bool(np.sum(widths**2.0) <= 30 * np.sum(component_sizes**2.0) + 1000 * n)
