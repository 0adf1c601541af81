"""For each node, the sum of a function over the pairs that hold it.

Both directions of a pair are taken together, so the pairs here are always unordered.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from netreg.dyads.design.product_terms import take
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import REVERSE, Loss, Predictors
from netreg.dyads.pooling.listed import CHUNK, Listed, PairFunction, RowSums, dense
from netreg.dyads.pooling.pair_sum import Pairs, PairSum, doubled
from netreg.dyads.pooling.points import Partition
from netreg.dyads.pooling.tiles import TILE
from netreg.numerics.arrays import Array

T = TypeVar("T")


def unordered(pair_sum: PairSum, nodes: Array | None = None) -> PairSum:
    """Join the two directions of each pair. With `nodes`, keep only what their sums need."""
    pairs = pair_sum.pairs
    design, ties, at_zero = pairs.design, pairs.response, pairs.background.predictors
    if nodes is not None and len(nodes) < design.n_nodes:
        chosen = np.zeros(design.n_nodes, bool)
        chosen[nodes] = True
        kept = np.flatnonzero(chosen[ties.source] | chosen[ties.target])
        design = replace(design, pair_set=design.pair_set.around(chosen))
        ties = Response(ties.source[kept], ties.target[kept], ties.values[kept], ties.directed)
    elif not design.directed:
        return pair_sum
    pairs = doubled(design, ties, at_zero) if design.directed else Pairs(design, ties, at_zero)
    return PairSum(pairs, pair_sum.points, pair_sum.workers)


def each_direction(
    function: PairFunction, y: Array | None, forms: Sequence[Predictors]
) -> list[Loss]:
    """Evaluate a function of directed pairs on (i, j) and on (j, i). Unobserved ones give zero."""
    found = []
    for k, shift in enumerate((0, REVERSE)):
        own = [{a - shift: v for a, v in f.items() if 0 <= a - shift < REVERSE} for f in forms]
        if y is None:
            found.append(function(None, own))
            continue
        tied, untied = np.nan_to_num(y[:, k]) != 0, y[:, k] == 0
        empty = function(None, own) if untied.any() else Loss()
        found.append(_either(tied, function(y[:, k], own), untied, empty))
    return found


def _either(tied: Array, tie: Loss, untied: Array, zero: Loss) -> Loss:
    def chosen(of_ties: Array, of_zeros: Array | None) -> Array:
        return np.where(tied, of_ties, 0 if of_zeros is None else np.where(untied, of_zeros, 0))

    return Loss(
        None if tie.value is None else chosen(tie.value, zero.value),
        {a: chosen(values, zero.first.get(a)) for a, values in tie.first.items()},
        {ab: chosen(values, zero.second.get(ab)) for ab, values in tie.second.items()},
    )


def both_directions(function: PairFunction) -> PairFunction:
    """Return the derivatives of a function of directed pairs, for the unordered ones."""

    def both(y: Array | None, forms: Sequence[Predictors]) -> Loss:
        there, back = each_direction(function, y, forms)
        return Loss(
            None,
            {**there.first, **{a + REVERSE: v for a, v in back.first.items()}},
            {
                **there.second,
                **{(a + REVERSE, b + REVERSE): v for (a, b), v in back.second.items()},
            },
        )

    return both


class NodeSums:
    """Sums a function over the unordered pairs of each node, a few classes of nodes at a time.

    The function's value may have a leading axis, for several sums at once. With `plain`, its second
    derivatives ignore the response.
    """

    def __init__(
        self,
        pair_sum: PairSum,
        function: PairFunction,
        vectors: Sequence[Array],
        classes: Array,
        plain: bool = False,
    ) -> None:
        self._pair_sum, self._function, self._vectors = pair_sum, function, vectors
        self._classes, pairs = classes, pair_sum.pairs
        listed, self._over_partners = [pairs.ties, pairs.untied], None
        if pair_sum.tiles is not None:
            self._over_partners = pair_sum.tiles.row_sums(function, vectors)
            listed += pair_sum.as_untied()
        # What a tie adds to the curvature is then taken off again, so neither need be done.
        cancels = plain and pairs.is_all_background
        self._listed = [
            (part, _incidence(part), not (cancels and part.source is pairs.ties.source))
            for part in listed
            if len(part.source)
        ]

    @classmethod
    def of(
        cls,
        pair_sum: PairSum,
        function: PairFunction,
        vectors: Sequence[Array],
        plain: bool = False,
    ) -> "NodeSums":
        """Find the classes of the nodes first."""
        return cls(pair_sum, function, vectors, Partition(pair_sum.pairs.background).classes, plain)

    def in_blocks(
        self, work: Callable[[Array, RowSums], T], nodes: Array | None = None, size: int = 4 * TILE
    ) -> Iterator[T]:
        """Yield work(some nodes, their sums), until all nodes, or the given ones, are done."""
        nodes = np.arange(len(self._classes)) if nodes is None else nodes
        order = nodes[np.argsort(self._classes[nodes], kind="stable")]

        def block(first: int) -> T:
            own = order[first : first + size]
            return work(own, self._sums(own))

        threaded = len(order) > 20 * TILE and not self._pair_sum.pairs.design.is_slow
        return self._pair_sum.workers.in_order(block, range(0, len(order), size), threaded)

    def _sums(self, nodes: Array) -> RowSums:
        pairs, member = self._pair_sum.pairs, self._pair_sum.points.member
        sums = RowSums(len(nodes), pairs.design.n_columns)
        if self._over_partners is not None:
            kinds = 2 * self._classes[nodes] + (member[nodes] < 0)
            _, examples, index = np.unique(kinds, return_index=True, return_inverse=True)
            chosen = nodes[examples]
            variables = take(pairs.background.variables, chosen)
            sums = self._over_partners(variables, member[chosen]).take(index)
            # A rule's points include the node itself.
            rows = np.flatnonzero((member[nodes] < 0) & (pairs.design.pair_set.rule != "between"))
            alone = Listed(pairs.background, nodes, nodes, None, -1.0)
            self._add(sums, alone, rows, rows, True)
        for listed, incidence, bends in self._listed:
            own = incidence[nodes]
            self._add(
                sums,
                listed,
                np.repeat(np.arange(len(nodes)), np.diff(own.indptr)),
                own.indices,
                bends,
            )
        return sums

    def _add(self, sums: RowSums, listed: Listed, rows: Array, index: Array, bends: bool) -> None:
        """Add the terms of some listed pairs, each to one row."""
        for first in range(0, len(rows), CHUNK):
            own, part = rows[first : first + CHUNK], index[first : first + CHUNK]
            loss, columns, weights = listed.evaluate(part, self._function, self._vectors)
            counts = np.broadcast_to(weights, len(own))
            if loss.value is not None:
                sums.value = sums.value + (_by_row(own, counts, sums.n_rows) @ loss.value.T).T
            for a, values in loss.first.items():
                sums.gradient += dense(_by_row(own, values * counts, sums.n_rows) @ columns[a].T)
            for (a, b), values in loss.second.items() if bends else ():
                x = sparse.coo_array(columns[a])
                scaled = x.data * (values * counts / (1 + (a == b)))[x.col]
                shape = (sums.n_rows * x.shape[0], len(own))
                spread = sparse.csr_array((scaled, (own[x.col] * x.shape[0] + x.row, x.col)), shape)
                sums.half[:] += dense(spread @ columns[b].T).reshape(sums.half.shape)


def _incidence(listed: Listed) -> sparse.csr_array:
    """Return a row for each node, with an entry for each listed pair that holds it."""
    ends = np.column_stack([listed.source, listed.target]).ravel()
    arrays = (np.ones(len(ends), bool), ends, np.arange(0, len(ends) + 1, 2))
    return sparse.csc_array(arrays, (listed.design.n_nodes, len(ends) // 2)).tocsr()


def _by_row(rows: Array, values: Array, n_rows: int) -> sparse.csc_array:
    return sparse.csc_array((values, rows, np.arange(len(rows) + 1)), (n_rows, len(rows)))
