"""The pairs as rows, each with its columns and the levels of its two ends.

Nodes that nothing tells apart form one class, and a row then stands for the ties, or for the other
pairs, between two classes. With a canonical link the ties enter through the degrees alone, so nodes
of equal attributes and equal degree have the same effect, and their levels pool too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netreg.dyads.design.absorbed import NODE, SENDER, AbsorbedFactor, levels_at_ends
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import MEAN, MUTUAL, REVERSE, SURE, Family, Predictors
from netreg.dyads.families.reciprocal import informed, statistics
from netreg.dyads.pairs import pair_codes, pairs_among
from netreg.dyads.pooling.listed import Listed
from netreg.dyads.pooling.pair_sum import Pairs, pool_pairs
from netreg.dyads.pooling.points import Partition, number_rows, representatives
from netreg.dyads.separation import Separation, dummy_limits, level_limits
from netreg.errors import EstimationError
from netreg.numerics.arrays import Array
from netreg.numerics.threads import in_order

_ROW_BYTES, _MUTUAL_ROW_BYTES = 180, 900  # a row counts as so many pairs against max_pairs
_BLOCK = 1 << 16


@dataclass
class Block:
    """Some rows, which all have a tie or all have none.

    Attributes
    ----------
    columns : dict
        Each predictor's (columns, rows) matrix.
    levels : dict
        The pooled levels of the source and of the target, shape (rows, 2), for the predictor of
        each direction.
    settled : dict
        For a predictor that an infinite coefficient has reached, its sign in each row, or zero.
    """

    y: Array | None
    counts: Array | float
    columns: dict[int, Any]
    levels: dict[int, Array]
    n_levels: int
    settled: dict[int, Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.levels[MEAN])

    @cached_property
    def dummies(self) -> dict[int, sparse.csc_array]:
        """The (levels, rows) matrix of each direction."""
        starts, ones = np.arange(0, 2 * self.size + 1, 2, dtype=np.int32), np.ones(2 * self.size)
        return {
            a: sparse.csc_array((ones, ends.ravel(), starts), (self.n_levels, self.size))
            for a, ends in self.levels.items()
        }

    def with_limits(self, eta: dict[int, Array]) -> Predictors:
        """Make the settled predictors so large that they fit their rows exactly."""
        return eta | {a: np.where(sign, sign * SURE, eta[a]) for a, sign in self.settled.items()}

    def is_open(self) -> dict[int, Array]:
        """Mark the rows that say something about each predictor."""
        eta = self.with_limits(dict.fromkeys(self.columns, np.zeros(self.size)))
        return informed(self.y, eta) if MUTUAL in eta else {MEAN: eta[MEAN] == 0}

    def responses(self) -> dict[int, Any]:
        """Return what each predictor explains, with NaN where that is unobserved."""
        if self.y is None:
            return dict.fromkeys(self.columns, 0.0)
        return statistics(self.y) if MUTUAL in self.columns else {MEAN: self.y}

    def settle(self, of_columns: Array, of_levels: Array, sign: int) -> None:
        """Fix the rows that some marked columns or levels reach, unless they are fixed already."""
        is_open, responses = self.is_open(), self.responses()
        for a, columns in self.columns.items():
            reached = of_columns @ columns + (
                self.dummies[a].T @ of_levels if a in self.levels else 0
            )
            if (new := (reached > 0) & (is_open[a] | np.isnan(responses[a]))).any():
                before = self.settled.get(a, np.zeros(self.size, np.int8))
                self.settled[a] = np.where(new & (before == 0), np.int8(sign), before)


class Rows:
    """All pairs of a model with absorbed effects.

    Attributes
    ----------
    classes : array, shape (n,)
    pooled : array, shape (levels + 1,)
        The pooled level of each level. The last stands for an end without an effect.
    """

    def __init__(
        self,
        pairs: Pairs,
        factors: Sequence[AbsorbedFactor],
        family: Family,
        pool: str,
        max_pairs: float,
    ) -> None:
        design, self.is_mutual = pairs.design, MUTUAL in pairs.design.predictors
        n, is_listed = design.n_nodes, design.pair_set.is_listed
        pools = pool != "none" and not (is_listed or self.is_mutual)
        self.classes = _classes(pairs, factors, family) if pools else np.arange(n)
        first = representatives(self.classes)
        self.n_rows = min(pairs_among(len(first) + 1, design.directed), design.n_pairs)
        if not is_listed:
            _check_size(self.n_rows, self.is_mutual, len(first), max_pairs)
        ends = levels_at_ends(factors, design.directed or self.is_mutual)
        shared = np.arange(sum(len(factor.levels) for factor in factors) + 1)
        for levels in ends:
            shared[levels] = levels[first[self.classes]]
        self.pooled = number_rows([shared], np.zeros(len(shared), np.intp))
        self.n_levels = int(self.pooled[-1]) + 1
        self.ends = tuple(self.pooled[levels].astype(np.int32) for levels in ends)
        parts = _by_pair(pairs) if len(first) == n else _by_class(pairs, self.classes, first)
        size = max(_BLOCK, self.n_levels)
        pieces = [(p, slice(k, k + size)) for p in parts for k in range(0, len(p.source), size)]
        self.threaded = self.n_rows > 2 * _BLOCK
        self.blocks = list(in_order(self._block, pieces, self.threaded and not design.is_slow))

    def _block(self, piece: tuple[Listed, slice]) -> Block:
        (listed, part), (left, right) = piece, self.ends
        source, target = listed.source[part], listed.target[part]
        levels = {MEAN: np.column_stack([left[source], right[target]])}
        if self.is_mutual:
            levels[REVERSE] = np.column_stack([left[target], right[source]])
        y = None if listed.values is None else listed.values[part]
        counts = listed.weights[part] if isinstance(listed.weights, np.ndarray) else 1.0
        return Block(y, counts, listed.design.columns_of(source, target), levels, self.n_levels)

    def find_separation(
        self, layout: Layout, family: Family, separation: Separation | None
    ) -> tuple[Separation, Separation]:
        """Return the dummies and pooled levels without a finite estimate, and settle their rows.

        If a `separation` is given, no further dummy is taken to be infinite.
        """
        of_dummies = Separation.none(layout.dummies.shape[1])
        of_levels = Separation.none(self.n_levels)
        negligible, turn = None, 1
        while True:
            (sums, squares, tied), (pairs, ties) = self._totals(layout)
            negligible = 1e-12 * squares if negligible is None else negligible
            limits = dummy_limits(layout, family, of_dummies, sums, squares, tied, negligible)
            if separation is not None:
                limits[np.isinf(limits) & (separation.values != limits)] = 0
            own = np.where(pairs > 0, level_limits(family, MEAN, pairs, ties), np.nan)
            own[(of_levels.values != 0) | (np.arange(len(own)) == len(own) - 1)] = 0
            if not (np.isinf(limits).any() or np.isinf(own).any()):
                return of_dummies.adding(limits, turn), of_levels.adding(own, turn)
            limits, own = (np.where(np.isinf(values), values, 0) for values in (limits, own))
            of_dummies, of_levels = of_dummies.adding(limits, turn), of_levels.adding(own, turn)
            for sign in (-1, 1):
                marked = layout.dummies @ (limits == sign * np.inf), 1.0 * (own == sign * np.inf)
                for block in self.blocks if marked[0].any() or marked[1].any() else ():
                    block.settle(*marked, sign)
            turn += 1

    def _totals(self, layout: Layout) -> tuple[Array, Array]:
        """Sum each dummy, its square and its ties over the open rows; and count each level's."""

        def work(block: Block) -> tuple[Array, Array]:
            of_dummies = np.zeros((3, layout.dummies.shape[1]))
            of_levels = np.zeros((2, self.n_levels))
            responses = block.responses()
            for a, is_open in block.is_open().items():
                counts = is_open * block.counts
                ties, x = counts * (responses[a] != 0), layout.dummies.T @ block.columns[a]
                of_dummies += [x @ counts, (x * x) @ counts, x @ ties]
                if a in block.levels:
                    of_levels += [block.dummies[a] @ counts, block.dummies[a] @ ties]
            return of_dummies, of_levels

        of_dummies, of_levels = zip(*in_order(work, self.blocks, self.threaded), strict=True)
        return np.sum(of_dummies, axis=0), np.sum(of_levels, axis=0)


