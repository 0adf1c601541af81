"""The weight matrices of a panel, whose rows are sorted by period and then by node."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from netreg.numerics import products
from netreg.numerics.arrays import Array
from netreg.numerics.weights import WeightMatrix, Weights, any_large


class Repeated(WeightMatrix):
    """One matrix in each of several periods, I (x) W. It is formed only if `matrix` is read."""

    def __init__(self, base: WeightMatrix, n_periods: int) -> None:
        self.base, self.n_periods, self.n = base, n_periods, base.n * n_periods
        self.large, self._row_scale = self.n_edges + 2 * self.n >= products.LARGE, None

    def __matmul__(self, block: Array) -> Array:
        return self._by_period(self.base.__matmul__, block)

    def transposed(self, block: Array) -> Array:
        return self._by_period(self.base.transposed, block)

    def _by_period(self, multiply: Callable[[Array], Array], block: Array) -> Array:
        out = np.empty(block.shape, block.dtype)
        for start in range(0, self.n, self.base.n):
            out[start : start + self.base.n] = multiply(block[start : start + self.base.n])
        return out

    def trace_product(self, other: WeightMatrix) -> float:
        if isinstance(other, Repeated):
            return self.n_periods * self.base.trace_product(other.base)
        return super().trace_product(other)

    def diagonal_product(self, other: WeightMatrix) -> Array:
        if isinstance(other, Repeated):
            return np.tile(self.base.diagonal_product(other.base), self.n_periods)
        return super().diagonal_product(other)

    def within(self, labels: Array) -> WeightMatrix:
        table = labels.reshape(self.n_periods, -1)
        if np.all(table == table[0]):
            return Repeated(self.base.within(table[0]), self.n_periods)
        return self if np.all(table == table[:, :1]) else super().within(labels)

    def symmetric_form(self) -> WeightMatrix:
        return Repeated(self.base.symmetric_form(), self.n_periods)

    @cached_property
    def matrix(self) -> sparse.csr_array:  # type: ignore[override]
        return sparse.csr_array(sparse.block_diag([self.base.matrix] * self.n_periods, "csr"))

    @property
    def pattern(self) -> sparse.csr_array:
        return self.base.pattern

    @property
    def n_edges(self) -> int:
        return self.base.n_edges * self.n_periods

    @cached_property
    def row_sum_bound(self) -> float:
        return self.base.row_sum_bound

    @cached_property
    def mutual(self) -> WeightMatrix:
        return Repeated(self.base.mutual, self.n_periods)

    @cached_property
    def radius(self) -> float:
        return self.base.radius

    @cached_property
    def eigenvalues(self) -> Array:
        return np.tile(self.base.eigenvalues, self.n_periods)

    @property
    def balance(self) -> Array | None:
        return None if self.base.balance is None else np.tile(self.base.balance, self.n_periods)


class Backward(WeightMatrix):
    """A product of matrices of which one leads to an earlier period.

    No path leads forward again, so every product that holds it has an empty diagonal, and it has no
    part in a determinant. `depth` is the number of periods.
    """

    steps_back = True

    def __init__(self, factors: Weights, depth: int) -> None:
        self._factors, self.n, self._row_scale = factors, factors[0].n, None
        self.large, self.has_network, self.depth = any_large(factors), len(factors) > 1, depth

    def __matmul__(self, block: Array) -> Array:
        return reduce(lambda x, w: w @ x, reversed(self._factors), block)

    def transposed(self, block: Array) -> Array:
        return reduce(lambda x, w: w.transposed(x), self._factors, block)

    @cached_property
    def matrix(self) -> sparse.csr_array:  # type: ignore[override]
        product = reduce(lambda a, b: a @ b, (w.matrix for w in self._factors))
        return product.sorted_indices()

    @property
    def n_edges(self) -> int:
        return max(w.n_edges for w in self._factors)

    @cached_property
    def row_sum_bound(self) -> float:
        return float(np.prod([w.row_sum_bound for w in self._factors])) or 1.0

    @property
    def radius_bound(self) -> float:
        """That of the networks in it, which gives its coefficient a scale."""
        return float(np.prod([w.radius_bound for w in self._factors])) or 1.0


def shift(sources: Array) -> WeightMatrix:
    """Return the matrix that gives each row the value of its source, or zero if that is -1."""
    found = sources >= 0
    arrays = (np.ones(found.sum()), sources[found], np.append(0, np.cumsum(found)))
    return WeightMatrix(sparse.csr_array(arrays, (len(sources),) * 2))
