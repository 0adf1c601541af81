"""From a term's cells, one for each combination of levels, to its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from netreg.dyads.design.terms import Component, Term
from netreg.numerics.arrays import Array


@dataclass(frozen=True)
class Block:
    """A term in a model.

    Attributes
    ----------
    label : str
        The formula's term, which may be several blocks.
    reduced : tuple of Component
        The factors that are coded by contrasts.
    drops_a_dummy : bool
        Whether one combination of levels is the baseline, as in a:b beside an intercept alone.
    moved : mapping
        Other baselines for the factors of a product, by their keys.
    """

    term: Term
    label: str
    predictor: int
    prefix: str = ""
    reduced: tuple[Component, ...] = ()
    drops_a_dummy: bool = False
    moved: Mapping[str, int] = field(default_factory=dict)

    @property
    def n_params(self) -> int:
        sizes = [
            len(a.levels.labels) - (a in self.reduced) for a in self.term.components if a.levels
        ]
        return int(np.prod(sizes, dtype=object)) - self.drops_a_dummy

    @property
    def baseline(self) -> int | None:
        """The one cell that has no parameter, if another could take its place."""
        factors = [component.levels for component in self.term.components if component.levels]
        if len(factors) == 1 and self.reduced and factors[0].contrasts is None:
            return factors[0].baseline
        return 0 if self.drops_a_dummy else None

    def own_dummies(self) -> Array:
        """Mark the cells that are a parameter's whole column, or would be with another baseline."""
        if not self.reduced or self.baseline is not None:
            return np.ones(self.term.n_dummies, bool)
        if any(
            component.levels and component.levels.contrasts is not None
            for component in self.reduced
        ):
            return np.zeros(self.term.n_dummies, bool)
        return self.coding(None)[1].sum(axis=1) > 0

    def dummy_names(self, mark: str = "") -> list[str]:
        """Name the cells."""
        return self._names(
            [f"[{mark}{label}]" for label in a.levels.labels] if a.levels else [""]
            for a in self.term.components
        )

    def coding(self, baseline: int | None) -> tuple[list[str], sparse.csc_array]:
        """Return the parameters' names and the (cells, parameters) matrix."""
        if not self.reduced or self.baseline is not None:
            names = self.dummy_names("T." if self.reduced else "")
            kept = np.delete(np.arange(len(names)), [] if baseline is None else baseline)
            return [names[dummy] for dummy in kept], _selection(len(names), kept)
        suffixes, matrices = zip(*map(self._contrast, self.term.components), strict=True)
        return self._names(suffixes), sparse.csc_array(reduce(sparse.kron, matrices[::-1]))

    def _names(self, suffixes: Iterable[list[str]]) -> list[str]:
        spelled = [
            [component.name + end for end in ends]
            for component, ends in zip(self.term.components, suffixes, strict=True)
        ]
        return [self.prefix + (":".join(c[::-1]) or "Intercept") for c in product(*spelled[::-1])]

    def _contrast(self, component: Component) -> tuple[list[str], sparse.csc_array]:
        if (levels := component.levels) is None:
            return [""], _selection(1, np.arange(1))
        kept, mark = np.arange(len(levels.labels)), ""
        if component in self.reduced:
            if levels.contrasts is not None:
                names = [f"[{name}]" for name in levels.contrasts.columns]
                return names, sparse.csc_array(levels.contrasts.to_numpy())
            kept, mark = np.delete(kept, self.moved.get(component.key, levels.baseline)), "T."
        return [f"[{mark}{levels.labels[k]}]" for k in kept], _selection(len(levels.labels), kept)


def with_contrasts(
    terms: list[tuple[str, Term]], predictor: int, prefix: str, earlier: Iterable[Block] = ()
) -> list[Block]:
    """Code a factor by contrasts where the sum of its columns is in the model, as R does."""
    spanned = {_keys(term) for _, term in terms if term.n_dummies == 1}
    for block in earlier:
        if block.predictor == predictor:
            spanned |= _margins(block.term)
    blocks = []
    for label, term in terms:
        factors = [component for component in term.components if component.levels]
        reduced = tuple(component for component in factors if _keys(term, [component]) in spanned)
        drops = len(factors) > 1 and not reduced and _keys(term, factors) in spanned
        blocks.append(Block(term, prefix + label, predictor, prefix, reduced, drops))
        spanned |= _margins(term)
    return blocks


def _keys(term: Term, summed: Iterable[Component] = ()) -> frozenset[str]:
    """Identify a term after summing over the levels of some of its factors."""
    gone = [component.key for component in summed]
    return frozenset(k for a in term.components for k in (a.summed if a.key in gone else [a.key]))


def _margins(term: Term) -> set[frozenset[str]]:
    factors = [component for component in term.components if component.levels]
    return {_keys(term), _keys(term, factors), *(_keys(term, [component]) for component in factors)}


def _selection(n: int, kept: Array) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(kept)), kept, np.arange(len(kept) + 1)), (n, len(kept)))
