"""From a tile of derivatives in the predictors to derivatives in the slots, by matrix products.

Pieces a and b need the sum over pairs of w_ij k(i, j) f(i) g(j), by the levels of i and of j,
where k, f and g are the products of their kernels, left sides and right sides. That is F'(w * k)G
for thin matrices F and G. All moments with one w and one k share a single product with the tile.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netreg.dyads.design.product_terms import Kernel, ProductTerm, Side, Variables, ordered, take
from netreg.dyads.pooling.points import number_rows, representatives
from netreg.numerics.arrays import Array

TILE = 256
_DENSE_LEVELS = 64

Order = tuple[int, ...]
"""(a,) for the first derivative in predictor a, and (a, b) for a second one."""


@dataclass(frozen=True)
class Feature:
    """A product of sides on a set of points: each point's value and group of levels."""

    values: Array
    groups: Array
    examples: Variables  # the variables of one point in each group
    width: int


class Features:
    """The features of a set of points, each computed once."""

    def __init__(self, variables: Variables, n: int) -> None:
        self.variables, self.n = variables, n
        self.blocks = [slice(first, min(first + TILE, n)) for first in range(0, n, TILE)]
        self._known: dict[Side, Feature] = {}
        self._thin: dict[tuple[Side, ...], list[Thin]] = {}

    def __getitem__(self, side: Side) -> Feature:
        if side not in self._known:
            levels = (self.variables[key] for key, _ in side.levels)
            groups = number_rows(levels, np.zeros(self.n, np.intp))
            values = np.broadcast_to(side.value(self.variables), self.n)
            first = representatives(groups)
            self._known[side] = Feature(values, groups, take(self.variables, first), len(first))
        return self._known[side]

    def thin(self, sides: tuple[Side, ...]) -> list[Thin]:
        """Return the features side by side, for each block of points."""
        if sides not in self._thin:
            features = [self[side] for side in sides]
            firsts = np.cumsum([0, *(feature.width for feature in features)])[:-1]
            values = np.column_stack([feature.values for feature in features])
            columns = np.column_stack([feature.groups for feature in features]) + firsts
            self._thin[sides] = [Thin(values[block], columns[block]) for block in self.blocks]
        return self._thin[sides]


class Thin:
    """A matrix with the given entries in each row, without its empty columns."""

    def __init__(self, values: Array, columns: Array) -> None:
        self.used, local = np.unique(columns, return_inverse=True)
        n, k = values.shape
        self.matrix: Any
        if len(self.used) > k + _DENSE_LEVELS:
            arrays = (values.ravel(), local.ravel(), np.arange(n + 1) * k)
            self.matrix = csr_array(arrays, shape=(n, len(self.used)))
        else:
            self.matrix = np.zeros((n, len(self.used)))
            self.matrix[np.arange(n)[:, None], local.reshape(n, k)] = values


@dataclass
class Group:
    """The moments that multiply one derivative by one product of kernels.

    Attributes
    ----------
    moments : dict
        For the left and right features of each moment, the pieces (one or two) that need it.
    spans : dict
        The columns of each right feature in the product of a tile with `right`.
    """

    order: Order
    kernels: tuple[Kernel, ...]
    moments: dict[tuple[Side, Side], list[tuple[ProductTerm, ...]]] = field(default_factory=dict)
    spans: dict[Side, slice] = field(default_factory=dict)
    right: list[Thin] = field(default_factory=list)
    width: int = 0


def plan_moments(products: Sequence[ProductTerm], order: Order, columns: Features) -> list[Group]:
    """Group the moments of one derivative."""
    groups: dict[tuple[Kernel, ...], Group] = {}
    for chosen in combinations_with_replacement(products, len(order)):
        if tuple(sorted(product.predictor for product in chosen)) == order:
            kernels = ordered([kernel for product in chosen for kernel in product.kernels])
            group = groups.setdefault(kernels, Group(order, kernels))
            sides = (_joint(p.left for p in chosen), _joint(p.right for p in chosen))
            group.moments.setdefault(sides, []).append(chosen)
    for group in groups.values():
        for side in dict.fromkeys(right for _, right in group.moments):
            group.spans[side] = slice(group.width, group.width + columns[side].width)
            group.width += columns[side].width
        group.right = columns.thin(tuple(group.spans))
    return list(groups.values())


def design_columns(product: ProductTerm, left: Variables, right: Variables) -> Array:
    """Return a piece's slot for each left and each right example, as far as it varies."""
    down, across = product.left.level(left), product.right.level(right)
    return product.column + np.reshape(down, (-1, 1)) + np.reshape(across, (1, -1))


def _joint(sides: Iterable[Side]) -> Side:
    numbers: list[tuple[str, float]] = []
    keys = set()
    for side in sides:
        numbers += side.numbers
        keys |= {key for key, _ in side.levels}
    return Side(tuple(sorted(numbers)), tuple((key, 1) for key in sorted(keys)))
