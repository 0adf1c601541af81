"""Eigenvalues of a sparse matrix, found one strongly connected component at a time."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, eigsh

from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.products import entry_rows, keep_entries, reverse_values
from netreg.numerics.structure import rank_within

_DENSE_WORK = 300**3


def eigenvalues(matrix: csr_array, symmetric: bool = False) -> Array:
    """Return the eigenvalues of a matrix with an empty diagonal, less those of lone nodes (zero).

    Components of equal size go to LAPACK as one stack of dense blocks.
    """
    cyclic, labels = _within_components(matrix)
    sizes, place = np.bincount(labels), rank_within(labels)
    rows = entry_rows(cyclic)
    entry_sizes = sizes[labels[rows]]
    found: list[Array] = [np.zeros(0)]
    for size in np.unique(sizes[sizes > 1]):
        position = np.cumsum(sizes == size) - 1
        chosen = entry_sizes == size
        i, j = rows[chosen], cyclic.indices[chosen]
        blocks = np.zeros((position[-1] + 1, size, size))
        blocks[position[labels[i]], place[i], place[j]] = cyclic.data[chosen]
        found.append((np.linalg.eigvalsh if symmetric else np.linalg.eigvals)(blocks).ravel())
    return np.concatenate(found)


def real_range(values: Array) -> tuple[float, float]:
    """Return the smallest and the largest real eigenvalue, counting zero as one."""
    real = values.real[np.abs(values.imag) <= 1e-7 * np.abs(values)]
    return float(real.min(initial=0)), float(real.max(initial=0))


def perron_root(matrix: csr_array) -> float:
    """Return the spectral radius of a non-negative matrix with an empty diagonal."""
    cyclic, labels = _within_components(matrix)
    # A component's root lies between its smallest and its largest row sum.
    sums = cyclic.sum(axis=1)
    smallest = np.full(labels.max() + 1, np.inf)
    np.minimum.at(smallest, labels, sums)
    if smallest.max() >= sums.max() * (1 - 1e-10):
        return float(sums.max())
    if np.sum(np.bincount(labels) ** 3.0) <= _DENSE_WORK:
        return float(np.abs(eigenvalues(cyclic)).max())
    start = np.ones(len(sums))
    try:
        if np.array_equal(cyclic.data, reverse_values(cyclic, cyclic)):
            found = eigsh(cyclic, 1, which="LA", v0=start, tol=1e-7, maxiter=2000)
        else:
            found = eigs(cyclic, 1, which="LR", v0=start, tol=1e-10, maxiter=2000)
    except ArpackError:
        raise EstimationError(
            "The network's largest eigenvalue could not be found, because others lie too close "
            'to it. Use normalize="row".'
        ) from None
    return float(found[0][0].real)


def _within_components(matrix: csr_array) -> tuple[csr_array, Array]:
    """Drop the edges that lie on no cycle, which changes no eigenvalue."""
    _, labels = connected_components(matrix, connection="strong")
    inside = np.repeat(labels, np.diff(matrix.indptr)) == labels[matrix.indices]
    return (matrix if inside.all() else keep_entries(matrix, inside)), labels
