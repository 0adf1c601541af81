"""A rule for the pairs of nodes when a term is the distance |x_i - x_j|.

The loss is smooth in (x_i, x_j) on either side of x_i = x_j. So x is cut into bins, each with a few
Gauss points, and a node is shared among the points of its bin by their Lagrange polynomials L. That
serves for the pairs of two different bins. Inside a bin, the points a and b get the weight

    M_ab = sum over the pairs with x_i <= x_j of L_a(x_i) L_b(x_j)

and the weights with a > b, which lie across the kink, are moved to those with a <= b by
extrapolating a polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from netreg.numerics.arrays import Array
from netreg.numerics.quadrature import gauss_rule

POINTS_IN_A_BIN = 6
_CELLS = 1 << 19  # of the running sums that are held at once


@dataclass(frozen=True)
class BinRule:
    """Points with weights w. The points a and b stand for w_a w_b + extra_ab ordered pairs.

    Attributes
    ----------
    examples : array
        A node of each point's stratum.
    columns : list of arrays
        Each point's x, and its other numbers.
    """

    examples: Array
    columns: list[Array]
    weights: Array
    extra: sparse.csr_array


def bin_rule(x: Array, order: Array, others: Sequence[Array], strata: Array, k: int) -> BinRule:
    """Cut x, which `order` sorts, into up to k bins. Each other number gets k points in each."""
    n, ordered = len(x), x[order]
    shares = special.expit(np.linspace(-1, 1, k + 1)[1:-1] * np.log(n / 2))
    cuts = np.unique(np.searchsorted(ordered, ordered[(shares * n).astype(int)]))
    bins = [_one_bin(x, others, strata, nodes, k) for nodes in np.split(order, cuts[cuts > 0])]
    return BinRule(
        np.concatenate([own.examples for own in bins]),
        [np.concatenate(parts) for parts in zip(*(own.columns for own in bins), strict=True)],
        np.concatenate([own.weights for own in bins]),
        sparse.csr_array(sparse.block_diag([own.extra for own in bins])),
    )


def _one_bin(x: Array, others: Sequence[Array], strata: Array, nodes: Array, k: int) -> BinRule:
    """The points are ordered by stratum, then by the other numbers, and last by x."""
    _, first, stratum = np.unique(strata[nodes], return_index=True, return_inverse=True)
    numbers = [values[nodes] for values in (*others, x)]
    axes = [_gauss_points(values, k) for values in numbers[:-1]]
    axes.append(_gauss_points(numbers[-1], POINTS_IN_A_BIN))
    grid = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    width, size = len(grid[0]), len(grid[0]) * len(first)
    weights, ascending = np.zeros(size), np.zeros((size, size))
    height = max(_CELLS // size, 16)
    for start in range(0, len(nodes), height):
        part = slice(start, start + height)
        shares = np.ones((len(stratum[part]), 1))
        for values, axis in zip(numbers, axes, strict=True):
            shares = (shares[:, :, None] * _lagrange(values[part], axis)[:, None]).reshape(
                len(shares), -1
            )
        own: Array = np.zeros((len(shares), len(first), width))
        own[np.arange(len(shares)), stratum[part]] = shares
        own = own.reshape(len(shares), size)
        earlier = np.cumsum(own, axis=0)
        total = earlier[-1].copy()
        earlier -= own
        ascending += earlier.T @ own + np.outer(weights, total)
        weights += total
    r = len(axes[-1])
    blocks = ascending.reshape(-1, r, size // r, r).transpose(0, 2, 1, 3).reshape(-1, r * r)
    folded: Array = (blocks @ _folding(axes[-1])).reshape(-1, size // r, r, r).transpose(0, 2, 1, 3)
    folded = folded.reshape(size, size)
    extra = folded + folded.T - np.outer(weights, weights) + np.diag(weights)
    columns = [np.tile(axis, len(first)) for axis in grid]
    return BinRule(np.repeat(nodes[first], width), columns, weights, sparse.csr_array(extra))


def _gauss_points(values: Array, k: int) -> Array:
    """Without orthogonal vectors a point may come twice, which interpolation cannot bear."""
    if len(few := np.unique(values[: 8 * k])) <= k and len(few := np.unique(values)) <= k:
        return few
    points = np.sort(gauss_rule([values], k)[0][0])
    return points[np.diff(points, prepend=-np.inf) > 1e-6 * np.ptp(points)]


def _lagrange(values: Array, points: Array) -> Array:
    """Return each point's Lagrange polynomial at each value, shape (values, points)."""
    gaps, spans = values - points[:, None], points[:, None] - points
    scale = np.ptp(points) or 1.0
    gaps /= scale
    before, after = np.ones((2, *gaps.shape))
    for k in range(1, len(points)):
        np.multiply(before[k - 1], gaps[k - 1], out=before[k])
        np.multiply(after[-k], gaps[-k], out=after[-k - 1])
    before *= after
    return before.T / (spans / scale + np.eye(len(points))).prod(axis=1)


def _folding(points: Array) -> Array:
    """Take weights on the grid of points to its triangle a <= b, shape (r * r, r * r).

    Both sum a polynomial of total degree below r alike.
    """
    r = len(points)
    scaled = 2 * (points - points[0]) / (np.ptp(points) or 1.0) - 1
    a, b = np.divmod(np.arange(r * r), r)
    basis = legendre.legvander2d(scaled[a], scaled[b], [r - 1, r - 1])[:, a + b < r]
    folding = np.zeros((r * r, r * r))
    folding[:, a <= b] = np.linalg.lstsq(basis[a <= b].T, basis.T, rcond=1e-13)[0].T
    folding[a <= b] = np.eye(r * r)[a <= b]
    return folding
