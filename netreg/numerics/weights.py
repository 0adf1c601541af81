"""The weight matrix W of a network, and sums of several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from netreg.numerics import products
from netreg.numerics.arrays import Array
from netreg.numerics.buffers import recycling
from netreg.numerics.layout import MIDDLING, Layout
from netreg.numerics.spectrum import eigenvalues, perron_root
from netreg.numerics.threads import blas_aside

_HUB = 10  # the sum of its column, over that of an average one
_DENSE_NODES = 5000  # up to which a fit may factorise a dense matrix


class WeightMatrix:
    """A sparse matrix with positive entries, sorted rows and an empty diagonal.

    Parameters
    ----------
    matrix : csr_array, shape (n, n)
    row_scale : array, shape (n,), optional
        The sum that each row was divided by. It helps to recognise a normalised undirected network.
    undirected : bool
        Whether the matrix is known to have been symmetric before that.
    """

    steps_back = False  # whether it leads to an earlier period of a panel
    _undirected = False

    def __init__(
        self, matrix: csr_array, row_scale: Array | None = None, undirected: bool = False
    ) -> None:
        self.matrix = matrix
        self.n: int = matrix.shape[0]
        self.large = products.is_large(matrix)
        self._row_scale, self._undirected = row_scale, undirected

    def __getstate__(self) -> dict[str, object]:
        """A pickled result leaves its map's layout behind."""
        return {k: v for k, v in vars(self).items() if k not in ("_layout", "_renumbered")}

    def __matmul__(self, block: Array) -> Array:
        return products.multiply(self.matrix, block, compiled=self.large)

    def transposed(self, block: Array) -> Array:
        """Return W' @ block."""
        if self.large:
            return products.multiply(self.matrix, block, transpose=True, compiled=True)
        return (self._transpose @ block).astype(block.dtype, copy=False)

    def trace_product(self, other: WeightMatrix) -> float:
        """Return tr(W V), exactly."""
        if self.steps_back or other.steps_back:
            return 0.0
        if other is self:
            return float(self._reciprocity[0].sum())
        reverse = products.reverse_values(self.matrix, other.matrix)
        return products.dot(self.matrix.data, reverse)

    def diagonal_product(self, other: WeightMatrix) -> Array:
        """Return the diagonal of W V, exactly."""
        if self.steps_back or other.steps_back:
            return np.zeros(self.n)
        if other is self:
            return self._reciprocity[0]
        values = self.matrix.data * products.reverse_values(self.matrix, other.matrix)
        return products.multiply(products.with_values(self.matrix, values), np.ones(self.n))

    def absolute(self) -> WeightMatrix:
        """Return the matrix of the entries' sizes."""
        return self

    def within(self, labels: Array) -> WeightMatrix:
        """Return the edges between rows of the same label."""
        labels, matrix = labels.astype(self.matrix.indices.dtype), self.matrix
        inside = np.repeat(labels, np.diff(matrix.indptr)) == labels.take(matrix.indices)
        kept = np.flatnonzero(inside)
        arrays = (matrix.data[kept], matrix.indices[kept], np.searchsorted(kept, matrix.indptr))
        return WeightMatrix(csr_array(arrays, matrix.shape))

    def period(self, rows: slice) -> WeightMatrix:
        """Return the matrix among the rows of one period of a panel, and keep it."""
        if rows.start not in self._periods:
            self._periods[rows.start] = WeightMatrix(self.matrix[rows, rows])
        return self._periods[rows.start]

    @cached_property
    def _periods(self) -> dict[int, WeightMatrix]:
        return {}

    def column_products(self, other: WeightMatrix) -> Array:
        """Return the diagonal of W'V."""
        if other is self:
            entries = products.with_values(self.matrix, self.matrix.data**2)
        else:
            entries = self.matrix.multiply(other.matrix)
        return products.multiply(entries, np.ones(self.n), transpose=True)

    @property
    def pattern(self) -> csr_array:
        """The matrix, or that of one period if it repeats."""
        return self.matrix

    @property
    def n_edges(self) -> int:
        """The number of entries."""
        return int(self.matrix.nnz)

    @cached_property
    def row_sum_bound(self) -> float:
        """The largest row sum, which no eigenvalue exceeds in size."""
        if self.large and self._row_scale is not None:
            return 1.0
        return float(self.matrix.sum(axis=1).max())

    @cached_property
    def mean_row_sum(self) -> float:
        """On a map this is near the spectral radius, at a small part of its cost."""
        return float(np.mean(self @ np.ones(self.n)))

    @cached_property
    def has_hubs(self) -> bool:
        """Whether some node has a large part in the lags of many, or many in its lag."""
        largest = max(self.transposed(np.ones(self.n)).max(), self.row_sum_bound)
        return bool(largest > _HUB * self.mean_row_sum)

    @cached_property
    def mutual(self) -> WeightMatrix:
        """W * W', element by element, which has an entry for each reciprocated edge."""
        values = self.matrix.data * products.reverse_values(self.matrix, self.matrix)
        matrix = products.with_values(self.matrix, values)
        return WeightMatrix(matrix if values.all() else products.keep_entries(matrix, values > 0))

    @cached_property
    def radius(self) -> float:
        """The largest eigenvalue."""
        return perron_root(self.matrix)

    @property
    def radius_bound(self) -> float:
        """A positive bound on the eigenvalues: the largest, unless the rows are normalised."""
        bound = self.row_sum_bound
        return bound if bound < 1.001 else self.radius or bound

    @cached_property
    def eigenvalues(self) -> Array:
        """All eigenvalues but those of nodes on no cycle. This takes a dense block a component."""
        if self.balance is None:
            return eigenvalues(self.matrix)
        return eigenvalues(self.symmetric_form().matrix, symmetric=True)

    @property
    def balance(self) -> Array | None:
        """A positive d for which diag(d) W is symmetric, if one of the likely ones is."""
        return self._reciprocity[1]

    @property
    def is_undirected(self) -> bool:
        """Whether it is similar to a symmetric matrix, so that its eigenvalues are real."""
        return self._undirected or self.balance is not None

    @property
    def layout(self) -> Layout | None:
        """That of the network, unless it is too small to gain by one."""
        return self._layout if self.large or self.n_edges + 2 * self.n >= MIDDLING else None

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.matrix, self._undirected)

    def renumbered(self, symmetric: bool = False) -> WeightMatrix:
        """Return a map's matrix or its symmetric form in the layout's order, for products alone."""
        if symmetric not in self._renumbered:
            own = self.symmetric_form() if symmetric else self
            kept = WeightMatrix(self._layout.renumbered(own.matrix))
            kept.large, self._renumbered[symmetric] = True, kept
        return self._renumbered[symmetric]

    @cached_property
    def _renumbered(self) -> dict[bool, WeightMatrix]:
        return {}

    def symmetric_form(self) -> WeightMatrix:
        """Return D^(1/2) W D^(-1/2) for D = diag(balance). It has the eigenvalues of W."""
        assert self.balance is not None
        root, matrix = np.sqrt(self.balance), self.matrix
        values = np.repeat(root, np.diff(matrix.indptr))
        values *= matrix.data
        values /= root.take(matrix.indices)
        return WeightMatrix(products.with_values(matrix, values))

    @cached_property
    def _transpose(self) -> csc_array:
        """A view, which takes longer to make than a small product does."""
        return self.matrix.T

    @cached_property
    def _reciprocity(self) -> tuple[Array, Array | None]:
        """diag(W^2) and the balance, which both need the reverse of every edge."""
        if self._undirected:  # W_ji is W_ij times the ratio of the rows' scales
            scale = np.ones(self.n) if self._row_scale is None else self._row_scale
            squares = products.with_values(self.matrix, self.matrix.data**2)
            return scale * products.multiply(squares, 1 / scale), scale
        diagonal, all_mutual = products.square_diagonal(self.matrix)
        return diagonal, self._find_balance() if all_mutual else None

    def _find_balance(self) -> Array | None:
        reverse = products.reverse_values(self.matrix, self.matrix)
        counts = np.diff(self.matrix.indptr)
        # The counts serve a matrix whose rows the user had already normalised.
        for scale in (self._row_scale, np.ones(self.n), np.maximum(counts, 1.0)):
            if scale is not None:
                ratio = np.repeat(scale, counts) * self.matrix.data
                ratio /= scale[self.matrix.indices] * reverse
                if ratio.max(initial=1.0) < 1 + 1e-12:
                    return scale
        return None


