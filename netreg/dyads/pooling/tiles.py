"""Sums over all pairs of weighted points, in tiles that fit the processor's cache.

The derivatives in the columns' coefficients are matrix products. Product terms a and b need the sum
over pairs of w_ij k(i, j) f(i) g(j), by the levels of i and of j, where k, f and g are the products
of their kernels, left sides and right sides. That is F'(w * k)G for thin matrices F and G. All
moments with one w and one k share a single product with the tile.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netreg.dyads.design.product_terms import (
    Kernel,
    PairDesign,
    ProductTerm,
    Side,
    Variables,
    ordered,
    take,
)
from netreg.dyads.pairs import GROUPS
from netreg.dyads.pooling.listed import PairFunction, RowSums, Sums
from netreg.dyads.pooling.points import Points, number_rows, representatives
from netreg.numerics.arrays import Array
from netreg.numerics.threads import checkpoint
from netreg.numerics.workers import Workers

TILE = 256
_DENSE_LEVELS = 64

Order = tuple[int, ...]
"""(a,) for the first derivative in predictor a, and (a, b) for a second one."""
MANY_POINTS = 4 * TILE
"""Beyond this, a pass is worth sharing among threads or workers."""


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

    @cached_property
    def group_ranges(self) -> Array:
        """The lowest and the highest group in each block of points, shape (2, blocks)."""
        starts = [block.start for block in self.blocks]
        return np.array(
            [f.reduceat(self.variables[GROUPS], starts) for f in (np.minimum, np.maximum)]
        )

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
        For the left and right features of each moment, the product terms (one or two) that need it.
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
    """Return a product term's column for each left and each right example, as far as it varies."""
    down, across = product.left.level(left), product.right.level(right)
    return product.column + np.reshape(down, (-1, 1)) + np.reshape(across, (1, -1))


def _joint(sides: Iterable[Side]) -> Side:
    numbers: list[tuple[str, float]] = []
    keys = set()
    for side in sides:
        numbers += side.numbers
        keys |= {key for key, _ in side.levels}
    return Side(tuple(sorted(numbers)), tuple((key, 1) for key in sorted(keys)))


class Form:
    """The predictors under one vector of coefficients, between two sets of points."""

    def __init__(
        self, design: PairDesign, vector: Array, rows: Features, columns: Features
    ) -> None:
        self._predictors, self._vector = design.predictors, vector
        self._rows, self._columns = rows, columns
        self._crossed: list[ProductTerm] = []
        factors: dict[tuple[int, tuple[Kernel, ...]], list[tuple[Any, Any]]] = {}
        for product in design.products:
            if product.left.levels and product.right.levels:
                self._crossed.append(product)
                continue
            left, right = product.left.value(rows.variables), product.right.value(columns.variables)
            level = product.left.level(rows.variables) + product.right.level(columns.variables)
            if np.any(coefficient := vector[product.column + level]):
                on_right = bool(product.right.levels)
                scaled = (left, right * coefficient) if on_right else (left * coefficient, right)
                factors.setdefault((product.predictor, product.kernels), []).append(scaled)
        self._products = {key: _thin(both, rows.n, columns.n) for key, both in factors.items()}

    def tile(self, down: slice, across: slice, kernels: Mapping[Kernel, Array]) -> dict[int, Array]:
        """Return each predictor on one tile, given the kernels there."""
        parts = [
            (key, left[down] @ right[:, across]) for key, (left, right) in self._products.items()
        ]
        for product in self._crossed:
            left, right = take(self._rows.variables, down), take(self._columns.variables, across)
            part = self._vector[design_columns(product, left, right)] * product.right.value(right)
            part *= np.reshape(product.left.value(left), (-1, 1))
            parts.append(((product.predictor, product.kernels), part))
        found: dict[int, Array] = {}
        for (predictor, own), part in parts:
            for kernel in own:
                part *= kernels[kernel]
            if predictor in found:
                part += found[predictor]
            found[predictor] = part
        shape = (down.stop - down.start, across.stop - across.start)
        return {a: found[a] if a in found else np.zeros(shape) for a in self._predictors}


def _thin(factors: list[tuple[Any, Any]], n_rows: int, n_columns: int) -> tuple[Array, Array]:
    """Return L and R whose product is the sum of the outer products of the factors.

    Those that vary down alone share one column, and those that vary across alone another.
    """
    both = [(a, b) for a, b in factors if np.ndim(a) and np.ndim(b)]
    down = sum(a * b for a, b in factors if not np.ndim(b))
    across = sum(a * b for a, b in factors if np.ndim(b) and not np.ndim(a))
    left, right = np.empty((n_rows, len(both) + 2)), np.empty((len(both) + 2, n_columns))
    for k, (a, b) in enumerate([(down, 1.0), (1.0, across), *both]):
        left[:, k], right[k] = a, b
    return left, right


