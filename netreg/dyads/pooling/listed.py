"""Sums over a list of pairs, such as the ties, a few thousand at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.design.product_terms import PairDesign
from netreg.dyads.families.base import Loss, Predictors
from netreg.numerics.arrays import Array
from netreg.numerics.threads import in_order

CHUNK = 1 << 14

PairFunction = Callable[[Array | None, Sequence[Predictors]], Loss]
"""Takes the responses (None if all are zero), and the predictors under each coefficient vector."""


class Sums:
    """A running total of a pair function, and of its derivatives in the columns' coefficients."""

    def __init__(self, n_columns: int) -> None:
        self.value, self.gradient = 0.0, np.zeros(n_columns)
        self._half: Array | None = None

    @property
    def half(self) -> Array:
        """A matrix which, added to its transpose, is the curvature."""
        if self._half is None:
            self._half = np.zeros((len(self.gradient),) * 2)
        return self._half


class RowSums:
    """The same for each of some nodes, which are the first axis of the derivatives."""

    def __init__(self, n_rows: int, n_columns: int) -> None:
        self.n_rows, self.gradient = n_rows, np.zeros((n_rows, n_columns))
        self.value: Any = np.zeros(n_rows)
        self._half: Array | None = None

    @property
    def half(self) -> Array:
        if self._half is None:
            self._half = np.zeros((*self.gradient.shape, self.gradient.shape[1]))
        return self._half

    def take(self, rows: Array) -> "RowSums":
        """Repeat or reorder the nodes."""
        taken = RowSums(len(rows), 0)
        taken.value, taken.gradient = self.value[..., rows], self.gradient[rows]
        taken._half = None if self._half is None else self._half[rows]
        return taken


@dataclass(frozen=True)
class Listed:
    """Pairs of a design's nodes, each of which counts `weights` times."""

    design: PairDesign
    source: Array
    target: Array
    values: Array | None = None
    weights: Array | float = 1.0

    def chunks(self) -> list[slice]:
        return [slice(first, first + CHUNK) for first in range(0, len(self.source), CHUNK)]

    def evaluate(
        self, part: slice | Array, function: PairFunction, vectors: Sequence[Array]
    ) -> tuple[Loss, dict[int, Any], Any]:
        """Return the function's values on some of the pairs, their columns and their weights."""
        columns = self.design.columns_of(self.source[part], self.target[part])
        forms = [{a: vector @ matrix for a, matrix in columns.items()} for vector in vectors]
        loss = function(None if self.values is None else self.values[part], forms)
        weights = self.weights[part] if isinstance(self.weights, np.ndarray) else self.weights
        return loss, columns, weights

    def add_to(self, sums: Sums, function: PairFunction, vectors: Sequence[Array]) -> None:
        """Add the sums over these pairs."""

        def work(part: slice) -> tuple[float, Any, list[Any]]:
            loss, x, weights = self.evaluate(part, function, vectors)
            value = 0.0 if loss.value is None else float(np.sum(loss.value * weights))
            gradient = sum(x[a] @ (first * weights) for a, first in loss.first.items())
            halves = [
                scaled(x[a], second * weights / (1 + (a == b))) @ x[b].T
                for (a, b), second in loss.second.items()
            ]
            return value, gradient, halves

        threaded = len(self.source) > 8 * CHUNK and not self.design.is_slow
        for value, gradient, halves in in_order(work, self.chunks(), threaded):
            sums.value += value
            sums.gradient += gradient
            for half in halves:
                if sparse.issparse(half):
                    half = half.tocoo()
                    np.add.at(sums.half, (half.row, half.col), half.data)
                else:
                    sums.half[:] += half


def dense(matrix: Any) -> Array:
    """Return a product of columns, which may be sparse, as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scaled(columns: Any, factors: Array) -> Any:
    """Multiply each pair's columns by its factor."""
    if not sparse.issparse(columns):
        return columns * factors
    columns = columns.tocsc()
    data = columns.data * np.repeat(factors, np.diff(columns.indptr))
    return sparse.csc_array((data, columns.indices, columns.indptr), shape=columns.shape)