class ScaledColumns(WeightMatrix):
    """A weight matrix with scaled columns, W diag(scale), formed only if `matrix` is read.

    Products and solves take a scale of any sign. The spectrum needs a non-negative one.
    """

    def __init__(self, w: WeightMatrix, scale: Array) -> None:
        self.n, self.large, self._row_scale = w.n, w.large, None
        self.base, self.scale, self.steps_back = w, scale, w.steps_back

    def __matmul__(self, block: Array) -> Array:
        return self.base @ (block.T * self.scale.astype(block.dtype, copy=False)).T

    def transposed(self, block: Array) -> Array:
        return (self.base.transposed(block).T * self.scale.astype(block.dtype, copy=False)).T

    def diagonal_product(self, other: WeightMatrix) -> Array:
        if isinstance(other, ScaledColumns) and other.base is self.base:
            return other.scale * (self.base.mutual @ self.scale)
        return super().diagonal_product(other)

    def absolute(self) -> WeightMatrix:
        return ScaledColumns(self.base, np.abs(self.scale))

    def within(self, labels: Array) -> WeightMatrix:
        return ScaledColumns(self.base.within(labels), self.scale)

    @property
    def is_undirected(self) -> bool:
        return (self.scale.min() >= 0 or self.scale.max() <= 0) and self.base.is_undirected

    @property
    def _layout(self) -> Layout:  # type: ignore[override]
        return self.base._layout

    @property
    def has_hubs(self) -> bool:
        return self.base.has_hubs

    def renumbered(self, symmetric: bool = False) -> WeightMatrix:
        assert not symmetric
        return ScaledColumns(self.base.renumbered(), self.scale.take(self._layout.order))

    @property
    def n_edges(self) -> int:
        return self.base.n_edges

    @cached_property
    def matrix(self) -> csr_array:  # type: ignore[override]
        matrix = self.base.matrix
        return products.with_values(matrix, matrix.data * self.scale[matrix.indices])

    @cached_property
    def row_sum_bound(self) -> float:
        return float((self.base @ np.abs(self.scale)).max())