def _classes(pairs: Pairs, factors: Sequence[AbsorbedFactor], family: Family) -> Array:
    """A node that a sparse covariate or an unobserved pair singles out is a class of its own."""
    n, ties, pair_set = pairs.design.n_nodes, pairs.response, pairs.design.pair_set
    keys = [factor.codes + 1 for factor in factors if not factor.is_of_nodes]
    for factor in (factor for factor in factors if factor.is_of_nodes):
        if not family.is_linear:
            return np.arange(n)
        ends = [ties.source, ties.target]
        if factor.role != NODE and pair_set.directed:
            ends = [ends[factor.role != SENDER]]
        degrees = np.sum([np.bincount(end, ties.values, n) for end in ends], axis=0)
        keys.append(degrees * (factor.codes >= 0))
    special = np.concatenate(pair_set.ends(np.append(pairs.supported, pair_set.unobserved)))
    alone = np.zeros(n, np.intp)
    alone[special] = special + 1
    classes = number_rows([*keys, alone], Partition(pairs.background).classes)
    return classes if classes.max() < n - 1 else np.arange(n)


def _by_pair(pairs: Pairs) -> list[Listed]:
    if (pair_set := pairs.design.pair_set).is_listed:
        return [pairs.ties, pairs.untied]
    codes, tied = pair_set.every_code(), pair_set.codes(pairs.ties.source, pairs.ties.target)
    untied = pair_set.ends(np.delete(codes, np.searchsorted(codes, tied)))
    return [pairs.ties, Listed(pairs.design, *untied)]


def _by_class(pairs: Pairs, classes: Array, first: Array) -> list[Listed]:
    design = pairs.design
    source, target, counts = design.pair_set.pooled(classes)
    *tied, n_ties, totals = pool_pairs(pairs.ties, classes)
    codes = pair_codes(source, target, len(first), True)
    counts = counts.astype(float)
    counts[np.searchsorted(codes, pair_codes(tied[0], tied[1], len(first), True))] -= n_ties
    rest = counts > 0
    return [
        Listed(design, first[tied[0]], first[tied[1]], totals / n_ties, n_ties),
        Listed(design, first[source[rest]], first[target[rest]], None, counts[rest]),
    ]


def _check_size(n_rows: int, is_mutual: bool, n_classes: int, max_pairs: float) -> None:
    if (size := n_rows * (_MUTUAL_ROW_BYTES if is_mutual else _ROW_BYTES)) > max_pairs:
        raise EstimationError(
            f"With absorbed effects the nodes fall into {n_classes:,} classes, whose {n_rows:,} "
            f"pairs would be held in about {size / 1e9:,.1f} GB. Round the numbers in the "
            "formula, so that more nodes pool; they do under the logit link and the Poisson "
            f"family, without mutual. Or lift the limit with max_pairs={size}."
        )
