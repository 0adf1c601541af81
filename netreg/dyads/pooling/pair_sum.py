"""The sum of a function over all pairs of nodes: the pairs of some points, and the ties.

    sum over all pairs = sum over the pairs of points, as if none had a tie
                         + sum over the listed pairs of (their own term - that term)

The listed pairs are the ties, and the pairs where a sparse covariate is not zero. Classes and
traversal leave them out of the first sum; quadrature takes them off again.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from netreg.dyads.design.product_terms import PairDesign
from netreg.dyads.design.response import Response
from netreg.dyads.pooling.listed import Listed, PairFunction, Sums
from netreg.dyads.pooling.points import Points
from netreg.dyads.pooling.tiles import MANY_POINTS, Excluded, Tiles
from netreg.numerics.arrays import Array
from netreg.numerics.workers import Workers

_CHUNK = 1 << 22


class Pairs:
    """A design and a response, with the pairs that must be visited one by one.

    Parameters
    ----------
    at_zero : tuple of int
        The predictors that matter where there is no tie.
    """

    def __init__(self, design: PairDesign, response: Response, at_zero: tuple[int, ...]) -> None:
        self.design, self.response = design, response
        self.background = design.background(at_zero)
        self.ties = Listed(design, response.source, response.target, response.values)
        self.supported = _supported(design)
        codes = self.supported
        if len(codes):
            codes = codes[~np.isin(codes, pair_codes(response.source, response.target, design))]
        self.untied = Listed(design, *np.divmod(codes, design.n_nodes))
        self.n_listed = len(response.source) + len(codes)


def pair_codes(source: Array, target: Array, design: PairDesign) -> Array:
    """Give each pair of nodes one number."""
    return _codes(source, target, design.n_nodes, design.directed)


class PairSum:
    """One way to sum over all pairs."""

    def __init__(self, pairs: Pairs, points: Points, workers: Workers | None = None) -> None:
        self.pairs, self.points, design = pairs, points, pairs.background
        self.workers = workers if workers and len(points.weights) > MANY_POINTS else Workers()
        self.tiles = Tiles(design, points, self.workers) if design.predictors else None

    @property
    def n_visited(self) -> int:
        """The pairs of points in one pass."""
        if self.tiles is None:
            return self.pairs.n_listed
        return self.points.n_pairs(self.pairs.design.directed)

    def total(
        self,
        function: PairFunction,
        vectors: Sequence[Array],
        *,
        plain: bool = False,
        linear: bool = True,
    ) -> Sums:
        """Sum over all pairs.

        Parameters
        ----------
        plain : bool
            Whether the function ignores the response.
        linear : bool
            Whether, among ties, it is linear in the response.
        """
        pairs, sums = self.pairs, Sums(self.pairs.design.n_columns)
        if self.tiles is None:
            return self.over_ties(function, vectors, linear)
        if plain and pairs.background.products == pairs.design.products:
            self.tiles.add_to(sums, function, vectors)
            return sums
        self.tiles.add_to(sums, function, vectors, self._excluded)
        listed = [self._pooled_ties if linear else pairs.ties, pairs.untied]
        for part in listed if self.points.is_exact else listed + self.as_untied():
            part.add_to(sums, function, vectors)
        return sums

    def over_ties(
        self, function: PairFunction, vectors: Sequence[Array], linear: bool = True
    ) -> Sums:
        """Sum over the ties alone."""
        sums = Sums(self.pairs.design.n_columns)
        (self._pooled_ties if linear else self.pairs.ties).add_to(sums, function, vectors)
        return sums

    def as_untied(self) -> list[Listed]:
        """Return what takes the listed pairs off the sum over the points."""
        return [
            Listed(self.pairs.background, part.source, part.target, None, -1.0)
            for part in (self.pairs.ties, self.pairs.untied)
        ]

    @cached_property
    def _ties_by_points(self) -> tuple[Array, Array, Array, Array]:
        return pool_pairs(self.pairs.ties, self.points.member)

    @cached_property
    def _pooled_ties(self) -> Listed:
        """The ties between each two classes as one, with their number and their mean."""
        pairs, points = self.pairs, self.points
        if points.kind != "classes" or pairs.background.products != pairs.design.products:
            return pairs.ties
        source, target, counts, totals = self._ties_by_points
        design = replace(pairs.background, variables=points.variables)
        return Listed(design, source, target, totals / counts, counts)

    @cached_property
    def _excluded(self) -> Excluded | None:
        if not self.points.is_exact:
            return None
        ties, untied = self.pairs.ties, self.pairs.untied
        if len(untied.source):
            source = np.concatenate([ties.source, untied.source])
            target = np.concatenate([ties.target, untied.target])
            pooled = pool_pairs(Listed(ties.design, source, target), self.points.member)
        else:
            pooled = self._ties_by_points
        source, target, counts, _ = pooled
        return Excluded(source, target, counts, len(self.points.weights))


def pool_pairs(listed: Listed, member: Array) -> tuple[Array, Array, Array, Array]:
    """Return the pairs of groups that hold listed pairs, how many, and the sum of their values."""
    k, directed = int(member.max()) + 1, listed.design.directed
    found = []
    for first in range(0, len(listed.source), _CHUNK):
        part = slice(first, first + _CHUNK)
        codes = _codes(member[listed.source[part]], member[listed.target[part]], k, directed)
        values = None if listed.values is None or listed.values.ndim > 1 else listed.values[part]
        found.append(_sum_by(codes, k * k, None, values))
    codes, counts, totals = map(np.concatenate, zip(*found, strict=True))
    if len(found) > 1:
        codes, counts, totals = _sum_by(codes, k * k, counts, totals)
    return codes // k, codes % k, counts, totals


def _sum_by(
    codes: Array, limit: int, counts: Array | None, values: Array | None
) -> tuple[Array, Array, Array]:
    distinct, index = (
        (np.arange(limit), codes)
        if limit <= 4 * len(codes)
        else np.unique(codes, return_inverse=True)
    )
    counts, totals = (np.bincount(index, w, len(distinct)).astype(float) for w in (counts, values))
    return distinct[counts > 0], counts[counts > 0], totals[counts > 0]


def _codes(source: Array, target: Array, n: int, directed: bool) -> Array:
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return source.astype(np.int64) * n + target


def _supported(design: PairDesign) -> Array:
    supports = [k.support.tocoo() for k in design.kernels if k.support is not None]
    codes = [pair_codes(support.row, support.col, design) for support in supports]
    return np.unique(np.concatenate(codes)) if codes else np.zeros(0, np.int64)
