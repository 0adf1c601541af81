"""The design of the pairs, as a sum of product terms.

A product term gives the pair (i, j) the value left(i) * right(j) * kernel(i, j), in the column
numbered column + left_level(i) + right_level(j). A factor has such a column for every level, before
any contrast. Each term of a formula is a few product terms, and so is each interaction.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netreg.dyads.families.base import MUTUAL, REVERSE
from netreg.dyads.pairs import GROUPS, PairSet
from netreg.numerics.arrays import Array

Variables = Mapping[str, Array]
"""One value for each node or point: floats, or the codes of levels."""

_DENSE_COLUMNS = 40


@dataclass(frozen=True)
class Side:
    """What one end of a pair contributes to a product term.

    Attributes
    ----------
    numbers : tuple of (variable, shift)
        Its value is the product of variable - shift.
    levels : tuple of (variable, stride)
        Its level is the sum of variable * stride.
    """

    numbers: tuple[tuple[str, float], ...] = ()
    levels: tuple[tuple[str, int], ...] = ()

    def times(self, other: Side, stride: int = 1) -> Side:
        """Multiply by a side whose levels come `stride` columns apart."""
        levels = tuple((key, own * stride) for key, own in other.levels)
        return Side(tuple(sorted(self.numbers + other.numbers)), self.levels + levels)

    def value(self, variables: Variables) -> Any:
        """Return an array, or 1.0 for a side without numbers."""
        product: Any = 1.0
        for key, shift in self.numbers:
            product = product * (variables[key] - shift if shift else variables[key])
        return product

    def level(self, variables: Variables) -> Any:
        """Return an array, or 0 for a side without levels."""
        return sum(variables[key] * stride for key, stride in self.levels)


PLAIN = Side()


@dataclass(frozen=True)
class Kernel:
    """A function of one variable at both ends, which need be neither smooth nor a product.

    Attributes
    ----------
    is_slow : bool
        Whether Python calls it for one pair at a time.
    """

    name: str
    variable: str
    function: Callable[[Array, Array], Array]
    is_slow: bool = False
    flipped: bool = False

    @property
    def support(self) -> csr_array | None:
        """The few pairs outside which the function is zero, if there are such."""
        return getattr(self.function, "support", None)

    def __call__(self, left: Variables, right: Variables, where: Array | None = None) -> Array:
        """Evaluate on ends that broadcast. Outside `where`, the function is not called."""
        ends = [left[self.variable], right[self.variable]][:: -1 if self.flipped else 1]
        if where is None:
            return self.function(*ends)
        values = np.zeros(where.shape)
        values[where] = self.function(*(np.broadcast_to(end, where.shape)[where] for end in ends))
        return values


@dataclass(frozen=True)
class ProductTerm:
    left: Side = PLAIN
    right: Side = PLAIN
    kernels: tuple[Kernel, ...] = ()
    column: int = 0
    predictor: int = 0

    def times(self, other: ProductTerm, stride: int) -> ProductTerm:
        """Multiply by a product term whose levels come `stride` columns apart."""
        left, right = self.left.times(other.left, stride), self.right.times(other.right, stride)
        return ProductTerm(left, right, ordered(self.kernels + other.kernels))

    def mirrored(self) -> ProductTerm:
        """Return the product term of the pair (j, i)."""
        kernels = tuple(replace(kernel, flipped=not kernel.flipped) for kernel in self.kernels)
        return ProductTerm(self.right, self.left, kernels, self.column, self.predictor + REVERSE)


def ordered(kernels: Collection[Kernel]) -> tuple[Kernel, ...]:
    """Give a product of kernels one spelling."""
    return tuple(sorted(kernels, key=lambda kernel: (kernel.name, kernel.flipped)))


def with_reverse(predictors: tuple[int, ...]) -> tuple[int, ...]:
    """Add the predictors of the pair (j, i)."""
    return tuple(sorted({*predictors, *(a + REVERSE for a in predictors if a != MUTUAL)}))


def distance(a: Array, b: Array) -> Array:
    """Return the kernel of 'absdiff'."""
    return np.abs(a - b)


def take(variables: Variables, index: Any) -> dict[str, Array]:
    """Index every variable."""
    return {key: values[index] for key, values in variables.items()}


@dataclass(frozen=True)
class PairDesign:
    """The product terms of all predictors, and the variables of the nodes that they read."""

    products: tuple[ProductTerm, ...]
    variables: Variables
    predictors: tuple[int, ...]
    n_columns: int
    pair_set: PairSet

    @property
    def n_nodes(self) -> int:
        return self.pair_set.n_nodes

    @property
    def directed(self) -> bool:
        return self.pair_set.directed

    @property
    def n_pairs(self) -> int:
        return self.pair_set.n_pairs

    @property
    def kernels(self) -> list[Kernel]:
        return list(dict.fromkeys(k for product in self.products for k in product.kernels))

    @property
    def is_slow(self) -> bool:
        """Whether Python calls a kernel pair by pair, which threads would only slow down."""
        return any(kernel.is_slow for kernel in self.kernels)

    @property
    def sides(self) -> list[Side]:
        return [side for product in self.products for side in (product.left, product.right)]

    def background(self, predictors: tuple[int, ...]) -> PairDesign:
        """Return the design of some predictors, as it is where every sparse kernel is zero.

        It serves for the pairs that are not listed, so it is empty if all are.
        """
        if self.pair_set.is_listed:
            return replace(self, products=(), predictors=predictors, variables={})
        products = tuple(
            product
            for product in self.products
            if product.predictor in predictors and all(k.support is None for k in product.kernels)
        )
        return replace(self, products=products, predictors=predictors).trimmed()

    def trimmed(self) -> PairDesign:
        """Drop the variables that neither a product term nor the set of pairs reads."""
        read = {key for side in self.sides for key, _ in (*side.numbers, *side.levels)}
        read |= {GROUPS, *(kernel.variable for kernel in self.kernels)}
        return replace(self, variables={k: v for k, v in self.variables.items() if k in read})

    def doubled(self) -> PairDesign:
        """Return the undirected design whose pairs hold both directions of a directed one."""
        mirrored = (p.mirrored() for p in self.products if p.predictor != MUTUAL)
        return replace(
            self,
            products=(*self.products, *mirrored),
            predictors=with_reverse(self.predictors),
            pair_set=self.pair_set.undirected(),
        )

    def columns_of(self, source: Array, target: Array) -> dict[int, Any]:
        """Return each predictor's (columns, m) matrix for m pairs, sparse if columns are many."""
        left, right, m = take(self.variables, source), take(self.variables, target), len(source)
        kernels = {kernel: kernel(left, right) for kernel in self.kernels}
        entries: dict[int, list[tuple[Any, Any]]] = {a: [] for a in self.predictors}
        for product in self.products:
            value = product.left.value(left) * product.right.value(right)
            for kernel in product.kernels:
                value = value * kernels[kernel]
            column = product.column + product.left.level(left) + product.right.level(right)
            entries[product.predictor].append((column, value))
        build = _dense if self.n_columns <= _DENSE_COLUMNS else _sparse
        return {a: build(found, self.n_columns, m) for a, found in entries.items()}


def _dense(entries: list[tuple[Any, Any]], n_columns: int, m: int) -> Array:
    matrix = np.zeros((n_columns, m))
    for column, value in entries:
        if np.ndim(column):
            matrix.ravel()[column * m + np.arange(m)] += value
        else:
            matrix[column] += value
    return matrix


def _sparse(entries: list[tuple[Any, Any]], n_columns: int, m: int) -> Any:
    columns, values = np.empty((m, len(entries)), np.int64), np.empty((m, len(entries)))
    for k, (column, value) in enumerate(entries):
        columns[:, k], values[:, k] = column, value
    arrays = (values.ravel(), columns.ravel(), np.arange(m + 1) * len(entries))
    return csr_array(arrays, shape=(m, n_columns)).T
