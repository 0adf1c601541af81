"""The linear system of the absorbed effects, K = D'WD, which has a row for each level."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from netreg.dyads.absorption.rows import Rows
from netreg.dyads.families.base import MEAN, REVERSE
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.solvers import conjugate_gradients

_RIDGE = 1e-13
_MANY_STEPS, _BAND_CELLS = 200, 2 * 10**7  # after which, and up to which, K is factorised
_DENSE_CELLS = 8  # for each entry, up to which the table of levels is a dense array

Weights = list[Mapping[tuple[int, int], Array]]
"""The second derivatives of each block, times its counts."""


class Links:
    """The levels that share a row, and the directions in which their effects are not identified.

    If the levels of a connected set have two colours, with one of each in every row, a constant may
    be added to one colour and taken from the other.

    Attributes
    ----------
    sets : array, shape (levels,)
    signs : array, shape (levels,)
        Plus or minus one for the two colours, and zero in a set that has none.
    entries : list
        The terms of `Curvature`'s table: two predictors, and the end of each whose level counts.
    places
        Each entry's row and column in that table, and the levels that its rows and columns span.
    order : array or None
        Once conjugate gradients have proved slow, one in which K can be factorised.
    """

    def __init__(self, rows: Rows, is_free: Array) -> None:
        self.rows, self.is_free, n = rows, is_free, rows.n_levels
        self.order: Array | None = None
        self._has_tried = False
        is_open = [block.is_open() for block in rows.blocks]
        ends = np.concatenate(
            [
                own[marks[a]] if block.settled or block.y is not None else own
                for block, marks in zip(rows.blocks, is_open, strict=True)
                for a, own in block.levels.items()
            ]
        )
        # An end without an effect pins the other one, as a loop does.
        source, target = (np.where(ends[:, k] == n - 1, ends[:, 1 - k], ends[:, k]) for k in (0, 1))
        table = sparse.csr_array((np.ones(len(source), bool), (source, target)), (n, n))
        doubled = sparse.block_array([[None, table], [table, None]], format="csr")
        own, other = connected_components(doubled, directed=False)[1].reshape(2, n)
        self.sets, self.signs = np.minimum(own, other), np.sign(other - own) * is_free
        self.n_sets = len(np.unique(self.sets[self.signs != 0]))
        directions = (MEAN, REVERSE) if rows.is_mutual else (MEAN,)
        self.entries = [((a, a), 0, 1) for a in directions]
        if rows.is_mutual:
            self.entries += [((MEAN, REVERSE), one, other) for one in (0, 1) for other in (0, 1)]
        down = np.concatenate(
            [b.levels[ab[0]][:, k] for ab, k, _ in self.entries for b in rows.blocks]
        )
        across = np.concatenate(
            [b.levels[ab[1]][:, k] for ab, _, k in self.entries for b in rows.blocks]
        )
        spans = [slice(int(levels.min()), int(levels.max()) + 1) for levels in (down, across)]
        self.places = (down - spans[0].start, across - spans[1].start, spans[0], spans[1])

    def try_band(self) -> bool:
        """Look for an order of the levels in which K is a band, as for a chain or a map."""
        if not self._has_tried:
            (down, across, rows, columns), n = self.places, self.rows.n_levels
            ends = np.array([down + rows.start, across + columns.start])
            ends = ends[:, self.is_free[ends].all(axis=0)]
            pattern = sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (n, n))
            order, self._has_tried = reverse_cuthill_mckee(pattern), True
            places = np.argsort(order)[ends]
            if n * np.abs(places[0] - places[1]).max(initial=0) <= _BAND_CELLS:
                self.order = order
        return self.order is not None

    def consistent(self, right: Array, diagonal: Array) -> Array:
        """Take off what rounding has left of the directions that are not identified."""
        totals = np.bincount(self.sets, diagonal * self.is_free)
        sums = [np.bincount(self.sets, self.signs * column) for column in right.T]
        shares = np.transpose(sums) / np.maximum(totals, 1e-300)[:, None]
        return right - (diagonal * self.signs)[:, None] * shares[self.sets]

    def anchored(self, effects: Array, pooled: Array) -> Array:
        """Shift each set so that the first level of its second colour has the effect zero."""
        order = pooled[self.signs[pooled] != 0]
        first_sign, shift = np.zeros((2, self.sets.max() + 1))
        first_sign[self.sets[order[::-1]]] = self.signs[order[::-1]]
        anchors = order[self.signs[order] != first_sign[self.sets[order]]][::-1]
        shift[self.sets[anchors]] = effects[anchors] * self.signs[anchors]
        return effects - self.signs * shift[self.sets]


class Curvature:
    """K = diag(d) + T + T', where T sums the weights by the levels of a row's two ends."""

    def __init__(self, links: Links, weights: Weights) -> None:
        blocks, n = links.rows.blocks, links.rows.n_levels
        self._links, self.diagonal = links, np.zeros(n)
        for block, own in zip(blocks, weights, strict=True):
            for a, dummies in block.dummies.items():
                self.diagonal += dummies @ own[a, a]
        values = [own[a, b] for (a, b), _, _ in links.entries for own in weights]
        down, across, self._rows, self._columns = links.places
        shape = (self._rows.stop - self._rows.start, self._columns.stop - self._columns.start)
        table = sparse.coo_array((np.concatenate(values), (down, across)), shape)
        is_dense = shape[0] * shape[1] <= _DENSE_CELLS * max(table.nnz, 10**4)
        self._table = table.toarray() if is_dense else table
        self._transposed = self._table.T

    def times(self, block: Array) -> Array:
        """Multiply a (levels, m) block."""
        found = self.diagonal[:, None] * block
        found[self._rows] += self._table @ block[self._columns]
        found[self._columns] += self._transposed @ block[self._rows]
        return found

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        """Return a solution for each column, which is zero at the levels that are not free."""
        if not right.size:
            return right
        is_free = self._links.is_free & (self.diagonal > 1e-280)
        scale = np.divide(1, self.diagonal, np.zeros(len(is_free)), where=is_free)[:, None]
        right = self._links.consistent(right * is_free[:, None], self.diagonal)
        allowed = tolerance * np.sqrt(np.sum(right * right * scale, axis=0))
        if guess is not None:
            right = self._links.consistent(
                (right - self.times(guess)) * is_free[:, None], self.diagonal
            )
        ridge = _RIDGE * self.diagonal[:, None]
        found: Array | None
        if self._links.order is not None:
            found = self._solved_directly(right, is_free)
        else:
            steps: list[Array] = []
            found = conjugate_gradients(
                lambda x: self.times(x) + ridge * x, right, lambda r: r * scale, allowed, steps
            )
            if len(steps) > _MANY_STEPS and self._links.try_band():
                found = self._solved_directly(right, is_free)
        if found is None:
            raise EstimationError(
                "The absorbed effects could not be solved for, because few pairs link some of "
                "their levels to the rest. Absorb a coarser factor, or leave those nodes out."
            )
        return found if guess is None else found + guess

    def _solved_directly(self, right: Array, is_free: Array) -> Array:
        order, n = np.asarray(self._links.order), len(is_free)
        table, order = sparse.coo_array(self._table), order[is_free[order]]
        ends = (table.row + self._rows.start, table.col + self._columns.start)
        whole = sparse.csr_array((table.data, ends), (n, n))
        whole = whole + whole.T + sparse.diags_array((1 + _RIDGE) * self.diagonal)
        factor = splu(whole[order][:, order].tocsc(), "NATURAL", diag_pivot_thresh=0)
        found = np.zeros_like(right)
        found[order] = factor.solve(right[order])
        return found
