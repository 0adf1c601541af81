"""The sum of a function over all pairs of nodes: the pairs of some points, and the ties.

    sum over all pairs = sum over the pairs of points, as if none had a tie
                         + sum over the listed pairs of (their own term - that term)

The listed pairs are the ties, and the pairs where a sparse covariate is not zero. Classes and
traversal leave them and the unobserved pairs out of the first sum; quadrature takes them off again.
Under pairs="listed" there is no first sum.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from netreg.dyads.design.product_terms import PairDesign, with_reverse
from netreg.dyads.design.response import Response
from netreg.dyads.families.base import MUTUAL, Family
from netreg.dyads.families.discrete import Bernoulli
from netreg.dyads.families.reciprocal import Reciprocal
from netreg.dyads.pairs import distinct, is_among, pair_codes
from netreg.dyads.pooling.listed import Listed, PairFunction, Sums
from netreg.dyads.pooling.points import Points
from netreg.dyads.pooling.tiles import MANY_POINTS, Excluded, Tiles
from netreg.errors import FormulaError
from netreg.numerics.arrays import Array
from netreg.numerics.products import reverse_values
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
        self.design, self.response, pair_set = design, response, design.pair_set
        self.background = design.background(at_zero)
        self.is_all_background = self.background.products == design.products
        self.ties = Listed(design, response.source, response.target, response.values)
        self.supported = codes = _supported(design)
        if len(codes):
            codes = codes[
                ~is_among(codes, np.sort(pair_set.codes(response.source, response.target)))
            ]
        self.untied = Listed(design, *pair_set.ends(codes))
        self.unobserved = Listed(self.background, *pair_set.ends(pair_set.unobserved))
        self.n_listed = len(response.source) + len(codes)

    @cached_property
    def has_halves(self) -> bool:
        """Whether both directions are taken together, and one of some pair is unobserved."""
        return self.response.values.ndim > 1 and bool(np.isnan(self.response.values).any())


def units(design: PairDesign, response: Response, family: Family) -> tuple[Pairs, Family]:
    """Return the independent units and their family. With `mutual` they are unordered pairs."""
    if MUTUAL not in design.predictors:
        return Pairs(design, response, family.at_zero), family
    check_mutual(design, family)
    pairs = doubled(design, response, design.predictors)
    return pairs, Reciprocal.for_ties(pairs.response.values, pairs.design.n_pairs)


def check_mutual(design: PairDesign, family: Family) -> None:
    """Refuse `mutual` beside a family whose pairs have no four states."""
    if MUTUAL in design.predictors and not (isinstance(family, Bernoulli) and family.is_linear):
        raise FormulaError(
            "mutual needs binary ties and the logit link. With another family or link, leave it "
            'out, and allow for reciprocity with cov_type="dyadic" or "jackknife".'
        )


def doubled(design: PairDesign, ties: Response, at_zero: tuple[int, ...]) -> Pairs:
    """Join the two directions of each pair. The response is (y_ij, y_ji), NaN if unobserved."""
    source, target, pair_set = ties.source, ties.target, design.pair_set
    codes = None if _is_sorted(source, target) else pair_set.codes(source, target)
    order = slice(None) if codes is None else np.argsort(codes)
    source, target, y = source[order], target[order], ties.values[order]
    starts = np.searchsorted(source, np.arange(design.n_nodes + 1, dtype=source.dtype))
    arrays = (np.ascontiguousarray(y), target, starts.astype(target.dtype))
    matrix = sparse.csr_array(arrays, (design.n_nodes,) * 2)
    reverse = reverse_values(matrix, matrix)
    once = np.flatnonzero((source < target) | (reverse == 0))
    source, target, values = source[once], target[once], np.empty((len(once), 2), order="F")
    values[:, 0], values[:, 1] = y[once], reverse[once]
    if len((alone := pair_set.one_way())[0]):
        values[~pair_set.contains(target, source), 1] = np.nan
        untied = ~is_among(pair_set.codes(*alone), pair_set.codes(source, target))
        source, target = np.append(source, alone[0][untied]), np.append(target, alone[1][untied])
        values = np.vstack([values, np.tile([0, np.nan], (untied.sum(), 1))])
    return Pairs(design.doubled(), Response(source, target, values, False), with_reverse(at_zero))


def _is_sorted(source: Array, target: Array) -> bool:
    later = source[1:] > source[:-1]
    return bool(np.all(later | ((source[1:] == source[:-1]) & (target[1:] > target[:-1]))))


class PairSum:
    """One way to sum over all pairs."""

    def __init__(self, pairs: Pairs, points: Points, workers: Workers | None = None) -> None:
        self.pairs, self.points, design = pairs, points, pairs.background
        self.workers = workers if workers and len(points.weights) > MANY_POINTS else Workers()
        has_rest = design.predictors and not design.pair_set.is_listed
        self.tiles = Tiles(design, points, self.workers) if has_rest else None

    @property
    def n_visited(self) -> int:
        """The pairs of points in one pass."""
        if self.tiles is None:
            return self.pairs.n_listed
        return self.points.n_pairs(self.pairs.design.pair_set)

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
            listed = [pairs.ties, *[pairs.untied] * bool(pairs.background.predictors)]
            surplus = []
        elif plain and pairs.is_all_background:
            self.tiles.add_to(sums, function, vectors, self._excluded_unobserved)
            listed, surplus = [], [replace(pairs.unobserved, weights=-1.0)]
        else:
            self.tiles.add_to(sums, function, vectors, self._excluded)
            listed = [self._pooled_ties if linear else pairs.ties, pairs.untied]
            surplus = self.as_untied()
        for part in listed if self.points.is_exact else listed + surplus:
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
        """Return what takes the listed and the unobserved pairs off the sum over the points."""
        return [
            Listed(self.pairs.background, part.source, part.target, None, -1.0)
            for part in (self.pairs.ties, self.pairs.untied, self.pairs.unobserved)
        ]

    @cached_property
    def _ties_by_points(self) -> tuple[Array, Array, Array, Array]:
        return pool_pairs(self.pairs.ties, self.points.member)

    @cached_property
    def _pooled_ties(self) -> Listed:
        """The ties between each two classes as one, with their number and their mean."""
        pairs, points = self.pairs, self.points
        if (
            points.kind != "classes"
            or not pairs.is_all_background
            or pairs.response.values.ndim > 1
        ):
            return pairs.ties
        source, target, counts, totals = self._ties_by_points
        design = replace(pairs.background, variables=points.variables)
        return Listed(design, source, target, totals / counts, counts)

    @cached_property
    def _excluded(self) -> Excluded | None:
        pairs = self.pairs
        if self.points.is_exact and not len(pairs.untied.source) + len(pairs.unobserved.source):
            return Excluded(*self._ties_by_points[:3], len(self.points.weights))
        return self._excluding([pairs.ties, pairs.untied, pairs.unobserved])

    @cached_property
    def _excluded_unobserved(self) -> Excluded | None:
        return self._excluding([self.pairs.unobserved])

    def _excluding(self, parts: list[Listed]) -> Excluded | None:
        if not self.points.is_exact or not any(len(part.source) for part in parts):
            return None
        source = np.concatenate([part.source for part in parts])
        target = np.concatenate([part.target for part in parts])
        pooled = pool_pairs(Listed(self.pairs.design, source, target), self.points.member)
        return Excluded(*pooled[:3], len(self.points.weights))


def pool_pairs(listed: Listed, member: Array) -> tuple[Array, Array, Array, Array]:
    """Return the pairs of groups that hold listed pairs, how many, and the sum of their values."""
    k, directed = int(member.max()) + 1, listed.design.directed
    found = []
    for first in range(0, max(len(listed.source), 1), _CHUNK):
        part = slice(first, first + _CHUNK)
        codes = pair_codes(member[listed.source[part]], member[listed.target[part]], k, directed)
        values = None if listed.values is None or listed.values.ndim > 1 else listed.values[part]
        found.append(_sum_by(codes, k * k, None, values))
    codes, counts, totals = map(np.concatenate, zip(*found, strict=True))
    if len(found) > 1:
        codes, counts, totals = _sum_by(codes, k * k, counts, totals)
    return codes // k, codes % k, counts, totals


def _sum_by(
    codes: Array, limit: int, counts: Array | None, values: Array | None
) -> tuple[Array, Array, Array]:
    found, index = (
        (np.arange(limit), codes)
        if limit <= 4 * len(codes)
        else np.unique(codes, return_inverse=True)
    )
    counts, totals = (np.bincount(index, w, len(found)).astype(float) for w in (counts, values))
    return found[counts > 0], counts[counts > 0], totals[counts > 0]


def _supported(design: PairDesign) -> Array:
    """Return the codes of the pairs that the background does not describe."""
    if (pair_set := design.pair_set).is_listed:
        return pair_set.listed
    supports = [k.support.tocoo() for k in design.kernels if k.support is not None]
    if not supports:
        return np.zeros(0, np.int64)
    codes = distinct(np.concatenate([pair_set.codes(s.row, s.col) for s in supports]))
    return codes[pair_set.contains(*pair_set.ends(codes))]
