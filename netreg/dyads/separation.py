"""Coefficients that are infinite because a level has no ties or all of them.

Such a coefficient fits its pairs exactly, so the others are estimated on the rest. Setting those
pairs aside can leave another level without ties, hence the rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg.dyads.design.layout import Block, Layout
from netreg.dyads.families.base import MEAN, TIE, Family, Loss, Predictors
from netreg.dyads.pooling.listed import PairFunction
from netreg.dyads.pooling.pair_sum import PairSum
from netreg.numerics.arrays import Array

SURE = 700.0
"""Stands for plus infinity in the predictor of a tie's possibility."""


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

    def adding(self, values: Array) -> Separation:
        """Add a round."""
        new = values != 0
        rounds = np.where(new, self.rounds.max() + 1, self.rounds)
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
        if np.isinf(separated).any():
            sure = (separated == np.inf) & self._two_parts
            self.vectors += [layout.dummies @ (np.isinf(separated) & ~sure), layout.dummies @ sure]

    def restrict(self, function: Callable[[Array | None, Predictors], Loss]) -> PairFunction:
        """Zero a function on the settled pairs. With two parts, a tie's value is never settled."""

        def restricted(y: Array | None, forms: Sequence[Predictors]) -> Loss:
            if len(self.vectors) == 1:
                return function(y, forms[0])
            eta, settled, sure = forms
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


@dataclass(frozen=True)
class ColumnSums:
    """Sums of the columns over the remaining pairs.

    Attributes
    ----------
    gram : array, shape (columns, columns)
    column_sums : array, shape (columns,)
    sums, squares, tied : array, shape (dummies,)
        Each dummy's sum and sum of squares, and its sum over the ties.
    """

    gram: Array
    column_sums: Array
    sums: Array
    squares: Array
    tied: Array

    @property
    def is_indicator(self) -> Array:
        """Which dummies hold only zeros and ones, as their sum is their sum of squares."""
        return (self.sums > 0) & np.isclose(self.sums, self.squares, rtol=1e-12, atol=0)


def sum_columns(layout: Layout, pair_sum: PairSum, separation: Separation) -> ColumnSums:
    """Count, for each predictor, over the pairs that say something about it."""

    def ones(y: Array | None, eta: Predictors) -> Loss:
        informed = pair_sum.pairs.background.predictors if y is None else eta
        counted = {a: (eta[a] < SURE).astype(float) for a in informed}
        return Loss(None, counted, {(a, a): values for a, values in counted.items()})

    def first_only(y: Array | None, eta: Predictors) -> Loss:
        return replace(ones(y, eta), second={})

    remaining, dummies = RemainingPairs(layout, separation), layout.dummies
    plain = layout.design.predictors == (MEAN,)
    total = pair_sum.total(remaining.restrict(ones), remaining.vectors, plain=plain)
    tied = pair_sum.over_ties(remaining.restrict(first_only), remaining.vectors).gradient
    gram = total.half + total.half.T
    entries = dummies.tocoo()
    spread = (dummies.T @ gram)[entries.col, entries.row] * entries.data
    squares = np.bincount(entries.col, spread, dummies.shape[1])
    return ColumnSums(gram, total.gradient, dummies.T @ total.gradient, squares, dummies.T @ tied)


def find_separation(
    layout: Layout, pair_sum: PairSum, family: Family, separation: Separation
) -> tuple[Separation, ColumnSums]:
    """Add to `separation` until every other level has a tie, and a pair without one."""
    predictor = layout.by_dummy([block.predictor for block in layout.blocks])
    nonnegative = layout.by_dummy([block.term.nonnegative for block in layout.blocks])
    totals = sum_columns(layout, pair_sum, separation)
    negligible = 1e-12 * totals.squares
    while True:
        open_dummies = own_dummies(layout, separation) & (separation.values == 0)
        empty = totals.squares <= negligible
        signed = open_dummies & ~empty & (nonnegative | totals.is_indicator)
        untied = signed & np.isin(predictor, family.vanishing) & (totals.tied == 0)
        full = signed & (predictor == family.binary) & (totals.tied >= totals.sums * (1 - 1e-11))
        if not (untied.any() or full.any()):
            return separation.adding(np.where(open_dummies & empty, np.nan, 0)), totals
        separation = separation.adding(np.select([untied, full], [-np.inf, np.inf]))
        totals = sum_columns(layout, pair_sum, separation)