class SomeRows(WeightMatrix):
    """The rows of a weight matrix that a mask marks. The other rows are empty."""

    def __init__(self, w: WeightMatrix, rows: Array) -> None:
        super().__init__(products.keep_entries(w.matrix, rows.repeat(np.diff(w.matrix.indptr))))
        self.base, self.large, self.steps_back = w, w.large, w.steps_back
        self.row_sums = self.matrix.sum(axis=1)

    @property
    def radius_bound(self) -> float:
        return self.base.radius_bound

    @property
    def layout(self) -> Layout | None:
        return self.base.layout

    @property
    def has_hubs(self) -> bool:
        return self.base.has_hubs

    @property
    def _layout(self) -> Layout:  # type: ignore[override]
        return self.base._layout


Weights = Sequence[WeightMatrix]


def any_large(weights: Weights) -> bool:
    """Say whether products with these networks are expensive."""
    return any(w.large for w in weights)


def joint_layout(weights: Weights) -> Layout | None:
    """Return the layout of the one network, or of several if together they are still a map."""
    now = [w for w in weights if not w.steps_back]
    if all(w.layout is None for w in now):
        return None
    first, *others = layouts = dict.fromkeys(w._layout for w in now)
    if not others:
        return first
    union = first if all(layout.is_map for layout in layouts) else None
    for other in others:
        union = union and union.joined(other)
    return union if union and union.is_map else None


