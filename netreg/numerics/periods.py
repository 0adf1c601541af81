"""The weight matrices of a panel, whose rows are sorted by period, and solves with them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, reduce
from itertools import pairwise
from typing import cast

import numpy as np
from scipy import sparse

from netreg.numerics import products
from netreg.numerics.arrays import Array
from netreg.numerics.layout import Layout, Tiled
from netreg.numerics.solvers import Solver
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

    def period(self, rows: slice) -> WeightMatrix:
        return self.base

    def symmetric_form(self) -> WeightMatrix:
        return Repeated(self.base.symmetric_form(), self.n_periods)

    def renumbered(self, symmetric: bool = False) -> WeightMatrix:
        repeated = Repeated(self.base.renumbered(symmetric), self.n_periods)
        repeated.large = True
        return repeated

    @property
    def layout(self) -> Layout | None:
        return self._layout if self.large or self.base.layout else None

    @cached_property
    def _layout(self) -> Layout:
        return Tiled(self.base._layout, self.n_periods)

    @property
    def is_undirected(self) -> bool:
        return self.base.is_undirected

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
    """A step back in time, perhaps with a network's lag before or after it.

    No path leads forward again, so every product that holds it has an empty diagonal, and it has no
    part in a determinant.

    Parameters
    ----------
    sources : array, shape (n,)
        The earlier row from which each row takes its value, or -1.
    counts : array
        The number of rows in each period.
    before, after : WeightMatrix, optional
        The network of ``lag(W(y))``, and that of ``W(lag(y))``.
    """

    steps_back, is_undirected, layout = True, False, None

    def __init__(
        self,
        sources: Array,
        counts: Array,
        before: WeightMatrix | None = None,
        after: WeightMatrix | None = None,
    ) -> None:
        self.sources, self.before, self.after = sources, before, after
        ends = np.cumsum(counts[counts > 0]).tolist()
        self.periods = [slice(*pair) for pair in pairwise([0, *ends])]
        self._factors = [w for w in (after, _shift(sources), before) if w is not None]
        self.n, self.large, self._row_scale = len(sources), any_large(self._factors), None

    def __matmul__(self, block: Array) -> Array:
        return reduce(lambda x, w: w @ x, reversed(self._factors), block)

    def transposed(self, block: Array) -> Array:
        return reduce(lambda x, w: w.transposed(x), self._factors, block)

    @cached_property
    def targets(self) -> Array:
        """The later row to which each row gives its value, or -1."""
        targets, found = np.full(self.n, -1), np.flatnonzero(self.sources >= 0)
        targets[self.sources[found]] = found
        return targets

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


class ByPeriod:
    """Solves S x = b one period after another, each with the lags of the periods before it.

    `solver` sets up one period's solves. Periods that have the same networks share them.
    """

    def __init__(
        self, weights: Weights, rho: Array, solver: Callable[[Weights, Array], Solver]
    ) -> None:
        self._periods = periods_in(weights)
        self._past = [(w, b) for w, b in zip(weights, rho, strict=True) if isinstance(w, Backward)]
        self._now = [w for w in weights if not w.steps_back]
        effects = rho[[not w.steps_back for w in weights]]
        self._solver = cache(lambda *blocks: solver(blocks, effects))

    def solve(self, block: Array, transpose: bool = False) -> Array:
        """Solve with S, from the first period on; or with S', from the last one back."""
        out = np.zeros((len(block) + 1, *block.shape[1:]), block.dtype)  # row -1 stays zero
        steps = []
        for w, coefficient in self._past:
            first, second = (w.after, w.before) if transpose else (w.before, w.after)
            passed = out if first is None else np.zeros_like(out)
            steps.append(
                (first, passed, w.targets if transpose else w.sources, second, coefficient)
            )

        def through(w: WeightMatrix | None, rows: slice, x: Array) -> Array:
            if w is None:
                return x
            return w.period(rows).transposed(x) if transpose else w.period(rows) @ x

        for rows in self._periods[:: -1 if transpose else 1]:
            right = block[rows]
            for _, passed, links, second, coefficient in steps:
                lag = through(second, rows, passed.take(links[rows], axis=0))
                right = right + float(coefficient) * lag
            if self._now:
                right = self._solver(*(w.period(rows) for w in self._now)).solve(right, transpose)
            out[rows] = right
            for first, passed, *_ in steps:
                if first is not None:
                    passed[rows] = through(first, rows, out[rows])
        return out[:-1]


def periods_in(weights: Weights) -> list[slice]:
    """Return each period's rows, if `ByPeriod` can solve with these matrices and gains by it."""
    past = [w for w in weights if w.steps_back]
    if past and all(isinstance(w, Backward) for w in past):
        return cast(Backward, past[0]).periods
    if weights and all(isinstance(w, Repeated) for w in weights):
        size = cast(Repeated, weights[0]).base.n
        return [slice(start, start + size) for start in range(0, weights[0].n, size)]
    return []


def _shift(sources: Array) -> WeightMatrix:
    """Return the matrix that gives each row the value of its source, or zero if that is -1."""
    found = sources >= 0
    arrays = (np.ones(found.sum()), sources[found], np.append(0, np.cumsum(found)))
    return WeightMatrix(sparse.csr_array(arrays, (len(sources),) * 2))
