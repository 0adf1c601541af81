"""Coefficients that are infinite because a level has no ties or all of them.

Such a coefficient fits its pairs exactly, so the others are estimated on the rest. Setting those
pairs aside can leave another level without ties, hence the rounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netreg.dyads.design.contrasts import Block
from netreg.dyads.design.layout import Layout
from netreg.dyads.families.base import MEAN, TIE, Law, Loss, Predictors
from netreg.dyads.pooling.listed import PairFunction
from netreg.dyads.pooling.pair_sum import Route
from netreg.numerics.arrays import Array

SURE = 700.0
"""Stands for plus infinity in the predictor of a tie's possibility."""


@dataclass(frozen=True)
class Limits:
    """The cells whose coefficient is not estimated.

    Attributes
    ----------
    values : array, shape (cells,)
        Minus or plus infinity; NaN where no pair informs the coefficient; zero elsewhere.
    rounds : array, shape (cells,)
        When an infinite one was found. An earlier one overrules a later one.
    """

    values: Array
    rounds: Array

    @classmethod
    def none(cls, n_cells: int) -> Limits:
        return cls(np.zeros(n_cells), np.zeros(n_cells, int))

    def adding(self, values: Array) -> Limits:
        """Add a round."""
        new = values != 0
        rounds = np.where(new, self.rounds.max() + 1, self.rounds)
        return Limits(np.where(new, values, self.values), rounds)

    def extended(self, n_cells: int) -> Limits:
        """Append cells that are estimated."""
        return Limits(*(np.pad(a, (0, n_cells - len(a))) for a in (self.values, self.rounds)))


def rebased(layout: Layout, limits: Limits) -> Iterator[tuple[Block, slice]]:
    """Yield the blocks, with products of factors coded from the baselines of their main effects."""
    moved = {}
    for block, span in layout.spans():
        atom, *others = block.term.atoms or [None]
        if atom and atom.levels and not others and limits.values[span][atom.levels.baseline] != 0:
            moved[block.predictor, atom.key] = int(np.argmax(limits.values[span] == 0))
    for block, span in layout.spans():
        own = {key: level for (a, key), level in moved.items() if a == block.predictor}
        yield replace(block, moved=own), span


def own_cells(layout: Layout, limits: Limits) -> Array:
    """Mark the cells whose limit a parameter can show."""
    return np.concatenate([block.own_cells() for block, _ in rebased(layout, limits)])


class Live:
    """Restricts a function of the predictors to the pairs that no infinite coefficient settles."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._two_parts = TIE in layout.design.predictors
        self._markers: list[Array] = []
        if np.isinf(limits.values).any():
            sure = (limits.values == np.inf) & self._two_parts
            self._markers = [layout.cells @ (np.isinf(limits.values) & ~sure), layout.cells @ sure]

    def vectors(self, coefficients: Array) -> list[Array]:
        """Return the vectors of slots that `restrict`'s functions expect the predictors of."""
        return [coefficients, *self._markers]

    def restrict(self, function: Callable[[Array | None, Predictors], Loss]) -> PairFunction:
        """In a law of two parts only pairs without a tie are settled; the value of a tie is not."""

        def restricted(y: Array | None, forms: Sequence[Predictors]) -> Loss:
            if not self._markers:
                return function(y, forms[0])
            eta, settled, sure = forms
            if self._two_parts:
                eta = {**eta, TIE: np.where(sure[TIE] > 0, SURE, eta[TIE])}
                if y is not None:
                    return function(y, eta)
            live = sum(settled.values()) <= 0
            loss = function(y, eta)
            return Loss(
                None if loss.value is None else np.where(live, loss.value, 0),
                {a: np.where(live, values, 0) for a, values in loss.first.items()},
                {a: np.where(live, values, 0) for a, values in loss.second.items()},
            )

        return restricted


@dataclass(frozen=True)
class Census:
    """Sums of the columns over the live pairs.

    Attributes
    ----------
    gram : array, shape (slots, slots)
    slot_sums : array, shape (slots,)
    sums, squares, tied : array, shape (cells,)
        Each cell's sum and sum of squares, and its sum over the ties.
    """

    gram: Array
    slot_sums: Array
    sums: Array
    squares: Array
    tied: Array

    @property
    def is_indicator(self) -> Array:
        """A column whose sum is its sum of squares holds zeros and ones, short of a miracle."""
        return (self.sums > 0) & np.isclose(self.sums, self.squares, rtol=1e-12, atol=0)


def take_census(layout: Layout, route: Route, limits: Limits) -> Census:
    """Count, for each predictor, over the pairs that say something about it."""

    def ones(y: Array | None, eta: Predictors) -> Loss:
        informed = route.pairs.background.predictors if y is None else eta
        counted = {a: (eta[a] < SURE).astype(float) for a in informed}
        return Loss(None, counted, {(a, a): values for a, values in counted.items()})

    def first_only(y: Array | None, eta: Predictors) -> Loss:
        return replace(ones(y, eta), second={})

    live, cells = Live(layout, limits), layout.cells
    vectors = live.vectors(np.zeros(layout.design.n_slots))
    total = route.total(live.restrict(ones), vectors, plain=layout.design.predictors == (MEAN,))
    tied = route.over_ties(live.restrict(first_only), vectors).gradient
    gram = total.half + total.half.T
    entries = cells.tocoo()
    spread = (cells.T @ gram)[entries.col, entries.row] * entries.data
    squares = np.bincount(entries.col, spread, cells.shape[1])
    return Census(gram, total.gradient, cells.T @ total.gradient, squares, cells.T @ tied)


def find_limits(layout: Layout, route: Route, law: Law, limits: Limits) -> tuple[Limits, Census]:
    """Add to `limits` until every other level has a tie, and a pair without one."""
    predictor = layout.by_cell([block.predictor for block in layout.blocks])
    nonnegative = layout.by_cell([block.term.nonnegative for block in layout.blocks])
    census = take_census(layout, route, limits)
    negligible = 1e-12 * census.squares
    while True:
        open_cells, empty = (
            own_cells(layout, limits) & (limits.values == 0),
            census.squares <= negligible,
        )
        signed = open_cells & ~empty & (nonnegative | census.is_indicator)
        untied = signed & np.isin(predictor, law.vanishing) & (census.tied == 0)
        full = signed & (predictor == law.binary) & (census.tied >= census.sums * (1 - 1e-11))
        if not (untied.any() or full.any()):
            return limits.adding(np.where(open_cells & empty, np.nan, 0)), census
        limits = limits.adding(np.select([untied, full], [-np.inf, np.inf]))
        census = take_census(layout, route, limits)
