"""The smallest positive eigenvalues of a graph's Laplacian, and their eigenvectors."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, lobpcg, splu

from netreg.errors import EstimationError, silenced
from netreg.numerics.arrays import Array
from netreg.numerics.structure import factorises_cheaply

_DENSE_NODES = 400
_DENSE_UNLESS_SPARSE = 2500
_SPARE = 8  # vectors beyond those wanted, which speed up a block method
_MAX_STEPS = 3000


def laplacian_of(adjacency: sparse.csr_array) -> sparse.csr_array:
    """Return D - A for a symmetric A."""
    return (sparse.diags_array(adjacency.sum(axis=1)) - adjacency).tocsr()


def lowest_modes(laplacian: sparse.csr_array, labels: Array, count: int) -> tuple[Array, Array]:
    """Return `count` eigenvalues above the zero of each component, and unit vectors (n, count).

    Maps take shift-invert Lanczos, and graphs that would fill in take LOBPCG.
    """
    n, sizes = len(labels), np.bincount(labels)
    if count == 0:
        return np.zeros(0), np.zeros((n, 0))
    few = n > max(_DENSE_NODES, 6 * (count + len(sizes) + _SPARE))
    if few and factorises_cheaply(abs(laplacian), sizes):
        return _by_factors(laplacian, labels, count)
    if few and n > _DENSE_UNLESS_SPARSE:
        degrees = laplacian.diagonal()[:, None]
        return _by_blocks(laplacian, labels, count, lambda block: block / degrees)
    null = (labels[:, None] == labels) / sizes[labels]
    lifted = laplacian.toarray() + 3 * laplacian.diagonal().max() * null  # above all the others
    return linalg.eigh(lifted, subset_by_index=(0, count - 1))


def gaps(values: Array, size: float) -> Array:
    """Mark each of some ascending eigenvalues, but the last, that differs from the next."""
    return np.diff(values) > 1e-7 * values[1:] + 1e-13 * size


def _by_factors(laplacian: sparse.csr_array, labels: Array, count: int) -> tuple[Array, Array]:
    n, size = len(labels), laplacian.diagonal().max()
    factors, centre = _factorised(laplacian, -1e-11 * size), _centring(labels)

    def solve(block: Array) -> Array:
        return centre(factors.solve(centre(block)))

    start = centre(np.random.default_rng(0).normal(size=n))
    try:
        operator = LinearOperator((n, n), solve, dtype=np.float64)
        vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-11, maxiter=100)[1]
    except ArpackError:
        return _by_blocks(laplacian, labels, count, solve)
    values, turn = np.linalg.eigh(vectors.T @ (laplacian @ vectors))
    # Lanczos can miss copies of an eigenvalue. The negative pivots of L - s I count all below s.
    last = int(np.flatnonzero(np.append(True, gaps(values, size)))[-1])
    shift = values[last] - 0.5 * (values[last] - (values[last - 1] if last else 0))
    below = np.sum(_factorised(laplacian, shift).U.diagonal() < 0)
    if below != last + labels.max() + 1:
        return _by_blocks(laplacian, labels, count, solve)
    return values, vectors @ turn


def _by_blocks(
    laplacian: sparse.csr_array, labels: Array, count: int, precondition: Callable[[Array], Array]
) -> tuple[Array, Array]:
    null = (labels[:, None] == np.arange(labels.max() + 1)).astype(np.float64)
    block = np.random.default_rng(0).normal(size=(len(labels), count + _SPARE))
    tolerance = 1e-8 * np.median(laplacian.diagonal())
    for _ in range(_MAX_STEPS // 50):  # the spare vectors need not converge, so look now and then
        with silenced():  # the residuals below are the judge
            options = {"M": precondition, "Y": null, "tol": tolerance / 10, "largest": False}
            values, block = lobpcg(laplacian, block, maxiter=50, **options)
        wanted = np.argsort(values)[:count]
        values, vectors = values[wanted], block[:, wanted]
        if np.linalg.norm(laplacian @ vectors - vectors * values, axis=0).max() < tolerance:
            return values, vectors
    raise EstimationError(
        f"The Laplacian's first {count:,} eigenvectors could not be found, because their "
        "eigenvalues lie too close together. Lower the ranks, or max_rank."
    )


def _factorised(laplacian: sparse.csr_array, shift: float) -> sparse.linalg.SuperLU:
    matrix = (laplacian - shift * sparse.eye_array(laplacian.shape[0])).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _centring(labels: Array) -> Callable[[Array], Array]:
    """Return a function that takes each component's mean from a vector or a block."""
    nodes = np.arange(len(labels))
    means = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, nodes)))
    return lambda block: block - (means @ block)[labels]