def shared_map(weights: Weights) -> Layout | None:
    """Return the layout of a map, if the matrices all lie on that one."""
    layout = weights[0].layout
    if layout is None or any(w.layout is not layout for w in weights):
        return None
    return layout if layout.is_map else None


@contextmanager
def many_products(weights: Weights) -> Iterator[None]:
    """Make room for them, unless the networks are small enough for dense matrices."""
    wanted = any(w.large or (w.n > _DENSE_NODES and w.layout) for w in weights)
    with blas_aside(wanted), recycling():
        yield


def combine(weights: Weights, rho: Array) -> csr_array:
    """Return the sparse matrix sum_l rho_l W_l."""
    first, *others = (coefficient * w.matrix for coefficient, w in zip(rho, weights, strict=True))
    return sum(others, first)


def lagged(weights: Weights, rho: Array, block: Array, transpose: bool = False) -> Array:
    """Return M @ block or M' @ block, where M = sum_l rho_l W_l."""
    first, *others = (w.transposed(block) if transpose else w @ block for w in weights)
    first *= rho[0]
    for coefficient, other in zip(rho[1:], others, strict=True):
        first += coefficient * other
    return first


def filtered(weights: Weights, rho: Array, block: Array, transpose: bool = False) -> Array:
    """Return S @ block or S' @ block, where S = I - sum_l rho_l W_l."""
    out = lagged(weights, rho, block, transpose)
    return np.subtract(block, out, out=out)


def trace_products(weights: Weights) -> Array:
    """Return the matrix of tr(W_k W_l)."""
    traces = np.empty((len(weights), len(weights)))
    for k, left in enumerate(weights):
        for other, right in enumerate(weights[: k + 1]):
            traces[k, other] = traces[other, k] = left.trace_product(right)
    return traces


def reach(weights: Weights, rho: Array) -> float:
    """Return a cheap upper bound on the spectral radius of sum_l rho_l W_l."""
    bounds = [0.0 if w.steps_back else w.row_sum_bound for w in weights]
    if not any(isinstance(w, SomeRows) for w in weights):
        return float(np.abs(rho) @ bounds)
    sums: dict[WeightMatrix, Array] = {}  # the parts of one network may offset each other
    for w, coefficient, bound in zip(weights, rho, bounds, strict=True):
        if bound:
            base, own = (w.base, w.row_sums) if isinstance(w, SomeRows) else (w, w @ np.ones(w.n))
            sums[base] = sums.get(base, 0) + coefficient * own
    return float(np.max(sum(map(np.abs, sums.values()))))


def map_slack(weights: Weights, rho: Array) -> float:
    """Return about one less the spectral radius of sum_l rho_l W_l, if the networks are maps."""
    return float(1 - np.abs(rho) @ [0.0 if w.steps_back else w.mean_row_sum for w in weights])


def powers_vanish(w: WeightMatrix, most: int = 30) -> bool:
    """Try to prove a non-negative matrix's spectral radius below one, by a power's row sums."""
    sums = np.ones(w.n)
    for _ in range(most):
        sums = w @ sums
        if not 1 <= sums.max() < 1e30:
            break
    return bool(sums.max() < 1)


def is_stable(weights: Weights, rho: Array) -> bool:
    """Say whether sum_l |rho_l| W_l has spectral radius below one."""
    if reach(weights, rho) < 1:
        return True
    rho = rho[[not w.steps_back for w in weights]]
    weights = [w for w in weights if not w.steps_back]
    if len(weights) == 1:
        return bool(abs(rho[0]) * weights[0].radius < 1 - 1e-12)
    return perron_root(combine(weights, np.abs(rho))) < 1 - 1e-12