@dataclass(frozen=True)
class Weights:
    """How many pairs of nodes each entry of a tile stands for.

    Attributes
    ----------
    counts : array or None
        None means one each.
    void : index or None
        The entries that stand for none. Their values may be anything, NaN included.
    """

    counts: Array | None = None
    void: Any = None

    def applied(self, values: Array) -> Array:
        """Weigh a tile, which may be overwritten."""
        if self.counts is not None:
            values = values * self.counts
        if self.void is not None:
            values[(..., *self.void) if isinstance(self.void, tuple) else (..., self.void)] = 0
        return values


class Excluded:
    """How many of the pairs behind each pair of points are summed elsewhere, by tile."""

    def __init__(self, source: Array, target: Array, counts: Array, n_points: int) -> None:
        self._per_row = -(-n_points // TILE)
        tiles = (source // TILE).astype(np.int64) * self._per_row + target // TILE
        order = np.argsort(tiles, kind="stable")
        self._tiles, self._counts = tiles[order], counts[order]
        self._down, self._across = source[order] % TILE, target[order] % TILE

    def within(self, row: int, column: int) -> tuple[tuple[Array, Array], Array]:
        tile = row * self._per_row + column
        part = slice(*np.searchsorted(self._tiles, [tile, tile + 1]))
        return (self._down[part], self._across[part]), self._counts[part]


class Tiles:
    """The pairs of a set of points, as if none had a tie."""

    def __init__(self, design: PairDesign, points: Points, workers: Workers) -> None:
        self._design, self._points, self._workers = design, points, workers
        self._features = Features(points.variables, len(points.weights))
        self._plans: dict[Order, list[Group]] = {}
        self._unit = bool(np.all(points.weights == 1)) and points.extra is None
        self._threaded = len(points.weights) > MANY_POINTS and not design.is_slow

    def add_to(
        self,
        sums: Sums,
        function: PairFunction,
        vectors: Sequence[Array],
        excluded: Excluded | None = None,
    ) -> None:
        """Add the sums over all pairs but the excluded ones."""
        features, groups = self._features, self._groups(function, vectors)
        forms = [Form(self._design, vector, features, features) for vector in vectors]
        wanted = [(k, *sides) for k, group in enumerate(groups) for sides in group.moments]
        lefts = {left: features.thin((left,)) for _, left, _ in wanted}

        def work(row: int) -> tuple[int, float, list[Array]]:
            columns = self._columns(features, row, 0 if self._design.directed else row)
            weights = ((column, self._weights(row, column, excluded)) for column in columns)
            values, strips = self._strip(function, forms, groups, features, row, weights)
            moments = [
                lefts[left][row].matrix.T @ strips[k][:, groups[k].spans[right]]
                for k, left, right in wanted
            ]
            return row, float(values.sum()), moments

        tables = [np.zeros((features[f].width, features[g].width)) for _, f, g in wanted]
        rows = range(len(features.blocks))
        for row, value, moments in self._workers.in_order(work, rows, self._threaded):
            sums.value += value
            for (_, left, _), table, moment in zip(wanted, tables, moments, strict=True):
                table[lefts[left][row].used] += moment
        for (k, left, right), table in zip(wanted, tables, strict=True):
            self._scatter(sums, groups[k], left, right, table)

    def row_sums(
        self, function: PairFunction, vectors: Sequence[Array]
    ) -> Callable[[Variables, Array], RowSums]:
        """Return a function that sums over all partners of some nodes.

        It takes their variables and their own points (or -1).
        """
        groups = self._groups(function, vectors)
        columns, sizes = self._features, self._points.weights

        def weights(rows: Features, row: int, own: Array) -> Iterator[tuple[int, Weights]]:
            for column in self._columns(rows, row):
                across = columns.blocks[column]
                counts = sizes[across] - (own[:, None] == np.arange(across.start, across.stop))
                counts *= self._joined(rows, row, column)
                yield column, Weights(counts, counts == 0)

        def sums_of(variables: Variables, own: Array) -> RowSums:
            rows, sums = Features(variables, len(own)), RowSums(len(own), len(vectors[0]))
            values = []
            forms = [Form(self._design, vector, rows, columns) for vector in vectors]
            for row, down in enumerate(rows.blocks):
                tiles = weights(rows, row, own[down])
                value, strips = self._strip(function, forms, groups, rows, row, tiles)
                values.append(value)
                for group, strip in zip(groups, strips, strict=True):
                    self._scatter_rows(sums, group, strip, rows, down)
            leading = max((value.shape[:-1] for value in values), key=len)
            values = [np.broadcast_to(value, (*leading, value.shape[-1])) for value in values]
            sums.value = np.concatenate(values, axis=-1)
            return sums

        return sums_of

    def _scatter_rows(
        self, sums: RowSums, group: Group, strip: Array, rows: Features, down: slice
    ) -> None:
        here, lines = take(rows.variables, down), np.arange(down.start, down.stop)[:, None]
        for (left, right), needs in group.moments.items():
            moment = strip[:, group.spans[right]] * rows[left].values[down, None]
            for products in needs:
                examples = self._features[right].examples
                places = (lines, *(design_columns(product, here, examples) for product in products))
                if len(products) == 1:
                    _add(sums.gradient, places, moment, group)
                else:
                    _add(sums.half, places, moment / (1 + (products[0] is products[1])), group)

    def _groups(self, function: PairFunction, vectors: Sequence[Array]) -> list[Group]:
        """Plan the moments of those derivatives that the function has."""
        empty = function(None, [dict.fromkeys(self._design.predictors, np.zeros(0))] * len(vectors))
        orders = [*((a,) for a in empty.first), *empty.second]
        for order in orders:
            if order not in self._plans:
                self._plans[order] = plan_moments(self._design.products, order, self._features)
        return [group for order in orders for group in self._plans[order]]

    def _strip(
        self,
        function: PairFunction,
        forms: list[Form],
        groups: list[Group],
        rows: Features,
        row: int,
        tiles: Iterable[tuple[int, Weights]],
    ) -> tuple[Array, list[Array]]:
        """Return the function's sum along each line of some tiles, and each group's (w * k)G."""
        down, kernels = rows.blocks[row], self._design.kernels
        total = np.zeros(down.stop - down.start)
        left = take(rows.variables, (down, None))
        strips = [np.zeros((down.stop - down.start, group.width)) for group in groups]
        for column, weights in tiles:
            checkpoint()
            across = self._features.blocks[column]
            right = take(self._features.variables, across) if kernels else {}
            where = ~weights.void if weights.counts is not None and weights.void.any() else None
            values = {kernel: kernel(left, right, where) for kernel in kernels}
            loss = function(None, [form.tile(down, across, values) for form in forms])
            if loss.value is not None:
                total = total + weights.applied(loss.value).sum(axis=-1)
            derivatives: dict[Order, Array] = {(a,): v for a, v in loss.first.items()}
            derivatives.update(loss.second.items())
            derivatives = {order: weights.applied(v) for order, v in derivatives.items()}
            for group, strip in zip(groups, strips, strict=True):
                tile, thin = derivatives[group.order], group.right[column]
                for kernel in group.kernels:
                    tile = tile * values[kernel]
                strip[:, thin.used] += tile @ thin.matrix
        return total, strips

    def _weights(self, row: int, column: int, excluded: Excluded | None) -> Weights:
        taken = None if excluded is None else excluded.within(row, column)
        blocks, extra = self._features.blocks, self._points.extra
        joined = self._joined(self._features, row, column)
        if self._unit and row != column and np.all(joined):
            return Weights(void=None if taken is None else taken[0])
        down, across = (self._points.weights[blocks[k]] for k in (row, column))
        counts = np.outer(down, across)
        if row == column:
            np.fill_diagonal(counts, down * (down - 1))
        if extra is not None:
            counts += extra[blocks[row], blocks[column]].toarray()
        if row == column and not self._design.directed:
            counts = np.triu(counts) - np.diag(np.diag(counts) / 2)
        counts *= joined
        if taken is not None:
            counts[taken[0]] -= taken[1]
        return Weights(counts, counts == 0)

    def _columns(self, rows: Features, row: int, first: int = 0) -> Iterable[int]:
        """Return the tiles of a row, less those in which the groups allow no pair."""
        if not (pair_set := self._design.pair_set).is_grouped:
            return range(first, len(self._features.blocks))
        (low, high), own = self._features.group_ranges, rows.group_ranges[:, row]
        if pair_set.rule == "within":
            wanted = (low <= own[1]) & (high >= own[0])
        else:
            wanted = (low != own[1]) | (high != own[0])
        return (first + np.flatnonzero(wanted[first:])).tolist()

    def _joined(self, rows: Features, row: int, column: int) -> Array | bool:
        """Mark the entries of a tile that the groups allow."""
        if not (pair_set := self._design.pair_set).is_grouped:
            return True
        across = self._features.variables[GROUPS][self._features.blocks[column]]
        return pair_set.joins(rows.variables[GROUPS][rows.blocks[row], None], across)

    def _scatter(self, sums: Sums, group: Group, left: Side, right: Side, table: Array) -> None:
        examples = (self._features[left].examples, self._features[right].examples)
        for products in group.moments[left, right]:
            columns = tuple(design_columns(product, *examples) for product in products)
            if len(products) == 1:
                _add(sums.gradient, columns, table, group)
            else:
                _add(sums.half, columns, table / 2 if products[0] is products[1] else table, group)


def _add(total: Array, index: tuple[Array, ...], values: Array, group: Group) -> None:
    """Where a kernel is zero, two pairs of levels may point to one column."""
    if group.kernels:
        *index_of_each, values = np.broadcast_arrays(*index, values)
        np.add.at(total, tuple(index_of_each), values)
    else:
        total[index] += values
