"""Coefficients that are infinite because a level has no ties or all of them.

Such a coefficient fits its pairs exactly, so the others are estimated on the rest. Setting those
pairs aside can leave another level without ties, hence the rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg.dyads.design.layout import Block, Layout
from netreg.dyads.families.base import MEAN, MUTUAL, SURE, TIE, Family, Loss, Predictors
from netreg.dyads.families.reciprocal import informed, statistics
from netreg.dyads.pooling.listed import PairFunction
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Separation:
    """The dummies whose coefficient is not estimated.

    Attributes
    ----------
    values : array, shape (dummies,)
        Minus or plus infinity; NaN where no pair informs the coefficient; zero elsewhere.
    rounds : array, shape (dummies,)
        When an infinite one was found. An earlier one overrules a later one.
    """

    values: Array
    rounds: Array

    @classmethod
    def none(cls, n_dummies: int) -> Separation:
        return cls(np.zeros(n_dummies), np.zeros(n_dummies, int))

    def adding(self, values: Array, turn: int = 0) -> Separation:
        """Add a round: the next, unless its number is given."""
        new = values != 0
        rounds = np.where(new, turn or self.rounds.max() + 1, self.rounds)
        return Separation(np.where(new, values, self.values), rounds)

    def extended(self, n_dummies: int) -> Separation:
        """Append dummies that are estimated."""
        return Separation(*(np.pad(a, (0, n_dummies - len(a))) for a in (self.values, self.rounds)))


def rebased(layout: Layout, separation: Separation) -> Iterator[tuple[Block, slice]]:
    """Yield the blocks, with products of factors coded from the baselines of their main effects."""
    moved = {}
    for block, span in layout.spans():
        (only, *others), separated = block.term.factors or [None], separation.values[span]
        if only and only.levels and not others and separated[only.levels.baseline] != 0:
            moved[block.predictor, only.key] = int(np.argmax(separated == 0))
    for block, span in layout.spans():
        own = {key: level for (a, key), level in moved.items() if a == block.predictor}
        yield replace(block, moved=own), span


def own_dummies(layout: Layout, separation: Separation) -> Array:
    """Mark the dummies whose limit a parameter can show."""
    return np.concatenate([block.own_dummies() for block, _ in rebased(layout, separation)])


class RemainingPairs:
    """The pairs that no infinite coefficient settles, at some coefficients or else at zero.

    `vectors` holds the coefficients, and then any markers of the settled pairs. The functions that
    `restrict` returns take the predictors under each of them.
    """

    def __init__(self, layout: Layout, separation: Separation, at: Array | None = None) -> None:
        self._two_parts, separated = TIE in layout.design.predictors, separation.values
        self.vectors = [np.zeros(layout.design.n_columns) if at is None else at]
        self._mutual = MUTUAL in layout.design.predictors
        if np.isinf(separated).any():
            sure = (separated == np.inf) & (self._two_parts or self._mutual)
            self.vectors += [layout.dummies @ (np.isinf(separated) & ~sure), layout.dummies @ sure]

    def restrict(self, function: Callable[[Array | None, Predictors], Loss]) -> PairFunction:
        """Zero a function on the settled pairs. With two parts, a tie's value is never settled.

        With `mutual`, the other direction of a settled pair remains, given the settled one.
        """

        def restricted(y: Array | None, forms: Sequence[Predictors]) -> Loss:
            if len(self.vectors) == 1:
                return function(y, forms[0])
            eta, settled, sure = forms[:3]
            if self._mutual:
                return function(y, _as_observed(y, eta, settled, sure))
            if self._two_parts:
                eta = {**eta, TIE: np.where(sure[TIE] > 0, SURE, eta[TIE])}
                if y is not None:
                    return function(y, eta)
            remaining = sum(settled.values()) <= 0
            loss = function(y, eta)
            return Loss(
                None if loss.value is None else np.where(remaining, loss.value, 0),
                {a: np.where(remaining, values, 0) for a, values in loss.first.items()},
                {a: np.where(remaining, values, 0) for a, values in loss.second.items()},
            )

        return restricted


def _as_observed(y: Array | None, eta: Predictors, down: Predictors, up: Predictors) -> Predictors:
    """Make each settled predictor so large that it fits what was observed."""
    seen = dict.fromkeys(eta, np.zeros(1)) if y is None else statistics(y)
    found = {}
    for a, values in eta.items():
        holds = np.where(np.isnan(seen[a]), down[a] <= 0, seen[a] > 0)
        found[a] = np.where(down[a] + up[a] > 0, np.where(holds, SURE, -SURE), values)
    return found


def ignores_response(pair_sum: PairSum, separation: Separation) -> bool:
    """Say whether the pairs that remain, and their information, can be told without the ties."""
    pairs = pair_sum.pairs
    if MUTUAL not in pairs.design.predictors:
        return pairs.design.predictors == (MEAN,)
    return not (pairs.has_halves or np.any(separation.values == np.inf))


@dataclass(frozen=True)
class ColumnSums:
    """Sums of the columns over the remaining pairs.

    Attributes
    ----------
    gram : array, shape (columns, columns)
    column_sums, over_ties : array, shape (columns,)
    sums, squares, tied : array, shape (dummies,)
        Each dummy's sum and sum of squares, and its sum over the ties.
    """

    gram: Array
    column_sums: Array
    over_ties: Array
    sums: Array
    squares: Array
    tied: Array

    @property
    def is_indicator(self) -> Array:
        """Which dummies hold only zeros and ones, as their sum is their sum of squares."""
        return _is_indicator(self.sums, self.squares)


def _is_indicator(sums: Array, squares: Array) -> Array:
    return (sums > 0) & np.isclose(sums, squares, rtol=1e-12, atol=0)


def sum_columns(layout: Layout, pair_sum: PairSum, separation: Separation) -> ColumnSums:
    """Count, for each predictor, over the pairs that say something about it."""

    def ones(y: Array | None, eta: Predictors) -> Loss:
        if MUTUAL in eta:
            counted = {a: marked.astype(float) for a, marked in informed(y, eta).items()}
        else:
            known = pair_sum.pairs.background.predictors if y is None else eta
            counted = {a: (eta[a] < SURE).astype(float) for a in known}
        return Loss(None, counted, {(a, a): values for a, values in counted.items()})

    def first_only(y: Array | None, eta: Predictors) -> Loss:
        counted = ones(y, eta).first
        if y is None or y.ndim == 1:
            return Loss(first=counted)
        return Loss(first={a: counted[a] * (v == 1) for a, v in statistics(y).items()})

    remaining, dummies = RemainingPairs(layout, separation), layout.dummies
    plain = ignores_response(pair_sum, separation)
    total = pair_sum.total(remaining.restrict(ones), remaining.vectors, plain=plain)
    tied = pair_sum.over_ties(remaining.restrict(first_only), remaining.vectors).gradient
    gram = total.half + total.half.T
    entries = dummies.tocoo()
    spread = (dummies.T @ gram)[entries.col, entries.row] * entries.data
    squares = np.bincount(entries.col, spread, dummies.shape[1])
    sums = dummies.T @ total.gradient
    return ColumnSums(gram, total.gradient, tied, sums, squares, dummies.T @ tied)


def find_separation(
    layout: Layout, pair_sum: PairSum, family: Family, separation: Separation
) -> tuple[Separation, ColumnSums]:
    """Add to `separation` until every other level has a tie, and a pair without one."""
    totals = sum_columns(layout, pair_sum, separation)
    negligible = 1e-12 * totals.squares
    while True:
        sums = (totals.sums, totals.squares, totals.tied)
        limits = dummy_limits(layout, family, separation, *sums, negligible)
        if not np.isinf(limits).any():
            return separation.adding(limits), totals
        separation = separation.adding(np.where(np.isinf(limits), limits, 0))
        totals = sum_columns(layout, pair_sum, separation)


def dummy_limits(
    layout: Layout,
    family: Family,
    separation: Separation,
    sums: Array,
    squares: Array,
    tied: Array,
    negligible: Array,
) -> Array:
    """Return the next round: each open dummy's limit, or NaN if no remaining pair informs it."""
    predictor = layout.by_dummy([block.predictor for block in layout.blocks])
    nonnegative = layout.by_dummy([block.term.nonnegative for block in layout.blocks])
    is_open = own_dummies(layout, separation) & (separation.values == 0)
    empty = squares <= negligible
    signed = is_open & ~empty & (nonnegative | _is_indicator(sums, squares))
    limits = level_limits(family, predictor, sums, tied)
    return np.select([signed, is_open & empty], [limits, np.nan])


def level_limits(family: Family, predictor: Array | int, sums: Array, tied: Array) -> Array:
    """Return -inf for a column without ties, +inf for one with only ties, and otherwise zero."""
    untied = np.isin(predictor, family.vanishing) & (tied == 0)
    is_binary = (predictor == family.binary) | (predictor == MUTUAL)
    return np.select([untied, is_binary & (tied >= sums * (1 - 1e-11))], [-np.inf, np.inf])
