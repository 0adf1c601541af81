"""A few weighted points that sum a smooth function as all rows of a table do."""

from functools import reduce

import numpy as np
from scipy.linalg import eigh_tridiagonal

from netreg.numerics.arrays import Array

_CHUNK = 1 << 22


def gauss_rule(columns: list[Array], k: int) -> tuple[list[Array], Array]:
    """Return the points, by column, and the weights of a rule with up to k values a column.

    For one column this is the Gauss rule of its empirical distribution, which sums polynomials of
    degree 2k - 1 exactly. For several, the points are the grid of their Gauss points, and a
    weight is the sum over the rows of the point's Lagrange polynomial. That is exact to degree
    k - 1 in each column, and needs fewer points than a Chebyshev grid where a column is skewed.
    """
    rules = [_lanczos(column, k, len(columns) > 1) for column in columns]
    n = len(columns[0])
    if len(columns) == 1:
        points, vectors, _ = rules[0]
        return [points], n * vectors[0] ** 2
    # Moments of the orthonormal polynomials, and from them those of the Lagrange polynomials.
    shape = tuple(len(points) for points, _, _ in rules)
    moments, height = np.zeros(shape), max(1, _CHUNK // int(np.prod(shape[:-1])))
    for first in range(0, n, height):
        *leading, last = (basis[:, first : first + height] * np.sqrt(n) for _, _, basis in rules)
        crossed = reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[1]), leading)
        moments += (crossed @ last.T).reshape(shape)
    for _, vectors, _ in rules:
        moments = np.tensordot(moments, vectors * vectors[0], axes=(0, 0))
    grid = np.meshgrid(*(points for points, _, _ in rules), indexing="ij")
    return [axis.ravel() for axis in grid], moments.ravel()


def _lanczos(values: Array, k: int, keep_basis: bool) -> tuple[Array, Array, Array]:
    """Return the Gauss points, the Jacobi matrix's eigenvectors, and the Lanczos vectors.

    A rule alone needs no orthogonal vectors: without them a point may split, but its weight stays.
    """
    low, high = values.min(), values.max()
    centre, radius = values.mean(), (high - low) or 1.0
    x, n = (values - centre) / radius, len(values)
    basis = np.empty((k if keep_basis else 0, n))
    previous, current = np.zeros(n), np.full(n, n**-0.5)
    diagonal: list[float] = []
    beside = [0.0]
    while True:
        following = x * current
        following -= beside[-1] * previous
        diagonal.append(float(following @ current))
        following -= diagonal[-1] * current
        if keep_basis:
            basis[len(diagonal) - 1] = current
            earlier = basis[: len(diagonal)]
            following -= (earlier @ following) @ earlier
        length = float(np.linalg.norm(following))
        if len(diagonal) == k or length < 1e-10 * max(beside[-1], 1e-3):
            break
        beside.append(length)
        previous, current = current, np.divide(following, length, out=following)
    points, vectors = eigh_tridiagonal(diagonal, beside[1:])
    return np.clip(centre + radius * points, low, high), vectors, basis[: len(diagonal)]
